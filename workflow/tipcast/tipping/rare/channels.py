"""The channels of tipping: the distinct local minima of the action that matter.

A channel that is overlooked gets too few paths, so the search starts in several ways:

1. From paths that have tipped in the pilot run, from random noise, and from a steady push on each
   source of noise in either sense. Each is amplified until it just tips.
2. From the best result so far with the sign of its sources reversed, which finds a mirror image,
   and from the paths of the pilot run that the results so far describe worst.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # it loads `signal` on first use

from tipcast.arrays import Array
from tipcast.models.steady import is_stable, steady_state
from tipcast.models.system import System
from tipcast.progress import counted
from tipcast.tipping.rare.action import (
    ACTION,
    Escape,
    Steerable,
    just_tipping,
    least_action,
    least_length,
    smoothed,
)
from tipcast.tipping.rare.noise import NoiseSamples
from tipcast.tipping.rare.score import Guide
from tipcast.tipping.rare.simulators import Simulator


@dataclass(frozen=True)
class ChannelSettings:
    """The effort of the search, and which minima count. All values are empirical."""

    sampled_starts: int = 2
    """The paths of the pilot run from which each of its two stages starts."""
    random_starts: int = 4
    """The random noises from which it starts."""
    compared: int = 64
    """The paths of the pilot run among which the worst described are sought."""
    most_pushes: int = 8
    """With more sources of noise than this, so many random combinations of them are pushed."""
    rough_evaluations: int = 6
    """Each start gets so many evaluations of the action."""
    most_polished: int = 6
    """So many of the distinct results go on."""
    polishing_evaluations: int = 80
    """They get so many more."""
    hopeless_ratio: float = 2.0
    """A rough result does not go on if its action is over so many times the least."""
    distinct: float = 0.2
    """Two paths differ if their Hausdorff distance exceeds this share of their extent."""
    least_correlation: float = 0.8
    """They also differ if their noises correlate less than this, however they are shifted."""
    curve_points: int = 100
    """The points, evenly spaced in arc length, by which they are compared."""
    relevant_action: float = 4.0
    """A channel matters if its action exceeds the least by less. It is then at most e⁴ = 55 times
    as rare, but for the prefactor. `_relevant` allows for that."""
    taken: float = 0.05
    """A channel counts as taken by this share of the paths that tip."""
    saddle_guesses: int = 40
    """Newton's method for the saddle starts from so many states along a path."""
    saddle_distance: float = 0.25
    """The path crosses a saddle that lies within this share of its extent."""
    saddle_on_level: float = 0.01
    """A first passage does not cross one that lies beyond the level by this share of the way."""
    other_well: float = 0.01
    """A stable state is another than the start if it lies this share of a path's extent from it."""
    guide_tail: float = 0.01
    """A guide leaves out this share of the action at either end of its noise."""
    shifts_per_duration: int = 3
    """It is tried at so many times within the duration of its noise."""
    shifts: tuple[int, int] = (24, 400)
    """The fewest and the most such times in all."""


CHANNELS = ChannelSettings()


def push_directions(channels: int, random: np.random.Generator) -> Array:
    """Unit vectors among the sources of noise, each in both senses; shape (pushes, channels)."""
    directions = np.eye(channels)
    if channels > CHANNELS.most_pushes:
        directions = random.standard_normal((CHANNELS.most_pushes, channels))
        directions[0] = 1
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.vstack([directions, -directions])


def _measured(model: Steerable, escape: Escape) -> tuple[Array, Array]:
    """The states up to the decisive step, in units, and the arc length at each."""
    states = np.nan_to_num(escape.states[: escape.decided + 1] / model.units)
    return states, np.append(0, np.cumsum(np.linalg.norm(np.diff(states, axis=0), axis=1)))


def _curve(model: Steerable, escape: Escape) -> Array:
    """Those states at even distances."""
    states, arcs = _measured(model, escape)
    even = np.linspace(0, arcs[-1], CHANNELS.curve_points)
    return np.column_stack([np.interp(even, arcs, column) for column in states.T])


def _fit(noises: Array, escape: Escape) -> Array:
    """The largest component of each noise (paths, steps, channels) along a shift of an escape's."""
    reversed_unit = escape.normals[None, ::-1] / np.linalg.norm(escape.normals)
    return np.asarray(
        scipy.signal.fftconvolve(noises, reversed_unit, axes=1).sum(axis=2).max(axis=1)
    )


def _are_alike(model: Steerable, one: Escape, other: Escape) -> bool:
    """Whether one of two paths stays near the other, which may be decided later and be longer."""
    first, second = _curve(model, one), _curve(model, other)
    distances = np.linalg.norm(first[:, None] - second[None], axis=2)
    apart = min(distances.min(axis=0).max(), distances.min(axis=1).max())
    extent = min(np.linalg.norm(curve - curve[0], axis=1).max() for curve in (first, second))
    correlation = _fit(one.normals[None], other)[0] / np.linalg.norm(one.normals)
    return bool(apart <= CHANNELS.distinct * extent and correlation >= CHANNELS.least_correlation)


def _distinct(model: Steerable, escapes: Iterable[Escape]) -> list[Escape]:
    """Of each group of similar escapes, that with the least action; by rising action."""
    kept: list[Escape] = []
    for escape in sorted(escapes, key=lambda each: each.action):
        if not any(_are_alike(model, known, escape) for known in kept):
            kept.append(escape)
    return kept


def _starts(model: Steerable, noises: Sequence[Array]) -> Iterator[Escape]:
    """The escape along each noise, or the smooth one that it leads to."""
    for noise in counted("starts", noises):
        if rough := just_tipping(model, noise.astype(float), float(np.linalg.norm(noise))):
            yield min(filter(None, [rough, smoothed(model, rough)]), key=lambda each: each.action)


def _first_noises(
    model: Steerable, tipped: NoiseSamples, random: np.random.Generator
) -> list[Array]:
    shape = model.simulator.increments, model.simulator.experiment.channels
    return [
        *tipped.normals[: CHANNELS.sampled_starts],
        *random.standard_normal((CHANNELS.random_starts, *shape)),
        *(np.tile(push, (shape[0], 1)) for push in push_directions(shape[1], random)),
    ]


def _further_noises(known: Sequence[Escape], tipped: NoiseSamples) -> list[Array]:
    normals, sampled = known[0].normals, tipped.normals[: CHANNELS.compared]
    strongest = np.argsort(-(normals**2).sum(axis=0))[: CHANNELS.most_pushes]
    noises = [normals * np.where(np.arange(normals.shape[1]) == i, -1, 1) for i in strongest]
    noises += [-normals] * (len(noises) > 1)
    if len(sampled):
        fits = _fits(sampled, known).max(axis=0)
        noises += list(sampled[np.argsort(fits)[: CHANNELS.sampled_starts]])
    return noises


def _powers(escape: Escape) -> Array:
    """The share of the action in each step."""
    return np.asarray((escape.normals**2).sum(axis=1) / (2 * escape.action))


def _attempts(escape: Escape) -> float:
    """How often its noise, which acts for about 1 / Σ powers² steps, fits into the drift."""
    return len(escape.normals) * float((_powers(escape) ** 2).sum())


def _fits(noises: Array, escapes: Sequence[Escape]) -> Array:
    """`_fit` for each escape, in units of its own length; shape (escapes, paths)."""
    return np.array([_fit(noises, each) / np.linalg.norm(each.normals) for each in escapes])


def _relevant(found: Sequence[Escape], tipped: NoiseSamples, probability: float) -> list[Escape]:
    """The minima that matter. Guides lead the paths away from all others, which are then lost.

    A large prefactor makes up for a larger action. A quick channel has one, since it is attempted
    often. So has a channel that takes much of the pilot's `probability`, for whatever reason.
    """
    actions = np.array([each.action for each in found])
    rarities = actions - np.log([_attempts(each) for each in found])
    matters = np.minimum(actions - actions[0], rarities - rarities.min()) < CHANNELS.relevant_action
    if len(tipped) and not matters.all():
        sampled = tipped.normals[: CHANNELS.compared]
        lengths = np.sqrt(2 * actions)[:, None]
        # The logarithm of the likelihood ratio of a noise, if its mean is that of an escape.
        taken = np.argmax(lengths**2 * (_fits(sampled, found) - 0.5), axis=0)
        shares = np.bincount(taken, minlength=len(found)) / len(sampled)
        matters |= probability * shares > np.exp(-rarities.min() - CHANNELS.relevant_action)
    return [each for each, does in zip(found, matters, strict=True) if does]


def find_channels(
    model: Steerable, tipped: NoiseSamples, random: np.random.Generator, probability: float = 0.0
) -> list[Escape]:
    """The channels that matter, by rising action.

    `tipped` are paths of the pilot run, and `probability` is its estimate.
    """

    def descended(escapes: Sequence[Escape], evaluations: int) -> list[Escape]:
        lower = (
            least_action(model, each, evaluations) for each in counted("least action", escapes)
        )
        return _distinct(model, lower)

    starts = _distinct(model, _starts(model, _first_noises(model, tipped, random)))
    rough = descended(starts, CHANNELS.rough_evaluations)
    if not rough:
        return []
    further = _distinct(model, _starts(model, _further_noises(rough, tipped)))
    unknown = [each for each in further if not any(_are_alike(model, old, each) for old in rough)]
    rough = _distinct(model, [*rough, *descended(unknown, CHANNELS.rough_evaluations)])
    limit = CHANNELS.hopeless_ratio * rough[0].action + CHANNELS.relevant_action
    promising = [escape for escape in rough if escape.action < limit]
    found = descended(promising[: CHANNELS.most_polished], CHANNELS.polishing_evaluations)
    return _relevant(found, tipped, probability)


def guide_of(simulator: Simulator, escape: Escape) -> Guide:
    """The guide of a channel. What is needed of it is found by running it at several times."""
    steps, powers = len(escape.normals), _powers(escape)
    first, last = np.searchsorted(np.cumsum(powers), [CHANNELS.guide_tail, 1 - CHANNELS.guide_tail])
    normals = escape.normals[first : last + 1]
    count = int(np.clip(CHANNELS.shifts_per_duration * _attempts(escape), *CHANNELS.shifts))
    ends = np.union1d(np.linspace(1, steps, count).astype(int), last + 1)
    lengths = []
    for end in ends.tolist():
        shifted = np.zeros(escape.normals.shape)
        shifted[max(end - len(normals), 0) : end] = normals[-end:]
        direction, near = shifted / np.linalg.norm(shifted), (2 * escape.action) ** 0.5
        lengths.append(min(least_length(simulator, direction, near, 1)[0], ACTION.lengths[1]))
    return Guide(normals, np.interp(np.arange(steps + 1), ends, lengths))


@dataclass(frozen=True)
class _SteadyNearby:
    """A steady state that Newton's method finds from one step of a path."""

    step: int
    state: Array
    distance: float
    """From the path at that step, as a share of the path's extent."""
    from_start: float
    """Likewise, from its first state."""
    beyond: float
    """Its gap to the level, as a share of the way from the start."""
    is_stable: bool


def _steady_states_along(
    system: System, model: Steerable, escape: Escape
) -> Iterator[_SteadyNearby]:
    """Those near a path up to its decisive step, each at the control of that moment."""
    if not system.autonomous:
        return
    experiment, (states, arcs) = model.simulator.experiment, _measured(model, escape)
    extent, event = np.linalg.norm(states - states[0], axis=1).max(), experiment.event
    guesses = np.searchsorted(arcs, np.linspace(0, arcs[-1], CHANNELS.saddle_guesses))
    for step in np.unique(guesses).tolist():
        p = {experiment.control: float(experiment.controls(step * experiment.step))}
        state = steady_state(system, escape.states[step], p)
        if state is None:
            continue
        first, gap = event.gap(system.observe(event.watch, np.array([escape.states[0], state]), p))
        here, start = np.linalg.norm(state / model.units - states[[step, 0]], axis=1) / extent
        if here < CHANNELS.saddle_distance:
            yield _SteadyNearby(step, state, here, start, -gap / first, is_stable(system, state, p))


@np.errstate(all="ignore")
def crossed_saddle(system: System, model: Steerable, escape: Escape) -> tuple[int, Array] | None:
    """The step at which a path is nearest to an unstable steady state, and that state.

    The state is that of the `system` at the control of that moment. There is none if the level
    comes first, if the edge of the basin is a cycle, or if the equations hold the time.
    """
    farthest = CHANNELS.saddle_on_level if model.simulator.experiment.event.ever else np.inf
    saddles = [
        each
        for each in _steady_states_along(system, model, escape)
        if not each.is_stable and each.beyond <= farthest
    ]
    nearest = min(saddles, key=lambda each: each.distance, default=None)
    return (nearest.step, nearest.state) if nearest else None


@np.errstate(all="ignore")
def passes_a_well(system: System, model: Steerable, escape: Escape) -> bool:
    """Whether a path at a fixed control passes another stable state, short of the level."""
    finite = np.isfinite(escape.states).all(axis=1)
    gaps = model.simulator.run(NoiseSamples.given(escape.normals[None])).gaps[0]
    whole = replace(escape, decided=int(np.flatnonzero(finite & (gaps <= 0)).max(initial=1)))
    return any(
        each.is_stable and each.beyond < 0 and each.from_start > CHANNELS.other_well
        for each in _steady_states_along(system, model, whole)
    )
