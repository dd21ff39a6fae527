"""The steady states that a tipping study starts from."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.datasets import dataset
from tipcast.errors import InputError
from tipcast.integrators.continuation import Point, continue_branch, nearest_steady_state
from tipcast.integrators.scales import relaxed
from tipcast.model.base import Model


def is_stable(model: Model, state: Array | None) -> bool:
    """Whether there is a steady state, and all its modes decay."""
    return state is not None and bool(np.linalg.eigvals(model.jacobian(state)).real.max() < 0)


def reference_state(model: Model, control: str) -> Array:
    """The stable steady state that the model reaches from `initial`, or else the nearest one."""
    try:
        reached = relaxed(model, model.initial)
    except InputError:
        if not is_stable(model, nearest_steady_state(model, model.initial, [])):
            raise
        reached = model.initial
    found = nearest_steady_state(model, reached, [model.initial])
    if found is None or not is_stable(model, found):
        what = "no steady state was found" if found is None else "the steady state is unstable"
        raise InputError(
            f"train.at: at {control} = {model.parameters[control]:g} {what} near `initial`. Give "
            "`initial` near the stable state to start from, or train where there is one."
        )
    return found


def steady_branch(
    model: Model, control: str, state: Array, start: float, stop: float
) -> xr.Dataset:
    """The branch through a steady state of `model`, over the drift and half as much around it."""
    at = model.parameters[control]
    low, high = min(start, stop, at), max(start, stop, at)
    try:
        points = continue_branch(
            model, control, state, low - (high - low) / 2, high + (high - low) / 2
        )
    except np.linalg.LinAlgError:
        raise InputError(
            f"train.at: the Jacobian is singular at {control} = {at:g}, so the steady state is not "
            "isolated. Train away from the bifurcation, and remove conserved quantities."
        ) from None
    distance = [np.abs(p.state - state).max() + abs(p.control - at) for p in points]
    return dataset(
        {"variable": model.variables},
        {"control": control, "reference": int(np.argmin(distance))},
        control=("point", [p.control for p in points], "control parameter"),
        state=("point variable", [p.state for p in points], "steady state"),
        unstable=("point", [p.unstable for p in points], "number of unstable eigenvalues"),
        growth=("point", [p.eigenvalues.real.max() for p in points], "largest real part"),
        kind=("point", [p.kind for p in points], "fold, hopf or branch at a bifurcation"),
    )


@dataclass(frozen=True)
class Outset:
    """Where the drift starts, and the level of the watched variable that tipping passes."""

    state: Array
    level: float
    side: float


def _walk(branch: xr.Dataset, towards: float) -> list[Point]:
    """The points from the reference state towards a control value, up to a fold or that value."""
    values, states, kinds = (branch[name].values for name in ("control", "state", "kind"))
    here = int(branch.attrs["reference"])
    sign, points = 1 if towards >= values[here] else -1, []
    for i in range(here, len(values) if sign > 0 else -1, sign):
        points.append(Point(float(values[i]), states[i], np.empty(0), str(kinds[i])))
        if kinds[i] == "fold" or sign * (values[i] - towards) >= 0:
            break
    return points


def outset(
    model: Model, branch: xr.Dataset, start: float, stop: float, watch: str, level: float | None
) -> Outset:
    """The steady state at the start of the drift, and by default the level at the fold ahead."""
    control, position = branch.attrs["control"], model.position(watch)
    way = _walk(branch, start)
    state = nearest_steady_state(model.at({control: start}), way[-1].state, [])
    if state is None or (
        way[-1].kind == "fold" and (start - way[-1].control) * (start - way[0].control) > 0
    ):
        raise InputError(
            f"drift.from: the training branch ends at {control} = {way[-1].control:.6g} "
            "and does not "
            f"reach {start:g}. Start the drift on the branch."
        )
    if not is_stable(model.at({control: start}), state):
        raise InputError(
            f"drift.from: the training branch is unstable at {control} = {start:g}. "
            "Start the drift where it is stable."
        )
    if level is None:
        end = _walk(branch, stop + 10 * (stop - start))[-1]
        if end.kind != "fold":
            raise InputError(
                "drift.level: the training branch has no fold on the way of the drift, so tipping "
                f"has no default meaning. Give the value of {watch} to pass as `drift.level`, or "
                "extend `drift.to`."
            )
        level = float(end.state[position])
    if abs(level - state[position]) <= 1e-9 * np.abs(state).max():
        raise InputError(
            f"drift.watch: {watch} starts at the level {level:g} that it should pass. "
            "Watch another variable, or give `drift.level`."
        )
    return Outset(state, level, float(np.sign(level - state[position])))
