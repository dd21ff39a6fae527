"""What a reduced model says about its paths under a drift, in sentences."""

import math

import numpy as np

from tipcast.report import corrected_findings
from tipcast.report.maps import map_sentences
from tipcast.report.results import Json
from tipcast.report.switching import switching_sentence
from tipcast.report.warning import warning_sentences
from tipcast.report.wording import assignments, loss_sentence, percent, percent_range, significant

_FEW_TIPPED = 10
"""With fewer paths that tip, the 95 % interval of a probability spans a factor of over 3."""


def findings(summary: Json, corrected: bool = False) -> list[str]:
    """The findings of `best`: any map, the paths and their errors, the cause, and the warning.

    If they are `corrected`, those on the paths are the forecast's.
    """
    control = summary["control"]
    has_own_map = "map" in summary and "rare" not in summary["map"]
    sentences = map_sentences(summary["map"], control) if has_own_map else []
    if "switching" in summary:
        sentences.append(switching_sentence(summary["switching"]))
        if corrected:
            sentences.append(corrected_findings.source_sentence(summary))
    else:
        if corrected:
            sentences += corrected_findings.ensemble_sentences(summary)
        else:
            sentences.append(ensemble_sentence(summary, "best", "reduced model"))
            sentences += _error_sentences(summary)
        if "times" in summary:
            sentences.append(event_sentence(summary))
    if summary.get("forced"):
        # A forced model oscillates anyway, and the start of its drift is no baseline for a warning.
        subject = "The full model's forced cycle"
        return sentences + [
            loss_sentence(subject, at, control, 4) for at in summary["bifurcations"]
        ]
    if loss := summary["best"]["loss"]:
        sentences.append(loss_sentence("The steady state", loss, control))
    if summary["best"]["regime"] == "oscillating" and not summary["thresholds"]["best"]["tipped"]:
        crossing = "crossing" if summary.get("tipped") == "ever" else "lasting crossing"
        sentences.append(f"The paths then oscillate, with no {crossing} of the level.")
    if "warning" in summary:
        sentences += warning_sentences(summary["warning"], control)
    return sentences


def rare_event_sentences(summary: Json) -> list[str]:
    """The advice to use `drift.rare`, if too few of the forecast's noisy paths tip."""
    forecast = summary["forecast"]
    if "rare" in summary or not (forecast.get("noisy") and forecast["probability"]):
        return []
    counts = forecast["outcome"] if forecast["source"] == "full" else summary["thresholds"]["best"]
    is_few = counts["tipped"] < min(_FEW_TIPPED, counts["not_tipped"])
    if not (is_few or forecast["probability"]["bound"]):
        return []
    return [
        "Too few paths tip for a precise probability: set `drift.rare: true` to estimate it, "
        "however small it is."
    ]


def event_sentence(summary: Json) -> str:
    """What counts as tipping."""
    watch, level = summary["watch"], f"{summary['level']:.4g}"
    if summary["tipped"] == "ever":
        return f"A path tips if {watch} passes {level}."
    if "times" in summary:
        return f"A path tips if {watch} ends beyond {level}."
    return f"A path tips when {watch} passes {level} for good."


def _error_sentences(summary: Json) -> list[str]:
    """How much of the uncertainty of the threshold, and of the probability, is the reduction's."""
    best, outcome, paths = summary["best"], summary["thresholds"]["best"], summary["paths"]
    sentences = []
    if outcome["tipped"] and best["error"] is not None and "times" not in summary and paths > 1:
        sentences.append(
            f"Noise spreads that by {outcome['std']:.2g} (one standard deviation), and the "
            f"reduction may shift it by {best['error']:.2g}."
        )
    is_estimate = 0 < outcome["tipped"] < paths and not summary["probability"]["best"]["bound"]
    if is_estimate and _has_probability(summary, "best"):
        points = 100 * best["probability_error"]
        sentences.append(
            f"The probability's interval allows {points:.2g} points for the reduction."
        )
    return sentences


def _has_probability(summary: Json, method: str) -> bool:
    """Whether the error of a method's share of paths is known, which makes it a probability."""
    if method == "full":
        return True
    return method == "best" and summary["best"].get("probability_error") is not None


def _probability_clause(summary: Json, method: str) -> str:
    """The words that follow the count of the paths that tip. The interval is rounded outwards."""
    share = summary["probability"][method]
    if not _has_probability(summary, method):
        return f", a share of {percent(share['value'])}" if share["value"] else ""
    if share["bound"]:
        high = percent(share["interval"][1], math.ceil)
        return f", which gives only a bound: the probability is below {high}"
    return f", a probability of {percent(share['value'])} ({percent_range(share['interval'])})"


def ensemble_sentence(summary: Json, method: str, subject: str) -> str:
    """How many paths of a method tip, and where or when. `subject` is its name in the sentence."""
    if "times" in summary:
        return _under_course(summary, method, subject)
    return _under_ramp(summary, method, subject)


def _under_course(summary: Json, method: str, subject: str) -> str:
    outcome, paths = summary["times"][method], summary["paths"]
    opening = "Under the course"
    if values := summary.get("map", {}).get("study_values"):
        opening += f" with {assignments(values)}"
    median = ""
    if outcome["tipped"]:
        median = f"t = {significant(outcome['median'], np.ptp(summary['course_time']) / 3000)}"
    if paths == 1 and not outcome["diverged"]:
        return f"{opening}, the {subject} {f'tips at {median}' if median else 'does not tip'}."
    sentence = f"{opening}, {outcome['tipped']:,} of {paths:,} paths of the {subject} tip"
    sentence += _probability_clause(summary, method)
    if median and not summary["probability"][method]["bound"]:
        sentence += f", half of them by {median}"
    if outcome["diverged"]:
        sentence += f"; {outcome['diverged']:,} diverge"
    return f"{sentence}."


def _under_ramp(summary: Json, method: str, subject: str) -> str:
    outcome, control, paths = summary["thresholds"][method], summary["control"], summary["paths"]
    tipped, end = outcome["tipped"], f"{control} = {summary['drift_to']:g}"
    in_doubt = paths > 1 and tipped < paths and _has_probability(summary, method)
    closing = _probability_clause(summary, method) if in_doubt else ""
    if outcome["diverged"]:
        closing += f", and {outcome['diverged']:,} diverge"
    if paths == 1 and not (tipped or outcome["diverged"]):
        return f"The {subject} does not tip by {end}."
    if not tipped:
        return f"None of {paths:,} paths of the {subject} tips by {end}{closing}."
    if in_doubt and summary["probability"][method]["bound"]:
        return f"{tipped:,} of {paths:,} paths of the {subject} tip by {end}{closing}."
    precision = max(outcome["std"] / 10, 1e-5 * abs(outcome["median"]))
    median = significant(outcome["median"], precision)
    if paths == 1:
        return f"The {subject} tips at {control} = {median}."
    low, high = (significant(value, precision) for value in outcome["range"])
    return (
        f"The {subject} tips at {control} = {median} (95 % between {low} and {high}); "
        f"{tipped:,} of {paths:,} paths tip{closing}."
    )
