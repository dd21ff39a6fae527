"""The models that answer for a rare event, and how much of them can be afforded."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.forecast.result import Json
from tipcast.tipping.rare.action import Escape, Steerable
from tipcast.tipping.rare.simulators import Simulator
from tipcast.verification.checks import Check

_STREAM = 7
"""With the seed, it sets the random numbers of rare events apart from all others."""
PLANNING, REPEATS = range(2)
"""The purposes of those numbers."""


def random_numbers(seed: int, purpose: int, number: int = 0) -> np.random.Generator:
    """The generator of one round of the planning, or of one repeat, whichever job runs it."""
    return np.random.Generator(np.random.SFC64([seed, _STREAM, purpose, number]))


@dataclass(frozen=True)
class Effort:
    """The least sizes of the samples. They suit the cost of a path, and are empirical."""

    pilot: int
    """The population of a pilot run."""
    population: int
    """That of a repeat."""
    compared: int
    """The near misses on which two models are compared."""
    runs: int
    """The runs of the references in an inner stratum of a repeat."""
    strata: int


CHEAP = Effort(pilot=1000, population=1000, compared=512, runs=48, strata=5)
"""For a small model, of which all runs are cheap."""
REDUCED = Effort(pilot=500, population=500, compared=8, runs=3, strata=3)
"""For a cheap sampler with costly references."""
COSTLY = Effort(pilot=200, population=200, compared=8, runs=3, strata=3)
"""For a large model by itself."""


class SteeredModel(Steerable, Protocol):
    """A sampler that can find its likeliest paths, and tell them in the problem's `names`."""

    def observed(self, escape: Escape) -> Array:
        """Those quantities along a path; shape (1 + steps, names)."""

    def saddle(self, escape: Escape) -> tuple[int, Array] | None:
        """The step at which it crosses a saddle, and the quantities there; shape (names,)."""

    def rests(self, escape: Escape) -> bool:
        """Whether it passes a stable state where paths may rest."""

    def fields(self, escape: Escape) -> xr.Dataset:
        """The pictures of some of its states. By default the model has none."""
        return xr.Dataset()


class RareProblem(Protocol):
    """One drift of one model. Its steps are counted in `halvings` of a longest one."""

    effort: Effort
    most_halvings: int
    is_pathwise: bool = True
    """Whether two steps give like paths on the same noise. In chaos they do not, so each runs its
    own populations, and only their estimates are compared."""

    def sampler(self, halvings: int) -> Simulator:
        """The model that runs the populations."""

    def references(self, halvings: int) -> Sequence[Simulator]:
        """The model whose probability is wanted, the same with twice the step, and any others."""

    def resolution(self, halvings: int) -> list[Check]:
        """The checks of what the references' step may miss without halving showing it."""

    def steerable(self, halvings: int) -> SteeredModel | None:
        """The sampler for the search of the likeliest path, if it can have one."""

    @property
    def names(self) -> Sequence[str]:
        """The quantities that are stored of a path. The watched one is among them."""

    def series(self, halvings: int, normals: Array, start: int) -> Array:
        """Those quantities along one path of the sampler; shape (1 + steps, names)."""

    def about(self) -> Json:
        """The `source` of the answer, and what else tells how it was made."""
