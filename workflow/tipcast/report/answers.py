"""A study's answer, in words."""

import math
from collections.abc import Callable
from typing import Any

_KINDS = {
    "hopf": "A Hopf bifurcation", "fold": "A fold", "doubling": "A period doubling",
    "torus": "A torus bifurcation", "symmetry": "A symmetry breaking", "chaos": "The {} of chaos",
    "jump": "A jump", "other": "A transition",
}  # fmt: skip


def figure(value: float, precision: float) -> str:
    """A value with the digits that a precision justifies."""
    if not (precision > 0 and value):
        return f"{value:.6g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(precision)) + 1
    return f"{value:#.{min(max(digits, 2), 10)}g}".rstrip(".")


def percent(share: float, rounding: Callable[[float], int] = round) -> str:
    """A share with two significant digits of its distance from 0 or 1, and at least one decimal."""
    if (distance := min(share, 1 - share)) <= 1e-12:
        return f"{share:.0%}"
    decimals = max(1 - math.floor(math.log10(100 * distance)), 1)
    return f"{rounding(100 * share * 10**decimals) / 10**decimals:.{decimals}f}%"


def place(change: dict[str, Any], verified: bool = True) -> str:
    """Where a transition is, with its interval or its sensitivity if it has one."""
    if "interval" in change:
        return interval(change, verified)
    ends = change.get("range", [0, 0])
    precision = max(3 * (change["bracket"][1] - change["bracket"][0]), (ends[1] - ends[0]) / 10)
    low, high = (figure(end, precision) for end in ends)
    return figure(change["at"], precision) + (
        f" (sensitivity {low} to {high})" if low != high else ""
    )


def opm_trust(summary: dict[str, Any]) -> str:
    """The verdict on the paper's method."""
    search = summary["resolved_search"]
    if search and not search["passed"]:
        return (
            f"Not trusted: no number of resolved modes passes the checks, and {search['resolved']} "
            "comes nearest."
        )
    if summary["trusted"]:
        return "Trusted: it passes every check on the training data."
    return f"Not trusted. {summary['reasons'][0]}"


def _state(label: str) -> str:
    return {"diverged": "diverges", "undecided": "settles on no clear regime"}.get(
        label, f"is {label}"
    )


def interval(change: dict[str, Any], verified: bool = True) -> str:
    """Where a transition of `best` is, and if it is verified its interval, rounded outwards."""
    low, high = change["interval"]
    digits = max(-math.floor(math.log10((high - low) / 3)), -300)
    scale, shown = 10.0**digits, f".{max(digits, 0)}f"
    if not verified:
        return f"{change['at']:{shown}} (not verified)"
    low, high = math.floor(low * scale) / scale, math.ceil(high * scale) / scale
    return f"{change['at']:{shown}} (between {low:{shown}} and {high:{shown}})"


def _nothing(summary: dict[str, Any], method: str) -> str:
    """How far a scan without transitions was decided."""
    name, spots = summary["control"], summary["undecided"][method]
    if not spots:
        return f"no transition up to {name} = {summary['scan_to']:g}"
    if spots[0]["from"] == summary["trained_at"]:
        return f"nothing, since its scan is undecided up to {name} = {spots[0]['to']:.6g}"
    return f"no transition up to {name} = {spots[0]['from']:.6g}, where its scan turns undecided"


def _contradiction(summary: dict[str, Any]) -> str:
    """What the full model, if it was run, does otherwise."""
    name, best, true = summary["control"], summary["best"], summary["regime"].get("full")
    where = f"at {name} = {summary['predict']:g}"
    error = summary["methods"]["best"].get("std_error")
    if true not in (None, "undecided", best["regime"]):
        return f"it {_state(true)} {where}"
    if error is not None and error > 0.1:
        return f"the standard deviations {where} are off by up to {error:.0%}"
    if (actual := summary["transitions"].get("full")) is None:
        return ""
    if not (actual and best["transitions"]):
        found = f"it has a transition at {name} = {place(actual[0])}" if actual else ""
        blind = summary["undecided"]["full"]
        return found or ("it has no transition" if best["transitions"] and not blind else "")
    (low, high), (first, last) = best["transitions"][0]["interval"], actual[0]["bracket"]
    return (
        f"its first transition is at {name} = {place(actual[0])}"
        if last < low or first > high
        else ""
    )


def findings(summary: dict[str, Any]) -> list[str]:
    """What `best` says about the next transition, and about r_P."""
    name, best = summary["control"], summary["best"]
    there = f"At {name} = {summary['predict']:g} the reduced model {_state(best['regime'])}"
    if "scan_to" not in summary:
        before = f"{summary['training_regime']} at {summary['trained_at']:g}"
        sentences = [f"{there}, where the training data are {before}."]
    elif best["transitions"]:
        first = best["transitions"][0]
        way = f"from {first['from']} to {first['to']}"
        way = way if first["from"] != first["to"] else f"within the {first['to']} regime"
        where = interval(first, best["trusted"])
        kind = _KINDS[first["kind"]].format("onset" if first["to"] == "chaotic" else "end")
        sentences = [f"{kind} comes at {name} = {where}, {way}.", f"{there}."]
    else:
        sentences = [f"The reduced model finds {_nothing(summary, 'best')}.", f"{there}."]
    return sentences


def trusted_sentence(subject: str, contradicted: bool) -> str:
    """That on a model which passed all its checks. They are blind to the runs of the full model."""
    if contradicted:
        return f"Rely on the full model, although {subject} passed its checks."
    return f"Trusted: {subject} is verified against the equations."


def transition_answer(summary: dict[str, Any]) -> list[str]:
    """The sentences of `best`: any contradiction, its findings, and the verdict."""
    best, sentences, wrong = summary["best"], findings(summary), _contradiction(summary)
    m = best["resolved"]
    size = f"{m} coordinate{'s' * (m > 1)} for {summary['variables']} variables"
    if best["trusted"]:
        sentences.append(trusted_sentence(f"a model of {size}", bool(wrong)))
    elif any(candidate["trusted"] for candidate in best["candidates"]):
        sentences.append(f"Not trusted. {best['reasons'][0]}")
    else:
        sentences.append(
            f"Not trusted: nothing smaller than the model is verified, and one of {size} comes "
            "nearest. "
            f"{best['reasons'][0]}"
        )
    return [f"The full model disagrees: {wrong}."] * bool(wrong) + sentences


def opm_answer(summary: dict[str, Any]) -> str:
    """The same for the paper's method, with its own verdict."""
    name, changes = summary["control"], summary["transitions"].get("opm")
    found = f"{_state(summary['regime']['opm'])} at {name} = {summary['predict']:g}"
    if changes:
        way = f"from {changes[0]['from']} to {changes[0]['to']}"
        found = f"goes {way} at {name} = {place(changes[0])}, and {found}"
    elif changes is not None:
        found = f"finds {_nothing(summary, 'opm')}, and {found}"
    modes = f"{summary['resolved']} mode{'s' * (summary['resolved'] > 1)}"
    return f"The OPM of {modes} {found}. {opm_trust(summary)}"
