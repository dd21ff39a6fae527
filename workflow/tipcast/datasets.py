"""Building xarray datasets in which everything has a long name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

_COORDINATES = {
    "control": "control parameter",
    "method": "method",
    "mode": "number of the mode, from 1, by falling real part",
    "monomial": "monomial of the resolved amplitudes",
    "path": "index of the noise path",
    "tau_grid": "backward integration time",
    "time": "time",
    "variable": "variable of the model",
}


def dataset(
    coordinates: Mapping[str, Any],
    attributes: Mapping[str, Any] | None = None,
    /,
    **variables: tuple[str, Any, str],
) -> xr.Dataset:
    """A dataset from name=(dimensions separated by spaces, values, long name).

    Complex values become `name_real` and `name_imag`, which every netCDF reader understands.
    """
    data = {}
    for name, (dimensions, values, meaning) in variables.items():
        array, dims = np.asarray(values), dimensions.split()
        if np.iscomplexobj(array):
            data[f"{name}_real"] = (dims, array.real, {"long_name": f"{meaning}, real part"})
            data[f"{name}_imag"] = (dims, array.imag, {"long_name": f"{meaning}, imaginary part"})
        else:
            data[name] = (dims, array, {"long_name": meaning})
    coords = {
        name: (name, np.asarray(values), {"long_name": _COORDINATES.get(name, name)})
        for name, values in coordinates.items()
    }
    return xr.Dataset(data, coords, dict(attributes or {}))


def complex_values(data: xr.Dataset, name: str) -> Any:
    """The complex array that `dataset` stored in two parts."""
    return data[f"{name}_real"].values + 1j * data[f"{name}_imag"].values


def combined(*parts: xr.Dataset) -> xr.Dataset:
    """The variables and attributes of all parts; later ones win."""
    result = xr.Dataset()
    for part in parts:
        result = result.assign(part.data_vars).assign_coords(part.coords).assign_attrs(part.attrs)
    return result
