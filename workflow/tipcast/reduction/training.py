"""Choosing τ for each unresolved mode."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from tipcast.arrays import Array
from tipcast.errors import InputError
from tipcast.model.polynomials import monomial_values
from tipcast.reduction.closure import Expansion, ModeClosure
from tipcast.reduction.defect import Minimum, local_minima, moments, tau_grid
from tipcast.reduction.spectrum import Spectrum

CLOSE = 1.25
"""A minimum is close if its defect is at most this many times the lowest."""
GAIN = 0.01
"""A close minimum replaces the lowest if it raises the mean correlation by this much."""
_NO_SIGNAL = 1e-18
_CORRELATION_SAMPLES = 8000
"""c(t) is taken on the end of the data, so that its cost does not grow with them."""

Selection = Literal["all"] | int | Sequence[int]
Forced = float | Mapping[int | str, float] | None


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


def select_modes(spectrum: Spectrum, resolved: int, energy: Array, wanted: Selection) -> list[int]:
    """Indices of the modes to parameterize, the first of each pair only.

    `wanted` is "all", a number of the most energetic modes, or a list of mode numbers. Modes whose
    amplitude is below 1e-9 of the whole are rounding noise, and are never fitted.
    """
    size = len(energy)
    modes = [n for n in range(resolved, size) if spectrum.values[n].imag >= 0]
    modes = [n for n in modes if energy[n] > _NO_SIGNAL * energy.sum()]
    if isinstance(wanted, int):
        ranked = sorted(modes, key=lambda n: -energy[n])
        before = np.cumsum([0] + [1 + (spectrum.values[n].imag > 0) for n in ranked])
        return sorted(n for n, count in zip(ranked, before, strict=False) if count < wanted)
    if wanted != "all":
        named = {_first_index(spectrum, resolved, "parameterized", mode) for mode in wanted}
        return [n for n in modes if n in named]
    return modes


def _first_index(spectrum: Spectrum, resolved: int, key: str, mode: int | str) -> int:
    size = len(spectrum.values)
    if not (str(mode).isdecimal() and resolved < int(mode) <= size):
        raise InputError(
            f"{key}: mode {mode} is not an unresolved mode. Use {resolved + 1} to {size}."
        )
    return int(min(int(mode) - 1, spectrum.partner[int(mode) - 1]))


def forced_values(spectrum: Spectrum, resolved: int, tau: Forced) -> dict[int, float]:
    """The user's τ, one number for all modes or a mapping from mode numbers, by index."""
    if tau is None:
        return {}
    if not isinstance(tau, Mapping):
        tau = dict.fromkeys(range(resolved + 1, len(spectrum.values) + 1), tau)
    values: dict[int, float] = {}
    for mode, value in tau.items():
        index = _first_index(spectrum, resolved, "tau", mode)
        if not float(value) >= 0:
            raise InputError(f"tau.{mode}: {value} is not a length of time. Use 0 or more.")
        if values.setdefault(index, float(value)) != float(value):
            raise InputError(
                f"tau: modes {index + 1} and {index + 2} are a conjugate pair and share one τ. "
                "Give only one of them."
            )
    return values


def no_limit(spectrum: Spectrum, index: int, tau: float, margin: float) -> InputError:
    """The fault of a forced τ at which the closure does not exist."""
    rate = spectrum.values[index].real
    cause = f"is unstable (Re λ = {rate:.3g})" if rate >= 0 else f"has min Re δ = {margin:.3g}"
    return InputError(
        f"tau.{index + 1}: mode {index + 1} {cause}, so its parameterization grows without bound "
        f"and has no value at τ = {tau:g}. Give a smaller τ, or resolve the mode."
    )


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
    closures = {
        n: expansion.closure(n) for n in select_modes(spectrum, m, data.energy, parameterized)
    }
    grid = tau_grid(list(closures.values()) or [expansion.closure(m)])

    def fit(n: int, closure: ModeClosure) -> ModeFit:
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
