"""The reduction of a large model for a drift, from the problem to the verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from tipcast.bifurcation.stored_branch import loss_entry
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.models.sparse.model import SparseModel
from tipcast.numerics.work import limited
from tipcast.reduction.galerkin.inner import reduced_steady_state
from tipcast.reduction.galerkin.portraits import portraits
from tipcast.reduction.galerkin.reduced import Projected
from tipcast.reduction.galerkin.tipping import stated_errors, work
from tipcast.reduction.galerkin.tipping.branch import shared_grid, steady_states
from tipcast.reduction.galerkin.tipping.enrichment import BasisEstimate, enrich_basis
from tipcast.reduction.galerkin.tipping.map_edges import edge_points
from tipcast.reduction.galerkin.tipping.model import TippingModel
from tipcast.reduction.galerkin.tipping.paths import GalerkinPaths
from tipcast.reduction.galerkin.tipping.problem import DriftProblem
from tipcast.reduction.galerkin.tipping.runaway import point_of_no_return
from tipcast.reduction.galerkin.tipping.truncation import (
    BalancedTruncation,
    ClosureEstimate,
    untruncated,
)
from tipcast.reduction.galerkin.tipping.verification import CheckedProjection
from tipcast.reduction.result import Reduction, verdict_with_history
from tipcast.reduction.search import History, Round, search
from tipcast.tipping.plan import Point, planned
from tipcast.tipping.wiener import Stream
from tipcast.verification.checks import all_passed, verdict
from tipcast.verification.work_limit import with_work_limit


def reduce_for_study(
    model: SparseModel, s: Mapping[str, Any], branch: xr.Dataset | None = None
) -> Reduction[TippingModel]:
    """Reduce a large model for the drift and the map of a study, whose `branch` may be known."""
    dynamics = Dynamics(model, s["control"], s["train.at"])
    if branch is None:
        branch = steady_states(dynamics, s)
    problem = DriftProblem.of(dynamics, branch, s)
    grid = shared_grid(model, s)
    if grid is None:
        return reduce_for_drift(problem, s)
    return reduce_for_drift(problem, s, grid.landmarks(), grid.borders())


def reduce_for_drift(
    problem: DriftProblem,
    s: Mapping[str, Any],
    map_points: Sequence[Point] = (),
    map_rows: Sequence[Sequence[Point]] = (),
) -> Reduction[TippingModel]:
    """Enrich a basis until the full equations confirm its paths, then truncate the projection.

    Parameters
    ----------
    problem, s
        The drift, and the dotted settings of its study.
    map_points
        Points of a map that change only the drift. The model is verified at them too.
    map_rows
        The two ends of some rows of that map. The model is also verified where the outcome
        changes between them.

    Returns
    -------
    The model with its verdict. Its product is the `projection` on the whole basis.
    """
    problems = _with_point_of_no_return(_drifts_of_map(problem, s, map_points))
    solves, steps = work.allowance(len(problems) + len(map_rows))
    with limited(solves, steps) as spent:
        basis, histories = _basis_with_edges(problems, s, map_rows)
    with limited(solves, steps):
        fewest = 1 if s["resolved"] == "auto" else s["resolved"]
        truncation = search(BalancedTruncation(basis.drifts, fewest))

    closure, tried = truncation.best, list(truncation.history.rounds)
    if closure is None or not closure.round.passed:
        closure = untruncated(basis.drifts[0])
        tried.append(closure.round)
    checks = with_work_limit([*basis.round.checks, *closure.round.checks], spent, work.ADVICE)

    first, projection = problems[0], basis.drifts[0].ensemble.model
    model = TippingModel(_final_paths(basis.drifts, closure.model), first.start, projection)
    about = {
        **_facts(basis.drifts[0], closure, model.ensemble),
        **_errors(basis.drifts, closure, trusted=all_passed(checks)),
        "drifts": len(basis.drifts),
        "candidates": [_candidate_entry(candidate) for candidate in tried],
    }
    fields = partial(portraits, first.dynamics.model, closure.model, first.start, first.branch)
    histories.append(truncation.history)
    return Reduction(
        model,
        verdict_with_history(checks, histories, about),
        lambda: {"projection": projection.to_dataset()},
        fields,
    )


def _drifts_of_map(
    problem: DriftProblem, s: Mapping[str, Any], points: Sequence[Point]
) -> list[DriftProblem]:
    """The study's own drift, and then those at some points of its map that differ from it."""
    if not points:
        return [problem]
    model = problem.dynamics.model
    study_plan = planned(s, model, {})
    first = problem.along(study_plan)
    plans = [planned(s, model, point) for point in points]
    return [first, *(first.along(plan) for plan in plans if plan != study_plan)]


def _with_point_of_no_return(problems: Sequence[DriftProblem]) -> list[DriftProblem]:
    """The same drifts, whose paths end at a common point of no return if the model runs away."""
    gap = point_of_no_return(problems)
    return [
        replace(problem, experiment=problem.experiment.with_event(no_return=gap))
        for problem in problems
    ]


def _basis_with_edges(
    problems: Sequence[DriftProblem], s: Mapping[str, Any], rows: Sequence[Sequence[Point]]
) -> tuple[BasisEstimate, list[History]]:
    """Search for a basis. If its model finds edges in a map's rows, search again with those."""
    basis, history = enrich_basis(problems, s)
    model = problems[0].dynamics.model
    edges = edge_points(basis.drifts[0].ensemble, model, s, rows)
    if not edges:
        return basis, [history]
    at_edges = [problems[0].along(planned(s, model, point)) for point in edges]
    basis, second_history = enrich_basis([*problems, *at_edges], s)
    return basis, [history, second_history]


def _final_paths(drifts: Sequence[CheckedProjection], model: Projected) -> GalerkinPaths:
    """The paths of the final model under the first drift, at the finest step that any needs."""
    first = drifts[0]
    halvings = max(drift.ensemble.halvings for drift in drifts)
    if halvings == first.ensemble.halvings:
        return first.paths_of(model)
    return first.problem.ensemble(model, halvings)


def _facts(
    drift: CheckedProjection, closure: ClosureEstimate, ensemble: GalerkinPaths
) -> dict[str, Any]:
    """The entries of the verdict that describe the final model, whose paths are `ensemble`."""
    model, projection = closure.model, drift.ensemble.model
    return {
        "description": _description(model, projection),
        "method": model.kind,
        "resolved": model.size,
        "basis": projection.size,
        "degree": model.degree,
        "step": drift.problem.experiment.step_after(ensemble.halvings),
        "loss": loss_entry(closure.loss.kind, closure.loss.at) if closure.loss else None,
        "regime": _final_regime(drift),
    }


def _errors(
    drifts: Sequence[CheckedProjection], closure: ClosureEstimate, trusted: bool
) -> dict[str, Any]:
    """The entries of the verdict that state errors. Those of a flagged model are unknown."""
    tolerance = stated_errors.path_tolerance(drifts[0])
    if not trusted:
        return {
            "tolerance": tolerance,
            "error": None,
            "probability_error": None,
            "step_error": None,
        }
    errors = [stated_errors.trial_errors(drift, closure.model) for drift in drifts]
    return {
        "tolerance": tolerance,
        "error": stated_errors.threshold_error(drifts[0], closure.median_shift),
        "probability_error": max(error.probability for error in errors),
        "step_error": {"probability": errors[0].step_probability, "median": errors[0].step_median},
    }


def _candidate_entry(candidate: Round) -> dict[str, Any]:
    """The entry of a final model that was tried, in the verdict's list `candidates`."""
    outcome = verdict(candidate.checks)
    return {
        "resolved": candidate.size,
        "method": candidate.about["method"],
        "trusted": outcome["trusted"],
        "reasons": outcome["reasons"],
    }


def _description(model: Projected, projection: Projected) -> str:
    """The final model as a noun phrase, for the report."""
    unknowns = f"{projection.vectors.shape[1]:,} unknowns"
    vectors = "1 vector" if projection.size == 1 else f"{projection.size} vectors"
    if model is projection:
        return f"a projection of {unknowns} on {vectors}"
    coordinates = "1 coordinate" if model.size == 1 else f"{model.size} coordinates"
    return f"a model of {coordinates} in a basis of {vectors}, for {unknowns},"


def _final_regime(drift: CheckedProjection) -> str:
    """What the projection does at the end of the drift, as its first trial path shows it.

    Under `tipped: ever` a path ends when it tips, so this is undecided if most paths do. So it is
    for a model that depends on the time.
    """
    model, experiment = drift.ensemble.model, drift.ensemble.experiment
    if model.schedule is not None or (experiment.event.ever and drift.trial.tips.mean() > 0.5):
        return "undecided"
    path = drift.ensemble.record(Stream.TRIAL, 0)
    last = path.coordinates[-1]
    if not np.isfinite(last).all() or path.escape(experiment) < np.inf:
        return "diverged"
    control = float(experiment.controls(experiment.duration))
    steady = reduced_steady_state(model, last, control)
    if steady is None:
        return "undecided"
    eigenvalues = np.linalg.eigvals(model.jacobian(steady, control))
    leading = eigenvalues[eigenvalues.real.argmax()]
    if leading.real < 0:
        return "steady"
    return "oscillating" if leading.imag else "undecided"
