"""The content of summary.json."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from tipcast.diagnostics.bisection import transitions, with_ranges
from tipcast.diagnostics.thresholds import describe, skill
from tipcast.report.answers import tipping_answer, transition_answer
from tipcast.storage import FORMAT_VERSION
from tipcast.verification.survey import Survey
from tipcast.version import __version__

Json = dict[str, Any]


def _common(model: xr.Dataset, training: xr.Dataset, trust: Json, resolved: Json | None) -> Json:
    fitted = training.isel(mode=training["margin"].notnull())
    modes = fitted["mode"].values.tolist()
    return trust | {
        "format_version": FORMAT_VERSION,
        "tipcast_version": __version__,
        "control": model.attrs["control"],
        "trained_at": model.attrs["trained_at"],
        "variables": model.sizes["variable"],
        "resolved": int(training.attrs["resolved"]),
        "resolved_search": resolved,
        "tau": dict(zip(modes, fitted["tau"].values, strict=True)),
        "defect": dict(zip(modes, fitted["chosen_defect"].values, strict=True)),
        "data_notes": model.attrs["notes"].splitlines(),
    }


def _methods(comparison: xr.Dataset) -> Json:
    """Each method's exponent, and the largest error of its deviations where they are not tiny."""
    rows = {m: comparison.sel({"method": m}) for m in comparison["method"].values.tolist()}
    names, true = ("exponent", "exponent_error", "period", "note"), rows.get("full")
    result = {method: {name: one[name].item() for name in names} for method, one in rows.items()}
    if true is not None and true["regime"].item() not in ("steady", "diverged"):
        visible = true["std"].values >= 0.05 * true["std"].values.max()
        for method in rows.keys() - {"full"}:
            errors = abs(rows[method]["std"] / true["std"] - 1)
            result[method]["std_error"] = errors.values[visible].max()
    return result


def scan_transitions(scan: xr.Dataset, alternatives: Mapping[str, list[Json] | None]) -> Json:
    """Each method's transitions, with their ranges where the method has alternatives."""
    rows = zip(*(scan[n].values.tolist() for n in ("method", "control", "regime")), strict=True)
    found = {method: transitions(values, labels) for method, values, labels in rows}
    return {m: with_ranges(t, a) if (a := alternatives.get(m)) else t for m, t in found.items()}


def outcomes_of(tipping: xr.Dataset, tolerances: Sequence[float]) -> Json:
    """Each method's counts and thresholds, and its skill if the full model was run."""
    rows = zip(*(tipping[n].values for n in ("method", "threshold", "status")), strict=True)
    result, actual = {}, None
    for method, values, status in rows:
        own: Json = {} if actual is None else skill(values, actual, tolerances)
        result[str(method)] = describe(values, status) | own
        actual = values if method == "full" else actual
    return result


def transition_summary(
    model: xr.Dataset,
    training: xr.Dataset,
    trust: Json,
    base: xr.Dataset,
    comparison: xr.Dataset,
    survey: xr.Dataset,
    resolved: Json | None = None,
    scan: xr.Dataset | None = None,
    alternatives: list[Json] | None = None,
) -> Json:
    """The summary of a transition study."""
    methods, at = comparison["method"].values.tolist(), float(training.attrs["at"])
    surveyed = Survey.from_dataset(survey)
    summary: Json = _common(model, training, trust, resolved) | {
        "kind": "transition",
        "predict": at,
        "training_regime": surveyed.regime[surveyed.last],
        "regime": dict(zip(methods, comparison["regime"].values.tolist(), strict=True)),
        "methods": _methods(comparison),
        "transitions": {} if scan is None else scan_transitions(scan, {"opm": alternatives}),
        "alternatives": alternatives,
    }
    if scan is not None:
        values = scan["control"].values[0]
        summary["scan_to"] = at = float(values[np.isfinite(values)][-1])
        summary["scan_notes"] = sorted({note for note in scan["note"].values.ravel() if note})[:3]
    summary["floquet"] = surveyed.yardstick(at)
    if "full" in methods:
        true = np.linalg.norm(comparison["mean"].sel({"method": "full"}).values)
        error = abs(np.linalg.norm(base["base"].values) / true - 1)
        summary["extrapolation_error"] = error if true > 0.01 * float(model["amplitude"]) else None
    return {"answer": transition_answer(summary)} | summary


def tipping_summary(
    tolerances: list[float],
    model: xr.Dataset,
    training: xr.Dataset,
    trust: Json,
    branch: xr.Dataset,
    path: xr.Dataset,
    tipping: xr.Dataset,
    resolved: Json | None = None,
) -> Json:
    """The summary of a tipping study. A transition's `at` is the median threshold."""
    outcomes, b = outcomes_of(tipping, tolerances), branch.attrs
    after = path.attrs["destination"]
    regime = {m: after if o["tipped"] else "steady" for m, o in outcomes.items()}
    regime |= {
        m: "diverged" for m, o in outcomes.items() if 2 * o["diverged"] > tipping.sizes["path"]
    }
    special = branch.isel(point=branch["kind"].values != "")
    summary: Json = _common(model, training, trust, resolved) | {
        "kind": "tipping",
        "watch": b["watch"],
        "level": b["level"],
        "drift_to": b["to"],
        "paths": tipping.sizes["path"],
        "bifurcations": [
            {"kind": k, "at": c}
            for k, c in zip(special["kind"].values.tolist(), special["control"].values, strict=True)
        ],
        "thresholds": outcomes,
        "regime": regime,
        "transitions": {
            m: [{"at": o["median"], "from": "steady", "to": after, "range": o["range"]}]
            if o["tipped"]
            else []
            for m, o in outcomes.items()
        },
    }
    return {"answer": tipping_answer(summary)} | summary
