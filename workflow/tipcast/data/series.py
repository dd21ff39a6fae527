"""Series in time that need not hold all variables: the course of a control, or observations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tipcast.arrays import Array
from tipcast.data.cleaning import is_fill
from tipcast.data.columns import Lacking, Request
from tipcast.data.reading import entries, tables_of
from tipcast.errors import InputError, located


def _series(entry: dict[str, Any], name: str, others: Sequence[str] = ()) -> tuple[Array, Array]:
    table, *more = tables_of(dict(entry), Request([name], "", unasked=others))[0]
    time, values = table.time, table.states[:, 0]
    kept = np.flatnonzero(np.isfinite(time) & np.isfinite(values))
    kept = kept[np.argsort(time[kept], kind="stable")]
    if more:
        raise InputError("it holds several series. Name the sheet or group of one.")
    if table.trajectory is not None and len(np.unique(table.trajectory[kept])) > 1:
        raise InputError("it holds several trajectories. Give one.")
    return time[kept], values[kept]


def read_course(source: Any, control: str) -> tuple[Array, Array]:
    """Times and values, from the control's column or from the second of two."""
    entry = next(entries(source))
    with located(entry["file"] if hasattr(entry["file"], "name") else "table"):
        try:
            time, values = _series(entry, control)
        except Lacking as lacking:
            try:
                time, values = _series({"columns": ["time", control]} | entry, control)
            except InputError:
                raise lacking from None
        if len(time) < 2:
            raise InputError("it has fewer than two values. Give a time and a value in each row.")
    return time, values


def read_observations(
    source: Any, names: Sequence[str], control: str
) -> dict[str, tuple[Array, Array]]:
    """The times and values of each of these names that the source has."""
    entry, found = next(entries(source)), {}
    mapped = entry["columns"] if isinstance(entry.get("columns"), dict) else {}
    for name in names:
        own, others = dict(entry), set(names) - {name}
        if mapped:
            own["columns"] = {k: v for k, v in mapped.items() if not {k, v} & others or k == name}
        try:
            time, values = _series(own, name, [*others, control])
        except Lacking:
            if name in mapped or (name in mapped.values() and not mapped.keys() & {*names}):
                raise
            continue
        real = ~is_fill(np.column_stack([time, values])).any(axis=1)
        if (np.diff(time[real]) == 0).any():
            raise InputError("a time is repeated. Give one series.")
        if real.any():
            found[name] = time[real], values[real]
    if not found:
        raise InputError(
            f"it has no column of {', '.join(names[:8])} with any values. Name one in `columns`."
        )
    return found
