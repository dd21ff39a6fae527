"""Training a formula's τ on trajectories."""

from functools import partial

import numpy as np

from tipcast.arrays import Array
from tipcast.model.polynomials import monomial_values
from tipcast.progress import counted
from tipcast.reduction.draft import Draft
from tipcast.reduction.reduced import ReducedModel
from tipcast.training.defect import local_minima, moments, tau_grid
from tipcast.training.family import Formula
from tipcast.training.fits import Mode, ModeFit, correlation, record, unresolved_part
from tipcast.training.selection import forced_values, select_modes, signal

GAIN = 0.01
"""A close minimum replaces the lowest if it raises the mean correlation by this much."""
_LAST = slice(-8000, None)
"""c(t) is taken on the end of the data, so that its cost does not grow with them."""


def modes_and_grid(
    draft: Draft, formula: Formula, ranking: Array, fitted: Array
) -> tuple[list[Mode], Array]:
    """The modes that the recipe selects by their `ranking`, and values of τ for those `fitted`."""
    expansion, recipe = draft.expansion, draft.recipe
    basis, m = expansion.basis, expansion.resolved
    forced = forced_values(basis, m, recipe.tau)
    modes = [
        Mode(n, basis.values[n], formula(expansion, n), forced.get(n))
        for n in select_modes(basis, m, ranking, recipe.parameterized)
    ]
    families = [mode.family for mode in modes if fitted[mode.index]]
    return modes, tau_grid(families or [formula(expansion, m)])


def train(draft: Draft, formula: Formula) -> ReducedModel:
    """Minimize each mode's defect, and let the mean correlation decide among close minima."""
    expansion, basis = draft.expansion, draft.expansion.basis
    states, weights, times = draft.problem.samples
    data = moments(expansion, states, weights)
    fitted, driven = signal(expansion, data.energy, data.gram.diagonal().real)
    ranking = np.where(fitted, data.energy, 1e-300 * driven)
    modes, grid = modes_and_grid(draft, formula, ranking, fitted)

    def defect(mode: Mode, taus: Array) -> Array:
        return data.defect(mode.index, mode.family.coefficients(taus))

    def search(mode: Mode) -> ModeFit:
        moving = max(int((mode.family.decay * grid < 40).sum()), 2)  # past that, Φ is at its limit
        curve = np.pad(defect(mode, grid[:moving]), (0, len(grid) - moving), mode="edge")
        own = partial(defect, mode)
        return mode.fit(curve, local_minima(own, grid, curve), own)

    fits = [search(m) if fitted[m.index] else m.silent(grid) for m in counted("training τ", modes)]
    y = basis.amplitudes(states[_LAST])
    mu = monomial_values(y[:, : expansion.resolved], expansion.order)
    actual, share = unresolved_part(expansion, y), weights[_LAST] / weights[_LAST].sum()

    def part(mode: Mode, row: Array) -> Array:
        """One mode's Φ in state space, with its partner's."""
        phi, vector = mu @ row, basis.vectors[:, mode.index] * (1 + (mode.rate.imag != 0))
        return np.column_stack([phi.real, -phi.imag]) @ [vector.real, vector.imag]

    rows = {mode.index: mode.row(fit.chosen.tau) for mode, fit in zip(modes, fits, strict=True)}
    predicted = sum((part(mode, rows[mode.index]) for mode in modes), np.zeros_like(actual))

    def with_tau(mode: Mode, tau: float) -> Array:
        return predicted + part(mode, mode.row(tau) - rows[mode.index])

    def use(mode: Mode, tau: float) -> None:
        predicted[:], rows[mode.index] = with_tau(mode, tau), mode.row(tau)

    def close_series(mode: Mode, fit: ModeFit) -> list[Array]:
        return [correlation(with_tau(mode, minimum.tau), actual) for minimum in fit.close]

    undecided = [(mode, fit) for mode, fit in zip(modes, fits, strict=True) if len(fit.close) > 1]
    for mode, fit in undecided:
        scores = np.array(close_series(mode, fit)) @ share
        if not fit.forced and scores.max() > scores[0] + GAIN:
            fit.chosen = fit.close[int(scores.argmax())]
            use(mode, fit.chosen.tau)
    for mode, fit in undecided:
        if mode.index + 1 == draft.recipe.runner_up and not fit.forced:
            fit.chosen = next(c for c in fit.close if c != fit.chosen)
            use(mode, fit.chosen.tau)
    training = record(
        expansion, grid, fits, data.energy, (predicted, actual),
        correlation=correlation(predicted, actual), correlation_time=times[_LAST],
        close_mode=np.array([fit.index + 1 for _, fit in undecided for _ in fit.close], int),
        close_tau=np.array([c.tau for _, fit in undecided for c in fit.close], float),
        close_correlation=np.reshape(
            [c for pair in undecided for c in close_series(*pair)], (-1, len(actual))
        ),
    )  # fmt: skip
    return draft.finish(rows, training)
