"""The steady states along a drift, and the experiment that they define."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.errors import InputError
from tipcast.large_tipping.experiment import Ramp
from tipcast.projection.given import first_guess
from tipcast.projection.responses import to_forces
from tipcast.sparse.branch import SteadyStates
from tipcast.sparse.checking import require_admissible
from tipcast.sparse.continuation import follow
from tipcast.sparse.dynamics import Dynamics
from tipcast.sparse.spectrum import leading
from tipcast.sparse.steady import near_steady, newton, relaxed
from tipcast.sparse.weighting import echo, weighted

BEYOND = 0.25
"""The share of the drift by which the branch is followed past each of its ends."""


def resting_state(d: Dynamics, guess: Array) -> Array:
    """The stable steady state at the training value that a state leads to."""
    x = near_steady(d, guess, d.at)
    if (x := relaxed(d, guess, d.at) if x is None else x) is None:
        raise InputError(
            f"train.at: no steady state is found from `initial` at {d.control} = {d.at:g}. Start "
            "nearer to one, or train elsewhere."
        )
    if (value := leading(d, d.jacobian(x, d.at)).values[0]).real >= 0:
        raise InputError(
            f"train.at: at {d.control} = {d.at:g} the steady state near `initial` is unstable, "
            f"with the eigenvalue {value:.3g}. Train where it is stable, or change `initial`."
        )
    return x


def _start(d: Dynamics, x: Array, begin: float) -> Array:
    if begin == d.at:
        return x
    points = follow(d, x, d.at, begin, 2 * d.at - begin, beyond=False)
    lost = [p for p in points if p.kind and (p.control - begin) * (begin - d.at) <= 0]
    near = min(points, key=lambda p: abs(p.control - begin))
    if lost or (state := newton(d, near.state, begin)) is None:
        end = (lost or points[-1:])[0].control
        raise InputError(
            f"drift.from: the training branch is stable only up to {d.control} = {end:.6g}, and "
            f"not at {begin:g}. Start the drift where it is stable."
        )
    return state


def branch_of(d: Dynamics, s: Mapping[str, Any], names: Sequence[str]) -> xr.Dataset:
    """The branch from the start of the drift, with the training state and the level to pass."""
    begin, end, watch, level = (s[f"drift.{key}"] for key in ("from", "to", "watch", "level"))
    rest, room = resting_state(d, first_guess(d, s)), BEYOND * (end - begin)
    points = follow(d, _start(d, rest, begin), begin, end + room, begin - room)
    branch = SteadyStates.of(d, points, names)
    watched, folds = branch.observable[:, names.index(watch)], np.flatnonzero(branch.kind == "fold")
    if level is None and not len(folds):
        others = [f", only a {b['kind']} point at {b['at']:.6g}" for b in branch.bifurcations()]
        raise InputError(
            f"drift.level: the training branch has no fold on the way of the drift"
            f"{''.join(others)}, so tipping has no default meaning. Give the value of {watch} to "
            "pass as `drift.level`, or extend `drift.to`."
        )
    level = float(watched[folds[0]]) if level is None else level
    if abs(level - watched[0]) <= 1e-9 * np.abs(watched).max():
        raise InputError(
            f"drift.watch: {watch} starts at the level {level:g} that it should pass. "
            "Watch another observable, or give `drift.level`."
        )
    about = {"watch": watch, "level": level, "side": np.sign(level - watched[0])}
    base = ("unknown", rest, {"long_name": "steady state at the training value"})
    return branch.to_dataset().assign(base=base).assign_attrs(about | {"from": begin, "to": end})


@dataclass(frozen=True)
class Setting:
    """All that `best` starts from."""

    d: Dynamics
    branch: SteadyStates
    base: Array
    ramp: Ramp
    seed: int

    @classmethod
    def of(cls, d: Dynamics, branch: xr.Dataset, s: Mapping[str, Any]) -> Self:
        """From a stored branch and a study's settings."""
        a = branch.attrs
        ramp = Ramp(
            float(a["from"]), float(a["to"]), s["drift.rate"], s["drift.noise"], a["watch"],
            float(a["level"]), float(a["side"]), s["drift.tipped"],
        )  # fmt: skip
        for key in ("train.noise", "drift.noise"):
            require_admissible(d, s[key], key)
        b, start = SteadyStates.from_dataset(branch), (branch["state"].values[0], ramp.start)
        rate, last = abs(b.eigenvalue[0, 0]), b.stable - 1
        forced = to_forces(d, *start, d.patterns(ramp.noise)[:, :24], rate)
        changes = [echo(d, *start, b.state[last] - b.state[0], rate), b.eigenvector[last, 0]]
        d = weighted(d, *start, [*changes, np.sum(forced, axis=0)])
        return cls(d, b, branch["base"].values, ramp, s["seed"])

    @property
    def start(self) -> Array:
        """The state at t = 0."""
        return self.branch.state[0]
