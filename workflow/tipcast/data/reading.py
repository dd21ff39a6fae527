"""The user's trajectories, from files or datasets."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tipcast.data.cleaning import clean
from tipcast.data.columns import Table
from tipcast.data.delimited import read_table
from tipcast.data.gridded import read_dataset
from tipcast.data.runs import Run, same_value
from tipcast.errors import InputError, described, located
from tipcast.files import matching
from tipcast.storage import read_netcdf

Source = xr.Dataset | str | Path | Mapping[str, Any]
"""A dataset, table, file or pattern; or {"file": one of these, "control": value}."""


def _table(source: xr.Dataset | Path, variables: Sequence[str], control: str) -> Table:
    if isinstance(source, xr.Dataset):
        return read_dataset(source, variables, control)
    if source.suffix.lower() in (".nc", ".nc4", ".cdf", ".netcdf", ".h5"):
        return read_dataset(read_netcdf(source), variables, control)
    return read_table(source, variables, control)


def _frame(table: Any) -> xr.Dataset:
    """A pandas table as a dataset, with plain types in place of its nullable ones."""
    table = table.to_frame() if table.ndim == 1 else table
    own = {name: kind for name, kind in table.dtypes.items() if not isinstance(kind, np.dtype)}
    try:
        plain = table.astype({name: float if k.kind in "fiu" else str for name, k in own.items()})
        return plain.to_xarray()
    except ValueError:
        raise InputError("data: the table's columns or index repeat. Name each once.") from None


def _sources(sources: Any) -> Iterator[tuple[xr.Dataset | Path, float | None]]:
    """Each dataset or file, with the value of the control that was given beside it."""
    item: Any
    for item in sources if isinstance(sources, list | tuple) and sources else [sources]:
        given: Any = None
        if isinstance(item, dict) and "file" in item:
            item, given = item["file"], item.get("control")
            if not isinstance(given, Real | None):
                raise InputError(f"data: found {described(given)} as `control`. Give a number.")
        if hasattr(item, "to_xarray"):
            item = _frame(item)
        elif isinstance(item, xr.DataArray):
            item = item.to_dataset(name="state")
        if isinstance(item, xr.Dataset):
            yield item, given
        elif isinstance(item, str | Path):
            files = [] if Path(item).is_file() else matching(item)
            yield from ((file, given) for file in files or [Path(item)])
        else:
            raise InputError(
                f"data: found {described(item)}. Give a dataset, a table, a path, "
                "{file, control}, or a list of these."
            )


def read_runs(
    sources: Source | Sequence[Source] | None, variables: Sequence[str], control: str
) -> tuple[list[Run], list[str]]:
    """Evenly sampled runs from all sources, and notes on what was repaired."""
    runs, notes = [], []
    for source, given in _sources(sources):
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
