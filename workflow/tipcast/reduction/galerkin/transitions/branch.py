"""branch.nc of a large transition study: the training, and the steady branch that starts there.

It needs no reduction. The forecast, the diagram and the reduction all read it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from tipcast.arrays import Array
from tipcast.bifurcation.branch import SteadyStates
from tipcast.bifurcation.first_loss import Announce, early_loss, stored_with_kinds
from tipcast.bifurcation.steady_branch import follow_branch
from tipcast.datasets import combined
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.models.sparse.frozen import frame_of
from tipcast.reduction.galerkin.given_states import first_guess
from tipcast.reduction.galerkin.transitions.training import trained


@dataclass(frozen=True)
class ReachSettings:
    """The range of the branch, as shares of the scan. The values are empirical."""

    empty_scan: float = 0.01
    """A study that predicts at its training value takes this share of that value as its length."""
    margins: tuple[float, float] = (0.5, 0.1)
    """The branch may turn back so far before the scan, and is followed so far beyond."""


REACH = ReachSettings()


def reach_of(study: Mapping[str, Any], at: float) -> tuple[float, float]:
    """The farther of `predict` and `scan.to`, and the signed length of the way from `at`."""
    predict = study["predict"]
    scan_end = predict if study["scan.to"] is None else study["scan.to"]
    end = max(predict, scan_end, key=lambda c: abs(c - at))
    return end, end - at or REACH.empty_scan * (abs(at) or 1)


def widened(at: float, end: float, span: float, margins: tuple[float, float]) -> Sequence[float]:
    """The two ends of a range, each moved outwards by its share of the `span`."""
    return at - margins[0] * span, end + margins[1] * span


def training_branch(
    dynamics: Dynamics,
    study: Mapping[str, Any],
    names: Sequence[str],
    start: Array | None = None,
    announce: Announce | None = None,
) -> xr.Dataset:
    """The training at `dynamics.at`, and its branch, which has no points unless that is steady.

    A `start` takes the place of the model's `initial` and of the last given state. `announce` gets
    the `early_loss`, if there is one.
    """
    at = dynamics.at
    start = first_guess(dynamics, study) if start is None else start
    back, to = widened(at, *reach_of(study, at), REACH.margins)

    looked_from: list[Array] = []

    def look_ahead(state: Array) -> None:
        looked_from.append(state)
        if announce and (loss := early_loss(frame_of(dynamics, state, {}), state, at, to, back)):
            announce(loss)

    training, curve = trained(dynamics, study, at, start, look_ahead), None
    if training.settled is None:
        if not looked_from:  # Only the run has found the steady state.
            look_ahead(training.state)
        dynamics = frame_of(dynamics, training.state, {})
        curve = follow_branch(dynamics, dynamics.control, training.state, at, to, back)
    states = SteadyStates.of(dynamics, curve, names)
    return combined(stored_with_kinds(dynamics, states), training.to_dataset())
