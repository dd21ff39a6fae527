"""The forecast of a study with `drift.rare`, as numbers and in sentences."""

import math
from collections.abc import Callable, Sequence

from tipcast.report.results import Json
from tipcast.report.wording import assignments, quantity, significant
from tipcast.verification.checks import Check, verdict

_LISTED_NAMES = 4
"""A saddle is given by so many quantities: the watched one, and the first of the others."""
_NUMBERS = {2: "two", 3: "three", 4: "four", 5: "five", 6: "six"}
_ROUNDING = 1e-9
"""A coordinate of a saddle below this share of the level, or of the largest, is 0."""


def two_digits(value: float, rounding: Callable[[float], int] = round) -> str:
    """A positive number with two significant digits, such as 0.0031 or 1.2e-6."""
    if not 0 < value < math.inf:
        return f"{value:g}"
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    rounded = rounding(value / unit) * unit
    if 1e-3 <= rounded < 1e5:
        return significant(rounded, rounded / 10) if rounded < 10 else f"{rounded:,.0f}"
    mantissa, exponent = f"{rounded:.1e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def with_interval(entry: Json) -> str:
    """A value with its interval, which is rounded outwards."""
    low, high = entry["interval"]
    ends = two_digits(low, math.floor), two_digits(high, math.ceil)
    return f"{two_digits(entry['value'])} (95 % between {ends[0]} and {ends[1]})"


def ensemble_check(rare: Json, ordinary: Json) -> Check:
    """Is the estimate possible, given the ordinary ensemble of the full model?

    The two 95 % intervals must meet, which they fail to do by chance less than once in 100.
    """
    (low, high), (least, most) = (
        rare["probability"]["interval"],
        ordinary["probability"]["interval"],
    )
    reason = f"The ordinary ensemble of {ordinary['paths']:,} paths allows this probability."
    apart = max(least - high, low - most, 0.0)
    if apart:
        reason = (
            f"The ordinary ensemble of {ordinary['paths']:,} paths contradicts it, with a "
            f"probability of {with_interval(ordinary['probability'])}."
        )
    return Check.at_most("ensemble", apart, 0.0, reason)


def rare_forecast(ordinary: Json, rare: Json, of_map: Sequence[Check] = ()) -> Json:
    """The entry `forecast`, from that of the ordinary ensemble and the answer of rare.nc."""
    checks = [*map(Check.from_json, rare["checks"]), *of_map]
    if ordinary["source"] == "full" and ordinary["probability"]:
        checks.append(ensemble_check(rare, ordinary))
        checks += [Check.from_json(each) for each in ordinary["checks"] if each["name"] == "data"]
    transitions = []
    if rare["median"]:
        known = next(iter(ordinary["transitions"]), {"kind": "other", "to": "undecided"})
        regimes = {"kind": known["kind"], "from": rare["start_regime"], "to": known["to"]}
        transitions.append(rare["median"] | regimes)
    own = {key: rare[key] for key in ("source", "corrected_by", "probability") if key in rare}
    kept = {key: value for key, value in ordinary.items() if key not in ("corrected_by", "pairs")}
    return kept | own | verdict(checks) | {"transitions": transitions, "withheld": "", "rare": True}


def _probability_sentence(rare: Json) -> str:
    level = f"{rare['level']:.4g}"
    end = f"t = {rare['time'][1]:g}"
    if rare["drift_to"] is not None:
        end = f"{rare['control']} = {rare['drift_to']:g}"
    if rare["tipped"] == "ever":
        event = f"{rare['watch']} passes {level} by {end}"
    elif rare["drift_to"] is None:
        event = f"{rare['watch']} is beyond {level} at {end}"
    else:
        event = f"{rare['watch']} passes {level} for good by {end}"
    probability = rare["probability"]
    if probability["bound"] and probability["interval"][1] >= 1:
        return f"There is no estimate of the probability that {event}."
    if probability["bound"]:
        high = two_digits(probability["interval"][1], math.ceil)
        return f"The probability that {event} is below {high}."
    return f"The probability that {event} is {with_interval(probability)}."


def _time_sentences(rare: Json) -> list[str]:
    waiting, median = rare["waiting_time"], rare["median"]
    if waiting and waiting["settled"]:
        return [
            f"At this fixed {rare['control']}, the mean waiting time is {with_interval(waiting)}."
        ]
    if median is None:
        return []
    name, value, (low, high) = "t", median["time"], median["time_interval"]
    if rare["drift_to"] is not None:
        name, value, (low, high) = rare["control"], median["at"], median["interval"]
    sentences = [
        f"Half of the paths that tip do so by {name} = {significant(value, (high - low) / 2)}."
    ]
    if waiting:
        sentences.append(
            "Their rate has not settled; a longer `drift.time` gives the mean waiting time."
        )
    return sentences


def saddle_text(rare: Json, saddle: Json) -> str:
    """Some coordinates of a saddle."""
    names = sorted(saddle, key=lambda name: name != rare["watch"])[:_LISTED_NAMES]
    scale = _ROUNDING * max(abs(rare["level"]), *map(abs, saddle.values()))
    values = {
        name: float(f"{saddle[name]:.4g}") * (abs(saddle[name]) > scale) + 0.0 for name in names
    }
    return assignments(values) + (", …" if len(saddle) > len(names) else "")


def channel_name(channel: Json) -> str:
    """What tells a channel from the others, as a clause."""
    mark = channel["mark"]
    if mark.get("stays"):
        side = "below" if mark["rises"] else "above"
        return f"{mark['name']} stays at or {side} {mark['to']:.3g}"
    return f"{mark['name']} {'rises' if mark['rises'] else 'falls'} to {mark['to']:.3g}"


def channel_share(channel: Json) -> str:
    """Its share of the paths that tip, with the standard error unless that rounds to nothing."""
    percent, error = 100 * channel["share"], 100 * channel["share_error"]
    if percent < 1 or percent > 99:
        return "under 1 %" if percent < 1 else "over 99 %"
    return f"{percent:.0f} ± {max(error, 1):.0f} %"


def _path_sentences(rare: Json) -> list[str]:
    channels = rare["channels"]
    if not channels:
        return []
    first = channels[0]
    sentence = f"The likeliest path has the action {first['action']:.3g}"
    if first["saddle"]:
        sentence += f", and crosses the saddle at {saddle_text(rare, first['saddle'])}"
    elif rare["tipped"] == "ever":
        sentence += "; no saddle is found on its way, so such a passage need not last"
    if len(channels) == 1:
        return [f"{sentence}."]
    described = "; ".join(
        f"{channel_share(channel)} of the paths take one in which {channel_name(channel)} "
        f"(action {channel['action']:.3g})"
        for channel in channels
    )
    return [f"{sentence}.", f"There are {_NUMBERS[len(channels)]} channels: {described}."]


def source_clause(rare: Json) -> str:
    """Which models give the number."""
    if rare["source"] == "full":
        return "subset simulation of the full equations"
    size = f"{quantity(rare['resolved'], 'coordinate')} for {rare['unknowns']:,} unknowns"
    runs = f"{rare['reference_runs']:,} runs" if "reference_runs" in rare else "runs"
    equations = "the full model"
    if rare["corrected_by"] == "linearized":
        equations = "the linearized equations, since the full model may not run"
    return f"subset simulation of {size}, corrected by {runs} of {equations}"


def verdict_sentence(rare: Json, judged: Json) -> str:
    """The source, and the verdict of `judged`."""
    if judged["trusted"]:
        return f"Trusted: this comes from {source_clause(rare)}."
    return f"Not trusted. {judged['reasons'][0]}"


def rare_findings(rare: Json) -> list[str]:
    """The probability, its times and its likeliest paths. The first is the headline."""
    return [_probability_sentence(rare), *_time_sentences(rare), *_path_sentences(rare)]


def rare_sentences(rare: Json) -> list[str]:
    """The findings with their own verdict, as they are told before the study is complete."""
    return [*rare_findings(rare), verdict_sentence(rare, rare)]
