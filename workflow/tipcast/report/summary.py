"""The content of summary.json."""

from typing import Any

import numpy as np
import xarray as xr

from tipcast.analysis.alternatives import with_ranges
from tipcast.analysis.survey import floquet_yardstick
from tipcast.diagnostics.scanning import transitions
from tipcast.diagnostics.thresholds import describe, skill
from tipcast.report.answers import tipping_answer, transition_answer
from tipcast.storage import FORMAT_VERSION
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
    result = {}
    for method in comparison["method"].values.tolist():
        one = comparison.sel({"method": method})
        result[method] = {
            k: one[k].item() for k in ("exponent", "exponent_error", "period", "note")
        }
        if "full" in comparison["method"] and method != "full":
            true = comparison.sel({"method": "full"})
            visible = true["std"].values >= 0.05 * true["std"].values.max()
            if true["regime"].item() not in ("steady", "diverged"):
                result[method]["std_error"] = (
                    abs(one["std"] / true["std"] - 1).values[visible].max()
                )
    return result


def transition_summary(
    model: xr.Dataset,
    training: xr.Dataset,
    trust: Json,
    resolved: Json | None,
    base: xr.Dataset,
    comparison: xr.Dataset,
    survey: xr.Dataset,
    scan: xr.Dataset | None,
    alternatives: list[Json] | None,
) -> Json:
    """The summary of a transition study."""
    methods, at = comparison["method"].values.tolist(), float(training.attrs["at"])
    summary: Json = _common(model, training, trust, resolved) | {
        "kind": "transition",
        "predict": at,
        "training_regime": survey["regime"]
        .sel(control=model.attrs["trained_at"], method="nearest")
        .item(),
        "regime": dict(zip(methods, comparison["regime"].values.tolist(), strict=True)),
        "methods": _methods(comparison),
        "transitions": {},
        "alternatives": alternatives,
    }
    if scan is not None:
        for method, values, labels in zip(
            *(scan[n].values.tolist() for n in ("method", "control", "regime")), strict=True
        ):
            found = transitions(values, labels)
            summary["transitions"][method] = (
                with_ranges(found, alternatives) if method == "opm" and alternatives else found
            )
        values = scan["control"].values[0]
        summary["scan_to"] = at = float(values[np.isfinite(values)][-1])
        summary["scan_notes"] = sorted({note for note in scan["note"].values.ravel() if note})[:3]
    summary["floquet"] = floquet_yardstick(survey, at)
    if "full" in methods:
        true = np.linalg.norm(comparison["mean"].sel({"method": "full"}).values)
        summary["extrapolation_error"] = (
            abs(np.linalg.norm(base["base"].values) / true - 1)
            if true > 0.01 * float(model["amplitude"])
            else None
        )
    return {"answer": transition_answer(summary)} | summary


def tipping_summary(
    tolerances: list[float],
    model: xr.Dataset,
    training: xr.Dataset,
    trust: Json,
    resolved: Json | None,
    branch: xr.Dataset,
    path: xr.Dataset,
    tipping: xr.Dataset,
) -> Json:
    """The summary of a tipping study. A transition's `at` is the median threshold."""
    methods, b = tipping["method"].values.tolist(), branch.attrs
    values = dict(zip(methods, tipping["threshold"].values, strict=True))
    outcomes = {
        m: describe(values[m], status)
        for m, status in zip(methods, tipping["status"].values, strict=True)
    }
    for method in methods[1:] if "full" in methods else []:
        outcomes[method] |= skill(values[method], values["full"], tolerances)
    after = path.attrs["destination"]
    regime = {m: after if o["tipped"] else "steady" for m, o in outcomes.items()}
    regime |= {m: "diverged" for m, o in outcomes.items() if 2 * o["diverged"] > len(values[m])}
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
