"""The method `full`: the questions of a tipping study, put to a small model with no reduction."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import xarray as xr

from tipcast.forecast.full_drift import FullDrift, FullDrifts
from tipcast.forecast.full_map import FullPoints
from tipcast.reduction.evidence import Evidence
from tipcast.reduction.quiet_path import quiet_path
from tipcast.tipping import maps
from tipcast.tipping.cycles import branch_dataset
from tipcast.tipping.ensemble import Ensemble
from tipcast.tipping.fixed import switching_of
from tipcast.tipping.lanes import LaneFlow
from tipcast.tipping.paths import first_path_dataset, model_flow
from tipcast.tipping.plan import Point, course_attributes
from tipcast.tipping.warning import QuietPath


def full_drifts(evidence: Evidence) -> FullDrifts:
    """The drifts of a small model. All questions share them, so the branch is followed once."""
    return evidence.shared("full drifts", lambda: FullDrifts(evidence.model, evidence.settings))


class FullMethod:
    """The `ScenarioQuestions` of a study that has no reduced model.

    The ensemble is that of the forecast, whose dataset is the result "forecast" of the evidence.
    The other questions take the step that it has accepted.
    """

    def __init__(self, name: str, evidence: Evidence) -> None:
        self.name = name
        self.evidence = evidence
        self.settings = evidence.settings

    @cached_property
    def _full(self) -> FullDrift:
        return full_drifts(self.evidence).at()

    @cached_property
    def _ensemble(self) -> Ensemble[LaneFlow]:
        longest, accepted = self._full.experiment(), self.evidence.result("forecast")
        experiment = longest.halved(round(math.log2(longest.step / accepted.attrs["drift_step"])))
        return Ensemble({self.name: self._full.flow(experiment)}, experiment, self._full.seed)

    def branch(self) -> xr.Dataset:
        drift = full_drifts(self.evidence).steady_drift
        return branch_dataset(drift.model, drift.branch, drift.training)

    def paths(self, numbers: range) -> xr.Dataset:
        return self.evidence.result("forecast").isel(path=slice(numbers.start, numbers.stop))

    def first_path(self) -> xr.Dataset:
        """It also holds the notes on the table of a course, since there may be no warning.nc."""
        path = first_path_dataset(self._full.drift.model, self._ensemble)
        return path.assign_attrs(course_attributes(self.settings))

    def switching(self) -> xr.Dataset:
        return switching_of(self._full.drift, self._ensemble, self.settings["drift.paths"])

    def quiet_path(self) -> QuietPath:
        drift = full_drifts(self.evidence).steady_drift
        experiment = replace(drift.experiment(), quiet=True)
        return quiet_path(
            drift, model_flow(drift.model, drift.branch.start, experiment), experiment
        )

    def map_part(self, row: Sequence[Point]) -> maps.Json:
        """Without noise, the forecast has computed all rows on the way to its critical values."""
        for part in json.loads(self.evidence.result("forecast").attrs.get("map_parts", "[]")):
            if [answer["point"] for answer in part["points"]] == list(row):
                return dict(part)
        points = FullPoints(self.evidence.model, self.settings, row)
        return maps.map_part(points, self.settings, row, [self.name], points.edge)


METHOD = FullMethod
