"""The pilot run, which chooses the levels of subset simulation as it goes.

Levels that are chosen from the population itself bias the estimate. So the pilot only plans, and
the repeats keep its levels fixed. It also yields the distribution of the score, by which the
difference between two models on the same noise becomes a change of the probability.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tipcast.arrays import Array
from tipcast.progress import counted
from tipcast.tipping.rare.noise import NoiseSamples
from tipcast.tipping.rare.score import Guide, Score
from tipcast.tipping.rare.simulators import Runs, Simulator
from tipcast.tipping.rare.splitting import SPLITTING, Population, Splitter, share_variance
from tipcast.tipping.thresholds import Z


@dataclass(frozen=True)
class PilotSettings:
    """When the pilot ends, and which of its paths it keeps. All values are empirical."""

    last_share: float = 0.1
    """It ends once this share of a population tips."""
    most_levels: int = 43
    """It gives up after so many levels, at a probability of about 1e-30."""
    near_miss: tuple[float, float] = (2.5, 10.0)
    """A path is a near miss if its plain score is passed between so many times as often as paths
    tip. It is like those that tip, but a finer model can still take it farther without tipping."""
    fewest_near_misses: float = 0.02
    """A smaller share of a population is no sample. That happens if guides lead the paths through a
    channel which the watched quantity shows only late."""


PILOT = PilotSettings()


@dataclass(frozen=True)
class Survival:
    """The probability that the plain score reaches each of some values, which rise."""

    scores: Array
    probabilities: Array
    tipping: float
    """The probability of tipping. If no path has tipped, it is that of the highest score."""

    @classmethod
    def of(cls, scores: Array, weights: Array) -> Self:
        """From a weighted sample."""
        values, places = np.unique(scores, return_inverse=True)
        tails = np.cumsum(np.bincount(places, weights)[::-1])[::-1]
        finite = np.isfinite(values)
        return cls(values[finite].astype(float), tails[finite], float(tails[-1]))

    def rarity(self, scores: Array) -> Array:
        """Minus the logarithm of that probability."""
        if not len(self.scores):
            return np.zeros(len(scores))
        table = -np.log(self.probabilities)
        return np.interp(scores, self.scores, table, right=-np.log(self.tipping))

    def score_at(self, multiple: float) -> float:
        """The score that is passed so many times as often as paths tip; -inf if all pass it."""
        below = self.scores[self.probabilities > multiple * self.tipping]
        return float(below[-1]) if len(below) > 1 else -np.inf


@dataclass(frozen=True)
class Pilot:
    """What a pilot run has found."""

    score: Score
    size: int
    """That of its populations."""
    levels: Array
    strides: Array
    """The stride of the Crank-Nicolson moves beyond each level."""
    survival: Survival
    reached: float
    """The probability of its last level."""
    variance: float
    """The relative variance of its estimate by `share_variance`, times the size of a population."""
    tipped: Population
    """The paths of the last population that tip, in random order. There may be none."""
    near_misses: Population
    """Those of the last two, in random order."""

    @property
    def guess(self) -> float:
        """Its estimate of the probability."""
        return self.survival.tipping if len(self.tipped) else 0.0

    @property
    def is_exhausted(self) -> bool:
        """Whether it has gone through the most levels, and still no path tips."""
        return len(self.levels) == PILOT.most_levels and not len(self.tipped)


def _next_level(population: Population) -> float | None:
    """The score that one path in a chain's length passes; None if no path passes any other."""
    finite = np.unique(population.score[np.isfinite(population.score)])
    level = np.sort(population.score)[-len(population) // SPLITTING.chain_length - 1]
    if (population.score > level).any():
        return float(level)
    return float(finite[-2]) if len(finite) > 1 else None


def _distinct(population: Population, chosen: Array, random: np.random.Generator) -> Population:
    """Some paths in random order, without the copies that rejected moves leave."""
    indices = np.flatnonzero(chosen)
    marks = population.noise.normals[indices].sum(axis=(1, 2), dtype=float)
    return population[random.permutation(indices[np.unique(marks, return_index=True)[1]])]


def _near_misses(
    populations: Sequence[Population], survival: Survival, random: np.random.Generator
) -> Population:
    """If they are too few, as when most paths tip, then all that do not tip, or else all paths."""
    highest, lowest = map(survival.score_at, PILOT.near_miss)
    paths = Population.joined(populations)
    fewest = PILOT.fewest_near_misses * len(populations[-1])
    for chosen in (paths.plain > lowest) & (paths.plain <= highest), paths.plain < np.inf:
        if len(misses := _distinct(paths, chosen, random)) >= fewest:
            return misses
    return _distinct(paths, np.ones(len(paths), bool), random)


def run_pilot(
    simulator: Simulator, size: int, random: np.random.Generator, guides: Sequence[Guide] = ()
) -> Pilot:
    """Subset simulation with adaptive levels, for populations of a `size`."""
    experiment = simulator.experiment
    noise = NoiseSamples.drawn(random, size, simulator.increments, experiment.channels)
    runs = simulator.run(noise)
    score = Score.of(runs, experiment.event.ever).guided(guides)
    splitter = Splitter(simulator, score, random)

    latest = [Population.of(noise, runs, score, experiment.scattered)]
    levels: list[float] = []
    strides, scores, weights = [SPLITTING.first_stride], [], []
    probability, variance = 1.0, 0.0
    for _ in counted("levels", range(PILOT.most_levels)):
        population = latest[-1]
        level = _next_level(population)
        if level is None or np.isinf(population.score).mean() >= PILOT.last_share:
            break
        passes = population.score > level
        variance += share_variance(passes, is_chained=bool(levels))
        scores.append(population.plain[~passes])
        weights.append(np.full(len(scores[-1]), probability / size))
        probability *= passes.mean()
        grown, stride = splitter.grown(population, level, strides[-1], adapts=True)
        latest = [population, grown]
        levels.append(level)
        strides.append(stride)

    last = latest[-1]
    tips = np.isinf(last.score)
    variance += share_variance(tips, is_chained=bool(levels))
    survival = Survival.of(
        np.concatenate([*scores, last.plain]),
        np.concatenate([*weights, np.full(size, probability / size)]),
    )
    return Pilot(
        score,
        size,
        np.array(levels),
        np.array(strides[1:]),
        survival,
        float(probability),
        variance * size,
        tipped=_distinct(last, tips, random),
        near_misses=_near_misses(latest, survival, random),
    )


@dataclass(frozen=True)
class Shift:
    """How much rarer the scores of some paths are in one model than in another.

    If that is d for a path, in the logarithm of the probability, then the first model tips about
    mean(exp d) times as often. This needs far fewer paths than counting outcomes does, but assumes
    that d is alike for near misses and for paths that tip. So it serves only to plan.
    """

    differences: Array
    """d for each path."""

    @classmethod
    def between(cls, pilot: Pilot, one: Runs, other: Runs) -> Self:
        """From the runs of two models on some of the pilot's noise."""
        first, second = (pilot.survival.rarity(pilot.score.plain(runs)) for runs in (one, other))
        return cls(first - second)

    @classmethod
    def of_outcomes(cls, one: Runs, other: Runs) -> Self:
        """From the counts of the paths that tip, each with half a count added.

        This serves if the pilot's paths tip so often that no score is much rarer than another.
        """
        return cls(np.log([(one.tips.sum() + 0.5) / (other.tips.sum() + 0.5)]))

    @property
    def size(self) -> float:
        """The root mean square of d."""
        return float(np.sqrt(np.mean(self.differences**2)))

    @property
    def beyond_chance(self) -> float:
        """The relative change of the probability, less the half-width of its 95 % interval."""
        factors = np.exp(self.differences)
        chance = factors.std() / max(len(factors) - 1, 1) ** 0.5
        return max(abs(float(factors.mean()) - 1) - Z * float(chance), 0.0)
