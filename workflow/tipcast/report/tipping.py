"""The entries of a summary on tipping: what becomes of the paths, and how likely that is."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from tipcast.report.maps import map_check, map_summary
from tipcast.report.rare_map import rare_map_summary
from tipcast.report.results import Json, StudyResults
from tipcast.report.switching import switching_summary
from tipcast.report.warning import warning_summary
from tipcast.report.wording import finest_kind
from tipcast.tipping.probabilities import interval
from tipcast.tipping.thresholds import describe, skill
from tipcast.verification.checks import Check, verdict


def tipping_entries(results: StudyResults, tolerances: Sequence[float]) -> Json:
    """What a study says about its ensemble, and about any map, switching and early warning.

    Under a course the control need not be monotonic, so errors and `tolerances` refer to the time.
    """
    tipping, forecast = results.tipping, results.forecast
    assert tipping is not None
    has_course = "course_time" in tipping.attrs
    thresholds = outcomes_of(tipping, () if has_course else tolerances)
    if results.branch is None:
        assert forecast is not None
        drift = {"from": forecast["drift_from"], "to": forecast["drift_to"]} | tipping.attrs
        forced = forecast["forced"]
    else:
        drift = results.branch.attrs | tipping.attrs
        forced = "cycle" in drift or "period" in drift
    entries: Json = {
        "kind": "tipping",
        "drift_from": drift["from"],
        "drift_to": drift["to"],
        "forced": forced,
        "watch": drift["watch"],
        "level": drift["level"],
        "tipped": tipping.attrs.get("tipped", "finally"),
        "paths": tipping.sizes["path"],
        "thresholds": thresholds,
    }
    if has_course:
        entries["times"] = outcomes_of(tipping, tolerances, "time")
        entries["course_time"] = tipping.attrs["course_time"]
    if results.verdict is None:
        assert forecast is not None
        entries |= {
            key: {"full": forecast[key]} for key in ("probability", "regime", "transitions")
        }
    else:
        entries |= _reduction_entries(results, entries)
    if results.warning is not None:
        entries["warning"] = warning_summary(results.warning)
    if results.switching is not None:
        entries["switching"] = switching_summary(results.switching)
    if results.map is not None:
        is_rare = "rare" in results.map.attrs
        entries["map"] = (rare_map_summary if is_rare else map_summary)(results.map)
    return entries


def _reduction_entries(results: StudyResults, entries: Json) -> Json:
    """The verdict on `best`, and each method's probability, regime and transition."""
    assert results.verdict is not None and results.tipping is not None
    thresholds, best = entries["thresholds"], _best_entry(results, entries)
    probability = _probabilities(thresholds, results.verdict.get("probability_error"))
    found = {"probability": probability, "best": best}
    found |= _regimes_and_transitions(results.path, thresholds, best)
    if "full" in thresholds and "tolerance" in best:
        found["twins"] = _twins(results.tipping, best["tolerance"])
    return found


def outcomes_of(tipping: xr.Dataset, tolerances: Sequence[float], of: str = "threshold") -> Json:
    """Each method's counts and thresholds or times, and its skill if the full model was run.

    The full model may have run only the first paths. Its other statuses are NaN.
    """
    rows = zip(tipping["method"].values, tipping[of].values, tipping["status"].values, strict=True)
    outcomes, actual = {}, None
    for method, values, status in rows:
        outcomes[str(method)] = describe(values, status)
        if method == "full":
            actual = values[np.isfinite(status)]
        elif actual is not None and tolerances:
            outcomes[str(method)] |= skill(values[: len(actual)], actual, tolerances)
    return outcomes


def tally(outcome: Json) -> tuple[int, int]:
    """The number of a method's paths that tip, and the number of all its paths."""
    return outcome["tipped"], outcome["tipped"] + outcome["not_tipped"] + outcome["diverged"]


def _probabilities(outcomes: Json, reduction_error: float | None) -> Json:
    """By method, the share of the paths that tip, with its 95 % interval.

    That of `best` also covers the error of its reduction. If an interval reaches down to 0, the
    probability is known only by a `bound`.
    """
    probabilities = {}
    for method, outcome in outcomes.items():
        tipped, paths = tally(outcome)
        error = (reduction_error or 0.0) if method == "best" else 0.0
        low, high = interval(tipped, paths, error)
        bound = paths > 1 and bool(low < 1e-12)
        probabilities[method] = {"value": tipped / paths, "interval": [low, high], "bound": bound}
    return probabilities


def _best_entry(results: StudyResults, entries: Json) -> Json:
    """The verdict on `best` with its transition. The check of a map that it has drawn joins it."""
    assert results.verdict is not None
    times = entries["times"]["best"] if "times" in entries else None
    thresholds = entries["thresholds"]["best"]
    changes = [_transition(results.verdict, thresholds, times)] if thresholds["tipped"] else []
    best = results.verdict | {"transitions": changes}
    if results.map is not None and "rare" not in results.map.attrs:
        checks = [Check.from_json(check) for check in best["checks"]]
        best |= verdict([*checks, map_check(results.map)])
    return best


def kind_of_transition(best: Json) -> str:
    """That of the reduced model's loss of stability, or "other"."""
    loss = finest_kind(best["loss"]) if best["loss"] else ""
    return loss if loss in ("fold", "hopf", "symmetry", "transcritical") else "other"


def _transition(best: Json, thresholds: Json, times: Json | None) -> Json:
    """The median of the paths that tip, with an interval for the reduction and the sampling.

    The median of n normal samples has a standard error of 1.25 σ / √n. The interval allows 2.5 such
    errors, and 0.05 σ more for the error of the error estimate. An unverified model gets σ in place
    of its error. Under a course, the interval is one of the time.
    """
    measured = times or thresholds
    spread = measured["std"]
    reduction_error = spread if best["error"] is None else best["error"]
    half_width = reduction_error + spread * (0.05 + 3.1 / thresholds["tipped"] ** 0.5)
    ends = [measured["median"] - half_width, measured["median"] + half_width]
    transition = {
        "at": thresholds["median"],
        "from": "steady",
        "to": best["regime"],
        "range": thresholds["range"],
        "kind": kind_of_transition(best),
        "interval": ends,
    }
    if times:
        transition |= {
            "time": times["median"],
            "time_interval": ends,
            "interval": thresholds["range"],
        }
    return transition


def _regimes_and_transitions(path: xr.Dataset | None, thresholds: Json, best: Json) -> Json:
    """Those of `best`, and of each method whose first path has the regime in which it ends."""
    regimes: Json = {}
    transitions: Json = {}
    if path is not None and "regime" in path:
        ends = path["regime"].values.tolist()
        for (method, outcome), end in zip(thresholds.items(), ends, strict=True):
            if 2 * outcome["diverged"] > tally(outcome)[1]:
                regimes[method] = "diverged"
            else:
                regimes[method] = end if outcome["tipped"] or end == "oscillating" else "steady"
            transitions[method] = []
            if outcome["tipped"]:
                transitions[method].append(
                    {
                        "at": outcome["median"],
                        "from": "steady",
                        "to": end,
                        "range": outcome["range"],
                    }
                )
    return {
        "regime": regimes | {"best": best["regime"]},
        "transitions": transitions | {"best": best["transitions"]},
    }


def _twins(tipping: xr.Dataset, tolerance: float) -> Json:
    """How many paths the full model ran, and how many of them end as their reduced paths do.

    `reduced_tipped` counts those of the same reduced paths that tip.
    """
    full, best = (tipping.sel({"method": method}) for method in ("full", "best"))
    measure = "time" if "course_time" in tipping.attrs else "threshold"
    was_run = full["status"].notnull()
    apart = np.abs(full[measure] - best[measure]) > tolerance
    return {
        "run": int(was_run.sum()),
        "agree": int(((full["status"] == best["status"]) & ~apart).sum()),
        "tolerance": tolerance,
        "reduced_tipped": int((was_run & (best["status"] == 0)).sum()),
    }
