"""Training a formula's τ on trajectories."""

from functools import cache, partial

import numpy as np

from tipcast.arrays import Array
from tipcast.model.polynomials import monomial_values
from tipcast.progress import counted
from tipcast.reduction.draft import Draft
from tipcast.reduction.reduced import ReducedModel
from tipcast.training.defect import local_minima, moments, tau_grid
from tipcast.training.family import Formula
from tipcast.training.fits import Mode, ModeFit, correlation, record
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

    fits = [search(n) if fitted[n.index] else n.silent(grid) for n in counted("training τ", modes)]
    m, y, share = expansion.resolved, basis.amplitudes(states[_LAST]), weights[_LAST]
    mu, phi, row = monomial_values(y[:, :m], expansion.order), np.zeros_like(y), cache(Mode.row)

    def use(mode: Mode, tau: float) -> None:
        phi[:, mode.index] = mu @ row(mode, tau)
        phi[:, basis.partner[mode.index]] = phi[:, mode.index].conj()

    for mode, fit in zip(modes, fits, strict=True):
        use(mode, fit.chosen.tau)
    # c(t) is an angle between states, not between amplitudes: the modes are not orthogonal.
    actual = (y[:, m:] @ basis.vectors[:, m:].T).real

    def in_space() -> Array:
        return (phi[:, m:] @ basis.vectors[:, m:].T).real

    def close_series(mode: Mode, fit: ModeFit) -> list[Array]:
        vector, now = basis.vectors[:, mode.index] * (1 + (mode.rate.imag != 0)), in_space()
        changes = (mu @ row(mode, c.tau) - phi[:, mode.index] for c in fit.close)
        return [correlation(now + np.outer(change, vector).real, actual) for change in changes]

    undecided = [(mode, fit) for mode, fit in zip(modes, fits, strict=True) if len(fit.close) > 1]
    for mode, fit in undecided:
        scores = np.array(close_series(mode, fit)) @ share / share.sum()
        if not fit.forced and scores.max() > scores[0] + GAIN:
            fit.chosen = fit.close[int(scores.argmax())]
            use(mode, fit.chosen.tau)
    for mode, fit in undecided:
        if mode.index + 1 == draft.recipe.runner_up and not fit.forced:
            fit.chosen = next(c for c in fit.close if c != fit.chosen)
            use(mode, fit.chosen.tau)
    training = record(
        expansion, grid, fits, data.energy, (phi, y),
        correlation=correlation(in_space(), actual), correlation_time=times[_LAST],
        close_mode=np.array([fit.index + 1 for _, fit in undecided for _ in fit.close], int),
        close_tau=np.array([c.tau for _, fit in undecided for c in fit.close], float),
        close_correlation=np.reshape(
            [c for pair in undecided for c in close_series(*pair)], (-1, len(actual))
        ),
    )  # fmt: skip
    rows = {mode.index: row(mode, fit.chosen.tau) for mode, fit in zip(modes, fits, strict=True)}
    return draft.finish(rows, training)
