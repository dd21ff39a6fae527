"""The steady states from which a diagram starts, and those to which a lost state jumps.

Both are found by pseudo-transient continuation (`bifurcation/steady.py`), which roughly follows
the dynamics. So it prefers the state that a run would reach to any other root of the equations.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tipcast.arrays import Array
from tipcast.bifurcation.continuation import Ending
from tipcast.bifurcation.diagram.metric import is_small, metric_at, norm_near
from tipcast.bifurcation.diagram.normal_forms import eigenvectors
from tipcast.bifurcation.diagram.records import Bifurcation, Branch, Solution
from tipcast.bifurcation.diagram.steady_points import Switching
from tipcast.bifurcation.diagram.steady_states import Start, branch_from, start_at
from tipcast.bifurcation.steady import relaxed_state
from tipcast.bifurcation.step_control import StepControlSettings, growth_rates
from tipcast.models.sparse.frozen import frame_of, relative_equilibrium
from tipcast.models.steady import is_stable
from tipcast.models.system import System, Undefined
from tipcast.numerics.linear import Singular


@dataclass(frozen=True)
class StartSettings:
    """Where steady states are sought. Shares refer to the control's range. All are empirical."""

    close: float = 0.2
    """A guess that Newton's method moves by less than this share of itself meant that state."""
    aside: float = 0.013
    """The share by which a start moves away from a bifurcation. It is odd, to hit no other."""
    fallbacks: tuple[float, ...] = (0.487, 0.0, 1.0)
    """The shares of the range at which a guess is tried if it fails at its own value."""
    beyond: float = 0.01
    """A jump starts so far past its bifurcation."""
    push: float = 0.1
    """A state is pushed by this share of the size at which nonlinear terms matter."""
    rounding: float = 1e-6
    """A variable below this share of such a push is 0, and has no sign."""


STARTS = StartSettings()


@np.errstate(all="ignore")
def _relaxed(
    system: System, control: str, guess: Array, value: float, repelled: bool
) -> Array | None:
    """`relaxed_state`, with None also if the iteration leaves the model's domain."""
    try:
        norm = norm_near(system, control, guess, value)
        return relaxed_state(system, guess, {control: value}, norm, repelled and is_small(system))
    except (Singular, Undefined, np.linalg.LinAlgError):
        return None


@np.errstate(all="ignore")
def _steady_from(system: System, control: str, guess: Array, value: float) -> Array | None:
    """The steady state that a guess is close to, or that it relaxes to, or else any."""
    try:
        norm = norm_near(system, control, guess, value)
        found = relative_equilibrium(system, guess, {control: value}, norm=norm)
    except Undefined:
        return None
    root = found.state if found else None
    size = norm or system.norm
    if root is not None and size(root - guess) <= STARTS.close * size(guess):
        return root
    state = _relaxed(system, control, guess, value, repelled=True)
    if state is None and root is None and is_small(system):
        return _relaxed(system, control, guess, value, repelled=False)
    return root if state is None else state


def _carried(system: System, control: str, guess: Array, value: float, end: float) -> Array:
    """A guess for one end of the range, from the branch through a guess outside the range."""
    state = _steady_from(system, control, guess, value)
    if state is None:
        return guess
    branch = branch_from(system, control, state, value, end, 2 * value - end)
    if branch is None:
        return state
    if branch.ending is Ending.REACHED_END:
        return branch.solutions[-1].states[0]
    return min(branch.solutions, key=lambda solution: abs(solution.control - end)).states[0]


def _starts(
    system: System, control: str, bounds: tuple[float, float], guess: Array, value: float
) -> Iterator[Start]:
    """The regular steady states from a guess: at a value, just beside it, and elsewhere."""
    low, high = bounds
    span = high - low
    beside = [value + share * span for share in (0, STARTS.aside, -STARTS.aside)]
    for candidate in dict.fromkeys([*beside, *(low + share * span for share in STARTS.fallbacks)]):
        if low <= candidate <= high:
            state = _steady_from(system, control, guess, candidate)
            if state is not None and (
                start := start_at(system, control, state, candidate, span, guess)
            ):
                yield start


def _is_neutral(start: Start) -> bool:
    """Whether a mode neither grows nor decays, as at a Hopf point. It is not asked if large."""
    equations = start.metric.equations
    if not is_small(equations.system):
        return False
    spectrum = equations.spectrum(start.state, start.control)
    return 0.0 in growth_rates(spectrum, StepControlSettings())


def first_start(
    system: System, control: str, bounds: tuple[float, float], guess: Array, value: float
) -> Start | None:
    """A regular steady state within ascending bounds, from a poor guess at some value."""
    nearest = min(max(value, bounds[0]), bounds[1])
    if nearest != value:
        guess = _carried(system, control, guess, value, nearest)
    starts = _starts(system, control, bounds, guess, nearest)
    first = next(starts, None)
    if first is None and is_small(system) and not guess.all():
        # Variables that `initial` leaves out are 0, where a root or a logarithm has no derivative.
        return first_start(system, control, bounds, np.where(guess, guess, 1.0), nearest)
    # A crossing that lies on the first point would belong to neither direction.
    return next(starts, first) if first and _is_neutral(first) else first


def stable_start(
    system: System, control: str, guess: Array, value: float, span: float
) -> Start | None:
    """The stable steady state that a state relaxes to, if any."""
    state = _relaxed(system, control, guess, value, repelled=True)
    p = {control: value}
    if state is None or not is_stable(frame_of(system, state, p), state, p):
        return None
    return start_at(system, control, state, value, span, guess)


def pushed_off(system: System, control: str, saddle: Solution) -> list[Array]:
    """A steady state of a small system, moved a little to either side along its leading mode."""
    if not is_small(system):
        return []
    state, value, rate = saddle.states[0], saddle.control, saddle.leading.real
    metric = metric_at(system, control, state, value, np.zeros(len(state)))
    linear = system.linearize(0.0, state, {control: value})
    try:
        mode = eigenvectors(linear, rate, rate, 1, np.ones(len(state)))[:, 0]
    except Singular:
        return []
    push = STARTS.push * mode / (metric.length(mode) * metric.scale)
    return sorted((state + push, state - push), key=lambda pushed: int((pushed < 0).sum()))


def _push(switching: Switching, direction: Array) -> Array:
    """A change along a direction, which is small beside the normal form's and the state's size."""
    metric = switching.metric
    assert switching.move is not None
    size = metric.length(switching.move)
    if metric.units is not None and metric.units.any():
        size = min(size, 1 / metric.scale)
    return np.asarray(STARTS.push * size / metric.length(direction) * direction)


def jumps(
    bifurcation: Bifurcation, branch: Branch, bounds: tuple[float, float], initial: Array
) -> Iterator[tuple[Array, float]]:
    """The states and the values of the control from which a stable state jumps when it is lost.

    That is beyond a fold or a subcritical point, where the state is first pushed along the critical
    mode. At a transcritical point it escapes to one side only. That counts unless a variable must
    take the sign opposite to that in `initial`, as a population cannot.
    """
    solution, (low, high), switching = bifurcation.solution, bounds, bifurcation.switching
    if not solution.stable:
        return
    state = solution.states[0]
    if bifurcation.kind == "transcritical":
        for push in (_push(switching, direction) for direction in switching.escapes):
            signs = np.where(initial < 0, -1.0, 1.0)
            rounding = STARTS.rounding * np.abs(push).max()
            is_crossing = (signs * (state + push) < -rounding) & (signs * state > -rounding)
            if not is_crossing.any():
                yield state + push, float(np.clip(bifurcation.at, low, high))
        return
    index = branch.solutions.index(solution)
    sides = [other for other in branch.solutions[index - 1 : index + 2 : 2] if other.stable]
    if len(sides) != 1:
        return
    step = np.copysign(STARTS.beyond * (high - low), bifurcation.at - sides[0].control)
    value = float(np.clip(bifurcation.at + step, low, high))
    if bifurcation.kind == "fold":
        yield state, value
    yield from ((state + _push(switching, direction), value) for direction in switching.escapes)
