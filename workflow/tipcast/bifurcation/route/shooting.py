"""The stable cycles of a large system, by shooting. It has the functions of `diagram/cycles.py`.

Collocation factorizes dense blocks, while the Newton-Picard method of `bifurcation/cycles.py` needs
only runs. The continuation is in the control itself, and so ends at a fold. A loss of stability is
located by the secant method on the leading Floquet exponent, and again with half the time step.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tipcast.bifurcation.attractor import Attractor, amplitude, length
from tipcast.bifurcation.continuation import Ending
from tipcast.bifurcation.cycles import cycle, periodic_guess
from tipcast.bifurcation.diagram.records import Bifurcation, Branch, Solution
from tipcast.bifurcation.floquet import FLOQUET
from tipcast.bifurcation.route.runs import Unaffordable
from tipcast.models.steady import steady_state
from tipcast.models.system import System
from tipcast.numerics.work import must_stop, spend


@dataclass(frozen=True)
class ShootingBranchSettings:
    """The steps along the control, as shares of the way to the end. The values are empirical."""

    longest_step: float = 1 / 4
    """The first and the longest step."""
    shortest_step: float = 1 / 200
    """If no longer step succeeds, the branch ends. A step this short is never too coarse."""
    largest_change: float = 0.5
    """The mean and the amplitude may miss their prediction by this share of the amplitude."""
    first_offsets: tuple[float, ...] = (1 / 8, 1 / 32)
    """The distances from a Hopf point at which its normal form is tried as a guess."""
    first_samples: int = 64
    """The states of that guess."""
    monodromies: int = 5
    """A cycle is counted as the work of so many monodromy matrices."""
    secant_steps: int = 6
    """The most steps of the secant method."""
    located: float = 1e-3
    """The secant method ends once its correction is below this share of the step."""
    real_multiplier: float = 1e-2
    """A multiplier whose angle is within this of 0 or π is real."""


SHOOTING_BRANCHES = ShootingBranchSettings()


def _solution(found: Attractor) -> Solution:
    times = found.step * np.arange(len(found.orbit))
    unstable = int(found.growth.real >= 0)
    solution = Solution(
        found.value, found.orbit, unstable, found.growth, found.regime.period, times
    )
    return replace(solution, leading_error=found.growth_error)


def steps_for(system: System, guess: Solution) -> int:
    """The time steps that a cycle counts for, if it needs as many in a period as a guess has."""
    return SHOOTING_BRANCHES.monodromies * min(system.size, FLOQUET.dimension) * len(guess.states)


def cycle_at(system: System, control: str, guess: Solution) -> Solution | None:
    """The cycle near a guess with evenly spaced states, with its leading exponent, if any."""
    if must_stop(steps=steps_for(system, guess)):
        raise Unaffordable
    found = cycle(system, periodic_guess(guess.states, guess.period, control, guess.control))
    solution = _solution(found) if found else None
    spend(steps=steps_for(system, solution or guess))
    return solution


def _predicted(system: System, known: Sequence[Solution], value: float) -> Solution:
    """The last cycle, with its mean, its period and its squared amplitude extrapolated linearly.

    None of these depends on the phase, and all are smooth at a Hopf point.
    """
    last = known[-1]
    if len(known) < 2:
        return replace(last, control=value)
    before = known[-2]
    share = (value - last.control) / (last.control - before.control)
    old_mean, mean = (each.states.mean(axis=0) for each in (before, last))
    ratio = (amplitude(system, before.states) / amplitude(system, last.states)) ** 2
    factor = max(1 + share * (1 - ratio), 0.0) ** 0.5
    states = mean + share * (mean - old_mean) + factor * (last.states - mean)
    period = last.period + share * (last.period - before.period)
    return replace(last, control=value, states=states, period=period)


def _continued(
    system: System, control: str, known: Sequence[Solution], value: float
) -> Solution | None:
    """The cycle at another value, unless it is too far from its prediction to be the same."""
    guess = _predicted(system, known, value)
    new = cycle_at(system, control, guess)
    if new is None:
        return None
    sizes = [amplitude(system, each.states) for each in (guess, new)]
    shift = length(system, new.states.mean(axis=0) - guess.states.mean(axis=0))
    is_near = max(shift, abs(sizes[1] - sizes[0])) < SHOOTING_BRANCHES.largest_change * max(sizes)
    return new if is_near else None


def _is_resolved(earlier: list[Solution], new: Solution) -> bool:
    """The test of `step_control.py`: the exponent cannot have touched 0 within a stable step."""
    if len(earlier) < 2 or not new.stable:
        return True
    first, second = earlier[-2:]
    slope = (second.leading.real - first.leading.real) / (second.control - first.control)
    extrapolated = second.leading.real + slope * (new.control - second.control)
    return abs(new.leading.real - extrapolated) <= abs(new.leading.real)


def _loss(system: System, control: str, stable: Solution, unstable: Solution) -> Bifurcation | None:
    """The doubling, torus or symmetry breaking between two cycles, with the error of its place."""
    settings, step = SHOOTING_BRANCHES, unstable.control - stable.control
    old, new = stable, unstable
    for _ in range(settings.secant_steps):
        slope = (new.leading.real - old.leading.real) / (new.control - old.control)
        correction = -new.leading.real / slope
        if abs(correction) < settings.located * abs(step):
            break
        trial = _continued(system, control, [old, new], new.control + correction)
        if trial is None:
            return None
        old, new = new, trial
    finer = cycle_at(system, control, replace(new, states=np.repeat(new.states, 2, axis=0)))
    if finer is None:
        return None
    # The scheme has order 2, so half the step leaves a third of the change as its error.
    shift = (new.leading.real - finer.leading.real) / slope
    at = new.control - new.leading.real / slope + 4 / 3 * shift
    angle = abs(new.leading.imag * new.period)
    kind = "torus"
    if min(angle, np.pi - angle) < settings.real_multiplier:
        kind = "symmetry" if angle < np.pi / 2 else "doubling"
    error = abs(correction) + abs(shift) / 3 + finer.leading_error / abs(slope)
    solution = replace(new, control=at, unstable=0)
    return Bifurcation(kind, "cycle", at, error, solution, eigenvalue=new.leading)


def _branch(
    system: System, control: str, solutions: list[Solution], end: float, loops: int
) -> Branch:
    """The branch that begins with some stable solutions, up to a value or to its loss."""
    settings, way = SHOOTING_BRANCHES, end - solutions[0].control
    share = settings.longest_step
    while (last := solutions[-1]).control != end:
        is_last = abs(end - last.control) <= (share + settings.shortest_step) * abs(way)
        new = _continued(system, control, solutions, end if is_last else last.control + share * way)
        is_shortest = share <= settings.shortest_step
        if new and not new.stable and (loss := _loss(system, control, last, new)):
            solutions.append(loss.solution)
            return Branch("cycle", solutions, [loss], Ending.LOST_STABILITY, loops)
        if new and new.stable and (is_shortest or _is_resolved(solutions, new)):
            solutions.append(new)
            share = min(2 * share, settings.longest_step)
        elif is_shortest:
            return Branch("cycle", solutions, [], Ending.STEP_COLLAPSED, loops)
        else:
            share /= 2
    return Branch("cycle", solutions, [], Ending.REACHED_END, loops)


def branch_from(
    system: System, control: str, guess: Solution, end: float, *, until_loss: bool, loops: int = 1
) -> Branch | None:
    """The branch from a stable cycle towards a value. It always ends at its loss of stability."""
    assert until_loss
    return _branch(system, control, [guess], end, loops)


def _hopf_guesses(
    system: System, control: str, hopf: Bifurcation, end: float
) -> Iterator[Solution]:
    """Cycles x + z q + z̄ q̄ with |z|² = -Re λ / (ω l₁), as the normal form gives them."""
    if hopf.criticality != "supercritical" or hopf.vectors is None:
        return
    mode, count = hopf.vectors[:, 0], SHOOTING_BRANCHES.first_samples
    per_root = system.norm(hopf.switching.move) / system.norm(mode.real)  # 1 / √|l₁|
    for share in SHOOTING_BRANCHES.first_offsets:
        value = hopf.at + share * (end - hopf.at)
        state = steady_state(system, hopf.solution.states[0], {control: value})
        if state is None:
            continue
        linear = system.linearize(0.0, state, {control: value})
        rate = complex(linear.spectrum([hopf.eigenvalue]).values[0])
        if rate.real > 0 and rate.imag:
            z = per_root * np.sqrt(rate.real / rate.imag)
            phases = np.exp(2j * np.pi * np.arange(count) / count)
            orbit = state + 2 * z * np.outer(phases, mode).real
            yield Solution(value, orbit, period=2 * np.pi / rate.imag)


def branches_leaving(
    system: System,
    control: str,
    bifurcation: Bifurcation,
    bounds: tuple[float, float],
    loops: int,
    *,
    until_loss: bool,
) -> list[Branch]:
    """The stable cycles from a supercritical Hopf point towards the farther of two bounds.

    What follows a cycle's loss of stability is left to runs.
    """
    assert until_loss
    if bifurcation.kind != "hopf":
        return []
    end = max(bounds, key=lambda bound: abs(bound - bifurcation.at))
    for guess in _hopf_guesses(system, control, bifurcation, end):
        first = cycle_at(system, control, guess)
        if first and first.stable:
            # The branch begins at the Hopf point, as a cycle without an amplitude.
            states = np.tile(bifurcation.solution.states, (len(first.states), 1))
            period = 2 * np.pi / bifurcation.eigenvalue.imag
            times = first.times * period / first.period
            birth = Solution(bifurcation.at, states, 0, 0j, period, times)
            return [_branch(system, control, [birth, first], end, loops)]
    return []
