"""One long run at one value of the control, of a reduced model or of the full one."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import xarray as xr

from tipcast.datasets import dataset
from tipcast.diagnostics.attractor import Orbit, Subject, settle
from tipcast.errors import InputError
from tipcast.integrators.flow import Scheme
from tipcast.integrators.numerics import Numerics
from tipcast.integrators.scales import measure_scales
from tipcast.integrators.tuning import TOLERANCE, step_error
from tipcast.model.base import Model
from tipcast.problems.swept import SweptProblem


class Runnable(Protocol):
    """What a `ReducedModel` and a `FullModel` have in common."""

    @property
    def method(self) -> str: ...
    @property
    def at(self) -> float: ...
    @property
    def model(self) -> Model: ...
    @property
    def numerics(self) -> Numerics: ...
    def subject(self) -> Subject: ...
    def scheme(self, step: float | None = None) -> Scheme: ...


@dataclass(frozen=True)
class FullModel:
    """The equations themselves. Beyond the training range, their runs only judge a prediction."""

    problem: SweptProblem
    at: float
    method = "full"

    @property
    def model(self) -> Model:
        return self.problem.model_at(self.at)

    @property
    def numerics(self) -> Numerics:
        return self.problem.stepping

    def subject(self) -> Subject:
        """A run from the last training state."""
        return Subject(self.model.field(), self.problem.starts[0])

    def scheme(self, step: float | None = None) -> Scheme:
        """The training's scheme, halved until it suits the motion here. `step` is not for it."""
        scheme, run = self.numerics.scheme, self.subject()
        try:
            scales = measure_scales(self.model, run.start)
        except InputError:  # it blows up here, which the run will record
            return scheme
        scales = replace(scales, amplitude=max(scales.amplitude, self.numerics.scales.amplitude))
        for _ in range(6):
            if step_error(run.field, scheme, scales) <= 10 * TOLERANCE:
                break
            scheme = scheme.halved()
        return scheme


def trajectory(orbit: Orbit, model: Model, scheme: Scheme, method: str, at: float) -> xr.Dataset:
    """A run with its regime, as it is stored."""
    regime = orbit.regime
    return dataset(
        {"time": orbit.time, "variable": model.variables},
        {"method": method, "at": at, "regime": regime.label} | scheme.attributes,
        state=("time variable", np.where(np.isfinite(orbit.states), orbit.states, np.nan), "state"),
        exponent=("", regime.exponent, "largest Lyapunov exponent"),
        exponent_error=("", regime.error, "standard error of the exponent"),
        period=("", regime.period, "period of the whole orbit"),
    )


def predict(
    run: Runnable,
    transient: float | None = None,
    length: float | None = None,
    step: float | None = None,
) -> xr.Dataset:
    """Run a model from the last training state until its regime is clear."""
    scheme = run.scheme(step)
    (orbit,) = settle([run.subject()], scheme, run.numerics.schedule(transient, length))
    return trajectory(orbit, run.model, scheme, run.method, run.at)
