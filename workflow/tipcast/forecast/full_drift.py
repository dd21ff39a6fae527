"""A study's drift as the full model runs it: from which attractor, and with which scheme."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from tipcast.arrays import Array
from tipcast.errors import InputError
from tipcast.models.base import Model
from tipcast.models.driven import held
from tipcast.models.forcing_period import recurrent_part
from tipcast.models.integration.settings import Noise
from tipcast.models.totals import with_totals_held
from tipcast.tipping.attractor_start import STARTS, AttractorSample, attractor_from
from tipcast.tipping.branch import branch_for
from tipcast.tipping.drift import Drift
from tipcast.tipping.experiment import Experiment
from tipcast.tipping.lanes import LaneFlow
from tipcast.tipping.moving_drift import MovingDrift, branch_without_points, watched_on
from tipcast.tipping.paths import model_flow
from tipcast.tipping.plan import Point, planned, prepared
from tipcast.tipping.points import split
from tipcast.tipping.reference import NoSteadyState, reference_state
from tipcast.tipping.row import RowDrifts
from tipcast.tipping.schemes import rosenbrock
from tipcast.tipping.schemes.defaults import NOISY_SCHEME, default_noise
from tipcast.verification.checks import Check
from tipcast.verification.delays import orbit_checks
from tipcast.verification.drifts import delay_checks, start_checks


@dataclass(frozen=True, eq=False)
class FullDrift:
    """A drift, and the `attractor` on which its paths start unless that is its steady state."""

    drift: Drift
    seed: int
    attractor: AttractorSample | None = None

    @property
    def start_regime(self) -> str:
        """The regime from which the paths set out."""
        return self.attractor.regime if self.attractor else "steady"

    def experiment(self) -> Experiment:
        """The drift with the longest step that is tried. Unless given, it divides the duration."""
        experiment = self.drift.experiment()
        if "step" not in self.drift.training.given:
            steps = 2 * math.ceil(experiment.steps / 2)
            experiment = replace(experiment, steps=steps, step=self.drift.duration / steps)
        return replace(experiment, scattered=bool(self.attractor and self.attractor.scattered))

    def flow(self, experiment: Experiment, force: Array | None = None) -> LaneFlow:
        """The full model under an experiment. Only Rosenbrock's scheme takes a constant `force`."""
        model, start = self.drift.model, self.drift.branch.start
        if force is None:
            flow = model_flow(model, start, experiment)
        else:
            flow = rosenbrock.model_flow(model, start, experiment, force)
        if self.attractor is None:
            return flow
        return replace(flow, starts=partial(self.attractor.starts, self.seed))

    def premises(self) -> list[Check]:
        """The checks that need no path: of the start, of the level, and of any delays."""
        drift, attractor = self.drift, self.attractor
        if attractor is None:
            return [*start_checks(drift), *delay_checks(drift)]
        if isinstance(drift, MovingDrift):
            model = drift.at(drift.branch.begin)
            orbit = attractor.orbit
            if attractor.period > 0 and not drift.model.autonomous:  # It has a single period.
                orbit = np.tile(orbit, (STARTS.forcing_periods, 1))
            delays = orbit_checks(model, orbit, attractor.interval, drift.units)
        else:
            delays = delay_checks(drift)
        return [_settled_check(attractor), *_level_checks(drift, attractor), *delays]


def _settled_check(attractor: AttractorSample) -> Check:
    settled = attractor.regime != "undecided"
    reason = (
        f"The paths start on the attractor that `initial` leads to, which is {attractor.regime}."
    )
    if not settled:
        reason = (
            "The run from `initial` has not settled on an attractor, so the paths may start in a "
            "transient. Start the drift farther from a bifurcation."
        )
    return Check.equal("start", settled, True, reason)


def _level_checks(drift: Drift, attractor: AttractorSample) -> list[Check]:
    """A first passage, or the side at the end of a course, must not be that of the oscillation."""
    if not (drift.ever or drift.course):
        return []
    watched = drift.watched(attractor.orbit, drift.branch.begin)
    share = float((drift.event.gap(watched) > 0).mean())
    extent = f"{drift.branch.watch} moves between {watched.min():.4g} and {watched.max():.4g}"
    reason = f"At the start, {extent}, short of the level."
    if share:
        reason = f"At the start already, {extent}, across the level. Move `drift.level` outside."
    return [Check.at_most("level", share, 0.0, reason)]


class FullDrifts:
    """The drifts of a study: its own, and those at the points of one `row` of its map."""

    def __init__(
        self, model: Model, settings: Mapping[str, Any], row: Sequence[Point] = ()
    ) -> None:
        self.model = model
        self.settings = settings
        self._row = row
        self._control = settings["control"]
        self._attractors: dict[str, AttractorSample | None] = {}

    def at(self, point: Point | None = None) -> FullDrift:
        """The drift at a point of the row, or else the study's own."""
        point, seed = point or {}, self.settings["seed"]
        plan = planned(self.settings, self.model, point)
        if self._steady is None:
            return self._moving(self._equations(point)[0], point, plan)
        drift = self._row_drifts.at(point) if point else self.steady_drift
        attractor = self._forced_attractor(drift, point)
        if attractor is None:
            return FullDrift(drift, seed)
        gaps = drift.event.gap(watched_on(drift.model, attractor, plan))
        if gaps.max() < 0:
            return FullDrift(drift, seed, attractor)
        if gaps.min() < 0:  # The forcing alone reaches the level, so that is what is asked about.
            return FullDrift(drift, seed)
        # The steady state of the equations at t = 0 lies across the level from the true motion.
        return self._from_attractor(drift.model, attractor, plan, drift.branch.level, point)

    def _equations(self, point: Point) -> tuple[Model, dict[str, str]]:
        """The model that runs, at the value `train.at`, and the totals that it conserves."""
        model = prepared(self.model, self.settings, point)
        model = model.at({self._control: self.settings["train.at"]})
        return with_totals_held(model, self._control)[:2]

    @cached_property
    def _own(self) -> tuple[Model, dict[str, str]]:
        return self._equations({})

    @cached_property
    def _steady(self) -> Array | None:
        """The stable steady state of the study's own equations at t = 0, if there is one."""
        with suppress(NoSteadyState):
            return reference_state(self._own[0], self._control)
        return None

    @cached_property
    def _stepping(self) -> Noise:
        """The scheme and the step that the user gave. Otherwise the drift chooses Rosenbrock's."""
        model, totals = self._own
        step, integrator = self.settings["step"], self.settings["integrator"] or "auto"
        if self._steady is not None and (step or integrator != "auto"):
            return replace(default_noise(model, self._steady, {}, step, integrator), totals=totals)
        scheme = "rosenbrock" if integrator == "auto" else integrator
        given = ["step"] if step else []
        return Noise({}, step or np.nan, 0.0, 0.0, scheme, given, totals=totals)

    @cached_property
    def _row_drifts(self) -> RowDrifts:
        return RowDrifts(self.model, self._stepping, self.settings, self._row)

    @cached_property
    def steady_drift(self) -> Drift:
        """The study's own drift along its steady branch. It is refused if there is none."""
        model, plan = self._own[0], planned(self.settings, self.model)
        steady = reference_state(model, self._control) if self._steady is None else self._steady
        branch = branch_for(model, self._control, steady, plan)
        return Drift.of(model, branch, self._stepping, plan)

    def _key(self, point: Point, begin: float) -> str:
        """What is the same for all points that start on the same attractor."""
        return str([split(point, self.model, self.settings)[0], begin])

    def _forced_attractor(self, drift: Drift, point: Point) -> AttractorSample | None:
        """The attractor under a forcing that recurs during a drift with a steady branch.

        There is none if the forcing makes the model blow up. The paths then show how it does.
        """
        branch = drift.branch
        if drift.model.autonomous:
            return None
        key = self._key(point, branch.begin)
        if key not in self._attractors:
            start = (
                drift.model.initial if branch.begin == self.settings["train.at"] else branch.start
            )
            model, period = recurrent_part(held(drift.at(branch.begin)), start)
            self._attractors[key] = None
            if not model.autonomous and (period or 0) <= drift.duration:
                with suppress(InputError):
                    self._attractors[key] = attractor_from(model, start, period)
        return self._attractors[key]

    def _moving(self, model: Model, point: Point, plan: Mapping[str, Any]) -> FullDrift:
        """The drift of a model that has no stable steady state to start from."""
        key = self._key(point, plan["drift.from"])
        attractor = self._attractors.get(key)
        if attractor is None:
            first = held(model.at({self._control: plan["drift.from"]}))
            recurrent, period = recurrent_part(first, model.initial)
            attractor = self._attractors[key] = attractor_from(recurrent, model.initial, period)
        if attractor.regime == "steady":
            # `initial` rests on an unstable state, and only a nudge has chosen where to go from it.
            reference_state(model.at({self._control: plan["drift.from"]}), self._control)
        return self._from_attractor(model, attractor, plan, plan["drift.level"], point)

    def _from_attractor(
        self,
        model: Model,
        attractor: AttractorSample,
        plan: Mapping[str, Any],
        level: float | None,
        point: Point,
    ) -> FullDrift:
        stepping = self._stepping
        if math.isnan(stepping.step):  # It is read only if the user asks for Euler's scheme.
            time_scale = attractor.scales.fast_period / (2 * np.pi)
            stepping = replace(stepping, step=time_scale / NOISY_SCHEME.euler_refinement)
        branch = branch_without_points(model, attractor, plan, level)
        drift = MovingDrift.of(model, branch, stepping, plan, attractor=attractor)
        timed = not (point and drift.course)
        return FullDrift(replace(drift, timed=timed), self.settings["seed"], attractor)
