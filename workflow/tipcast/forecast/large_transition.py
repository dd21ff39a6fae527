"""The forecast of a large model's transition study: its route, as far as that is affordable.

The route begins with the stored branch of steady states. The steady branches that leave it need no
run, and are followed for a model of any size. So are travelling waves. Jumps need runs, which only
a model of moderate size gets. So do other cycles, which it follows only without a reduced model.
"""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.bifurcation.attractor import Attractor
from tipcast.bifurcation.branch import SteadyStates
from tipcast.bifurcation.continuation import Ending
from tipcast.bifurcation.diagram.records import Branch
from tipcast.bifurcation.diagram.waves import seen_at_rest
from tipcast.bifurcation.first_loss import diagram_branch
from tipcast.bifurcation.points import SHORTEST_SERIES, ScanPoint, moments
from tipcast.bifurcation.regime import UNDECIDED
from tipcast.bifurcation.route.branches import (
    BRANCHES,
    as_attractor,
    stable_branch,
    stable_part,
    travelling_wave,
)
from tipcast.bifurcation.route.building import RouteBuilder
from tipcast.bifurcation.route.flow_runs import FlowRuns
from tipcast.bifurcation.route.records import Route, Span
from tipcast.bifurcation.route.runs import Unaffordable
from tipcast.bifurcation.scans import scan_dataset
from tipcast.forecast.result import Forecast
from tipcast.forecast.route_checks import RouteChecks
from tipcast.forecast.route_output import route_attractors, route_entries
from tipcast.forecast.transition import attractor_at, route_forecast, span_of
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.models.sparse.frozen import frame_of, resting_state
from tipcast.models.sparse.model import SparseModel
from tipcast.numerics.work import limited
from tipcast.verification.checks import Check, all_passed


@dataclass(frozen=True)
class RunLimits:
    """What the runs and the cycles of a route may take. The values are empirical."""

    unknowns: int
    """A run is kept whole, at up to 0.1 MB for each unknown."""
    solves: float
    """Each time step is one solve, and takes about 0.1 ms at such sizes."""
    cycle_steps: float
    """The time steps by which shooting continues cycles. One cycle takes about 300,000."""


BESIDE_REDUCTION = RunLimits(unknowns=500, solves=3e5, cycle_steps=0)
"""If a reduced model can take over. It follows cycles sooner than shooting does."""
ALONE = RunLimits(unknowns=2000, solves=3e6, cycle_steps=1.5e7)
"""Under `reduce: false`."""
_STEPS_PER_TIME_SCALE = 10
"""The first guess of the time step divides the time scale of the leading mode so often."""


class _FieldRuns(FlowRuns):
    """The runs of a discretized field, whose unknowns count together in the model's norm."""

    @property
    def units(self) -> Array:
        """An unknown that a constraint determines gets a unit so large that it hardly counts."""
        scaling = self.system.scaling
        weights = np.where(scaling > 0, scaling, scaling[scaling > 0].min() / len(scaling))
        return self.system.typical_norm / weights

    def beside(self, states: Array) -> Array:
        """The unknowns that constraints determine stay as they are."""
        return np.where(self.system.scaling > 0, super().beside(states), states)

    def settle(
        self, values: Sequence[float], starts: Array, long: bool = False, extended: bool = True
    ) -> list[Attractor]:
        """Shooting gives one period of a cycle. It is repeated, as the averages of a route need."""
        return [
            replace(end, orbit=np.tile(end.orbit, (BRANCHES.periods, 1)))
            if end.is_periodic
            else end
            for end in super().settle(values, starts, long, extended)
        ]


@dataclass(frozen=True)
class _Question:
    """A large model over the range of a study, with its branch.nc."""

    dynamics: Dynamics
    span: Span
    stored: xr.Dataset

    @cached_property
    def states(self) -> SteadyStates:
        return SteadyStates.from_dataset(self.stored)

    @cached_property
    def first_branch(self) -> Branch | None:
        """The stored branch while it is stable and within the span, if the start is steady.

        If the start is a travelling wave, this is the wave's branch.
        """
        span, start = self.span, self.stored["base"].values
        if not self.states.stable:
            wave = travelling_wave(self.dynamics, span.control, start, span.start)
            return (
                stable_branch(self.dynamics, span, wave, span.end) if wave and wave.stable else None
            )
        frame = frame_of(self.dynamics, start, {span.control: span.start})
        branch = stable_part(seen_at_rest(frame, diagram_branch(frame, self.states)))
        if branch.loss and span.progress(branch.loss.at) < span.length:
            return branch
        ahead = [span.progress(solution.control) >= span.length for solution in branch.solutions]
        count = ahead.index(True) + 1 if any(ahead) else len(ahead)
        return replace(branch, solutions=branch.solutions[:count], bifurcations=[])

    @property
    def oscillates(self) -> bool:
        """Whether the start oscillates, or is known to begin to."""
        branch = self.first_branch
        if branch is None or branch.on == "cycle":
            return True
        return any(point.kind == "hopf" for point in branch.bifurcations)

    @cached_property
    def runs(self) -> _FieldRuns:
        step = float(self.stored.attrs["training_step"])
        if self.states.stable:
            step = 1 / (_STEPS_PER_TIME_SCALE * abs(self.states.eigenvalue[0, 0]))
        return _FieldRuns(self.dynamics, self.span.control, step)

    def _first(self, runs: FlowRuns, may_run: bool) -> Attractor:
        """The attractor at the start. Without runs, it is known only if it is steady."""
        control, start, state = self.span.control, self.span.start, self.stored["base"].values
        if self.first_branch:
            return as_attractor(self.first_branch.solutions[0], control)
        if may_run:
            return runs.settle([start], state[None])[0]
        return Attractor(UNDECIDED, state[None], control=control, value=start)

    def _predicted(self, route: Route) -> Attractor:
        """On a steady branch, Newton's method suffices, which spares a search for eigenvalues."""
        value, control = self.span.marks[0], self.span.control
        branch = route.branch_at(value)
        if branch and branch.on == "steady":
            marked = [point.solution for point in branch.bifurcations]
            regular = [each for each in branch.solutions if each not in marked]
            nearest = min(regular, key=lambda known: abs(known.control - value))
            state = resting_state(self.dynamics, nearest.states[0], {control: value})
            if state is not None:
                return as_attractor(replace(nearest, control=value, states=state[None]), control)
        return attractor_at(self.dynamics, route, value)

    def answer(self, may_run: bool) -> tuple[Route, Attractor, list[Check]]:
        """The route with its attractor at `predict`, and its checks."""
        builder = RouteBuilder(
            self.dynamics, self.runs, self.span, self.stored["base"].values, may_run
        )
        route = builder.follow(self._first(self.runs, may_run), known=self.first_branch)
        predicted = self._predicted(route)
        checks = RouteChecks(self.dynamics, None, builder.runs, route, predicted, may_run)
        of_step = [checks.time_step(self._first(self.runs.halved(), True))] if may_run else []
        return route, predicted, [*of_step, *checks.others()]

    def _point(self, attractor: Attractor) -> ScanPoint:
        if attractor.label in ("diverged", "undecided"):
            return ScanPoint(attractor.value, attractor.regime)
        names = list(self.states.names)
        observed = np.array([self.dynamics.observe(n, attractor.orbit, {}) for n in names]).T
        if attractor.label == "steady":
            observed = np.tile(observed[-1], (SHORTEST_SERIES, 1))
        point = ScanPoint(
            attractor.value,
            attractor.regime,
            growth=attractor.growth * (attractor.regime.period if attractor.is_periodic else 1.0),
            statistics=moments(observed, np.ones(len(names))),
        )
        return point.with_extrema(observed[:, 0])

    def dataset(self, route: Route, predicted: Attractor) -> xr.Dataset:
        """forecast.nc: the observables of the route's attractors, as a scan."""
        points = [self._point(attractor) for attractor in route_attractors(route, predicted)]
        names = [str(name) for name in self.states.names]
        return scan_dataset(
            points, "full", self.span.control, names, names[0], route_entries(route)
        )


def large_transition_forecast(
    model: SparseModel, settings: Mapping[str, Any], branch: xr.Dataset
) -> Forecast:
    """What a large model does over a study's range, given its flat settings and its branch.nc.

    If a reduced model can take over, whatever rests on runs is stated only if it is complete and
    passes its checks.
    """
    span = span_of(settings)
    question = _Question(Dynamics(model, span.control, span.start), span, branch)
    is_alone, is_allowed = bool(settings["unreduced"]), settings["truth"] is not False
    limits = ALONE if is_alone else BESIDE_REDUCTION
    answer, why = None, "its runs and cycles would cost too much"
    if not is_allowed:
        why = "`truth: false` forbids its runs"
    elif model.size <= limits.unknowns and (limits.cycle_steps or not question.oscillates):
        with suppress(Unaffordable), limited(limits.solves, limits.cycle_steps):
            answer = question.answer(may_run=True)
        if answer and not is_alone and not all_passed(answer[2]):
            answer, why = None, "its runs and cycles do not pass their checks"
        elif answer and not is_alone and answer[0].left_at is not None:
            answer = None
    route, predicted, checks = answer or question.answer(may_run=False)

    steady = json.loads(branch.attrs["steady"])
    if route.left_at is not None and not steady and question.states.stopped:
        why = f"its steady states cannot be followed, since {question.states.stopped}"
    if route.branches and route.branches[-1].ending in (Ending.PINNED, Ending.NOT_PERIODIC):
        why = f"its pattern cannot be followed, since {route.branches[-1].ending.value}"
    if answer is None and not question.first_branch:
        route.left_at = span.start
    forecast = route_forecast(route, predicted, checks, why if route.left_at is not None else "")
    about = {"variables": [str(name) for name in question.states.names], "unknowns": model.size}
    return replace(
        forecast,
        steady=[point for point in steady if 0 <= span.progress(point["at"]) <= span.length],
        details={**forecast.details, **about},
        dataset=question.dataset(route, predicted),
    )
