"""What a model says about its transitions and the predicted value, in sentences."""

from collections.abc import Sequence

from tipcast.bifurcation.changes import outside_windows
from tipcast.report.results import Json
from tipcast.report.wording import behaviour, place, quantity

_NOUNS = {
    "hopf": "Hopf bifurcation",
    "fold": "fold",
    "doubling": "period doubling",
    "torus": "torus bifurcation",
    "symmetry": "symmetry breaking",
    "transcritical": "transcritical bifurcation",
    "homoclinic": "homoclinic bifurcation",
    "crisis": "crisis",
    "jump": "jump",
}
_MOST_LISTED = 3
"""A sentence lists so many transitions on the way, and counts the others."""


def asked_transition(transitions: Sequence[Json], study: Json) -> Json | None:
    """The transition into the regime at `predict`, or else the first one beyond that value.

    The windows within chaos do not count.
    """
    reach = abs(study["predict"] - study["trained_at"])
    main = outside_windows(transitions)
    passed = [change for change in main if abs(change["at"] - study["trained_at"]) <= reach]
    return passed[-1] if passed else next(iter(main), None)


def findings(summary: Json, scanned: bool) -> list[str]:
    """The findings of `best`. It can say that there is no transition only if it `scanned`."""
    best = summary["best"]
    if best["transitions"] or scanned:
        undecided = summary.get("undecided", {}).get("best", [])
        return way_sentences(best | {"undecided": undecided}, summary, "reduced model")
    before = f"{summary['training_regime']} at {summary['trained_at']:g}"
    return [
        f"{_at_prediction(best, summary, 'reduced model')}, where the training data are {before}."
    ]


def way_sentences(way: Json, study: Json, subject: str) -> list[str]:
    """The transition that was asked about, those on the way to it, and the regime at `predict`.

    `way` has a model's `transitions`, `regime` and `undecided` stretches, and whether it is
    `trusted`. `study` has the control and its values.
    """
    control, there = study["control"], f"{_at_prediction(way, study, subject)}."
    asked = asked_transition(way["transitions"], study)
    if asked is None:
        if way["transitions"]:
            return [f"The {subject} stays chaotic, apart from periodic windows.", there]
        return [f"The {subject} finds {_no_transition(study, way['undecided'])}.", there]
    main = outside_windows(way["transitions"])
    earlier = main[: main.index(asked)]
    before, after = asked["from"], asked["to"]
    change = f"within the {after} regime" if before == after else f"from {before} to {after}"
    if after == "undecided":
        change = f"and ends the {before} regime"
    named = _named(asked)
    where = _placed(asked, control, way["trusted"])
    sentences = [f"{named[0].upper()}{named[1:]} comes at {where}, {change}."]
    if earlier:
        listed = [f"{_named(t)} at {_placed(t, control, way['trusted'])}" for t in earlier]
        if len(listed) > _MOST_LISTED:
            listed[_MOST_LISTED - 1 :] = [f"{len(listed) - _MOST_LISTED + 1} more transitions"]
        verb = "comes" if len(listed) == 1 else "come"
        sentences.append(f"Before it {verb} {_enumeration(listed)}.")
    return [*sentences, there]


def _enumeration(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def _at_prediction(way: Json, study: Json, subject: str) -> str:
    return f"At {study['control']} = {study['predict']:g} the {subject} {behaviour(way['regime'])}"


def _named(transition: Json) -> str:
    """A transition as a noun phrase, such as "a subcritical Hopf bifurcation"."""
    if transition["kind"] == "chaos":
        return "the onset of chaos" if transition["to"] == "chaotic" else "the end of chaos"
    noun = _NOUNS.get(transition["kind"], "transition")
    return (
        f"a subcritical {noun}" if transition.get("criticality") == "subcritical" else f"a {noun}"
    )


def _placed(transition: Json, control: str, trusted: bool) -> str:
    """A place that the full model has located holds even if the reduced model is not trusted."""
    is_located = transition.get("source") in ("full", "corrected")
    return f"{control} = {place(transition, trusted or is_located)}"


def _no_transition(study: Json, gaps: Sequence[Json]) -> str:
    """The object of "finds", for a scan without transitions. It says how far that was decided."""
    control = study["control"]
    if not gaps:
        return f"no transition up to {control} = {study['scan_to']:g}"
    if gaps[0]["from"] == study["trained_at"]:
        return f"nothing, since its scan is undecided up to {control} = {gaps[0]['to']:.6g}"
    return f"no transition up to {control} = {gaps[0]['from']:.6g}, where its scan turns undecided"


def opm_finding(summary: Json) -> str:
    """The findings of the paper's method, in one sentence."""
    control, transitions = summary["control"], summary["transitions"].get("opm")
    predicate = f"{behaviour(summary['regime']['opm'])} at {control} = {summary['predict']:g}"
    if transitions:
        first = asked_transition(transitions, summary) or transitions[0]
        way = f"from {first['from']} to {first['to']}"
        predicate = f"goes {way} at {control} = {place(first)}, and {predicate}"
    elif transitions is not None:
        predicate = f"finds {_no_transition(summary, summary['undecided']['opm'])}, and {predicate}"
    return f"The OPM of {quantity(summary['resolved'], 'mode')} {predicate}."
