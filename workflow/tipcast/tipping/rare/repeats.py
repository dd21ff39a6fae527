"""One independent estimate with fixed levels, which is unbiased, and its runs of finer models.

The populations come from a cheap model, the *sampler*. They divide the paths into *strata*: those
that tip in the sampler, and then those that do so once their noise is amplified by ever larger
factors. This tells how nearly a path tips even where its score does not, as on a saddle. A few
paths of each stratum run again in the *references*. The first of these is the model whose
probability is wanted, and each other differs from it by one source of error, such as the step.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tipcast.arrays import Array
from tipcast.datasets import Stored, stored
from tipcast.progress import counted
from tipcast.tipping.event import DIVERGED
from tipcast.tipping.rare.noise import NoiseSamples
from tipcast.tipping.rare.score import Guide, Score
from tipcast.tipping.rare.simulators import Simulator, run_all
from tipcast.tipping.rare.splitting import SPLITTING, Population, Splitter, share_variance

TIME_BINS = 500
"""The times of tipping are counted in so many equal parts of the drift."""
_STRATIFIED = 3
"""The strata are taken from so many of the last populations. These hold at least 50 times the
probability of tipping, and hardly a path tips outside them. It is empirical."""
_CLASSIFIED = 128
"""So many of the paths that tip are assigned to their channels."""


@dataclass(frozen=True)
class Design:
    """All that a repeat takes over from the planning."""

    score: Score
    levels: Array
    strides: Array
    size: int
    """That of a population."""
    factors: Array
    """The amplification of each stratum after the first. An infinite one takes all paths."""
    runs: Array
    """The paths of each stratum that the references run."""


@dataclass(frozen=True, eq=False)
class Tally(Stored):
    """What a repeat has counted."""

    mass: Array = stored("stratum", "probability of the stratum")
    runs: Array = stored("stratum", "paths that the references have run")
    tipped: Array = stored("reference stratum", "those that tip")
    differing: Array = stored("reference stratum", "those with another outcome than in the first")
    diverged: Array = stored("stratum", "those that diverge in the first")
    variance: float = stored("", "relative variance of the first mass, from the chains alone")
    lost: float = stored("", "share of the last population that diverges in the sampler")
    by_time: Array = stored("bin", "probability that the sampler tips in each part of the drift")
    by_channel: Array = stored("channel", "probability that it tips through each channel")
    paths: int = stored("", "paths that the sampler has run")
    coarse: float = stored("", "independent estimate with twice the step, if any", default=np.nan)


class _Stratum:
    """A weighted sample of one stratum, which grows population by population."""

    def __init__(self, wanted: int, random: np.random.Generator) -> None:
        self._wanted = wanted
        self._random = random
        self.mass = 0.0
        self.sample: NoiseSamples | None = None

    def take(self, population: Population, members: Array, weight: float) -> None:
        """Each place of the sample goes to the new members with their share of the mass so far."""
        indices = np.flatnonzero(members)
        if not len(indices):
            return
        mass = weight * len(indices)
        self.mass += mass
        drawn = population.noise[np.resize(self._random.permutation(indices), self._wanted)]
        if self.sample is not None:
            stays = self._random.random(self._wanted) >= mass / self.mass
            drawn = NoiseSamples.joined([self.sample[stays], drawn[~stays]])
        self.sample = drawn


def _populations(splitter: Splitter, design: Design) -> Iterator[tuple[Population, Array, float]]:
    """Each population, which of its paths pass the next level, and the weight of a path."""
    simulator = splitter.simulator
    shape = design.size, simulator.increments, simulator.experiment.channels
    population = splitter.population(NoiseSamples.drawn(splitter.random, *shape))
    weight = 1 / design.size
    for level, stride in counted("levels", list(zip(design.levels, design.strides, strict=True))):
        passes = population.score > level
        if not passes.any():
            break
        yield population, passes, weight
        weight *= passes.mean()
        population = splitter.grown(population, level, stride)[0]
    yield population, np.zeros(design.size, bool), weight


def _stratum_numbers(
    sampler: Simulator, population: Population, chosen: Array, factors: Array
) -> tuple[Array, int]:
    """The stratum of each `chosen` path, -1 for any other, and the runs that this took."""
    numbers, runs = np.where(chosen & np.isinf(population.score), 0, -1), 0
    remaining = np.flatnonzero(chosen & (numbers < 0))
    for number, factor in reversed(list(enumerate(factors.tolist(), 1))):
        if len(remaining) and np.isfinite(factor):
            noise, runs = population.noise[remaining], runs + len(remaining)
            remaining = remaining[
                sampler.run(NoiseSamples(factor * noise.normals, noise.starts)).tips
            ]
        numbers[remaining] = number
    return numbers, runs


def _channel_shares(noise: NoiseSamples, channels: Sequence[Guide]) -> Array:
    """The share of some paths whose noise correlates best with that of each channel."""
    if len(channels) < 2 or not len(noise):
        return np.ones(len(channels))
    fits = [guide.progress(noise) for guide in channels]
    return np.bincount(np.argmax(fits, axis=0), minlength=len(channels)) / len(noise)


def _reference_counts(
    references: Sequence[Simulator], stratum: _Stratum, random: np.random.Generator
) -> tuple[int, Array, Array, int]:
    """The entries `runs`, `tipped`, `differing` and `diverged` of one stratum."""
    if stratum.sample is None:
        return 0, np.zeros(len(references), int), np.zeros(len(references), int), 0
    runs = run_all(references, stratum.sample, random)
    tips = np.array([each.tips for each in runs])
    diverged = int((runs[0].status == DIVERGED).sum())
    return len(stratum.sample), tips.sum(axis=1), (tips != tips[0]).sum(axis=1), diverged


def run_repeat(
    sampler: Simulator, references: Sequence[Simulator], design: Design, random: np.random.Generator
) -> tuple[Tally, Population]:
    """The counts of one repeat, and its paths that tip in the sampler, in random order."""
    strata = [_Stratum(wanted, random) for wanted in design.runs.tolist()]
    first_stratified = len(design.levels) + 1 - _STRATIFIED
    variance, paths = 0.0, 0
    populations = _populations(Splitter(sampler, design.score, random), design)
    for level, (population, passes, weight) in enumerate(populations):
        if level >= first_stratified or not passes.any():
            numbers, runs = _stratum_numbers(sampler, population, ~passes, design.factors)
            paths += runs
            for number, stratum in enumerate(strata):
                stratum.take(population, numbers == number, weight)
        variance += share_variance(
            passes if passes.any() else np.isinf(population.score), level > 0
        )
        paths += design.size - (level > 0) * design.size // SPLITTING.chain_length

    tipped = population[random.permutation(np.flatnonzero(np.isinf(population.score)))]
    shares = np.clip(tipped.time / sampler.experiment.duration, 0, 1)
    counts = [_reference_counts(references, each, random) for each in counted("strata", strata)]
    counted_runs, hits, differing, diverged = map(np.array, zip(*counts, strict=True))
    tally = Tally(
        mass=np.array([stratum.mass for stratum in strata]),
        runs=counted_runs,
        tipped=hits.T,
        differing=differing.T,
        diverged=diverged,
        variance=variance,
        lost=float((population.status == DIVERGED).mean()),
        by_time=weight * np.histogram(shares, TIME_BINS, (0, 1))[0],
        by_channel=strata[0].mass
        * _channel_shares(tipped.noise[:_CLASSIFIED], design.score.guides),
        paths=paths,
    )
    return tally, tipped
