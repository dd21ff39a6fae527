"""From samples as they were recorded to evenly sampled runs, with a note of every repair."""

from collections.abc import Iterator

import numpy as np
import scipy

from tipcast.arrays import Array
from tipcast.data.columns import Table
from tipcast.data.runs import Run
from tipcast.errors import InputError
from tipcast.integrators.scales import periods

_EITHER_SIGN = (
    999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 32768,
    1e20, 1e30, 1e34, 1e35, 1e36, 9.96921e36,
)  # fmt: skip
_FILL_VALUES = np.array([-99, -99.9, -99.99, *_EITHER_SIGN, *np.negative(_EITHER_SIGN)], np.float32)
_SHORTEST = 16
_BRIDGED = 0.2
"""Gaps up to this fraction of the fastest period are interpolated; longer ones split a run."""


def _trajectories(time: Array, control: Array, labels: Array | None) -> Iterator[Array]:
    """Row numbers of each trajectory, in order of time."""
    names = np.zeros(len(time)) if labels is None else np.unique(labels, return_inverse=True)[1]
    order = np.lexsort((names, control))
    cuts = np.flatnonzero((np.diff(control[order]) != 0) | (np.diff(names[order]) != 0)) + 1
    for rows in np.split(order, cuts):
        back = np.flatnonzero(np.diff(time[rows]) < 0) + 1
        if labels is None and len(back) * _SHORTEST < len(rows):  # the clock restarts
            yield from np.split(rows, back)
        else:
            yield rows[np.argsort(time[rows], kind="stable")]


def _even(value: float, time: Array, states: Array) -> tuple[Run, bool]:
    """The run on an even grid, and whether that took interpolation."""
    grid = np.linspace(time[0], time[-1], len(time))
    if np.abs(time - grid).max() < 0.02 * (grid[1] - grid[0]):  # even, up to printed digits
        return Run(value, grid, states), False
    return Run(value, grid, scipy.interpolate.CubicSpline(time, states)(grid)), True


def is_fill(states: Array) -> Array:
    """Where a customary mark for a missing value stands far outside the rest of its column."""
    with np.errstate(over="ignore"):  # a file in single precision has the mark only that well
        marked = np.isin(states.astype(np.float32), _FILL_VALUES)
    largest = np.fmax.reduce(np.where(marked, 0, np.abs(states)), axis=0, initial=0)
    return marked & (np.abs(states) > 5 * largest)


def clean(
    table: Table, control: Array, transient: float = 0.0, length: float = np.inf
) -> tuple[list[Run], list[str]]:
    """Runs, and notes on missing values, gaps, uneven steps and pieces too short to use.

    Of each trajectory, `length` is kept after its `transient`.
    """
    present = np.isfinite(table.states) & ~is_fill(table.states)
    usable = present.all(axis=1) & np.isfinite(table.time) & np.isfinite(control)
    if usable.sum() < _SHORTEST:
        raise InputError(
            f"the data are too short: {usable.sum()} complete rows. Give several periods "
            "of the motion."
        )
    times, values, control = table.time[usable], table.states[usable], control[usable]
    labels = None if table.trajectory is None else table.trajectory[usable]
    runs, gaps, bridged, resampled, dropped, repeats = [], 0, 0, 0, 0, 0
    early = 0
    for rows in _trajectories(times, control, labels):
        same = np.flatnonzero(np.diff(times[rows]) == 0)
        if (clash := (values[rows[same]] != values[rows[same + 1]]).any(axis=1)).any():
            raise InputError(
                f"two different states have the time {times[rows[same[clash][0]]]:g}. Tell the "
                "trajectories apart by a column `trajectory`, or write the time with more digits."
            )
        rows, repeats = np.delete(rows, same + 1), repeats + len(same)
        since = (times[rows] - times[rows[0]]) * (1 + 1e-12)
        early += bool(since[-1] < 0.99 * (transient + length) < np.inf)
        rows = rows[(since >= transient) & (since <= (transient + length) * (1 + 1e-9))]
        if len(rows) < _SHORTEST:
            dropped += len(rows)
            continue
        time, states, value = times[rows], values[rows], float(control[rows[0]])
        steps = np.diff(time)
        typical = float(np.median(steps))
        counted = np.append(0, np.cumsum(np.minimum(steps, 20 * typical)))
        longest = max(_BRIDGED * periods(counted, states)[1], 1.5 * typical)
        cuts = np.flatnonzero(steps > longest) + 1
        gaps += len(cuts)
        bridged += int(((steps > 1.9 * typical) & (steps <= longest)).sum())
        for t, x in zip(np.split(time, cuts), np.split(states, cuts), strict=True):
            if len(t) < _SHORTEST:
                dropped += len(t)
                continue
            run, changed = _even(value, t, x)
            runs.append(run)
            resampled += changed
    counts = {
        "rows with a missing or NaN value, left out": int((~usable).sum()),
        "trajectories that end before the `length` that was asked for": early,
        "repeated rows, left out": repeats,
        "long gaps in time, where a trajectory is split": gaps,
        "short gaps in time, bridged by a spline": bridged,
        "trajectories with uneven time steps, resampled evenly": resampled,
        f"rows in pieces of fewer than {_SHORTEST} samples, left out": dropped,
    }
    return runs, [f"{what}: {count}" for what, count in counts.items() if count]
