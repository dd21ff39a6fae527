"""What it means that a path has tipped, for every model and every back end.

The *gap* of a path is g(t) = side * (watched(t) - level). The path is *beyond the level* where
g > 0, and *inside* otherwise. Each path ends with one of three statuses.

TIPPED
    Under `ever`, g has become positive during the drift, and the time of tipping is that of this
    first passage. Under `finally`, the last upward crossing of g = 0 has lasted, and the time of
    tipping is that of this crossing. A crossing lasts if the path is beyond the level at the end
    of a course; or if, after a ramp, it stays beyond while the control is held and the noise is
    off; or if the path runs away to infinity beyond the level. So a crossing in the last step of
    a course counts, too.
NOT_TIPPED
    The path has stayed finite and has not tipped.
DIVERGED
    The path has overflowed without having tipped. A scheme that loses its stability throws a path
    across the level in its last steps, and such a crossing does not count.

Crossings are detected in one of two places: inside the compiled kernels (`lanes.py`), which never
hand out the watched series, or from that series (`monitoring.py`). The tests in
tests/test_tipped_conformance.py hold both to this definition.
"""

from dataclasses import dataclass, replace
from typing import Self

from tipcast.arrays import Array

TIPPED, NOT_TIPPED, DIVERGED = range(3)
STATUS = ("tipped", "not_tipped", "diverged")
"""The names of the statuses in stored results, in the order of their codes."""
UNDECIDED = -1
"""The status of a path that is still running. It is never stored."""

_BETA = 0.5826
"""-ζ(1/2) / √(2π), the mean overshoot of a Gaussian random walk, in standard deviations."""


@dataclass(frozen=True)
class EventSettings:
    """The tolerances by which a path gets its status. All of them are empirical."""

    hold_share: float = 0.5
    """How long the control is held after a ramp, as a share of the ramp's duration. An oscillation
    that is slower than this passes for a lasting crossing."""
    rest_tolerance: float = 1e-4
    """A held path has come to rest, and needs no more steps, once it moves by less than this share
    of the way that it has come."""
    unsound_samples: int = 8
    """So many samples before an overflow may be the work of an unstable scheme. A runaway has
    tipped only if it was beyond the level before them."""
    unsound_after_passage: int = 4
    """A first passage in a series does not count if the path overflows within so many samples."""
    overflow: float = 1e30
    """A gap of this size counts as infinite. It lies within the range of single precision."""


EVENT = EventSettings()


@dataclass(frozen=True)
class Event:
    """The passage of the observable `watch` through `level`."""

    watch: str
    level: float = 0.0
    side: float = 1.0
    """1 if a path tips upwards, and -1 if it tips downwards."""
    ever: bool = False
    """Whether the first crossing counts (`tipped: ever`), or one that lasts (`tipped: finally`)."""
    timed: bool = True
    """Whether the time of tipping is part of the answer. On a map of courses only the status is."""
    no_return: float | None = None
    """In a model that runs away, the gap from which a path cannot come back. A back end that
    cannot resolve a blow-up stops a path there, as tipped."""
    interval: float | None = None
    """The time between two looks at a path, once `monitored` has fixed it."""
    margin: float = 0.0
    """What `monitored` adds to the gap, to make up for the crossings between two looks."""

    @property
    def tipped(self) -> str:
        """The value of the key `drift.tipped`."""
        return "ever" if self.ever else "finally"

    def gap(self, watched: Array) -> Array:
        """How far some watched values are beyond the level, with the margin."""
        return self.side * (watched - self.level) + self.margin

    def continuity_correction(self, roughness: float) -> float:
        """The margin for discrete monitoring, by Broadie, Glasserman and Kou (1997).

        A Brownian path that is looked at every h time units passes a level about as often as the
        continuous path passes one that lies 0.5826 σ √h farther away. `roughness` is σ √h, the
        standard deviation of the noise in the watched value between two looks.

        The looks miss excursions that would hasten a first passage, so under `ever` the margin is
        positive. They also miss returns that would delay the last crossing, so under `finally` it
        is negative. There it only dates the crossing: the last state is known exactly, and a
        margin on it would lower the probability in proportion to √h.
        """
        return _BETA * roughness * (1 if self.ever else -1)

    def monitored(self, interval: float, roughness: float) -> Self:
        """The event as it is detected from looks that lie `interval` apart."""
        return replace(self, interval=interval, margin=self.continuity_correction(roughness))

    def continuous(self) -> Self:
        """The inverse of `monitored`."""
        return replace(self, interval=None, margin=0.0)

    def shifted(self, change: float) -> Self:
        """The same event with its level raised by `change`."""
        return replace(self, level=self.level + change)
