"""The branch of steady states, where the drift starts on it, and the level that tipping passes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tipcast.arrays import Array
from tipcast.datasets import Stored, attribute, stored
from tipcast.errors import InputError
from tipcast.integrators.continuation import Point, continue_branch, is_stable, nearest_steady_state
from tipcast.model.base import Model
from tipcast.problems.requirements import require_drivable


@dataclass(frozen=True, eq=False)
class Branch(Stored):
    """Steady states over the drift and half as much around it. `reference` is that of F_ref.

    A path is beyond the level where side * (watched - level) > 0.
    """

    control: str
    reference: int
    watch: str
    level: float
    side: float
    begin: float = attribute("from")
    end: float = attribute("to")
    variables: Sequence[str] = stored("variable")
    start: Array = stored("variable", "steady state at the start of the drift")
    values: Array = stored("point", "control parameter", "control")
    state: Array = stored("point variable", "steady state")
    unstable: Array = stored("point", "number of unstable eigenvalues")
    growth: Array = stored("point", "largest real part")
    kind: Array = stored("point", "fold, hopf or branch at a bifurcation")

    @cached_property
    def way(self) -> Array:
        """The points from the start of the drift to the first loss of stability, if there is one.

        It may lie somewhat beyond the end of the drift.
        """
        sign = 1 if self.end > self.begin else -1
        order = np.arange(len(self.values))[::sign]
        here = int(np.flatnonzero(order == self.reference)[0])
        marked = np.flatnonzero(self.kind[order] != "")
        first, last = marked[marked < here].max(initial=-1) + 1, marked[marked > here][:1]
        stable = order[first : last[0] + 1 if len(last) else None]
        ahead = sign * (self.values[stable] - self.begin) >= 0
        return stable[ahead] if ahead.any() else stable[-1:]

    @property
    def loss(self) -> int | None:
        """The point at which the steady state first loses its stability."""
        return int(self.way[-1]) if self.kind[self.way[-1]] else None

    def within(self, values: Array) -> Array:
        """Which values of the control the drift passes."""
        return (values - self.begin) * (values - self.end) <= 0

    @property
    def resting(self) -> Array:
        """The stable points within the drift, on any part of the branch."""
        return np.flatnonzero(self.within(self.values) & (self.unstable == 0) & (self.kind == ""))


def _walk(points: list[Point], here: int, towards: float) -> Point:
    """Where the way from a point towards a control value ends: at a fold, or at that value."""
    sign = 1 if towards >= points[here].control else -1
    way = points[here::sign]
    return next((p for p in way if p.kind == "fold" or sign * (p.control - towards) >= 0), way[-1])


def _start(model: Model, control: str, points: list[Point], here: int, begin: float) -> Array:
    there, near = model.at({control: begin}), _walk(points, here, begin)
    state = nearest_steady_state(there, near.state, [])
    beyond = (begin - near.control) * (begin - points[here].control) > 0
    if state is None or (near.kind == "fold" and beyond):
        raise InputError(
            f"drift.from: the training branch ends at {control} = {near.control:.6g} and does not "
            f"reach {begin:g}. Start the drift on the branch."
        )
    if not is_stable(there, state):
        raise InputError(
            f"drift.from: the training branch is unstable at {control} = {begin:g}. "
            "Start the drift where it is stable."
        )
    return state


def branch_for(model: Model, control: str, steady: Array, settings: Mapping[str, Any]) -> Branch:
    """The branch through a steady state of `model`, for the `drift` in a study's settings.

    The default level is that at the fold ahead.
    """
    begin, end, watch, level = (settings[f"drift.{k}"] for k in ("from", "to", "watch", "level"))
    require_drivable(model, control, begin, end)
    at = model.parameters[control]
    low, high = min(begin, end, at), max(begin, end, at)
    try:
        room = (high - low) / 2
        points = continue_branch(model, control, steady, low - room, high + room)
    except np.linalg.LinAlgError:
        raise InputError(
            f"train.at: the Jacobian is singular at {control} = {at:g}, so the steady state is not "
            "isolated. Train away from the bifurcation."
        ) from None
    here = int(np.argmin([np.abs(p.state - steady).max() + abs(p.control - at) for p in points]))
    start = _start(model, control, points, here, begin)
    if level is None:
        fold = _walk(points, here, end + 10 * (end - begin))
        if fold.kind != "fold":
            ahead = (p for p in points if (p.control - begin) * (end - begin) > 0)
            hopf = [f", only a Hopf point at {p.control:.6g}" for p in ahead if p.kind == "hopf"]
            raise InputError(
                f"drift.level: the training branch has no fold on the way of the drift"
                f"{''.join(hopf[:1])}, so tipping has no default meaning. Give the value of "
                f"{watch} to pass as `drift.level`, or extend `drift.to`."
            )
        level = float(model.observe(watch, fold.state[None], control, fold.control)[0])
    first = float(model.observe(watch, start[None], control, begin)[0])
    if not np.isfinite(first - level):
        raise InputError(f"drift.watch: {watch} is not finite on the branch. Watch another.")
    size = np.abs(start).max() if watch in model.variables else abs(first)
    if abs(level - first) <= 1e-9 * size:
        raise InputError(
            f"drift.watch: {watch} starts at the level {level:g} that it should pass. "
            "Watch another variable, or give `drift.level`."
        )
    tiny = 1e-10 * (high - low)  # a bifurcation at 0 should read so
    points = [replace(p, control=0.0) if abs(p.control) < tiny else p for p in points]
    rows = [(p.control, p.state, p.unstable, p.eigenvalues.real.max(), p.kind) for p in points]
    side, columns = float(np.sign(level - first)), map(np.array, zip(*rows, strict=True))
    return Branch(control, here, watch, level, side, begin, end, model.variables, start, *columns)
