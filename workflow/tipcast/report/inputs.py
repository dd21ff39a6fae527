"""What a summary says of the user's files: how they were repaired, and the unit of the time."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

Json = dict[str, Any]


def with_inputs(
    summary: Json, warning: xr.Dataset | None = None, state_notes: Sequence[str] = ()
) -> Json:
    """The summary with the notes on a large model's states, and on the course and the series.

    The early warning reads the last two, and so its dataset holds their notes.
    """
    about: Mapping[Any, Any] = {} if warning is None else warning.attrs
    notes = [*summary["data_notes"], *state_notes, *about.get("notes", "").splitlines()]
    summary = summary | {"data_notes": list(dict.fromkeys(notes))}
    if not (unit := about.get("time_unit")):
        return summary
    headline = summary["headline"]
    rest = summary["answer"].removeprefix(headline)
    return summary | {"time_unit": unit, "answer": f"{headline} The time t is in {unit}.{rest}"}
