"""Runs of the full model."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from tipcast import limits
from tipcast.analysis.numerics import TRAINING, TRANSIENT, Numerics, choose_numerics
from tipcast.arrays import Array, bounded
from tipcast.data.runs import Run
from tipcast.datasets import dataset
from tipcast.errors import InputError
from tipcast.integrators.flow import Batch, Scheme, integrate
from tipcast.integrators.scales import blow_up
from tipcast.model.base import Model


def _blow_up_time(model: Model, start: Array, scheme: Scheme, samples: int) -> float:
    batch = Batch([model.field()], start[None], scheme)
    for done in range(0, samples, 1000):
        if not (finite := bounded(batch.record(1000)[0][0]).all(axis=1)).all():
            return float(done + finite.argmin() + 1) * scheme.interval
    return samples * scheme.interval


def _run(models: Mapping[str, Model], start: Array, scheme: Scheme, skip: int, count: int) -> Array:
    """States of several models from one start. The keys say where each is, for a fault."""
    fields = [model.field() for model in models.values()]
    states = integrate(fields, np.tile(start, (len(fields), 1)), scheme, count, skip)
    for (where, model), last in zip(models.items(), states[:, -1], strict=True):
        if not bounded(last).all():
            raise blow_up(_blow_up_time(model, start, scheme, skip + count), where)
    return states


def simulate(
    model: Model,
    parameters: Mapping[str, float] | None = None,
    *,
    length: float | None = None,
    transient: float | None = None,
    step: float | None = None,
    integrator: str = "auto",
) -> xr.Dataset:
    """Run the full model from its initial state, and return `state(time, variable)`.

    `parameters` replace the model's own values. The run drops `transient` and then records
    `length` units of time. What is left out follows from the model's time scales.
    """
    model = model.at(parameters or {})
    numerics = choose_numerics(model, model.initial, integrator, step)
    scheme = numerics.scheme
    skip = scheme.samples(numerics.duration(transient, TRANSIENT))
    count = max(scheme.samples(numerics.length(length, TRAINING)), 1)
    states = _run({"": model}, model.initial, scheme, skip, count)[0]
    return dataset(
        {"time": (skip + 1 + np.arange(count)) * scheme.interval, "variable": model.variables},
        {
            "parameters": json.dumps(model.parameters),
            "integrator": scheme.integrator,
            "step": scheme.step,
        },
        state=("time variable", states, "state"),
    )


def sweep_runs(
    model: Model,
    control: str,
    values: Sequence[float],
    numerics: Numerics,
    transient: float | None,
    length: float | None,
) -> list[Run]:
    """One run per value. All continue a run at the last value, to stay on one of its attractors."""
    scheme = numerics.scheme
    skip = scheme.samples(numerics.duration(transient, TRANSIENT))
    count = max(scheme.samples(numerics.length(length, TRAINING, len(values))), 2)
    size = len(values) * count * len(model.variables)
    limits.check_size(size, "train.length: the training runs", "Shorten them, or use fewer points.")
    models = {f" for {control} = {float(v)!r}": model.at({control: v}) for v in values}
    if len(models) < len(values):
        raise InputError(f"the values of {control} repeat. Give each once.")
    start = model.initial
    if skip:
        start = _run(dict([list(models.items())[-1]]), start, scheme, skip - 1, 1)[0, 0]
    time = (skip + 1 + np.arange(count)) * scheme.interval
    states = _run(models, start, scheme, skip, count)
    return [Run(float(value), time, x) for value, x in zip(values, states, strict=True)]


def sweep(
    model: Model,
    control: str,
    values: Sequence[float],
    *,
    length: float | None = None,
    transient: float | None = None,
    step: float | None = None,
    integrator: str = "auto",
) -> xr.Dataset:
    """Run the full model at several values of a parameter: `state(control, time, variable)`.

    The result is training data for `fit`. Put the value nearest to the transition last.
    Other arguments are those of `simulate`.
    """
    if np.ndim(values) != 1 or not len(values):
        raise InputError(f"values: found {values!r}. Give a list of values of {control}.")
    last = model.at({control: values[-1]})
    numerics = choose_numerics(last, model.initial, integrator, step)
    runs = sweep_runs(model, control, values, numerics, transient, length)
    return dataset(
        {"control": values, "time": runs[0].time, "variable": model.variables},
        {
            "control": control,
            "integrator": numerics.scheme.integrator,
            "step": numerics.scheme.step,
        },
        state=("control time variable", [run.states for run in runs], "state"),
    )
