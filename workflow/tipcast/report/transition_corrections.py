"""A large model's forecast, with the bifurcations of cycles that the full equations correct."""

from collections.abc import Sequence

from tipcast.report.results import Json
from tipcast.report.wording import place
from tipcast.verification.checks import Check, verdict

_UNCORRECTED = {
    "lost": "shooting does not converge there",
    "unaffordable": "that would cost too much",
}


def _fault(cycle: Json, predicted: Json, summary: Json) -> str:
    """A clause on how the full cycle contradicts more than the place of a transition, or ""."""
    control, outcome = summary["control"], cycle["outcome"]
    if outcome in _UNCORRECTED:
        return ""
    where = f"{control} = {cycle['at']:.6g}"
    if outcome != "located":
        return f"is {'still stable' if outcome == 'stable' else 'already unstable'} at {where}"
    if cycle["kind"] != predicted["kind"]:
        return f"has a bifurcation of the kind `{cycle['kind']}` at {where}"
    if (cycle["at"] - summary["predict"]) * (predicted["at"] - summary["predict"]) < 0:
        return f"loses its stability at {where}, on the other side of the value to predict"
    return ""


def with_corrected_cycles(forecast: Json, summary: Json, cycles: Sequence[Json]) -> Json:
    """A forecast from `best`, given the content of cycles.json.

    The regimes remain those of `best`. So the check `correction` fails if the full cycle ends in
    another way, or so far off that the regime at the predicted value changes.
    """
    by_place = {cycle["reduced_at"]: cycle for cycle in cycles}
    transitions, used = [], []
    faults: list[str] = []
    for change in forecast["transitions"]:
        if cycle := by_place.get(change["at"]):
            used.append(cycle)
            faults += filter(None, [_fault(cycle, change, summary)])
            if cycle["outcome"] == "located":
                located = {key: cycle[key] for key in ("at", "kind", "interval", "reduced_at")}
                after = change["to"] if cycle["kind"] == change["kind"] else "undecided"
                change = {"from": change["from"], "to": after, **located, "source": "corrected"}
        transitions.append(change)
    if forecast["source"] != "best" or not used:
        return forecast
    forecast = forecast | {"cycles": used}
    if all(cycle["outcome"] in _UNCORRECTED for cycle in used):
        return forecast
    reason = "The full model's cycles end in the same ways as the reduced ones."
    if faults:
        reason = f"The reduced model is wrong: the full model's cycle {faults[0]}."
    checks = [Check.from_json(check) for check in forecast["checks"]]
    checks.append(Check.at_most("correction", len(faults), 0, reason))
    if any(cycle["outcome"] == "located" for cycle in used):
        forecast |= {"source": "corrected", "corrected_by": "full"}
    return forecast | verdict(checks) | {"transitions": transitions}


def correction_sentences(forecast: Json, control: str) -> list[str]:
    """Which places the full equations have corrected, and why any other is the reduced model's."""
    sentences = []
    for cycle in forecast.get("cycles", ()):
        subject = f"The reduced model's transition at {control} = {cycle['reduced_at']:.6g}"
        if cycle["outcome"] == "located":
            sentences.append(f"{subject} is corrected to {place(cycle)} by the full model's cycle.")
        elif cycle["outcome"] in _UNCORRECTED:
            reason = _UNCORRECTED[cycle["outcome"]]
            sentences.append(f"{subject} is not corrected in the full equations, since {reason}.")
    return sentences
