"""The branches of steady states that leave a branch point.

At a simple one, the algebraic branching equation (`normal_forms.py`) gives the tangent of the other
branch, and the corrector finds a first point to either side.

Where symmetry repeats the eigenvalue, the branches leave in certain directions of the null space.
The corrector is tried along those that reflections and permutations usually fix. What it finds are
true solutions, but it need not find all. Of those that a symmetry maps onto each other, only one is
followed.

Where a continuous symmetry turns the critical modes, the directions are its plane waves and their
sums, and each branch is followed in the frame that moves with it. At a Hopf point, that gives the
travelling waves.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from tipcast.arrays import Array
from tipcast.bifurcation.continuation import Continuation, Ending, Point
from tipcast.bifurcation.diagram.angles import turned_towards
from tipcast.bifurcation.diagram.metric import Metric, metric_at
from tipcast.bifurcation.diagram.records import Bifurcation, Branch, Solution
from tipcast.bifurcation.diagram.steady_states import Start, follow
from tipcast.bifurcation.steady_branch import SteadyStateEquations
from tipcast.bifurcation.zeros import corrected_guess
from tipcast.models.sparse.frozen import Frozen, frozen_at, relative_equilibrium, waves_in
from tipcast.models.system import System


@dataclass(frozen=True)
class SwitchingSettings:
    """Lengths as in `continuation`, and tolerances. The values are empirical."""

    distances: tuple[float, ...] = (2e-3, 2e-2, 2e-4, 2e-5)
    """The distances of the first point from a simple branch point, which are tried in turn."""
    repeated_distances: tuple[float, ...] = (0.05, 0.25)
    """Those from a repeated one. They are longer, since the angle may be fixed at a high order."""
    reach: float = 6.0
    """There the control is not predicted, so the corrector may move as after so many such steps."""
    angles: int = 24
    """The directions in a plane. These include the axes of all polygons whose order divides 12."""
    same_state: float = 1e-6
    """Solutions that lie nearer than this are one."""
    same_image: float = 0.01
    """First points whose controls and growth rates agree to this share are images of each other."""


SWITCHING = SwitchingSettings()


def _as_point(continuation: Continuation, solution: Solution) -> Point:
    """A solution with its tangent, of unit length in a continuation's metric."""
    assert solution.tangent is not None
    tangent = solution.tangent / continuation.length(solution.tangent[:-1], solution.tangent[-1])
    return Point(solution.control, solution.states[0], tangent[:-1], float(tangent[-1]))


def _lies_in_step(continuation: Continuation, first: Solution, second: Solution) -> bool:
    """Whether the first point of a continuation is on a branch between two of its solutions."""
    point, tolerance = continuation.first, SWITCHING.same_state
    to_first, to_second, width = (
        continuation.length(a.states[0] - state, a.control - control)
        for a, state, control in (
            (first, point.state, point.control),
            (second, point.state, point.control),
            (first, second.states[0], second.control),
        )
    )
    if min(to_first, to_second) <= tolerance:
        return True
    if max(to_first, to_second) > width + tolerance:
        return False
    ends = _as_point(continuation, first), _as_point(continuation, second)
    guess = continuation.interpolated(*ends, to_first / (to_first + to_second))
    # The branch has one point in the hyperplane through the point, across the guess's tangent.
    offset = continuation.along(guess, point.state - guess.state, point.control - guess.control)
    state, control = guess.ahead(offset)
    level = Point(control, state, guess.state_tangent, guess.control_tangent)
    found = corrected_guess(continuation, level, width)
    if found is None:
        return False
    return (
        continuation.length(found.state - point.state, found.control - point.control) <= tolerance
    )


def _is_copy_in_step(frame: Frozen, start: Start, first: Solution, second: Solution) -> bool:
    """Whether a pattern is a shifted copy of one between two solutions of a branch.

    Copies have the same norm, and so have their derivatives along each symmetry.
    """
    share = (start.control - first.control) / (second.control - first.control or math.inf)
    guess = first.states[0] + share * (second.states[0] - first.states[0])
    found = relative_equilibrium(frame, guess, {frame.control: start.control})
    if found is None:
        return False
    ours, theirs = (
        frame.norm(np.column_stack([x, frame.symmetries.tangents(x)]))
        for x in (start.state, found.state)
    )
    return bool(np.abs(ours - theirs).max() <= SWITCHING.same_state * ours.max())


@np.errstate(all="ignore")
def is_known(start: Start, branches: Sequence[Branch], span: float) -> bool:
    """Whether a steady state lies on one of some branches, or a pattern on a shifted copy."""
    system, margin = start.metric.equations.system, SWITCHING.same_state * span
    for branch in branches:
        is_frozen = isinstance(system, Frozen)
        solutions = [
            each
            for each in branch.solutions
            if each.tangent is not None or (each.travels and is_frozen)
        ]
        for first, second in itertools.pairwise(solutions):
            low, high = sorted((first.control, second.control))  # Folds are among the solutions.
            if not low - margin <= start.control <= high + margin:
                continue
            if isinstance(system, Frozen):
                is_on_it = _is_copy_in_step(system, start, first, second)
            else:
                turned = replace(start, state=turned_towards(system, start.state, first.states[0]))
                is_on_it = _lies_in_step(turned.continuation(span), first, second)
            if is_on_it:
                return True
    return False


def _start_of(point: Point, metric: Metric) -> Start:
    return Start(point.state, point.control, (point.state_tangent, point.control_tangent), metric)


def _metric(system: System, control: str, bifurcation: Bifurcation, move: Array) -> Metric:
    """The metric of a branch that leaves a point, and moves the state by about so much."""
    state, old = bifurcation.solution.states[0], bifurcation.switching.metric
    if old.units is not None and old.units.any():
        # Beside another bifurcation, the normal form holds over much less than the control's range.
        known = old.units > 0
        move = move / max(1.0, np.abs(move[known] / old.units[known]).max())
    return metric_at(system, control, state, bifurcation.at, move, old)


def _simple_starts(
    system: System, control: str, bifurcation: Bifurcation, span: float
) -> Iterator[tuple[Point, Start | None]]:
    """For both halves of the other branch, the branch point with its tangent, and a first point."""
    state, switching = bifurcation.solution.states[0], bifurcation.switching
    metric = _metric(system, control, bifurcation, switching.move)
    roots = [Start(state, bifurcation.at, tangent, metric) for tangent in switching.tangents]

    def along_parent(root: Start) -> float:
        continuation = root.continuation(span)
        parent = _as_point(continuation, bifurcation.solution)
        return abs(
            continuation.along(continuation.first, parent.state_tangent, parent.control_tangent)
        )

    other = min(roots, key=along_parent)
    for half in (other, other.reversed()):
        continuation = half.continuation(span)
        tries = (continuation.corrected(continuation.first, h, True) for h in SWITCHING.distances)
        point = next(filter(None, tries), None)
        yield continuation.first, _start_of(point, metric) if point else None


def _directions(vectors: Array) -> list[Array]:
    """The directions that are tried in the span of some columns."""
    basis = np.linalg.qr(vectors)[0]
    count = basis.shape[1]
    pivots = qr(basis.T, mode="r", pivoting=True)[1][:count]
    # A reflection that fixes an unknown also fixes its projection on the null space.
    projections = basis @ basis[pivots].T
    if count > 2:
        dual = basis @ np.linalg.inv(basis[pivots])
        sums = [*np.cumsum(dual, axis=1).T, dual[:, 0] - dual[:, 1], projections[:, 0]]
        return [sign * direction for direction in sums for sign in (1, -1)]
    along = basis[pivots[0]] / np.linalg.norm(basis[pivots[0]])
    plane = basis @ np.array([along, [-along[1], along[0]]]).T
    angles = [*np.linspace(0, 2 * np.pi, SWITCHING.angles, endpoint=False)]
    # On a ring, the other axis of symmetry lies halfway to the next unknown's projection.
    of_unknowns = np.abs(np.arctan2(plane[:, 1], plane[:, 0]))
    angles.insert(1, of_unknowns[of_unknowns > SWITCHING.same_state].min(initial=np.pi) / 2)
    return [plane @ [math.cos(angle), math.sin(angle)] for angle in angles]


def _wave_directions(waves: Array, oscillates: bool) -> list[Array]:
    """Each plane wave, and at a real eigenvalue the sums of several, as squares and hexagons are.

    All have a crest at one unknown. The sign of a sum matters once its phases cannot be shifted.
    """
    crests = waves[np.abs(waves).prod(axis=1).argmax()]
    singles = (waves * np.exp(-1j * np.angle(crests)) / np.linalg.norm(waves, axis=0)).real
    sums = [] if oscillates else list(np.cumsum(singles, axis=1).T[1:])
    return [*singles.T, *sums, *(-each for each in sums[1:])]


def _repeated_starts(
    system: System,
    control: str,
    bifurcation: Bifurcation,
    span: float,
    distance: float,
    waves: Array | None = None,
) -> Iterator[tuple[Point, Start]]:
    """The same for a repeated eigenvalue, with one branch of each kind that is found.

    With the plane `waves` of a continuous symmetry, each start has its own moving frame.
    """
    assert bifurcation.vectors is not None
    state, at = bifurcation.solution.states[0], bifurcation.at
    move = bifurcation.switching.move
    scale = system.norm(move)

    def found_along(frame: System, direction: Array) -> Point | None:
        # Unlike units that depend on the direction, the system's own norm keeps its symmetry.
        symmetric = Metric(SteadyStateEquations(frame, control), scale, None)
        continuation = Start(state, at, (direction, 0.0), symmetric).continuation(span)
        first = continuation.first
        # At the branch point's own control, the rest of the null space may still be singular.
        guess = Point(at + distance**2 * span, first.ahead(distance)[0], first.state_tangent, 0.0)
        return corrected_guess(continuation, guess, SWITCHING.reach * distance, exact_tangent=True)

    seen: list[Array] = []
    if waves is None:
        directions = _directions(bifurcation.vectors)
    else:
        directions = _wave_directions(waves, bifurcation.kind == "hopf")
    for direction in directions:
        template = state + distance * scale / system.norm(direction) * direction
        frame = system if waves is None else frozen_at(system, template)
        point = found_along(frame, direction)
        # A second pass, along the direction that was found, puts all at the same distance.
        point = point and found_along(frame, point.state - state)
        if point is None or any(
            _is_same(mark[0], point.control - at) for mark in seen if system.is_large
        ):
            continue
        spectrum = SteadyStateEquations(frame, control).spectrum(point.state, point.control)
        mark = np.array([point.control - at, spectrum.growth, spectrum.unstable])
        if any(all(map(_is_same, mark, other)) for other in seen):
            continue
        seen.append(mark)
        chord = point.state - state
        # At the point itself, entries of the Jacobian may vanish but for the error of its place.
        metric = _metric(frame, control, replace(bifurcation, at=point.control), chord / distance)
        origin = Start(state, at, (chord, point.control - at), metric).continuation(span).first
        yield origin, _start_of(point, metric)


def _is_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=SWITCHING.same_image)


@np.errstate(all="ignore")
def branches_leaving(
    system: System,
    control: str,
    bifurcation: Bifurcation,
    bounds: tuple[float, float],
    known: Sequence[Branch] = (),
    *,
    until_loss: bool = False,
) -> list[Branch]:
    """The branches of steady states that leave a bifurcation, except those that are `known`.

    Each starts at the branch point, so a branch that passes through it comes as two. If no first
    point is found, a branch has only that solution, and its `ending` says so. From a Hopf point
    there are only the travelling waves of a continuous symmetry, which come as cycles.
    """
    if bifurcation.on != "steady" or bifurcation.kind not in ("transcritical", "symmetry", "hopf"):
        return []
    if isinstance(parent := bifurcation.switching.metric.equations.system, Frozen):
        system = parent
    (low, high), solution = bounds, bifurcation.solution
    failure = Branch("steady", [Solution(solution.control, solution.states)], [], Ending.SINGULAR)

    def followed(starts: Sequence[tuple[Point, Start | None]]) -> list[Branch]:
        branches = [] if starts and all(start for _, start in starts) else [failure]
        for point, start in starts:
            is_inside = start is not None and low < start.control < high
            if start and is_inside and not is_known(start, [*known, *branches], high - low):
                origin = replace(point, others=solution.unstable)
                branches.append(follow(start, bounds, until_loss, origin))
        return branches

    def from_repeated(waves: Array | None) -> list[Branch]:
        for distance in SWITCHING.repeated_distances:
            starts = _repeated_starts(system, control, bifurcation, high - low, distance, waves)
            branches = followed([*starts])
            if not _has_ending(branches, Ending.SINGULAR, Ending.STEP_COLLAPSED):
                break
        return branches

    vectors, is_hopf = bifurcation.vectors, bifurcation.kind == "hopf"
    if vectors is None or (is_hopf and bifurcation.switching.move is None):
        return [] if is_hopf else [failure]
    if vectors.shape[1] == 1 and not is_hopf:
        return followed([*_simple_starts(system, control, bifurcation, high - low)])
    waves = waves_in(system, solution.states[0], vectors)
    patterns = from_repeated(waves) if waves.size else []
    if is_hopf:
        return [branch for branch in patterns if branch.on == "cycle"]
    if waves.size and not _has_ending(patterns, Ending.SINGULAR, Ending.PINNED):
        return patterns
    # On a coarse ring of cells, only the discrete symmetry holds.
    discrete = from_repeated(None)
    return patterns if patterns and any(each.ending.failed for each in discrete) else discrete


def _has_ending(branches: Sequence[Branch], *endings: Ending) -> bool:
    return any(branch.ending in endings for branch in branches)
