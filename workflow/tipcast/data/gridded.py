"""Trajectories from an xarray dataset, such as a netCDF file."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.data.columns import TIME_NAMES, TRAJECTORY_NAMES, Table, find, variable_positions
from tipcast.errors import InputError


def _numeric(array: xr.DataArray) -> xr.DataArray:
    if array.dtype.kind not in "fiu":
        raise InputError(
            f"'{array.name}' does not hold plain numbers. Give it in the model's units."
        )
    # Cells that were never written hold netCDF's default fill value.
    return array.astype(float).where(np.abs(array) < 9e36)


def _states(data: xr.Dataset, variables: Sequence[str], control: str) -> xr.DataArray:
    if "state" in data and "variable" in data["state"].dims:
        labels = data["variable"].values.tolist()
        names = [n.decode() if isinstance(n, bytes) else str(n) for n in labels]
        return data["state"].isel(variable=variable_positions(variables, control, names))
    names = [str(name) for name in data.variables]
    chosen = [names[position] for position in variable_positions(variables, control, names)]
    return data[chosen].to_dataarray("variable", name="state")


def _attribute(data: xr.Dataset, control: str) -> float | None:
    """The control's value from the attributes: its own, or the parameters that `simulate` notes."""
    names = list(data.attrs)
    position = find([control, "control"], names)
    if position is not None and np.asarray(data.attrs[names[position]]).dtype.kind in "fiu":
        return float(np.ravel(data.attrs[names[position]])[0])
    try:
        return float(json.loads(data.attrs["parameters"])[control])
    except (KeyError, TypeError, ValueError):
        return None


def read_dataset(data: xr.Dataset, variables: Sequence[str], control: str) -> Table:
    """Read `state(…, variable)` or one array per variable. Other dimensions count trajectories."""
    states, names = _numeric(_states(data, variables, control)), [str(n) for n in data.variables]

    def named(wanted: Sequence[str], reserved: Sequence[str]) -> xr.DataArray | None:
        position = find(wanted, names, reserved)
        return None if position is None else data[names[position]]

    time = named(TIME_NAMES, (*variables, control))
    if time is None or not time.dims or not set(time.dims) <= set(states.dims):
        raise InputError("there is no `time` or `t` along the states. Add it as a coordinate.")
    along = "time" if "time" in time.dims else time.dims[-1]
    outer = [dim for dim in states.dims if dim not in (along, "variable")]
    states = states.transpose(*outer, along, "variable")
    grid = states.isel(variable=0, drop=True)

    def flat(array: xr.DataArray) -> Array:
        if not set(array.dims) <= set(grid.dims):
            raise InputError(f"'{array.name}' has a dimension that the states lack. Remove it.")
        return array.broadcast_like(grid).transpose(*grid.dims).values.ravel()

    value, label = named([control, "control"], variables), named(TRAJECTORY_NAMES, variables)
    constant = _attribute(data, control)
    controls = None if constant is None else np.full(grid.size, constant)
    labels = np.arange(grid.size) // max(grid.shape[-1], 1) if outer else None
    return Table(
        flat(_numeric(time)),
        states.values.reshape(grid.size, len(variables)),
        controls if value is None else flat(_numeric(value)),
        flat(label) if label is not None and not outer else labels,
    )
