"""The choice of one mode's τ, with or without memory, and the record of all modes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tipcast.arrays import Array
from tipcast.errors import InputError
from tipcast.reduction.expansion import Expansion
from tipcast.reduction.recipe import Training
from tipcast.training.defect import Minimum
from tipcast.training.family import Family

CLOSE = 1.25
"""A minimum is close if its defect is at most this many times the lowest."""


@dataclass
class ModeFit:
    """The training of one real mode or conjugate pair; `index` counts from 0."""

    index: int
    curve: Array
    minima: list[Minimum]
    margin: float
    chosen: Minimum
    forced: bool

    @property
    def close(self) -> list[Minimum]:
        """The minima that are as defensible as the lowest, by rising defect."""
        ranked = sorted(self.minima, key=lambda minimum: minimum.defect)
        return [m for m in ranked if m.defect <= CLOSE * ranked[0].defect]


@dataclass(frozen=True, eq=False)
class Mode:
    """An unresolved mode that gets a Φ, and the user's τ for it, if any."""

    index: int
    rate: complex
    family: Family
    forced: float | None

    def row(self, tau: float) -> Array:
        """The coefficients of Φ at one τ."""
        return self.family.coefficients(np.array([tau]))[0]

    def fit(self, curve: Array, minima: list[Minimum], defect: Callable[[Array], Array]) -> ModeFit:
        """Take the user's τ, or else the lowest minimum."""
        chosen = min(minima, key=lambda minimum: minimum.defect)
        if self.forced is not None:
            chosen = Minimum(self.forced, float(defect(np.array([self.forced]))[0]))
            self._require_finite(chosen.defect)
        margin = self.family.margin
        return ModeFit(self.index, curve, minima, margin, chosen, self.forced is not None)

    def silent(self, grid: Array) -> ModeFit:
        """Where the data say nothing: the user's τ, else ∞, else five decay times, else 0."""
        tau, margin, rate = self.forced, self.family.margin, self.rate.real
        if tau is None:
            tau = np.inf if margin > 0 else -5 / rate if rate < 0 else 0.0
        else:
            self._require_finite(self.row(tau))
        chosen = Minimum(tau, np.nan)
        return ModeFit(self.index, np.full(len(grid), np.nan), [chosen], margin, chosen, True)

    def _require_finite(self, values: Array | float) -> None:
        if np.isfinite(values).all():
            return
        number, rate, margin = self.index + 1, self.rate.real, self.family.margin
        cause = f"is unstable (Re λ = {rate:.3g})" if rate >= 0 else f"has min Re δ = {margin:.3g}"
        raise InputError(
            f"tau.{number}: mode {number} {cause}, so its parameterization grows without bound "
            f"and has no value at τ = {self.forced:g}. Give a smaller τ, or resolve the mode."
        )


def correlation(predicted: Array, actual: Array) -> Array:
    """c(t): the cosine of the angle between two series of vectors; 0 where one vanishes."""
    norms = np.linalg.norm(predicted, axis=1) * np.linalg.norm(actual, axis=1)
    overlap = (predicted * actual.conj()).sum(axis=1).real
    return np.divide(overlap, norms, out=np.zeros(len(norms)), where=norms > 0)


def record(
    expansion: Expansion,
    grid: Array,
    fits: Sequence[ModeFit],
    energy: Array,
    series: tuple[Array, Array],
    **more: Any,
) -> Training:
    """The fits as arrays by mode. `series` holds the amplitudes of Φ and of the data."""
    m, size, most = expansion.resolved, len(energy), max((len(f.minima) for f in fits), default=1)
    tau, defect, margin = np.zeros(size), np.ones(size), np.full(size, np.nan)
    curves, minima = np.full((size, len(grid)), np.nan), np.full((size, most, 2), np.nan)
    for fit in fits:
        pair = [fit.index, expansion.basis.partner[fit.index]]
        tau[pair], defect[pair], margin[pair] = fit.chosen.tau, fit.chosen.defect, fit.margin
        curves[pair] = np.where(np.isfinite(fit.curve), fit.curve, np.nan)
        minima[pair, : len(fit.minima)] = [(each.tau, each.defect) for each in fit.minima]
    # The cosine between the whole series. Unlike the mean of c(t), it ignores near-zero moments.
    overall = float(correlation(*(y[:, m:].reshape(1, -1) for y in series))[0])
    return Training(
        np.arange(m + 1, size + 1), grid, tau[m:], defect[m:], curves[m:], minima[m:, :, 0],
        minima[m:, :, 1], margin[m:], energy[m:] / energy.sum(), overall, **more,
    )  # fmt: skip
