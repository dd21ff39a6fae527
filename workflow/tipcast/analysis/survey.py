"""What the full model does within the training range, and where its stability points."""

import math
from typing import Any

import numpy as np
import xarray as xr

from tipcast.analysis.orbits import survey_schedule
from tipcast.analysis.problem import Problem
from tipcast.arrays import spread
from tipcast.data.runs import control_values, runs_at
from tipcast.datasets import complex_values, dataset
from tipcast.diagnostics.attractor import Subject, settle
from tipcast.diagnostics.floquet import leading_multiplier
from tipcast.diagnostics.regime import classify
from tipcast.integrators.flow import Scheme, integrate


def misfit(problem: Problem) -> float:
    """The error of the equations' forecasts of the data over a quarter period, over the change.

    Wrong units, swapped columns and mislabelled control values show here.
    """
    numerics, worst = problem.numerics, 0.0
    for value in control_values(problem.runs):
        run = runs_at(problem.runs, value)[-1]
        ahead = int(np.clip(numerics.scales.period / 4 / run.interval, 1, len(run.time) // 2))
        steps = min(math.ceil(ahead * run.interval / numerics.scheme.step), 1_000_000)
        scheme = Scheme(numerics.scheme.integrator, ahead * run.interval / steps, steps)
        first = spread(16, len(run.time) - ahead)
        before, after = run.states[first], run.states[first + ahead]
        forecast = integrate([problem.model_at(value).field()] * len(first), before, scheme, 1)[
            :, 0
        ]
        with np.errstate(all="ignore"):
            change = max(float(np.linalg.norm(after - before)), 1e-3 * numerics.scales.amplitude)
            worst = max(
                worst, float(np.nan_to_num(np.linalg.norm(forecast - after) / change, nan=np.inf))
            )
    return worst


def survey(problem: Problem) -> xr.Dataset:
    """The regime and the leading Floquet multiplier at each control value of the training range.

    The data name the regime where they can. Where they cannot, as with chaos, noise or a short
    record, a run of the equations from their last state does.
    """
    values, numerics = control_values(problem.runs), problem.numerics
    runs, size = [runs_at(problem.runs, value)[-1] for value in values], numerics.scales.amplitude
    subjects = [Subject(problem.model_at(run.control).field(), run.states[-1]) for run in runs]
    orbits = settle(subjects, numerics.scheme, survey_schedule(numerics))
    labels, periods, multipliers = [], [], []
    for run, subject, orbit in zip(runs, subjects, orbits, strict=True):
        seen = classify(run.states, run.interval, amplitude=size).label
        labels.append(orbit.regime.label if seen == "undecided" else seen)
        periods.append(period := orbit.regime.period)
        multipliers.append(
            leading_multiplier(subject.field, numerics.scheme, orbit.states[-1], period, size)
            if np.isfinite(period)
            else complex(np.nan)
        )
    return dataset(
        {"control": values},
        {"trained_at": problem.trained_at},
        misfit=("", misfit(problem), "relative error of short forecasts of the data"),
        regime=("control", labels, "regime"),
        period=("control", periods, "period of the whole orbit"),
        multiplier=("control", multipliers, "leading Floquet multiplier"),
    )


def floquet_yardstick(surveyed: xr.Dataset, towards: float) -> dict[str, Any] | None:
    """Where a line through the multipliers reaches the unit circle, if that is towards a value."""
    values, multipliers = surveyed["control"].values, complex_values(surveyed, "multiplier")
    if (
        len(values) < 2
        or not np.isfinite(multipliers).all()
        or len(set(surveyed["regime"].values)) > 1
    ):
        return None
    at = float(surveyed.attrs["trained_at"])
    slope, here = np.polyfit(values - at, np.abs(multipliers), 1)
    if slope * (towards - at) <= 0:
        return None
    last = multipliers[np.abs(values - at).argmin()]
    kind = (
        "torus" if last.imag else "period doubling" if last.real < 0 else "a real multiplier at +1"
    )
    return {"at": at + (1 - here) / slope, "kind": kind, "multiplier": [last.real, last.imag]}
