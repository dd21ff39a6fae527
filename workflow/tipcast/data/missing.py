"""Which numbers in a file stand for no value: by its attributes, or by custom."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tipcast.arrays import Array

_NINES = (999.9, 999.99, 999.999, 9999.9, 9999.99, 9999.999, 99999, 99999.9, 99999.99, 999999)
_LARGE = (
    32767, 32768, 65535, 9999999, 9.99e8, 2147483647, 2147483648, 1e15,
    1e20, 1e30, 1e31, 1e32, 1e33, 9e33, 1e34, 1e35, 1e36, 9.96921e36, 1e37, 1e38, 3.4028235e38,
)  # fmt: skip
_MARKS = np.array(
    [-99, -99.9, -99.99, -99.999, -99.9999, -999, -9999, -888, -8888, -7777]
    + [sign * mark for mark in _NINES + _LARGE for sign in (1, -1)],
    np.float32,
)
_DOUBTFUL = np.array([-9, -9.9, -9.99, -9.999, 99, 99.9, 99.99, 99.999, 999, 9999], np.float32)
"""Customary marks too, but ones that a short table may well hold as values."""
_DEFAULT_FILLS = {
    "i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "i8": -9223372036854775806,
    "u8": 18446744073709551614, "f4": 9.969209968386869e36, "f8": 9.969209968386869e36,
}  # fmt: skip
"""What netCDF puts into cells that were never written. Bytes have no such value."""
_DECLARED = re.compile(
    r"(?:missing|no.?data|fill.?value)[^\d\n]{0,40}?(?:[:=] *|(?=-))(-?\d+\.?\d*(?:e[+-]?\d+)?)\b",
    re.I,
)
_PACKING = ("scale_factor", "add_offset")
_VALIDITY = ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
_ENOUGH = 16
"""So many other values are needed to tell that a doubtful mark, or any number, stands out."""


def _numbers(attributes: Mapping[str, Any], key: str) -> Array:
    """An attribute's numbers, which some writers store as text."""
    values = np.ravel(attributes.get(key, []))
    try:
        return values if values.dtype.kind in "fiu" else values.astype(float)
    except (TypeError, ValueError):
        return np.empty(0)


@np.errstate(all="ignore")
def decoded(values: Array, attributes: Mapping[str, Any], encoding: Mapping[str, Any]) -> Array:
    """The numbers that an array stands for by the CF conventions, with NaN for invalid ones.

    `encoding` holds what xarray has applied already. It ignores default fills and valid ranges.
    """
    about = {**encoding, **attributes}
    scale, offset = (
        float(next(iter(_numbers(about, key)), default))
        for key, default in zip(_PACKING, (1, 0), strict=True)
    )
    stored_type, numbers = np.dtype(encoding.get("dtype", values.dtype)), values.astype(float)
    if encoding.keys() & {*_PACKING}:
        stored = (numbers - offset) / scale
        stored = np.rint(stored) if stored_type.kind in "iu" else stored
    else:
        stored, numbers = numbers, numbers * scale + offset
    marks = [*_numbers(attributes, "_FillValue"), *_numbers(attributes, "missing_value")]
    if not np.isfinite(_numbers(about, "_FillValue")).any():
        marks.append(_DEFAULT_FILLS.get(stored_type.str[1:], np.nan))
    invalid = np.abs(stored) > 9e36 if stored_type.kind == "f" else np.zeros(stored.shape, bool)
    for mark in marks:  # an attribute and its array may differ in precision
        rounded = stored_type.kind == "f" or abs(mark) > 2**24
        invalid = invalid | np.isclose(stored, float(mark), rtol=2e-7 * rounded, atol=0)
    limits = _numbers(attributes, "valid_range")
    lows, highs = (limits[:1], limits[1:]) if len(limits) == 2 else (
        _numbers(attributes, "valid_min"), _numbers(attributes, "valid_max"),
    )  # fmt: skip
    for limit, sign in [*((low, -1) for low in lows), *((high, 1) for high in highs)]:
        if limit.dtype.kind == "i" and str(about.get("_Unsigned")).casefold() == "true":
            limit = limit.astype(f"u{limit.itemsize}")
        # A limit holds for the stored numbers, unless its type is that of the unpacked ones.
        unpacked = limit.dtype.kind == "f" and stored_type.kind != "f"
        margin = 2e-7 * abs(float(limit)) * (limit.dtype.kind == "f")
        invalid = invalid | (sign * ((numbers if unpacked else stored) - float(limit)) > margin)
    return np.where(invalid, np.nan, numbers)


def unused(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that still hold for an array once it is decoded."""
    return {key: value for key, value in attributes.items() if key not in _PACKING + _VALIDITY}


def declared_in(text: str) -> list[float]:
    """The marks that the comments above a table name, as in `Missing: -999`."""
    return [float(mark) for mark in _DECLARED.findall(text)]


def _stands_out(mark: float, values: Array, marked: Array, rest: Array) -> bool:
    """Whether a mark lies far from the other values, or jumps from its neighbours."""
    low, high = rest.min(), rest.max()
    if abs(mark) >= 1e15:
        return bool(abs(mark) > 5 * max(-low, high))
    if max(low - mark, mark - high) > high - low or mark < 0 < low:
        return True
    others = np.flatnonzero(np.isfinite(values) & ~np.isin(values.astype("f4"), _MARKS) & ~marked)
    after = np.searchsorted(others, np.flatnonzero(marked))
    neighbours = values[others[np.clip([after - 1, after], 0, len(others) - 1)]]
    return bool(np.abs(neighbours - mark).min() > 3 * np.abs(np.diff(values[others])).max())


@np.errstate(all="ignore")
def customary(values: Array) -> tuple[list[float], list[float]]:
    """The customary marks that stand out in a column: the sure ones, and the doubtful ones."""
    single = values.astype(np.float32)  # a file in single precision has a mark only that well
    marks = np.unique(single[np.isin(single, [*_MARKS, *_DOUBTFUL])])
    rest = values[np.isfinite(values) & ~np.isin(single, marks)]
    sure, doubtful = [], []
    for mark in marks:
        if len(rest) and not _stands_out(float(mark), values, single == mark, rest):
            continue
        if mark in _MARKS or (len(np.unique(rest)) >= _ENOUGH and _is_far(float(mark), rest)):
            sure.append(float(mark))
        elif len(rest):
            doubtful.append(float(mark))
    return sure, doubtful


def _is_far(value: float, rest: Array) -> bool:
    low, high = rest.min(), rest.max()
    return bool(max(low - value, value - high) > 2 * (high - low) or value < 0 < low)


def _lone_extremes(values: Array) -> list[float]:
    """The lowest or the highest value, if it lies far from a great many others."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) <= _ENOUGH:
        return []
    if distinct[0] == -1 and distinct[1] >= 0:  # as counts are marked
        return [-1.0]
    ends = ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1]))
    return [float(end) for end, rest in ends if np.abs(rest - end).min() > 2 * np.ptp(rest)]


@np.errstate(all="ignore")
def without_marks(
    values: Array, given: Sequence[float] | None, declared: Sequence[float] = ()
) -> tuple[Array, list[float], list[float]]:
    """A column with NaN for its marks; those marks; and numbers that may be marks, but are kept.

    Marks that the user has `given` take the place of the customary and the `declared` ones.
    """
    single = values.astype(np.float32)
    stated = np.array(declared if given is None else given, np.float32)
    values = np.where(np.isin(single, stated), np.nan, values)
    found = [float(mark) for mark in np.unique(stated) if mark in single]
    if given is not None:
        return values, found, []
    sure, doubtful = customary(values)
    values = np.where(np.isin(single, sure), np.nan, values)
    return values, found + sure, doubtful or _lone_extremes(values)
