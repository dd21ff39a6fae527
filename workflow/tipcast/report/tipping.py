"""What is said about the paths of a tipping study: the entry `best`, and the answer in words."""

from typing import Any

from tipcast.report.answers import figure, opm_trust
from tipcast.verification.checks import Check

Json = dict[str, Any]
_KINDS = {"fold": "a fold", "hopf": "a Hopf point", "branch": "a branch point"}


def best_entry(verdict: Json, own: Json) -> Json:
    """The verdict of the search, with the transition that the paths of `best` show."""
    if not own["tipped"]:
        return verdict | {"transitions": []}
    # The median of so many paths has a standard error of 1.25 standard deviations over √n.
    error = own["std"] if verdict["error"] is None else verdict["error"]
    room = error + own["std"] * (0.05 + 3.1 / own["tipped"] ** 0.5)
    kind = (verdict["loss"] or {}).get("kind")
    change = {
        "at": own["median"], "from": "steady", "to": verdict["regime"], "range": own["range"],
        "kind": {"fold": "fold", "hopf": "hopf"}.get(kind or "", "other"),
        "interval": [own["median"] - room, own["median"] + room],
    }  # fmt: skip
    return verdict | {"transitions": [change]}


def difference(own: Json, other: Json, name: str, span: float) -> str:
    """What the other paths do, if that is not what the own ones do."""
    paths = other["tipped"] + other["not_tipped"] + other["diverged"]
    if abs(own["tipped"] - other["tipped"]) > 0.1 * paths + 2 * (paths > 2):
        return f"{other['tipped']:,} of its {paths:,} paths tip"
    if not (own["tipped"] and other["tipped"]):
        return ""
    spread = other["std"] if other["std"] > 1e-9 * span else span / 300
    chance = 2 / other["tipped"] ** 0.5 if other["tipped"] < paths else 0
    far = abs(own["median"] - other["median"]) > max(0.5, chance) * spread
    return f"it tips at {name} = {figure(other['median'], spread / 10)}" if far else ""


def drift_check(summary: Json) -> Check:
    """Does the paper's method answer the drift as the verified model does?"""
    if not summary["best"]["trusted"]:
        return Check("drift", False, "No verified model confirms its response to the drift.")
    outcomes, span = summary["thresholds"], abs(summary["drift_to"] - summary["drift_from"])
    if wrong := difference(outcomes["opm"], outcomes["best"], summary["control"], span):
        return Check("drift", False, f"The verified model differs under the drift: {wrong}.")
    return Check("drift", True, "Under the drift, it tips as the verified model does.")


def _paths(summary: Json, method: str, subject: str) -> str:
    own, name, paths = summary["thresholds"][method], summary["control"], summary["paths"]
    lost = f", and {own['diverged']:,} diverge" if own["diverged"] else ""
    if not own["tipped"]:
        end = f"{name} = {summary['drift_to']:g}"
        return f"None of {paths:,} paths of the {subject} tips by {end}{lost}."
    low, median, high = (
        figure(v, max(own["std"] / 10, 1e-5 * abs(own["median"])))
        for v in (own["range"][0], own["median"], own["range"][1])
    )
    return (
        f"The {subject} tips at {name} = {median} (95 % between {low} and {high}); "
        f"{own['tipped']:,} of {paths:,} paths tip{lost}."
    )


def findings(summary: Json) -> list[str]:
    """What `best` says: the paths, the errors, and the cause."""
    name, best, outcomes = summary["control"], summary["best"], summary["thresholds"]
    own, loss, sentences = (
        outcomes["best"],
        best["loss"],
        [_paths(summary, "best", "reduced model")],
    )
    if own["tipped"] and best["error"] is not None:
        sentences.append(
            f"Noise spreads that by {own['std']:.2g} (one standard deviation), and the reduction "
            f"may shift it by {best['error']:.2g}."
        )
    if loss:
        where = f"{_KINDS[loss['kind']]} at {name} = {loss['at']:.6g}"
        sentences.append(f"The steady state loses its stability in {where}.")
    if best["regime"] == "oscillating" and not own["tipped"]:
        crossing = "crossing" if summary.get("tipped") == "ever" else "lasting crossing"
        sentences.append(f"The paths then oscillate, with no {crossing} of the level.")
    return sentences


def tipping_answer(summary: Json) -> list[str]:
    """The sentences of `best`: any contradiction, its findings, and the verdict."""
    name, best, outcomes = summary["control"], summary["best"], summary["thresholds"]
    own, sentences = outcomes["best"], findings(summary)
    span = abs(summary["drift_to"] - summary["drift_from"])
    m, memories = best["resolved"], best["memories"]
    size = f"{m} coordinate{'s' * (m > 1)}"
    size += f" and {memories} linear memor{'ies' if memories > 1 else 'y'}" * bool(memories)
    size += f" for {summary['variables']} variables"
    if best["trusted"]:
        sentences.append(f"Trusted: a model of {size} is verified against the equations.")
    elif best["candidates"][-1]["trusted"]:
        sentences.append(f"Not trusted. {best['reasons'][0]}")
    else:
        nearest = f"no reduced model is verified, and one of {size} comes nearest"
        sentences.append(f"Not trusted: {nearest}. {best['reasons'][0]}")
    wrong = "full" in outcomes and difference(own, outcomes["full"], name, span)
    return [f"The full model disagrees: {wrong}."] * bool(wrong) + sentences


def opm_answer(summary: Json) -> str:
    """The same for the paper's method, with its own verdict."""
    return f"{_paths(summary, 'opm', 'OPM')} {opm_trust(summary)}"
