"""Paths of a reduced model, and their twins in the full one."""

from dataclasses import dataclass

import numpy as np

from tipcast.arrays import Array
from tipcast.large_tipping.experiment import Fates, Ramp
from tipcast.progress import counted
from tipcast.projection.reduced import Projected
from tipcast.projection.stepping import Paths
from tipcast.sparse.dynamics import Dynamics
from tipcast.sparse.noise import Brownian
from tipcast.sparse.runs import FullRun

LANES = 128


@dataclass(frozen=True)
class Record:
    """One path at the start of each step, with the noise of its halves, until it is decided."""

    times: Array
    coordinates: Array
    watched: Array
    noise: Array
    status: int
    time: float


class Ensemble:
    """The paths of a reduced model from a start, at one level of refinement."""

    def __init__(self, model: Projected, start: Array, ramp: Ramp, level: int, seed: int) -> None:
        self.model, self.start, self.ramp, self.level, self.seed = model, start, ramp, level, seed
        # The linear part is that of a typical state, so that little stiffness is left out.
        middle = float(ramp.control(ramp.duration / 2))
        self.paths = Paths(model, ramp.watch, ramp.step(level), model.cloud.mean(axis=1), middle)
        if ramp.grid is None:
            self.ramp = ramp.watching(level, self.paths.roughness)

    def _noise(self, source: Brownian, coarse: int, steps: int, lanes: int) -> Array:
        shape = steps, 2 * self.model.noise.shape[1], lanes
        return source.next(coarse).reshape(shape) if coarse else np.zeros(shape)

    def _block(self, stream: int, paths: range) -> tuple[Array, ...]:
        ramp, fates = self.ramp, Fates(self.ramp, len(paths))
        source = ramp.brownian(self.seed, stream, paths, self.level + 1)
        work = self.paths.start(self.start, ramp.start, len(paths))
        for times, coarse in ramp.blocks(self.level):
            noise = self._noise(source, coarse, len(times), work.shape[1])
            kept = fates.take(times, self.paths.advance(work, ramp.control(times), noise)[0])
            if not kept.any():
                break
            source.keep(kept)
            work = np.ascontiguousarray(work[:, kept])
        return *fates.result(), fates.peak

    def tip(self, stream: int, paths: range) -> list[Array]:
        """The status and the time of each path, and how far it gets beyond the level.

        They run in fixed blocks, so rounding is the same whichever of them are asked for.
        """
        if not any(self.ramp.noise.values()):
            return [np.repeat(each, len(paths)) for each in self._block(stream, range(1))]
        firsts = range(paths.start // LANES * LANES, paths.stop, LANES)
        found = [self._block(stream, range(i, i + LANES)) for i in counted("paths", firsts)]
        wanted = slice(paths.start - firsts[0], paths.stop - firsts[0])
        return [np.concatenate(each)[wanted] for each in zip(*found, strict=True)]

    def record(self, stream: int, path: int) -> Record:
        """One path in full, until a block after it is decided."""
        ramp, fates, pieces = self.ramp, Fates(self.ramp, 1), []
        source = ramp.brownian(self.seed, stream, range(path, path + 1), self.level + 1)
        work = self.paths.start(self.start, ramp.start, 1)
        for times, coarse in ramp.blocks(self.level):
            noise = self._noise(source, coarse, len(times), 1)
            watched, states = self.paths.advance(work, ramp.control(times), noise, keep=True)
            pieces.append((times, states[:, :, 0], watched[:, 0], noise[:, :, 0]))
            if not len(fates.open):
                break
            fates.take(times, watched)
        (status,), (time,) = fates.result()
        times, states, watched, noise = (np.concatenate(a) for a in zip(*pieces, strict=True))
        return Record(times, states, watched, noise, int(status), float(time))


def twin(
    d: Dynamics,
    start: Array,
    ramp: Ramp,
    level: int,
    key: tuple[int, int, int],
) -> tuple[Array, Array, Array]:
    """The full model on the noise of a seed, stream and path: status, time and watched values."""
    source = ramp.brownian(key[0], key[1], range(key[2], key[2] + 1), level)
    run, fates = FullRun(d, start, ramp.start, ramp.step(level)), Fates(ramp, 1)
    patterns, state, series = d.patterns(ramp.noise), start, []
    stride = ramp.stride(ramp.step(level))
    for times, coarse in counted("steps", ramp.blocks(level)):
        noise = (
            source.next(coarse)[:, :, 0] if coarse else np.zeros((len(times), patterns.shape[1]))
        )
        watched = np.full((len(times), 1), np.nan)
        for n, c in enumerate(ramp.control(times + ramp.step(level))):
            if not np.isfinite(state).all():
                break
            watched[n] = d.model.observe(ramp.watch, state[:, None])
            earlier = watched[: max(n - 7 * stride, 0) : stride]
            if ramp.tipped == "ever" and (ramp.gap(earlier) > 0).any():
                break  # it has crossed, and is sound for long enough
            state = run.advance(c, patterns @ noise[n])
        series.append(watched[:, 0])
        if not fates.take(times, watched).any():
            break
    return *fates.result(), np.concatenate(series)
