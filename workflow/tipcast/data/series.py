"""Series in time that need not hold all variables: the course of a control, or observations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tipcast.arrays import Array
from tipcast.data.columns import Lacking, Request
from tipcast.data.reading import entries, tables_of
from tipcast.errors import InputError, located


def _series(entry: dict[str, Any], name: str) -> tuple[Array, Array]:
    tables = tables_of(dict(entry), Request([name], ""))[0]
    time, values = tables[0].time, tables[0].states[:, 0]
    kept = np.flatnonzero(np.isfinite(time) & np.isfinite(values))
    kept = kept[np.argsort(time[kept], kind="stable")]
    if len(tables) > 1 or len(kept) < 2:
        raise InputError("it must hold one series of two or more values. Name its sheet or group.")
    return time[kept], values[kept]


def read_course(source: Any, control: str) -> tuple[Array, Array]:
    """Times and values, from the control's column or from the second of two."""
    entry = next(entries(source))
    with located(entry["file"] if hasattr(entry["file"], "name") else "table"):
        try:
            return _series(entry, control)
        except Lacking as lacking:
            try:
                return _series({"columns": ["time", control]} | entry, control)
            except InputError:
                raise lacking from None


def read_observations(source: Any, names: Sequence[str]) -> dict[str, tuple[Array, Array]]:
    """The times and values of each of these names that the source has."""
    entry, found = next(entries(source)), {}
    for name in names:
        own = dict(entry)
        if isinstance(columns := entry.get("columns"), dict):
            others = set(names) - {name}
            own["columns"] = {k: v for k, v in columns.items() if k not in others} or None
        try:
            found[name] = _series(own, name)
        except Lacking:
            continue
        if (np.diff(found[name][0]) == 0).any():
            raise InputError("a time is repeated. Give one series.")
    if not found:
        raise InputError(f"it has no column of {', '.join(names[:8])}. Name one in `columns`.")
    return found
