"""Choosing τ for each unresolved mode."""

from dataclasses import dataclass, field

import numpy as np

from tipcast.arrays import Array
from tipcast.model.polynomials import monomial_values
from tipcast.reduction.closure import Expansion, ModeClosure
from tipcast.reduction.defect import Minimum, local_minima, moments, tau_grid
from tipcast.reduction.selection import (
    Forced,
    Selection,
    forced_values,
    no_limit,
    select_modes,
    signal,
    unfitted_tau,
)
from tipcast.reduction.spectrum import Spectrum

CLOSE = 1.25
"""A minimum is close if its defect is at most this many times the lowest."""
GAIN = 0.01
"""A close minimum replaces the lowest if it raises the mean correlation by this much."""
_CORRELATION_SAMPLES = 8000
"""c(t) is taken on the end of the data, so that its cost does not grow with them."""


@dataclass
class ModeFit:
    """The training of one real mode or conjugate pair; `index` counts from 0."""

    index: int
    curve: Array
    minima: list[Minimum]
    margin: float
    chosen: Minimum
    forced: bool = False
    correlations: dict[float, Array] = field(default_factory=dict)
    """c(t) with each close minimum's τ for this mode, and the chosen τ for the others."""

    @property
    def close(self) -> list[Minimum]:
        """The minima that are as defensible as the lowest, by rising defect."""
        ranked = sorted(self.minima, key=lambda minimum: minimum.defect)
        return [m for m in ranked if m.defect <= CLOSE * ranked[0].defect]


@dataclass(frozen=True)
class Training:
    """The fits, and the closure that they give: complex coefficients, one row per mode."""

    grid: Array
    fits: list[ModeFit]
    coefficients: Array
    energy: Array
    samples: Array
    """Indices of the training samples at which `correlation` is evaluated."""
    correlation: Array
    overall: float


def silent_fit(
    spectrum: Spectrum, index: int, closure: ModeClosure, grid: Array, forced: float | None
) -> ModeFit:
    """The stand-in for a fit where the data say nothing: it has a τ but no defect."""
    chosen = Minimum(unfitted_tau(spectrum, index, closure, forced), np.nan)
    return ModeFit(index, np.full(len(grid), np.nan), [chosen], closure.margin, chosen, True)


def correlation(predicted: Array, actual: Array) -> Array:
    """c(t): the cosine of the angle between two series of vectors; 0 where one vanishes."""
    norms = np.linalg.norm(predicted, axis=1) * np.linalg.norm(actual, axis=1)
    overlap = (predicted * actual.conj()).sum(axis=1).real
    return np.divide(overlap, norms, out=np.zeros(len(norms)), where=norms > 0)


def overall_correlation(predicted: Array, actual: Array) -> float:
    """The cosine between two whole series. Unlike mean c(t), it ignores near-zero moments."""
    return float(correlation(predicted.reshape(1, -1), actual.reshape(1, -1))[0])


def train(
    expansion: Expansion,
    states: Array,
    weights: Array,
    parameterized: Selection = "all",
    tau: Forced = None,
    runner_up: int | None = None,
) -> Training:
    """Minimize each defect, and let the mean correlation decide among close minima.

    The mode numbered `runner_up` takes the lowest close minimum that was not chosen, if it has one.
    """
    spectrum, m = expansion.spectrum, expansion.resolved
    forced = forced_values(spectrum, m, tau)
    data = moments(expansion, states, weights)
    fitted, driven = signal(expansion, data.energy, data.gram.diagonal().real)
    ranking = np.where(fitted, data.energy, 1e-300 * driven)
    closures = {n: expansion.closure(n) for n in select_modes(spectrum, m, ranking, parameterized)}
    grid = tau_grid([closures[n] for n in closures if fitted[n]] or [expansion.closure(m)])

    def fit(n: int, closure: ModeClosure) -> ModeFit:
        if not fitted[n]:
            return silent_fit(spectrum, n, closure, grid, forced.get(n))

        def defect(taus: Array) -> Array:
            return data.defect(n, closure(taus))

        moving = max(int((closure.margin * grid < 40).sum()), 2)  # past that, Φ is at its limit
        curve = np.pad(defect(grid[:moving]), (0, len(grid) - moving), mode="edge")
        minima = local_minima(defect, grid, curve)
        chosen = min(minima, key=lambda minimum: minimum.defect)
        if n in forced:
            chosen = Minimum(forced[n], float(defect(np.array([forced[n]]))[0]))
            if not np.isfinite(chosen.defect):
                raise no_limit(spectrum, n, forced[n], closure.margin)
        return ModeFit(n, curve, minima, closure.margin, chosen, n in forced)

    fits = [fit(n, closure) for n, closure in closures.items()]
    samples = np.arange(len(states))[-_CORRELATION_SAMPLES:]
    y = spectrum.amplitudes(states[samples])
    mu = monomial_values(y[:, :m], expansion.order)
    coefficients, predicted = np.zeros_like(expansion.interaction), np.zeros_like(y)

    def use(n: int, value: float) -> None:
        coefficients[n] = closures[n](np.array([value]))[0]
        predicted[:, n] = mu @ coefficients[n]
        predicted[:, spectrum.partner[n]] = predicted[:, n].conj()

    def series(n: int, value: float) -> Array:
        use(n, value)
        return correlation(predicted[:, m:], y[:, m:])

    for mode in fits:
        use(mode.index, mode.chosen.tau)
    share = weights[samples] / weights[samples].sum()
    for mode in fits:
        if len(mode.close) > 1 and not mode.forced:
            scores = [share @ series(mode.index, minimum.tau) for minimum in mode.close]
            if max(scores) > scores[0] + GAIN:
                mode.chosen = mode.close[int(np.argmax(scores))]
            use(mode.index, mode.chosen.tau)
    for mode in fits:
        if len(mode.close) > 1:
            if mode.index + 1 == runner_up and not mode.forced:
                mode.chosen = next(c for c in mode.close if c != mode.chosen)
            mode.correlations = {c.tau: series(mode.index, c.tau) for c in mode.close}
            use(mode.index, mode.chosen.tau)
    final = correlation(predicted[:, m:], y[:, m:])
    overall = overall_correlation(predicted[:, m:], y[:, m:])
    return Training(grid, fits, coefficients, data.energy, samples, final, overall)
