"""Datasets in which everything has a long name, and typed objects that are stored as such."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
import xarray as xr

_COORDINATES = {
    "control": "control parameter",
    "definition": "definition of the model",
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


def fingerprint(data: xr.Dataset, names: Sequence[str], about: str) -> str:
    """A digest of some text and of the numbers in some variables, however they are stored."""
    parts = (np.ascontiguousarray(data[name].values, "<f8").tobytes() for name in names)
    return hashlib.sha256(b"".join([about.encode(), *parts])).hexdigest()


def joined_scans(scans: Sequence[xr.Dataset]) -> xr.Dataset:
    """Scans of several methods in one dataset, the shorter padded with NaN and empty labels."""
    size = max(one.sizes["point"] for one in scans)
    fill = {"regime": "", "note": ""}
    numbered = (one.assign_coords(point=range(one.sizes["point"])) for one in scans)
    padded = [
        one.reindex(point=range(size), fill_value=fill).drop_vars("point") for one in numbered
    ]
    return xr.concat(padded, "method")


def stored(dimensions: str, meaning: str = "", name: str = "", **options: Any) -> Any:
    """A field of `Stored` that is a variable, or without a `meaning` a coordinate."""
    return field(metadata={"dims": dimensions, "meaning": meaning, "name": name}, **options)


def attribute(name: str) -> Any:
    """A field of `Stored` that is an attribute of another name."""
    return field(metadata={"name": name})


@dataclass(frozen=True, eq=False)
class Stored:
    """A dataclass whose fields say how they are stored. Plain ones are attributes."""

    def to_dataset(self) -> xr.Dataset:
        """All fields that are not None."""
        coordinates, attributes, variables = {}, {}, {}
        for each in fields(self):
            how, value = each.metadata, getattr(self, each.name)
            name = how.get("name") or each.name
            if value is None:
                continue
            if "dims" not in how:
                attributes[name] = value
            elif how["meaning"]:
                variables[name] = how["dims"], value, how["meaning"]
            else:
                coordinates[how["dims"]] = value
        return dataset(coordinates, attributes, **variables)

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> Self:
        """The inverse of `to_dataset`."""
        values = {}
        value: Any
        for each in fields(cls):
            how = each.metadata
            name = how.get("name") or each.name
            if "dims" not in how:
                value = data.attrs.get(name)
            elif f"{name}_real" in data:
                value = complex_values(data, name)
            else:
                name = name if how["meaning"] else how["dims"]
                value = data[name].values if name in data else None
            values[each.name] = np.asarray(value).item() if np.ndim(value) == 0 else value
        return cls(**values)
