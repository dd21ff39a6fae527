"""Subset simulation (Au and Beck, 2001): a population of paths, carried from level to level.

The probability of tipping is the product of the shares of a population that pass each of some
rising levels of the score. A new population grows from the paths that have passed, by Markov chains
which keep the distribution of the noise conditioned on that level. All states of the chains count,
as in waste-free sequential Monte Carlo (Dau and Chopin, 2022). There are two moves:

- The preconditioned Crank-Nicolson move (Cotter et al., 2013) replaces the numbers ξ of a path by
  √(1 - s²) ξ + s η, with fresh η. It is accepted if the path still passes the level. It revises the
  whole past, and so makes up for a poor score.
- The move of multilevel splitting draws all numbers anew from the time at which the path has passed
  the level. It is always accepted, also in chaos, where the former hardly ever is. So the two
  alternate if the paths start on an attractor that moves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tipcast.arrays import Array
from tipcast.tipping.rare.noise import NoiseSamples, random_starts, standard_normal
from tipcast.tipping.rare.score import Score
from tipcast.tipping.rare.simulators import Runs, Simulator


@dataclass(frozen=True)
class SplittingSettings:
    """The chains. The values are the usual ones of Papaioannou et al. (2015), unless empirical."""

    chain_length: int = 5
    """The states of a chain. One in so many paths passes each level."""
    acceptance: float = 0.44
    """The share of the Crank-Nicolson moves that should be accepted."""
    first_stride: float = 0.6
    """s of the first move."""
    new_starts: float = 0.25
    """The share of those moves that also propose another start. It is empirical."""


SPLITTING = SplittingSettings()


@dataclass(frozen=True)
class Population:
    """Some paths, with their noise and what has become of them."""

    noise: NoiseSamples
    progress: Array
    """The plain progress, of shape (paths, looks). Only the move of splitting needs it, so it has
    no looks unless the starts are scattered. Such paths have no guides."""
    score: Array
    plain: Array
    """The score without any guides."""
    status: Array
    time: Array

    @classmethod
    def of(cls, noise: NoiseSamples, runs: Runs, score: Score, scattered: bool) -> Self:
        """The paths of some runs."""
        progress = score.plain_progress(runs) if scattered else np.zeros((len(noise), 0))
        plain = score.plain(runs)
        own = score.with_guides(runs, noise) if score.guides else plain.copy()
        return cls(noise, progress, own, plain, runs.status, runs.time)

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return self.progress, self.score, self.plain, self.status, self.time

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The paths of several populations in a row."""
        columns = zip(*(part._arrays for part in parts), strict=True)
        return cls(NoiseSamples.joined([p.noise for p in parts]), *map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.score)

    def __getitem__(self, paths: Array) -> Self:
        return type(self)(self.noise[paths], *(array[paths] for array in self._arrays))

    def restore(self, paths: Array, earlier: Self) -> None:
        """Overwrite some paths with those of an earlier population of the same size."""
        own = self.noise.normals, self.noise.starts, *self._arrays
        theirs = earlier.noise.normals, earlier.noise.starts, *earlier._arrays
        for target, source in zip(own, theirs, strict=True):
            target[paths] = source[paths]


def share_variance(passes: Array, is_chained: bool) -> float:
    """The relative variance of the share that passes, if the chains are independent.

    They are not quite, since some have a common ancestor. So this errs on the low side.
    """
    means = passes.reshape(SPLITTING.chain_length if is_chained else 1, -1).mean(axis=0)
    return float(means.var() / len(means) / means.mean() ** 2) if passes.any() else 0.0


@dataclass(frozen=True)
class Splitter:
    """What grows the populations of one model."""

    simulator: Simulator
    score: Score
    random: np.random.Generator

    def population(self, noise: NoiseSamples) -> Population:
        """The paths on some noise."""
        scattered = self.simulator.experiment.scattered
        return Population.of(noise, self.simulator.run(noise), self.score, scattered)

    def _proposal(
        self, chains: Population, level: float, stride: float, nudged: slice
    ) -> NoiseSamples:
        """The `nudged` chains make a Crank-Nicolson move, and any others that of splitting."""
        normals, starts = chains.noise.normals.copy(), chains.noise.starts.copy()
        moved = normals[nudged]
        moved *= (1 - stride**2) ** 0.5
        moved += stride * standard_normal(self.random, moved.shape)
        is_new = self.random.random(len(moved)) < SPLITTING.new_starts
        starts[nudged][is_new] = random_starts(self.random, int(is_new.sum()))

        for chain in np.delete(np.arange(len(chains)), nudged):
            per_look = normals.shape[1] // (chains.progress.shape[1] - 1)
            later = normals[chain, per_look * (chains.progress[chain] <= level).sum() :]
            later[:] = standard_normal(self.random, later.shape)
        return NoiseSamples(normals, starts)

    def _seeds(self, population: Population, level: float) -> Population:
        """One path beyond the level for each chain. All are taken as evenly as is possible."""
        passed = self.random.permutation(np.flatnonzero(population.score > level))
        chosen = np.resize(passed, len(population) // SPLITTING.chain_length)
        return population[self.random.permutation(chosen)]

    def grown(
        self, population: Population, level: float, stride: float, adapts: bool = False
    ) -> tuple[Population, float]:
        """The population beyond a level, and the stride s, which is tuned if it `adapts`."""
        states = [self._seeds(population, level)]
        for move in range(SPLITTING.chain_length - 1):
            nudged = (
                slice(move % 2, None, 2) if self.simulator.experiment.scattered else slice(None)
            )
            proposed = self.population(self._proposal(states[-1], level, stride, nudged))
            accepted = proposed.score > level
            proposed.restore(~accepted, states[-1])
            states.append(proposed)
            if adapts:
                miss = accepted[nudged].mean() - SPLITTING.acceptance
                stride = min(stride * float(np.exp(miss / (move + 1) ** 0.5)), 1.0)
        return Population.joined(states), stride
