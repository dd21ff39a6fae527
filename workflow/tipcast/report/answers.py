"""A study's answer, in words."""

import math
from typing import Any


def figure(value: float, precision: float) -> str:
    """A value with the digits that a precision justifies."""
    if not (precision > 0 and value):
        return f"{value:.6g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(precision)) + 1
    return f"{value:#.{min(max(digits, 2), 10)}g}".rstrip(".")


def place(change: dict[str, Any]) -> str:
    """Where a transition is, with its range if it has one."""
    ends = change.get("range", [0, 0])
    precision = max(3 * (change["bracket"][1] - change["bracket"][0]), (ends[1] - ends[0]) / 10)
    low, high = (figure(end, precision) for end in ends)
    return figure(change["at"], precision) + (f" (range {low} to {high})" if low != high else "")


def _trust(summary: dict[str, Any]) -> str:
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


def transition_answer(summary: dict[str, Any]) -> str:
    """The next transition, any onset of chaos, the regime at r_P, and the verdict."""
    name, changes = summary["control"], summary["transitions"].get("opm")
    there = f"{_state(summary['regime']['opm'])} at {name} = {summary['predict']:g}"
    model = f"The reduced model of {summary['resolved']} mode{'s' * (summary['resolved'] > 1)}"
    if (true := summary["regime"].get("full")) not in (None, summary["regime"]["opm"]):
        there += f" (the full model {_state(true)})"
    if changes is None:
        before = f"{summary['training_regime']} at {summary['trained_at']:g}"
        return f"{model} {there}, where the training data are {before}. {_trust(summary)}"
    if not changes:
        return (
            f"{model} finds no transition up to {name} = {summary['scan_to']:g}, and {there}. "
            f"{_trust(summary)}"
        )
    first, chaos = changes[0], [t for t in changes[1:] if t["to"] == "chaotic"][:1]
    found = f"goes from {first['from']} to {first['to']} at {name} = {place(first)}"
    found += "".join(f", turns chaotic at {place(change)}" for change in chaos)
    refined = []
    for wanted in (first, *chaos):
        same = [t for t in summary["transitions"].get("opm_refined", []) if t["to"] == wanted["to"]]
        refined += [f"{change['to']} from {place(change)}" for change in same[:1]]
    better = f" Refined, it is {' and '.join(refined)}." if refined else ""
    return f"{model} {found}, and {there}.{better} {_trust(summary)}"


def tipping_answer(summary: dict[str, Any]) -> str:
    """Where the paths tip, how many do not, and the verdict."""
    own, name, paths = summary["thresholds"]["opm"], summary["control"], summary["paths"]
    lost = f", and {own['diverged']:,} diverge" if own["diverged"] else ""
    if not own["tipped"]:
        return (
            f"None of {paths:,} paths of the reduced model tips by {name} = "
            f"{summary['drift_to']:g}{lost}. {_trust(summary)}"
        )
    low, median, high = (
        figure(v, max(own["std"] / 10, 1e-5 * abs(own["median"])))
        for v in (own["range"][0], own["median"], own["range"][1])
    )
    return (
        f"The reduced model tips at {name} = {median} (95 % between {low} and {high}); "
        f"{own['tipped']:,} of {paths:,} paths tip{lost}. {_trust(summary)}"
    )
