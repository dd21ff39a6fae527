"""Long runs: their lengths, their datasets, and that of the full model at r_P."""

from dataclasses import replace

import numpy as np
import xarray as xr

from tipcast.analysis.numerics import PREDICTION, SURVEY, TRANSIENT, Numerics
from tipcast.analysis.problem import Problem
from tipcast.datasets import dataset
from tipcast.diagnostics.attractor import Orbit, Schedule, Subject, settle
from tipcast.errors import InputError
from tipcast.integrators.flow import WIDTH, Scheme
from tipcast.integrators.scales import measure_scales
from tipcast.integrators.tuning import TOLERANCE, step_error
from tipcast.model.base import Model


def schedule(
    numerics: Numerics, transient: float | None = None, length: float | None = None
) -> Schedule:
    """The lengths of a run whose statistics are reported. A given transient is never extended."""
    lengths = numerics.duration(transient, TRANSIENT), numerics.length(length, PREDICTION)
    return Schedule(*lengths, numerics.scales.amplitude, 3 if transient is None else 0)


def survey_schedule(
    numerics: Numerics, transient: float | None = None, length: float | None = None
) -> Schedule:
    """The lengths of the many runs of a scan or a check: never longer than those of `schedule`."""
    whole = schedule(numerics, transient, length)
    return replace(
        whole, length=min(whole.length, numerics.length(None, SURVEY, WIDTH)), patience=2
    )


def orbit_dataset(orbit: Orbit, model: Model, scheme: Scheme, method: str) -> xr.Dataset:
    """A trajectory with its regime."""
    regime = orbit.regime
    return dataset(
        {"time": orbit.time, "variable": model.variables},
        {
            "method": method,
            "regime": regime.label,
            "integrator": scheme.integrator,
            "step": scheme.step,
        },
        state=("time variable", np.where(np.isfinite(orbit.states), orbit.states, np.nan), "state"),
        exponent=("", regime.exponent, "largest Lyapunov exponent"),
        exponent_error=("", regime.error, "standard error of the exponent"),
        period=("", regime.period, "period of the whole orbit"),
    )


def judging_scheme(problem: Problem, at: float) -> Scheme:
    """The training's scheme, with its step halved until it suits the motion at this value."""
    model, scheme = problem.model_at(at), problem.numerics.scheme
    try:
        scales = measure_scales(model, problem.starts[0])
    except InputError:  # it blows up there, which the run will record
        return scheme
    scales = replace(scales, amplitude=max(scales.amplitude, problem.numerics.scales.amplitude))
    for _ in range(6):
        if step_error(model.field(), scheme, scales) <= 10 * TOLERANCE:
            break
        scheme = scheme.halved()
    return scheme


def truth(problem: Problem, at: float, lengths: Schedule) -> xr.Dataset:
    """The full model at r_P, from the last training state. It only judges a prediction."""
    model, scheme = problem.model_at(at), judging_scheme(problem, at)
    (orbit,) = settle([Subject(model.field(), problem.starts[0])], scheme, lengths)
    return orbit_dataset(orbit, model, scheme, "full").assign_attrs(at=at)
