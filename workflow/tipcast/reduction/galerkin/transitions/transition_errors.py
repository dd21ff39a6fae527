"""The error of a predicted transition: how far it is from the full model's, in the control.

Where a steady state ends, the full steady state is continued until it loses its stability, so the
error is computed. Where a cycle ends, its leading Floquet exponent λ(c) passes zero. If the full
model's exponent exceeds the reduced one by δ just before, the transition is off by about |δ / λ'|.
The end of a torus or of chaos is reported with its bracket, and is not checked.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tipcast.bifurcation.cycles import continued
from tipcast.bifurcation.diagram.naming import BRANCH_POINTS, with_branch_points_named
from tipcast.bifurcation.following import Change
from tipcast.bifurcation.steady_branch import follow_branch
from tipcast.bifurcation.stored_branch import stopped_note
from tipcast.models.sparse.frozen import frame_of, resting_state
from tipcast.reduction.galerkin.reduced import Projected
from tipcast.reduction.galerkin.transitions.error_estimates import oscillation_error, passage_error
from tipcast.reduction.galerkin.transitions.problem import ScanProblem
from tipcast.reduction.galerkin.transitions.snapshot_sets import (
    LocalSnapshots,
    SteadyPoint,
    along_branch,
    around_steady_state,
)
from tipcast.reduction.galerkin.transitions.tolerances import TOLERANCES
from tipcast.verification.checks import Check

Json = dict[str, Any]


@dataclass(frozen=True)
class TransitionSettings:
    """Where a transition is examined, in shares of the scan. All values are empirical."""

    steady_run_up: float = 0.01
    """The full branch is continued from so far before the last value known to be steady."""
    steady_margin: float = 0.05
    """It may turn back so much further, and is followed so far beyond the next attractor."""
    pitchfork_margin: float = 0.15
    """It is followed so far beyond an imperfect pitchfork, whose place is less certain."""
    gross_error: float = 0.1
    """A steady transition that is off by more makes the estimate of what follows it useless."""
    cycle_run_up: float = 0.02
    """A cycle's exponent is compared so far before its end, where it is still clearly stable."""
    safety: float = 2.0
    """The stated interval reaches this many times the estimated error to each side."""
    least_margin: float = 1e-3
    """Half of the bracket is added to that, and at least this."""
    cycle_margin: float = 5e-3
    """So much more is added for a cycle, whose error is only estimated."""


TRANSITIONS = TransitionSettings()


@dataclass(frozen=True)
class TransitionEstimate:
    """The checks of a predicted transition, and its entry in a summary.

    There is no entry for an imperfect pitchfork that the full model does not have.
    """

    checks: list[Check]
    entry: Json | None


class _Offset(NamedTuple):
    """The full model's bifurcation minus the predicted one; infinite if no such one is found."""

    value: float
    failure: str = ""
    """If the search has failed, a sentence on why. Then the full model may well have one."""
    kind: str = ""
    """The kind of the full model's bifurcation, if it is found."""


class TransitionErrors:
    """The estimates for the transitions of one subinterval, over all rounds of its enrichment.

    A transition moves from one round to the next, so it is recognized by the regime that it ends
    and by its kind. `snapshots` holds what the latest estimate of each has found.
    """

    def __init__(self, problem: ScanProblem) -> None:
        self.problem = problem
        self.snapshots: dict[str, LocalSnapshots] = {}
        self._previous_places: dict[str, float] = {}
        self._repeats: Counter[str] = Counter()

    def refutation(self, model: Projected, change: Change) -> Check | None:
        """The failed check of a steady state that ends far elsewhere or otherwise, if it does.

        That costs far less than the error of an oscillation, and spares the estimate for one that
        does not exist.
        """
        if change.edge.label != "steady":
            return None
        offset, failure, _ = self._steady_offset(model, change)
        if self._ends_training_branch(change) and math.isfinite(offset):
            return None  # the basis holds that bifurcation already
        limit = TRANSITIONS.gross_error * abs(self.problem.span)
        check = self._check(change.at, abs(offset), limit, failure)
        return None if check.passed else check

    def estimate(self, model: Projected, change: Change, locate: bool) -> TransitionEstimate:
        """Estimate the error of a jump's transient and, with `locate`, that of the place."""
        span, checks = abs(self.problem.span), self._passage_checks(model, change)
        at, width = change.at, abs(change.bracket[1] - change.bracket[0])
        error = width
        if locate and change.edge.label == "steady":
            offset, failure, full_kind = self._steady_offset(model, change)
            error = abs(offset)
            # A basis may unfold a branch point, so the full model's normal form names it.
            change = replace(change, kind=full_kind or change.kind)
            if change.rounded and not failure:
                # The full model's branch decides whether and where it bifurcates.
                if math.isinf(offset):
                    return TransitionEstimate([], None)
                at += offset
                error = width = 0.0
            checks.append(self._check(at, error, TOLERANCES.steady_transition * span, failure))
        elif locate and change.edge.is_periodic:
            error = self._cycle_error(model, change)
            if change.rounded:
                error = max(error, width / 2)
            checks.append(self._check(at, error, TOLERANCES.cycle_transition * span))
        entry = _entry(change, at, width, error, span)
        if change.edge.label != "steady" and not change.edge.is_periodic:
            entry["verified"] = False  # its interval is only the reduced model's bracket
        return TransitionEstimate(checks, entry)

    def _check(self, at: float, error: float, limit: float, failure: str = "") -> Check:
        finding = f"within {error:.2g}" if math.isfinite(error) else "not at all"
        reason = (
            f"The original equations confirm the transition at {self.problem.dynamics.control} = "
            f"{at:.6g} {finding}; {limit:.2g} is allowed."
        )
        return Check.at_most("transition", error, limit, f"{reason} {failure}".strip())

    def _passage_checks(self, model: Projected, change: Change) -> list[Check]:
        if not (change.jumps and change.after.approach):
            return []
        key = f"passage after {_key(change)}"
        previous = self.snapshots.get(key, LocalSnapshots())
        estimate = passage_error(self.problem.structure, model, change.after, previous)
        self.snapshots[key] = estimate.snapshots
        return list(estimate.checks)

    def _ends_training_branch(self, change: Change) -> bool:
        """Whether it stands for the first bifurcation of the training branch, which is known."""
        branch = self.problem.branch
        if branch.loss is None:
            return False
        return bool((change.before.value - branch.values[branch.loss]) * self.problem.span < 0)

    def _steady_offset(self, model: Projected, change: Change) -> _Offset:
        """The full model's bifurcation minus the predicted one."""
        if not self._ends_training_branch(change):
            return self._offset_by_continuation(model, change)
        branch = self.problem.branch
        assert branch.loss is not None
        point = self.problem.branch_point(branch.loss)
        if _same_kind(change, branch.kind[branch.loss]):
            return _Offset(float(point.control - change.at), kind=str(branch.kind[branch.loss]))
        # Another mode is nearly critical too, and the basis has made it the first. So all known
        # modes are taken as leading.
        self.snapshots[_key(change)], _ = around_steady_state(
            self.problem.structure, point, critical=True, least=len(point.eigenvalues)
        )
        return _Offset(math.inf)

    def _offset_by_continuation(self, model: Projected, change: Change) -> _Offset:
        structure, dynamics, span = self.problem.structure, self.problem.dynamics, self.problem.span
        before = change.before.value - TRANSITIONS.steady_run_up * span
        start = continued(model, change.before, before) or change.before
        parameters = {dynamics.control: start.value}
        state = resting_state(dynamics, model.lift(start.state, parameters), parameters)
        if state is None:
            where = f"{dynamics.control} = {start.value:.6g}"
            return _Offset(math.inf, f"No steady state is found near the predicted one at {where}.")
        dynamics = frame_of(dynamics, state, parameters)
        margin = TRANSITIONS.pitchfork_margin if change.rounded else TRANSITIONS.steady_margin
        to = change.after.value + margin * span
        back = before - TRANSITIONS.steady_margin * span
        curve = follow_branch(
            dynamics, dynamics.control, state, start.value, to, back, until_loss=True
        )
        points = with_branch_points_named(dynamics, dynamics.control, curve, span).points
        loss = next((point for point in points if point.kind and point.spectrum), None)

        learned = loss or points[0]
        if learned.spectrum:
            eigenpairs = learned.spectrum.values, learned.spectrum.vectors.T
            critical = SteadyPoint(learned.state, learned.control, *eigenpairs)
            snapshots, _ = around_steady_state(structure, critical, critical=True)
            branch = along_branch(structure, [(point.state, point.control) for point in points])
            self.snapshots[_key(change)] = replace(snapshots, transients=[branch])
        if loss is None and curve.stopped:
            end = points[-1].control
            failure = stopped_note("The steady states", dynamics.control, end, curve.stopped)
            return _Offset(math.inf, failure)
        if loss is None or points[0].growth > 0 or not _same_kind(change, loss.kind):
            return _Offset(math.inf)
        return _Offset(loss.control - change.at, kind=loss.kind)

    def _cycle_error(self, model: Projected, change: Change) -> float:
        """The larger of |δ / λ'| and of how far the transition has moved since the last round."""
        key, last = _key(change), change.edge
        run_up = TRANSITIONS.cycle_run_up * self.problem.span
        cycle = continued(model, last, last.value - run_up) or change.before
        repeats = self._repeats[key]
        previous = self.snapshots.get(key, LocalSnapshots())
        estimate = oscillation_error(self.problem.structure, model, cycle, previous, repeats)
        moved = abs(change.at - self._previous_places.get(key, math.inf))
        self.snapshots[key] = estimate.snapshots
        self._previous_places[key] = change.at
        self._repeats[key] += 1

        if not all(check.passed for check in estimate.checks if check.name != "stability"):
            # Beside a fold or a Hopf point the orbit's relative error need not become small, so
            # there the agreement of two bases decides alone.
            return moved if change.kind in ("fold", "hopf") else math.inf
        slope = (last.growth.real - cycle.growth.real) / ((last.value - cycle.value) or np.nan)
        return float(np.fmax(abs(estimate.excess / slope), moved if repeats else 0.0))


def _key(change: Change) -> str:
    return f"{change.before.label} {change.kind}"


def _same_kind(change: Change, full_kind: str) -> bool:
    """Whether a steady state ends as the full model's does.

    A basis may turn a pitchfork into a fold, so only real and complex crossings are told apart. An
    imperfect pitchfork must be a branch point of the full model.
    """
    if change.rounded:
        return full_kind in BRANCH_POINTS
    return (full_kind == "hopf") == (change.kind == "hopf")


def _entry(change: Change, at: float, width: float, error: float, span: float) -> Json:
    """A transition for a summary. `bracket` holds the reduced model's, and `interval` is to hold
    the full model's."""
    radius = TRANSITIONS.safety * min(error, span) + max(width / 2, TRANSITIONS.least_margin * span)
    if change.edge.is_periodic:
        radius += TRANSITIONS.cycle_margin * span
    return {
        "at": at,
        "from": change.before.label,
        "to": change.after.label,
        "kind": change.kind,
        "bracket": [at - width / 2, at + width / 2],
        "interval": [at - radius, at + radius],
    }
