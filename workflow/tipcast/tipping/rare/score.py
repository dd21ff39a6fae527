"""How near a path has come to tipping.

The estimate of subset simulation is unbiased for any score that is infinite on the paths which tip.
The choice affects only its variance, but may do so by orders of magnitude. A path has a *progress*
at each time, and one that does not tip has its last progress as its score.

The plain progress is the running maximum of z(t) = gap(t) / s(t), where s is the spread of the gap
among ordinary paths. Under `tipped: finally` a crossing must last, so beyond the level z is the
integral of the gap instead.

That is a poor score if paths come near the level too late to tip, or if the watched quantity does
not show an escape until it is under way. So once the likeliest paths are known, their noise
*guides* the score. The correlation c(t) of a path's recent noise with such a guide is standard
normal, and the guide alone tips the model if c(t) reaches some β(t). So (c² - β²) / 2 is minus the
action that is still needed, as in the first-order reliability method. The guided progress is the
running maximum of that. Where the watched quantity is farther on its way, it is averaged with that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy  # it loads `fft` on first use

from tipcast.arrays import Array
from tipcast.tipping.rare.noise import NoiseSamples
from tipcast.tipping.rare.simulators import Runs


@dataclass(frozen=True)
class ScoreSettings:
    """How the spread is measured."""

    times: int = 257
    """It is measured at so many times, and interpolated between them."""
    least_spread: float = 0.05
    """It counts as at least this share of its largest value, since it is 0 at the start."""
    quartile_range: float = 1.349
    """The interquartile range of a normal distribution, in standard deviations."""


SCORES = ScoreSettings()


@dataclass(frozen=True)
class Guide:
    """The noise of a likeliest path, for as long as it acts, and how much of it is needed when."""

    normals: Array
    """Shape (steps, channels), for steps as long as those of the noise that it is laid against."""
    needed: Array
    """β for a guide that ends at the start and after each step of the drift."""

    def progress(self, noise: NoiseSamples) -> Array:
        """The largest (c |c| - β²) / 2 at any of those times, for each path."""
        taps = self.normals[::-1].astype(np.float32)
        length = scipy.fft.next_fast_len(noise.steps + len(taps), real=True)
        spectra = scipy.fft.rfft(noise.normals, length, axis=1)
        products = np.einsum("pfc,fc->pf", spectra, scipy.fft.rfft(taps, length, axis=0))
        sums = scipy.fft.irfft(products, length, axis=1)[:, : noise.steps]
        # At first, only the end of the guide lies within the drift.
        squares = np.cumsum((taps**2).sum(axis=1))
        squares = np.pad(squares, (0, noise.steps - len(taps)), "edge")
        c, needed = sums / np.sqrt(squares), self.needed.astype(np.float32) ** 2
        c *= np.abs(c)
        c -= needed[1:]
        return np.asarray(np.maximum(c.max(axis=1), -needed[0]) / 2)  # At the start, c is 0.


@dataclass(frozen=True)
class Score:
    """The score of one drift, for simulators with any step."""

    spread: Array
    """s at evenly spaced times."""
    way: float
    """The distance of the start from the level."""
    ever: bool
    guides: Sequence[Guide] = ()

    @classmethod
    def of(cls, ordinary: Runs, ever: bool) -> Self:
        """The score that suits some ordinary paths."""
        looks = np.linspace(0, ordinary.gaps.shape[1] - 1, SCORES.times).round().astype(int)
        gaps = np.nan_to_num(ordinary.gaps[:, looks].astype(float), nan=0.0, posinf=0, neginf=0)
        lower, median, upper = np.percentile(gaps, [25, 50, 75], axis=0)
        spread, way = (upper - lower) / SCORES.quartile_range, float(abs(median[0])) or 1.0
        return cls(np.maximum(spread, SCORES.least_spread * spread.max() or way), way, ever)

    def guided(self, guides: Sequence[Guide]) -> Self:
        """The score that follows some guides, or the plain one if there are none."""
        return replace(self, guides=guides)

    def _scaled_gaps(self, runs: Runs, scale: Array | float) -> Array:
        """z at each look; shape (paths, looks)."""
        z = runs.gaps / np.asarray(scale, np.float32)
        if self.ever:
            return z
        area = np.cumsum(np.fmax(z, 0), axis=1) / z.shape[1]
        return np.where(area > 0, area, z)

    def _plain_gaps(self, runs: Runs) -> Array:
        times = np.linspace(0, 1, runs.gaps.shape[1])
        spread = np.interp(times, np.linspace(0, 1, len(self.spread)), self.spread)
        return self._scaled_gaps(runs, spread)

    @np.errstate(all="ignore")
    def plain_progress(self, runs: Runs) -> Array:
        """Shape (paths, looks). At each look it depends only on the noise before it."""
        return np.asarray(np.fmax.accumulate(self._plain_gaps(runs), axis=1))

    @np.errstate(all="ignore")
    def plain(self, runs: Runs) -> Array:
        """The score of each path without the guides, by which two models can be compared."""
        return _scores_of(np.fmax.reduce(self._plain_gaps(runs), axis=1), runs)

    @np.errstate(all="ignore")
    def with_guides(self, runs: Runs, noise: NoiseSamples) -> Array:
        """The score of each path by the guides, of which there must be some."""
        of_noise = np.max([guide.progress(noise) for guide in self.guides], axis=0)
        action = min(float(guide.needed.min()) for guide in self.guides) ** 2 / 2
        covered = np.maximum(1 + np.fmax.reduce(self._scaled_gaps(runs, self.way), axis=1), 0)
        return _scores_of(np.maximum(of_noise, (of_noise + action * (covered**2 - 1)) / 2), runs)


def _scores_of(progress: Array, runs: Runs) -> Array:
    """The last progress of each path, which stays finite, or infinity if the path tips."""
    return np.where(runs.tips, np.inf, np.minimum(progress, np.finfo(np.float32).max))
