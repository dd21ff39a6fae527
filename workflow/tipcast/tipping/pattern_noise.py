"""From Wiener increments to the noise increment of each spatial pattern, for any noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # it loads `signal` on first use

from tipcast.arrays import Array
from tipcast.numerics.kernels.cache import compiled, constants
from tipcast.tipping.experiment import Experiment

# Heun's scheme, so in Stratonovich's sense. The table has each observable's response to each
# pattern, then the patterns' sizes, and last the length of a substep.
_SHAPE = """
@njit(nogil=True, error_model="numpy")
def pattern_increments(x, p, w, h, out):
{sums}
@njit(nogil=True, error_model="numpy")
def shape(seen, c, increments, table, out):
    count, patterns = seen.shape[0], table.shape[1]
    x, ahead, first, second = np.empty(count), np.empty(count), table[0].copy(), table[0].copy()
    p, h = np.full(1, c), table[-1, 0]
    for lane in range(seen.shape[1]):
        for i in range(count):
            x[i] = seen[i, lane]
        for piece in range(increments.shape[0] // PROCESSES):
            w = increments[piece * PROCESSES :, lane]
            pattern_increments(x, p, w, h, first)
            for i in range(count):
                ahead[i] = x[i]
                for j in range(patterns):
                    ahead[i] += table[i, j] * first[j]
            pattern_increments(ahead, p, w, h, second)
            for j in range(patterns):
                mean = (first[j] + second[j]) / 2
                out[piece * patterns + j, lane] = mean / table[count, j]
                for i in range(count):
                    x[i] += table[i, j] * mean
"""
_ALONE = """
@njit(cache=True)
def run(seen, c, increments, table, out):
    shape(seen, c, increments, table, out)
"""


@dataclass(frozen=True)
class MultiplicativeNoise:
    """A kernel for a noise that depends on the observables with these `names`.

    `source` defines `shape(observed, control, increments, table, out)`, which writes the patterns'
    increments of one step into `out`.
    """

    names: Sequence[str]
    source: str
    table: Array


def watched_roughness(experiment: Experiment, of_patterns: Array, observed: Array) -> float:
    """How far the noise moves the watched value in a step, when that is at the level.

    `of_patterns` says so for a white noise on each pattern, with its entry in `experiment.noise`.
    The intensities are taken in the middle of the drift, and their other variables as `observed`.
    A red process with the correlation time τ is smoother, by the factor 1 / (1 + τ / h).

    A stepper's own path is only looked at after each `dt`, so the roughness over that time is
    taken off. The result is negative for a shorter step.
    """
    intensities, event = experiment.intensities, experiment.event
    between_looks = 1 - (experiment.map_step / experiment.step) ** 0.5
    if not intensities:
        return float(np.linalg.norm(of_patterns) * between_looks)
    at_level = np.where(np.array(intensities.variables) == event.watch, event.level, observed)
    middle = float(experiment.controls(experiment.duration / 2))
    sizes = [[size or 1] for size in experiment.noise.values()]
    white = of_patterns @ (intensities.at(at_level[None], middle)[0] / sizes)
    smoothing = 1 + np.array(experiment.correlation_times or [0.0]) / experiment.step
    return float(np.linalg.norm(white / smoothing) * between_looks)


class PatternNoise:
    """The noise of some paths, over substeps of one length.

    The increment of a pattern is given in units of its entry in `experiment.noise`.
    """

    def __init__(self, experiment: Experiment, substep: float, paths: int) -> None:
        self._intensities = experiment.intensities
        self._substep = substep
        self._correlation_times = experiment.correlation_times
        self._sizes = np.array([size or 1.0 for size in experiment.noise.values()])
        self._red = np.zeros((len(self._correlation_times), paths))

    def select(self, paths: Array) -> None:
        """Go on with the paths that have these indices."""
        self._red = self._red[:, paths]

    def coloured(self, increments: Array) -> Array:
        """Overwrite the increments of the red processes; shape (substeps, processes, paths).

        A red process is the Ornstein-Uhlenbeck process τ dη = -η dt + dW. Its integral over a
        substep, ΔW - τ Δη, takes the place of ΔW.
        """
        for process, tau in enumerate(self._correlation_times):
            if not tau:
                continue
            decay = np.exp(-self._substep / tau)
            before = self._red[[process]]
            white = increments[:, process] / self._substep
            red = scipy.signal.lfilter([1 - decay], [1, -decay], white, 0, decay * before)[0]
            increments[:, process] -= tau * np.diff(red, axis=0, prepend=before)
            self._red[process] = red[-1]
        return increments

    def additive(self, increments: Array, controls: Array) -> Array:
        """The increments (substeps, patterns, paths) of a noise that is free of the state."""
        if self._intensities is None:
            return increments
        no_states = np.zeros((len(controls), len(self._intensities.variables)))
        return self._intensities.at(no_states, controls) @ increments / self._sizes[:, None]

    @cached_property
    def multiplicative(self) -> MultiplicativeNoise | None:
        """The kernel of the noise, if that depends on the state."""
        intensities = self._intensities
        if not (intensities and intensities.multiplicative):
            return None
        sums = intensities.sums("stratonovich", "h").values()
        body = "".join(f"    out[{row}] = {total}\n" for row, total in enumerate(sums))
        sizes = constants(COEFFICIENTS=0, PROCESSES=len(intensities.columns))
        source = "from numba import njit\n" + sizes + _SHAPE.format(sums=body)
        substeps = np.full(len(self._sizes), self._substep)
        table = np.vstack([intensities.response, self._sizes, substeps])
        return MultiplicativeNoise(intensities.variables, source, table)

    def at_state(self, increments: Array, control: float, observed: Array) -> Array:
        """The increments (patterns, 1) of a multiplicative noise, for one substep and one path."""
        kernel = self.multiplicative
        assert kernel
        run = compiled(kernel.source + _ALONE, "f8[:, ::1], f8" + ", f8[:, ::1]" * 3)
        result = np.empty((len(self._sizes), 1))
        run(observed, control, increments.copy(), kernel.table, result)
        return result
