"""Paths under a drifting control, and the values at which they tip."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from tipcast.analysis.branch import is_stable
from tipcast.analysis.noisy_run import DRIFT_STREAM
from tipcast.arrays import Array, bounded
from tipcast.datasets import dataset
from tipcast.diagnostics.thresholds import STATUS
from tipcast.integrators.continuation import nearest_steady_state
from tipcast.integrators.euler_maruyama import Experiment, System, ensemble, model_system, one_path
from tipcast.model.base import Model
from tipcast.model.equations import EquationModel
from tipcast.reduction.stochastic import Closure, has_printed_form, opm_system, printed_system


def slow_model(model: Model, equations: Mapping[str, str]) -> EquationModel:
    """A baseline over some of the model's variables, with the model's parameters."""
    for name in equations:
        model.position(name)
    parameters = model.parameter_text if isinstance(model, EquationModel) else model.parameters
    return EquationModel(equations, parameters)


def systems(
    closure: Closure,
    start: Array,
    experiment: Experiment,
    full: bool,
    slow: Mapping[str, str] | None,
) -> dict[str, System]:
    """Every method that the study has, from one state of the full model."""
    model, found = closure.model, {}
    if full:
        found["full"] = model_system(model, start, experiment)
    found["opm"] = opm_system(closure, start, experiment)
    if has_printed_form(model, closure.manifold, experiment.watch):
        found["opm_paper"] = printed_system(closure, start, experiment)
    if slow:
        kept = [model.position(name) for name in slow]
        placed = np.where(np.isin(range(len(start)), kept), 0.0, np.nan)
        system = model_system(slow_model(model, slow), start[kept], experiment)
        found["slow"] = replace(system, observe=lambda y: y @ np.eye(len(start))[kept] + placed)
    return found


def drifting_path(
    methods: Mapping[str, System], experiment: Experiment, variables: tuple[str, ...], seed: int
) -> xr.Dataset:
    """Path 0 of the ensemble, for every method."""
    stride = max(experiment.steps // 5000, 1)
    with np.errstate(all="ignore"):
        paths = np.array(
            [one_path(s, experiment, seed, DRIFT_STREAM, stride) for s in methods.values()]
        )
    time = stride * experiment.step * np.arange(paths.shape[1])
    return dataset(
        {"method": list(methods), "time": time, "variable": variables},
        {"control": experiment.control, "watch": experiment.watch, "level": experiment.level},
        state=("method time variable", np.where(bounded(paths), paths, np.nan), "state"),
        control=("time", experiment.start + experiment.rate * time, "control parameter"),
    )


def thresholds(
    methods: Mapping[str, System],
    experiment: Experiment,
    seed: int,
    paths: range,
    progress: Callable[[int], None] = lambda _: None,
) -> xr.Dataset:
    """The control's value when each path was last not beyond the level, if it then stays beyond."""
    last, finite = ensemble(list(methods.values()), experiment, seed, DRIFT_STREAM, paths, progress)
    still_inside = last > (experiment.steps - 1.5) * experiment.step
    status = np.where(finite, still_inside, 2).astype(np.int8)
    value = experiment.start + experiment.rate * last
    result = dataset(
        {"method": list(methods), "path": np.array(paths)},
        {"control": experiment.control, "watch": experiment.watch, "level": experiment.level},
        threshold=("method path", np.where(status == 0, value, np.nan), "control value at tipping"),
        status=("method path", status, "outcome of the path"),
        last_inside=("method path", value, "control value when last not beyond the level"),
    )
    result["status"].attrs |= {
        "flag_values": np.arange(3, dtype=np.int8),
        "flag_meanings": " ".join(STATUS),
    }
    return result


def destination(model: Model, path: xr.Dataset, experiment: Experiment) -> str:
    """`steady` if the reduced path ends by a stable steady state beyond the level."""
    final = model.at({experiment.control: float(path["control"][-1])})
    end = path["state"].sel({"method": "opm"}).values[-1]
    state = nearest_steady_state(final, end, []) if np.isfinite(end).all() else None
    if state is None or not is_stable(final, state):
        return "undecided"
    beyond = experiment.side * (state[model.position(experiment.watch)] - experiment.level) > 0
    return "steady" if beyond else "undecided"
