"""A plain run of a large model, of which only the observables and the last state are kept."""

import json

import numpy as np
import xarray as xr

from tipcast.bifurcation.attractor import Attractor
from tipcast.bifurcation.regime import UNDECIDED
from tipcast.bifurcation.trajectories import observable_trajectory
from tipcast.errors import InputError, check_time
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.models.sparse.model import SparseModel
from tipcast.models.sparse.runs import run_from


def observed_run(
    model: SparseModel, length: float | None, transient: float | None, step: float | None
) -> xr.Dataset:
    """The observables after each step that follows the `transient`, and the `last` state."""
    if length is None or step is None:
        raise InputError("length, step: a run of a large model has no default for them. Give both.")
    check_time("length", length)
    check_time("step", step)
    check_time("transient", transient, zero=True)
    if not model.numbers:
        raise InputError("parameters: the model has none that is a number. Add one.")
    control, value = next(iter(model.numbers.items()))  # any will do, since it stays fixed
    names = list(model.observables)
    run = run_from(Dynamics(model, control, value), model.initial, value, step)
    skipped, recorded = round((transient or 0) / step), max(round(length / step), 1)
    for _ in range(skipped):
        run.advance(value)
    observables = np.empty((recorded, len(names)))
    for row in observables:
        state = run.advance(value)
        row[:] = [model.observe(name, state[:, None])[0] for name in names]
    time = step * (skipped + 1 + np.arange(recorded))
    whole = observable_trajectory(
        Attractor(UNDECIDED, observables, time=time), names, "full", value
    )
    result = whole[["observable"]].drop_attrs(deep=False)
    result["last"] = "unknown", state, {"long_name": "the last state"}
    return result.assign_attrs(parameters=json.dumps(model.numbers))
