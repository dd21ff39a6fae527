"""The user's trajectories, from files or datasets."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tipcast.data.cleaning import clean
from tipcast.data.columns import Table
from tipcast.data.delimited import read_table
from tipcast.data.gridded import read_dataset
from tipcast.data.runs import Run, same_value
from tipcast.errors import InputError, located
from tipcast.storage import read_netcdf

Source = xr.Dataset | str | Path | Mapping[str, Any]
"""A dataset, a file, or {"file": path, "control": value} for a file without that value."""


def _table(source: xr.Dataset | Path, variables: Sequence[str], control: str) -> Table:
    if isinstance(source, xr.Dataset):
        return read_dataset(source, variables, control)
    if source.suffix.lower() in (".nc", ".nc4", ".cdf", ".netcdf", ".h5"):
        return read_dataset(read_netcdf(source), variables, control)
    return read_table(source, variables, control)


def read_runs(
    sources: Source | Sequence[Source], variables: Sequence[str], control: str
) -> tuple[list[Run], list[str]]:
    """Evenly sampled runs from all sources, and notes on what was repaired."""
    runs, notes = [], []
    items: Any = sources if isinstance(sources, list | tuple) and sources else [sources]
    for item in items:
        if hasattr(item, "to_xarray"):  # a pandas table
            item = item.to_xarray()
        elif isinstance(item, xr.DataArray):
            item = item.to_dataset(name="state")
        if not (
            isinstance(item, xr.Dataset | str | Path) or (isinstance(item, dict) and "file" in item)
        ):
            raise InputError(
                "data: give a dataset, a table, a path, {file, control}, or a list of these."
            )
        given = None
        if isinstance(item, Mapping) and not isinstance(item, xr.Dataset):
            item, given = item["file"], item.get("control")
        source = item if isinstance(item, xr.Dataset) else Path(item)
        with located(source if isinstance(source, Path) else "data"):
            table = _table(source, variables, control)
            if len(table.time) and (empty := np.isnan(table.states).all(axis=0)).any():
                raise InputError(
                    f"{variables[int(empty.argmax())]} has no values. Training needs "
                    "every variable."
                )
            values = table.control
            if values is None and given is None:
                raise InputError(
                    f"the data do not say at which {control} they were taken. Add a column or "
                    f"variable `{control}`, or name the file as {{file: …, control: value}}."
                )
            if values is None:
                values = np.full(len(table.time), given, float)
            elif given is not None and not all(same_value(v, given) for v in np.unique(values)):
                raise InputError(
                    f"its own values of {control} contradict `control: {given:g}`. Remove one."
                )
            found, repairs = clean(table, values)
            if not found:
                raise InputError(
                    "the data are too short: no trajectory has 16 samples in a row at "
                    f"one {control}. "
                    "Give several periods at each value, and round the values if they jitter."
                )
        runs += found
        notes += [f"{source.name if isinstance(source, Path) else 'data'}: {r}" for r in repairs]
    return runs, notes
