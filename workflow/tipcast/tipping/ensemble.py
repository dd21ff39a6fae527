"""Paths under a drifting control, and the values at which they tip."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from tipcast import limits
from tipcast.arrays import Array, bounded
from tipcast.datasets import dataset
from tipcast.diagnostics.thresholds import STATUS
from tipcast.integrators.continuation import is_stable, nearest_steady_state
from tipcast.integrators.euler_maruyama import (
    DRIFT_STREAM,
    Experiment,
    System,
    model_system,
    one_path,
    run_paths,
)
from tipcast.model.base import Model
from tipcast.model.equations import submodel
from tipcast.reduction.reduced import ReducedModel
from tipcast.tipping.branch import Branch
from tipcast.tipping.printed import printed_system


def ramp(branch: Branch, rate: float, step: float, noise: Mapping[str, float]) -> Experiment:
    """The drift over a branch at a constant rate."""
    steps = max(round((branch.end - branch.begin) / rate / step), 2)
    limits.check_steps(steps, "Raise `drift.rate` or `step`.")
    watched = branch.watch, branch.level, branch.side
    return Experiment(branch.control, branch.begin, rate, step, steps, noise, *watched)


def _slow_system(model: Model, equations: Mapping[str, str], x: Array, e: Experiment) -> System:
    kept = [model.position(name) for name in equations]
    placed = np.where(np.isin(range(len(x)), kept), 0.0, np.nan)
    system = model_system(submodel(model, equations), x[kept], e)
    return replace(system, observe=lambda y: y @ np.eye(len(x))[kept] + placed)


@dataclass(frozen=True)
class Ensemble:
    """Systems by method that share an experiment and, path by path, its noise."""

    model: Model
    systems: Mapping[str, System]
    experiment: Experiment
    seed: int = 0

    @classmethod
    def of(cls, models: Sequence[ReducedModel], branch: Branch, s: Mapping[str, Any]) -> Self:
        """Reduced models of one problem, and what a study's settings `s` put beside them."""
        model, x = models[0].model, branch.start
        e = ramp(branch, s["drift.rate"], models[0].noise.step, s["drift.noise"])
        systems = {"full": model_system(model, x, e)} if s["truth"] else {}
        for reduced in models:
            systems[reduced.method] = reduced.system(x, e)
            if reduced.method == "opm" and (printed := printed_system(reduced, x, e)):
                systems["opm_paper"] = printed
        if s["slow"]:
            systems["slow"] = _slow_system(model, s["slow"], x, e)
        return cls(model, systems, e, s["seed"])

    @property
    def _attributes(self) -> dict[str, str | float]:
        e = self.experiment
        return {"control": e.control, "watch": e.watch, "level": e.level}

    def tip(self, paths: range) -> xr.Dataset:
        """The control's value when each path was last not beyond the level, if it stays beyond."""
        e = self.experiment
        last, finite = run_paths(list(self.systems.values()), e, self.seed, DRIFT_STREAM, paths)
        status = np.where(finite, last > (e.steps - 1.5) * e.step, 2).astype(np.int8)
        value = e.start + e.rate * last
        result = dataset(
            {"method": list(self.systems), "path": np.array(paths)},
            self._attributes,
            threshold=("method path", np.where(status == 0, value, np.nan), "control at tipping"),
            status=("method path", status, "outcome of the path"),
            last_inside=("method path", value, "control value when last not beyond the level"),
        )
        flags = {"flag_values": np.arange(3, dtype=np.int8), "flag_meanings": " ".join(STATUS)}
        result["status"].attrs.update(flags)
        return result

    def first_path(self) -> xr.Dataset:
        """Path 0 in full. The `destination` is that of the first reduced model."""
        e, names = self.experiment, list(self.systems)
        stride = max(e.steps // 5000, 1)
        with np.errstate(all="ignore"):
            paths = np.array(
                [one_path(s, e, self.seed, DRIFT_STREAM, stride) for s in self.systems.values()]
            )
        paths = np.where(bounded(paths), paths, np.nan)
        time = stride * e.step * np.arange(paths.shape[1])
        control, end = e.start + e.rate * time, paths[int(names[0] == "full"), -1]
        return dataset(
            {"method": names, "time": time, "variable": self.model.variables},
            self._attributes | {"destination": self._destination(end, control[-1])},
            state=("method time variable", paths, "state"),
            control=("time", control, "control parameter"),
        )

    def _destination(self, end: Array, value: float) -> str:
        """`steady` if a path ends by a stable steady state beyond the level."""
        e = self.experiment
        final = self.model.at({e.control: value})
        state = nearest_steady_state(final, end, []) if np.isfinite(end).all() else None
        if state is None or not is_stable(final, state):
            return "undecided"
        return "steady" if e.side * (state[final.position(e.watch)] - e.level) > 0 else "undecided"
