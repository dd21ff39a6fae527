"""The forecast of a tipping study from the full equations of a small model."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tipcast.bifurcation.diagram.steady_states import branch_from
from tipcast.datasets import combined, dataset
from tipcast.errors import InputError
from tipcast.files import plain
from tipcast.forecast.ensemble import (
    REFINEMENT,
    FullEnsemble,
    full_ensemble,
    least_paths,
    path_work,
)
from tipcast.forecast.full_drift import FullDrift, FullDrifts
from tipcast.forecast.full_map import FullPoints
from tipcast.forecast.order import level_checks, order_details, watching
from tipcast.forecast.result import Forecast, Json
from tipcast.forecast.step_effects import median_interval
from tipcast.models.dense_system import DenseSystem
from tipcast.models.forcing_period import recurrent_part
from tipcast.models.integration.pilot import relaxation
from tipcast.models.noise import is_silent
from tipcast.numerics.kernels.width import lane_width
from tipcast.tipping.attractor_start import attractor_from
from tipcast.tipping.cycles import start_loss
from tipcast.tipping.drift_branch import RANGE
from tipcast.tipping.ensemble import outcomes_dataset
from tipcast.tipping.event import DIVERGED
from tipcast.tipping.maps import MAPS, map_part
from tipcast.tipping.paths import destination, run_paths
from tipcast.tipping.plan import Point, shifted_model
from tipcast.tipping.points import Grid
from tipcast.tipping.probabilities import interval
from tipcast.tipping.thresholds import describe
from tipcast.tipping.wiener import Stream
from tipcast.verification.checks import Check


def _bifurcations_ahead(full: FullDrift) -> list[Json]:
    """Those of the steady branch in the direction of the drift, or the first of a cycle."""
    drift = full.drift
    branch = drift.branch
    if full.attractor is not None or not drift.model.autonomous:
        loss = start_loss(drift).loss
        return [loss | {"on": "cycle"}] if loss else []
    far = branch.values.max() if branch.end > branch.begin else branch.values.min()
    system = DenseSystem(drift.model)
    followed = branch_from(system, branch.control, branch.start, branch.begin, float(far))
    zero = RANGE.zero_below * abs(branch.end - branch.begin)
    return [
        {
            "kind": point.kind,
            "at": point.at if abs(point.at) >= zero else 0.0,
            "criticality": point.criticality,
        }
        for point in (followed.bifurcations if followed else ())
    ]


def _question(full: FullDrift, settings: Mapping[str, Any]) -> Json:
    """The details that need no path."""
    drift = full.drift
    branch = drift.branch
    # A study with no steady start has many paths by default, since they may start anywhere.
    is_unique = not (drift.sigma.any() or (full.attractor and full.attractor.scattered))
    details = {
        "kind": "tipping",
        "control": branch.control,
        "variables": list(drift.model.variables),
        "watch": branch.watch,
        "level": branch.level,
        "tipped": drift.tipped,
        "paths": 1 if settings["moving"] and is_unique else settings["drift.paths"],
        "random": not is_unique,
        "noisy": not is_silent(settings["drift.noise"]),
        "trained_at": settings["train.at"],
        "start_regime": full.start_regime,
        "forced": not drift.model.autonomous,
        "drift_from": branch.begin,
        "drift_to": branch.end,
    }
    if settings["watches"]:
        details["watches"] = [name for name, _ in settings["watches"]]
    if drift.course:
        details["course_time"] = [drift.course.begin, drift.course.end]
    if varied := settings["drift.vary"]:
        parameters = settings["drift.parameters"] or {}
        details["study_values"] = {name: parameters[name] for name in varied if name in parameters}
    return details


def _probability(ensemble: FullEnsemble) -> Json:
    """The share of the paths that tip. Its interval allows that those which diverge tip too.

    If the interval reaches down to 0, the probability is known only by a `bound`.
    """
    outcomes = ensemble.outcomes
    value = float(outcomes.tips.mean())
    if not ensemble.experiment.random:
        return {"value": value, "interval": [value, value], "bound": False}
    tipped, paths = int(outcomes.tips.sum()), len(outcomes.status)
    error = ensemble.pairs.on_probability().bound
    low = interval(tipped, paths, error)[0]
    high = interval(tipped + int((outcomes.status == DIVERGED).sum()), paths, error)[1]
    return {"value": value, "interval": [low, high], "bound": bool(low <= 0 or not tipped)}


def _median_intervals(
    ensemble: FullEnsemble, span: tuple[float, float]
) -> tuple[list[float], list[float]]:
    """The 95 % intervals of the median threshold and of the median time, with the step's error."""
    experiment, pairs = ensemble.experiment, ensemble.pairs
    times = ensemble.outcomes.time[ensemble.outcomes.tips]
    intervals = []
    for measure, bounds in (
        (experiment.controls, span),
        (np.asarray, (0.0, experiment.duration)),
    ):
        values, error = measure(times), pairs.on_median(measure).bound
        if experiment.integrator == "euler":
            # It dates a crossing only to a step, so two steps may agree on a date by accident.
            error += np.ptp(measure(np.median(times) + np.array([0, experiment.step])))
        low, high = median_interval(values, bounds) if experiment.random else values[[0, 0]]
        intervals.append(np.clip([low - error, high + error], *bounds))
    return intervals[0].tolist(), (experiment.origin + intervals[1]).tolist()


def _final_regime(full: FullDrift, ensemble: FullEnsemble, path: int) -> str:
    """The regime to which one path leads if the control stays at its last value."""
    drift, experiment = full.drift, ensemble.experiment
    flow, numbers = full.flow(experiment), range(path, path + 1)
    run = run_paths(
        [flow], experiment, full.seed, Stream.FORECAST, numbers, experiment.steps, False
    )
    end = run.records[0][1][-1, :, 0]
    if not np.isfinite(end).all():  # A path that has tipped may only have outrun the scheme.
        return "undecided" if ensemble.outcomes.tips[path] else "diverged"
    final, period = drift.at(drift.final), None
    if not final.autonomous:
        final, period = recurrent_part(shifted_model(final, experiment.duration), end)
    is_near_rest = final.autonomous and destination(final, end, experiment.event) == "steady"
    with suppress(InputError):  # The run blows up, or is too long.
        if is_near_rest and relaxation(final, end).at_rest:  # A cycle may surround that state.
            return "steady"
        return attractor_from(final, end, period).regime
    return "undecided"


def with_paths(
    known: Forecast,
    ensemble: FullEnsemble,
    span: tuple[float, float],
    final_regime: Callable[[int], str],
) -> Forecast:
    """The forecast with the answer of an ensemble.

    The control stays within the `span`, and `final_regime` says where a path leads in the end.
    """
    experiment, outcomes = ensemble.experiment, ensemble.outcomes
    count = len(outcomes.status)
    stored = outcomes_dataset(experiment, {"full": outcomes}, range(count))
    outcome, times = (
        describe(stored[of].values[0], outcomes.status) for of in ("threshold", "time")
    )
    details = {**known.details, "paths": count, "outcome": outcome, "step": experiment.step}
    if count < known.details["paths"]:
        details["paths_asked"] = known.details["paths"]
    if experiment.course:
        details["times"] = times

    # Each regime is that of the first path with the outcome in question.
    usual = int(np.argmax(outcomes.status == np.bincount(outcomes.status).argmax()))
    regime, transitions = final_regime(usual), []
    if outcomes.tips.any():
        tipping = int(outcomes.tips.argmax())
        passed = [point for point in known.steady[:1] if span[0] <= point["at"] <= span[1]]
        of_threshold, of_time = _median_intervals(ensemble, span)
        transition = {
            "at": outcome["median"],
            "kind": passed[0]["kind"] if passed else "other",
            "from": known.details["start_regime"],
            "to": regime if tipping == usual else final_regime(tipping),
            "interval": of_threshold,
            "range": outcome["range"],
        }
        if experiment.course:
            transition |= {"time": times["median"], "time_interval": of_time}
        transitions.append(transition)
    return replace(
        known,
        checks=[*ensemble.checks, *known.checks],
        regime=regime,
        transitions=transitions,
        probability=_probability(ensemble),
        details=details,
        dataset=stored,
    )


def _order_row(full: FullDrift, ensemble: FullEnsemble) -> Json:
    """How likely one watched quantity is to tip, and where and when it does."""
    experiment, outcomes = ensemble.experiment, ensemble.outcomes
    row: Json = {
        "watch": experiment.event.watch,
        "level": experiment.event.level,
        "probability": _probability(ensemble),
        "diverged": int((outcomes.status == DIVERGED).sum()),
        "threshold": None,
        "time": None,
    }
    times = outcomes.time[outcomes.tips]
    if len(times):
        of_threshold, of_time = _median_intervals(ensemble, full.drift.branch.span)
        threshold, time = np.median(experiment.controls(times)), np.median(times)
        row["threshold"] = {"median": float(threshold), "interval": of_threshold}
        row["time"] = {"median": float(experiment.origin + time), "interval": of_time}
    return row


def _with_order(forecast: Forecast, full: FullDrift, ensemble: FullEnsemble) -> Forecast:
    """The forecast with the order of several watched quantities, and their tipping in each path."""
    experiment, ensembles = ensemble.experiment, [ensemble, *ensemble.further]
    rows = [_order_row(full, each) for each in ensembles]
    times = np.array([each.outcomes.time for each in ensembles])
    thresholds = np.where(np.isnan(times), np.nan, experiment.controls(times))
    stored = dataset(
        {"watched": [row["watch"] for row in rows], "path": forecast.dataset["path"].values},
        watched_threshold=("watched path", thresholds, "control as a watched quantity tips"),
        watched_time=("watched path", experiment.origin + times, "time at which it tips"),
    )
    return replace(
        forecast,
        details={**forecast.details, **order_details(rows, ensembles)},
        dataset=combined(forecast.dataset, stored),
    )


def _critical_row(part: Json, along: str) -> Json:
    edge = part["critical"]["full"]
    point = part["points"][0]["point"]
    return {
        "at": {name: value for name, value in point.items() if name != along},
        "changes": edge.get("changes", 0),
        "tips_above": bool(edge.get("tips_above")),
        "verified": not edge.get("reason"),
        "full": edge.get("at"),
        "value": edge.get("at"),
        "interval": edge.get("interval"),
    }


def _map_check(parts: Sequence[Json]) -> Check:
    answers = [*(part["critical"]["full"] for part in parts)]
    answers += [answer for part in parts for answer in part["points"]]
    reasons = [answer["reason"] for answer in answers if answer.get("reason")]
    finding = "Halving the step confirms the map's outcomes and critical values."
    if reasons:
        finding = f"The map is not verified everywhere. {reasons[0]}"
    return Check.at_most("map", len(reasons), 0, finding)


def with_critical_values(
    forecast: Forecast,
    settings: Mapping[str, Any],
    points_of: Callable[[Sequence[Point]], FullPoints],
    work_of_run: float = 0.0,
) -> Forecast:
    """The forecast with the critical value in each row of a map without noise."""
    grid = Grid(settings["drift.vary"])
    rows = grid.parts(whole_rows=True)
    runs = sum(len(row) + MAPS.most_bisections for row in rows)
    if not settings["unreduced"] and runs * work_of_run > REFINEMENT.most_work:
        return replace(forecast, withheld="its map exceeds the limit of work")
    parts = []
    for row in rows:
        points = points_of(row)
        parts.append(map_part(points, settings, row, ["full"], points.edge))
    return replace(
        forecast,
        checks=[*forecast.checks, _map_check(parts)],
        critical=[_critical_row(part, grid.along) for part in parts],
        details={**forecast.details, "along": grid.along},
        dataset=forecast.dataset.assign_attrs(map_parts=json.dumps(plain(parts))),
    )


def drift_forecast(drifts: FullDrifts) -> Forecast:
    """Whether and when the full model tips under a study's own drift.

    The paths start on whatever attractor the model has, and their step is halved until it no longer
    matters. If `truth: false` or the limit of work forbids them, the forecast has only the
    bifurcations ahead. If the study has no reduced model to take over, they always run.
    """
    model, settings, full = drifts.model, drifts.settings, drifts.at()
    known = Forecast([], steady=_bifurcations_ahead(full), details=_question(full, settings))
    further = [watching(full, name, level) for name, level in (settings["watches"] or ())[1:]]
    if not (settings["truth"] or settings["unreduced"]):
        return replace(known, withheld="`truth: false` forbids its runs")
    paths = known.details["paths"]
    ensemble = full_ensemble(full, paths, least_paths(settings, paths), further)
    if ensemble is None:
        return replace(known, withheld="its paths exceed the limit of work")
    premises = [*full.premises(), *level_checks(full, further)]
    forecast = with_paths(
        replace(known, checks=premises),
        ensemble,
        full.drift.branch.span,
        partial(_final_regime, full, ensemble),
    )
    if further:
        forecast = _with_order(forecast, full, ensemble)
    if not (settings["drift.vary"] and is_silent(settings["drift.noise"])):
        return forecast
    size = len(full.drift.model.variables)
    work_of_run = lane_width(size) * path_work(full.experiment(), size)
    return with_critical_values(
        forecast, settings, partial(FullPoints, model, settings), work_of_run
    )
