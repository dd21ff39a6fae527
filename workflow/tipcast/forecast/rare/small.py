"""The rare event of a model of equations or arrays, which is cheap enough to sample itself.

The references are the same model with shorter steps, so the correction removes the error of the
sampler's step.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.forecast.full_drift import FullDrift, FullDrifts
from tipcast.forecast.rare.method import RareMethod, direct_plan
from tipcast.forecast.rare.problem import CHEAP, RareProblem, SteeredModel
from tipcast.forecast.result import Json
from tipcast.models.dense_system import DenseSystem
from tipcast.tipping.drift import DRIFTS, Drift
from tipcast.tipping.experiment import Experiment
from tipcast.tipping.rare.action import Escape
from tipcast.tipping.rare.channels import crossed_saddle, passes_a_well
from tipcast.tipping.rare.noise import NoiseSamples
from tipcast.tipping.rare.simulators import LaneSimulator
from tipcast.verification.checks import Check, all_passed
from tipcast.verification.drifts import forcing_checks
from tipcast.verification.substeps import HiddenEffects, hidden_effects

_FEWEST_STEPS = 500
"""An ordinary drift takes more steps than its dynamics need, to resolve its thresholds. The sampler
of such a drift starts with so many."""
_ROUNDING = 2.5
"""The step of such a drift is rounded down to 1, 2 or 5 times a power of ten, so by this factor at
most."""
_MOST_HALVINGS = 7
"""No step is halved more often."""


@np.errstate(all="ignore")
def _named(drift: Drift, states: Array, controls: Array) -> Array:
    """The variables, after the watched quantity if that is none of them."""
    if drift.branch.watch in drift.model.variables:
        return states
    return np.column_stack([drift.watched(states, controls), states])


@dataclass(frozen=True)
class _SteeredEquations(SteeredModel):
    """The `SteeredModel` of a drift. Any red noise is among the model's variables."""

    drift: Drift
    lanes: LaneSimulator

    @property
    def simulator(self) -> LaneSimulator:
        return self.lanes

    @property
    def units(self) -> Array:
        return self.drift.units

    @property
    def multiplicative(self) -> bool:
        return bool(self.drift.intensities and self.drift.intensities.multiplicative)

    def states(self, noise: NoiseSamples) -> Array:
        return self.lanes.states(noise)

    def jacobians(self, times: Array, states: Array) -> Array:
        experiment = self.lanes.experiment
        return self.drift.model.jacobians(
            experiment.control, experiment.controls(times), states, experiment.elapsed + times
        )

    def sigmas(self, times: Array, states: Array) -> Array:
        return self.drift.sigmas(states, self.lanes.experiment.controls(times))

    def reading(self, time: float, state: Array) -> Array:
        return self.drift.reading(state[None], self.lanes.experiment.controls(np.array([time])))[0]

    def filtered(self, series: Array) -> Array:
        return series

    def observed(self, escape: Escape) -> Array:
        return _named(self.drift, escape.states, self.lanes.controls)

    def saddle(self, escape: Escape) -> tuple[int, Array] | None:
        found = crossed_saddle(DenseSystem(self.drift.model), self, escape)
        if found is None:
            return None
        step, state = found
        return step, _named(self.drift, state[None], self.lanes.controls[[step]])[0]

    def rests(self, escape: Escape) -> bool:
        return passes_a_well(DenseSystem(self.drift.model), self, escape)


class SmallProblem(RareProblem):
    """The `RareProblem` of a drift of the full equations."""

    effort = CHEAP
    most_halvings = _MOST_HALVINGS

    def __init__(self, full: FullDrift) -> None:
        self._full = full
        self._drift = full.drift
        self.is_pathwise = full.start_regime != "chaotic"
        self._samplers: dict[int, LaneSimulator] = {}

    @cached_property
    def _longest(self) -> Experiment:
        experiment = self._full.experiment()
        is_own = "step" not in self._drift.training.given and experiment.integrator != "euler"
        is_short = experiment.steps <= _ROUNDING * DRIFTS.fewest_steps
        if is_own and (is_short or self.is_pathwise):  # Comparing paths shows if it is too long.
            steps = max(math.ceil(experiment.steps / 4), _FEWEST_STEPS)
            longer = replace(experiment, steps=steps, step=experiment.duration / steps)
            if all_passed(forcing_checks(self._drift, longer.step)):
                return longer
        return experiment

    def _simulator(self, experiment: Experiment, force: Array | None = None) -> LaneSimulator:
        variables, watch = self._drift.model.variables, experiment.event.watch
        column = variables.index(watch) if watch in variables else None
        flow = self._full.flow(experiment, force)
        return LaneSimulator(flow, experiment, self._drift.watched, column)

    def sampler(self, halvings: int) -> LaneSimulator:
        if halvings not in self._samplers:
            self._samplers[halvings] = self._simulator(self._longest.halved(halvings))
        return self._samplers[halvings]

    def _hidden(self, experiment: Experiment) -> HiddenEffects:
        if experiment.integrator == "euler":
            return HiddenEffects([], None, [])
        return hidden_effects([self._drift], experiment)

    def references(self, halvings: int) -> Sequence[LaneSimulator]:
        first = self.sampler(halvings)
        hidden = self._hidden(first.experiment)
        others = [self._simulator(replace(first.experiment, event=e)) for e in hidden.events]
        if hidden.force is not None:
            others.append(self._simulator(first.experiment, hidden.force))
        return [first, self.sampler(halvings - 1), *others]

    def resolution(self, halvings: int) -> list[Check]:
        experiment = self._longest.halved(halvings)
        return [*forcing_checks(self._drift, experiment.step), *self._hidden(experiment).checks]

    def premises(self) -> list[Check]:
        """The checks that need no path."""
        return self._full.premises()

    def steerable(self, halvings: int) -> SteeredModel | None:
        """Paths that start all over an attractor have no one likeliest path."""
        experiment = self._longest.halved(halvings)
        if experiment.scattered:
            return None
        smooth = replace(experiment, roughness=lambda step: 0.0)
        return _SteeredEquations(self._drift, self._simulator(smooth))

    @cached_property
    def names(self) -> Sequence[str]:
        variables, watch = self._drift.model.variables, self._drift.branch.watch
        return list(variables) if watch in variables else [watch, *variables]

    def series(self, halvings: int, normals: Array, start: int) -> Array:
        sampler, noise = self.sampler(halvings), NoiseSamples(normals[None], np.array([start]))
        return _named(self._drift, sampler.states(noise), sampler.controls)

    def about(self) -> Json:
        return {"source": "full", "start_regime": self._full.start_regime}


class SmallRare(RareMethod):
    """The rare event of a study of a small model."""

    def __init__(self, drifts: FullDrifts) -> None:
        self.settings = drifts.settings
        self._full = drifts.at()
        self._problem = SmallProblem(self._full)

    @property
    def loss_at(self) -> float:
        return self._full.drift.loss_at

    def plan(self) -> xr.Dataset:
        plan = direct_plan(self._problem, 0, self.settings)
        return replace(plan, checks=self._problem.premises()).to_dataset()

    def problem(self, plan: xr.Dataset) -> RareProblem:
        return self._problem
