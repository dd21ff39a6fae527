"""The repairs that all samples get, whether they are runs, a course or a series."""

import numpy as np

from tipcast.arrays import Array
from tipcast.data.columns import Request, Table
from tipcast.data.missing import without_marks
from tipcast.errors import InputError


def listed(marks: list[float]) -> str:
    """Some marks, for a note."""
    return " and ".join(f"{mark:.7g}" for mark in marks[:4])


def complete_rows(table: Table, request: Request) -> Array:
    """Which rows have a time and all values. A mark for a missing value counts as none."""
    complete, marks = np.isfinite(table.time), set[float]()
    filled = np.isfinite(table.states).all(axis=1)
    if 2 * (untimed := int((filled & ~complete).sum())) > filled.sum() and complete.any():
        raise InputError(
            f"{untimed} of the {filled.sum()} rows with values have no complete time. Write it in "
            "each row, also where a year repeats."
        )
    for name, column in zip(request.variables, table.states.T, strict=True):
        values, found, kept = without_marks(column, request.missing, table.marks)
        complete &= np.isfinite(values)
        marks.update(found)
        if kept:
            request.notes.append(
                f"{listed(kept)} stands out in {name}, and is used as a value; if it marks a "
                "missing one, give it as `missing`"
            )
    if table.control is not None:
        complete &= np.isfinite(table.control)
    if count := int((~complete).sum()):
        of = f" of {request.variables[0]}" * request.series
        marked = f", such as the mark {listed(sorted(marks))}" * bool(marks)
        request.notes.append(f"rows with a missing or NaN value{of}{marked}, left out: {count}")
    return complete


def forwards(rows: Array, table: Table, request: Request) -> Array:
    """The numbers of some rows, turned round if their time mostly falls."""
    steps = np.diff(table.time[rows])
    if (steps < 0).sum() <= (steps > 0).sum():
        return rows
    request.notes.append("the rows run from late to early, and are read in reverse")
    return rows[::-1]


def in_order(rows: Array, table: Table, request: Request) -> Array:
    """The rows in order of time, and only the first of any that are the same in a row."""
    if (np.diff(table.time[rows]) < 0).any():
        request.notes.append("the rows are not in order of time, and are sorted")
        rows = rows[np.argsort(table.time[rows], kind="stable")]
    changes = (np.diff(table.time[rows]) != 0) | np.diff(table.states[rows], axis=0).any(axis=1)
    if not changes.all():
        request.notes.append("rows that repeat the one before are left out")
    return rows[np.append(True, changes)[: len(rows)]]
