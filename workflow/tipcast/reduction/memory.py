"""The time-dependent parameterization, and its training.

    Φ_n(τ, X, t) = e^(λτ) ζ + I(t) + (the terms in X of the autonomous closure)
    I(t) = ∫ e^(λ (t - s)) f(s) ds over [t - τ, t],      I' = λ I + f(t) - e^(λτ) f(t - τ)

f is whatever pushes mode n at the base state: noise, drift, and terms with `t`. Over a step h it
is held constant, with impulse u = f h, and the equation for I is solved exactly:

    I ← e^(λh) I + φ1(λh) (u(t) - e^(λτ) u(t - τ))
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from tipcast.arrays import Array
from tipcast.errors import InputError
from tipcast.model.polynomials import monomial_values
from tipcast.reduction.closure import Expansion
from tipcast.reduction.defect import Minimum, local_minima, tau_grid
from tipcast.reduction.selection import (
    Forced,
    Selection,
    forced_values,
    no_limit,
    select_modes,
    signal,
)
from tipcast.reduction.training import ModeFit, silent_fit

_BLOCKS = 20


@dataclass(frozen=True)
class Memory:
    """The recurrence for I, for a stable eigenvalue `rate`. τ is rounded to whole steps."""

    rate: complex
    step: float

    @property
    def decay(self) -> complex:
        """e^(λh)."""
        return complex(np.exp(self.rate * self.step))

    @property
    def gain(self) -> complex:
        """φ1(λh)."""
        return complex(np.expm1(self.rate * self.step) / (self.rate * self.step))

    def lag(self, tau: float) -> int | None:
        """τ in steps; None if what is that old has decayed to below rounding."""
        return None if tau * -self.rate.real > 36 else round(tau / self.step)

    def fading(self, tau: float) -> complex:
        """e^(λτ)."""
        lag = self.lag(tau)
        return 0j if lag is None else complex(np.exp(self.rate * self.step * lag))

    def unbounded(self, impulses: Array) -> Array:
        """I for τ = ∞ at the start of each step, with no forcing before the first."""
        return lfilter([0, self.gain], [1, -self.decay], impulses)

    def windowed(self, unbounded: Array, tau: float, at: Array) -> Array:
        """I for any τ, at some of the steps."""
        lag = self.lag(tau)
        if lag is None:
            return unbounded[at]
        return unbounded[at] - self.fading(tau) * unbounded[np.maximum(at - lag, 0)]


@dataclass(frozen=True)
class MemoryTraining:
    """The fits; the closure, with e^(λτ) ζ as its constant; and amplitudes and Φ on the data."""

    grid: Array
    fits: list[ModeFit]
    coefficients: Array
    actual: Array
    predicted: Array


def _prefer_limit(best: Minimum, limit: Minimum, gain: Array) -> Minimum:
    """τ = ∞, unless the best finite τ beats it by more than two standard errors.

    `gain` is by how much it does at each sample. One noise path gives every plateau some dips.
    """
    blocks = np.array([block.mean() for block in np.array_split(gain, _BLOCKS)])
    return best if blocks.mean() > 2 * blocks.std(ddof=1) / np.sqrt(_BLOCKS) else limit


def train_memory(
    expansion: Expansion,
    states: Array,
    impulses: Array,
    step: float,
    window: Array,
    parameterized: Selection = "all",
    tau: Forced = None,
    zeta: str = "zero",
) -> MemoryTraining:
    """Minimize each defect over the samples with indices `window`.

    `impulses` (samples, variables) drove `states` over each step. ζ is `zero` or the mode's `mean`.
    """
    spectrum, m = expansion.spectrum, expansion.resolved
    if spectrum.values[m].real >= 0:
        raise InputError(
            f"resolved: mode {m + 1} is unstable (Re λ = {spectrum.values[m].real:.3g}) and "
            "unresolved, so its memory term grows without bound. Use "
            f"{int((spectrum.values.real >= 0).sum())} or more, or start on a stable branch."
        )
    y, forced = spectrum.amplitudes(states[window]), forced_values(spectrum, m, tau)
    energy, mu = (np.abs(y) ** 2).mean(axis=0), monomial_values(y[:, :m], expansion.order)
    # A mode that is silent here may yet be pushed by the drift, so it keeps its memory term.
    fitted = signal(expansion, energy, (np.abs(mu) ** 2).mean(axis=0))[0]
    ranking = np.where(fitted, energy, 1e-300)
    closures = {n: expansion.closure(n) for n in select_modes(spectrum, m, ranking, parameterized)}
    grid = tau_grid([closures[n] for n in closures if fitted[n]] or [expansion.closure(m)])
    forgotten = 12 / -spectrum.values[m].real
    grid = np.append(grid, np.linspace(grid[-1], max(grid[-1], forgotten), 20))
    grid = np.unique(np.append(np.rint(grid / step), [1, 2])) * step
    coefficients, predicted = np.zeros_like(expansion.interaction), np.zeros_like(y)

    def fit(n: int) -> ModeFit:
        memory, closure = Memory(spectrum.values[n], step), closures[n]
        if not fitted[n]:
            silent = silent_fit(spectrum, n, closure, grid, forced.get(n))
            coefficients[n] = closure(np.array([silent.chosen.tau]))[0]
            return silent
        unbounded = memory.unbounded(impulses @ spectrum.adjoints[n])
        start = y[:, n].mean() if zeta == "mean" else 0.0

        def rows(taus: Array) -> Array:
            result = closure(np.rint(taus / step) * step)
            result[:, 0] += [memory.fading(value) * start for value in taus]
            return result

        def errors(value: float, row: Array) -> Array:
            with np.errstate(all="ignore"):
                miss = y[:, n] - mu @ row - memory.windowed(unbounded, value, window)
                return np.nan_to_num(np.abs(miss) ** 2 / energy[n], nan=np.inf, posinf=np.inf)

        def defect(taus: Array) -> Array:
            return np.array([errors(*pair).mean() for pair in zip(taus, rows(taus), strict=True)])

        curve = defect(grid)
        minima = local_minima(defect, grid, curve, zooms=0)
        chosen = min(minima, key=lambda minimum: minimum.defect)
        if n in forced:
            value = float(np.rint(forced[n] / step) * step)
            chosen = Minimum(value, float(defect(np.array([value]))[0]))
            if not np.isfinite(chosen.defect):
                raise no_limit(spectrum, n, value, closure.margin)
        elif np.isinf(minima[-1].tau):
            pair = np.array([np.inf, chosen.tau])
            at_limit, at_best = map(errors, pair, rows(pair))
            chosen = _prefer_limit(chosen, minima[-1], at_limit - at_best)
        coefficients[n] = rows(np.array([chosen.tau]))[0]
        predicted[:, n] = mu @ coefficients[n] + memory.windowed(unbounded, chosen.tau, window)
        predicted[:, spectrum.partner[n]] = predicted[:, n].conj()
        return ModeFit(n, curve, minima, closure.margin, chosen, n in forced)

    return MemoryTraining(grid, [fit(n) for n in closures], coefficients, y, predicted)
