"""Times as numbers in the model's unit: from plain numbers, CF's units, dates and durations."""

import re
from datetime import timedelta
from typing import Any

import numpy as np

from tipcast.arrays import Array
from tipcast.data.columns import NO_TIME, Request
from tipcast.errors import InputError

_DAY = 86400.0
_SECONDS = {
    "ns nanosecond": 1e-9, "us μs µs microsecond": 1e-6, "ms msec millisecond": 1e-3,
    "s sec second": 1.0, "min minute": 60.0, "h hr hour": 3600.0, "d day": _DAY, "week": 7 * _DAY,
    "common_year": 365 * _DAY,
}  # fmt: skip
_YEARS = {"month": 1 / 12, "a y yr year": 1.0, "ka ky kyr": 1e3, "ma my myr": 1e6, "ga gyr": 1e9}
_DAYS = {"360_day": 360, "365_day": 365, "noleap": 365, "366_day": 366, "all_leap": 366}
_EXAMPLES = "such as `day`, `year` or `10 s`"


def seconds_in(unit: str, calendar: str = "") -> float | None:
    """The length of a unit such as `days since 1850-1-1` or `100 yr`; None if it is no time."""
    year = _DAY * (_DAYS | {"julian": 365.25}).get(calendar.casefold(), 365.2425)
    lengths = _SECONDS | {names: years * year for names, years in _YEARS.items()}
    words = {name: length for names, length in lengths.items() for name in names.split()}
    pattern = r"\s*(\d+\.?\d*(?:e[+-]?\d+)?)?[\s*]*([^\W\d]+)(?:\s+since\b.*)?\s*"
    if not (match := re.fullmatch(pattern, re.sub(r"\b10(\^|\*\*)", "1e", unit.lower()))):
        return None
    length = words.get(match[2]) or words.get(match[2].removesuffix("s"), 0)
    return length * float(match[1] or 1) or None


def require_unit(unit: str) -> None:
    """Refuse a `time_unit` that is none."""
    if seconds_in(unit) is None:
        raise InputError(f"found '{unit[:40]}'. Give a unit of time, {_EXAMPLES}.")


def heading_unit(request: Request, unit: str) -> str:
    """The unit beside a name, which is in plain sight, and only counts if it is to be converted."""
    _require_forward(unit)
    return unit if request.time_unit else ""


def _require_forward(unit: str) -> None:
    if re.search(r"\b(before|ago|k?y?r?bp|b2k)\b", unit.lower()):
        raise InputError(
            f"the time in '{unit[:40]}' counts backwards. Negate it, put the oldest sample first, "
            "and give the plain unit."
        )


def _elapsed(values: Array, unit: str) -> tuple[Array, str]:
    """Dates or durations in seconds, from the unit's reference date or else from the first."""
    since = unit.partition(" since ")[2]
    if values.dtype.kind == "O" and hasattr(first := values.flat[0], "calendar"):
        import cftime

        origin = cftime.num2date(0, f"days since {since}", first.calendar) if since else first
        return ((values - origin) / timedelta(seconds=1)).astype(float), first.calendar
    if values.dtype.kind not in "mM":
        import pandas

        lasting = isinstance(values.flat[0], timedelta)
        dated = pandas.to_datetime(values[: 0 if lasting else None], format="ISO8601", utc=True)
        values = (pandas.to_timedelta(values) if lasting else dated.tz_localize(None)).to_numpy()
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s"), ""
    first, offset = np.nanmin(values), 0.0
    if since:
        import cftime

        date = first.astype("M8[us]").item()
        offset = cftime.date2num(date, f"microseconds since {since}", "proleptic_gregorian") / 1e6
    return (values - first) / np.timedelta64(1, "s") + offset, ""


def in_model_units(request: Request, values: Any, unit: str = "", calendar: str = "") -> Array:
    """Times that were stored in a unit, which is the model's unless `time_unit` says otherwise."""
    if request.interval:
        raise InputError("interval: the data have times of their own. Remove it.")
    _require_forward(unit)
    own, plain = request.time_unit, values.dtype.kind in "fiu"
    if not plain:
        try:
            values, known = _elapsed(values, unit)
        except (ValueError, TypeError, OverflowError, IndexError):
            raise InputError(
                "the times are neither numbers nor dates such as 2024-12-31 18:00. Write them so."
            ) from None
        calendar = known or calendar
        if not (length := seconds_in(own or unit, calendar)):
            raise InputError(
                "the times are dates or durations, and the model's unit of time is not known. Give "
                f"it as `time_unit`, {_EXAMPLES}."
            )
        values = values / length
    values, stored = np.asarray(values, float), seconds_in(unit, calendar)
    read = f"in {unit}" if stored else "as dates or durations"
    read += f" ({calendar} calendar)" * bool(calendar)
    if own and plain and not stored:
        request.notes.append(f"the time has no known unit, and is taken to be in {own}")
    elif own:
        request.notes.append(f"the time is read {read}, and converted to the model's unit, {own}")
        values = values * (stored or 1) / (seconds_in(own, calendar) or 1) if plain else values
    elif stored:
        request.notes.append(
            f"the time is read {read}; if the model's unit differs, set `time_unit`"
        )
    return values


def counted(request: Request, count: int) -> Array:
    """The times of samples that have none."""
    if not request.interval:
        raise InputError(NO_TIME)
    return request.interval * np.arange(count)
