"""The states of a large model in a user's file, read a few at a time."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from tipcast.arrays import Array
from tipcast.data.formats import arrays_in, kind_of
from tipcast.data.trees import leaves
from tipcast.errors import InputError, located

_MOST_STATES = 1000


def _fitting(arrays: Iterable[Any], size: int) -> Any:
    found = [a for a in arrays if len(a.shape) == 2 and size in a.shape and a.size]
    if len(found) != 1 or np.dtype(found[0].dtype).kind not in "fiu":
        raise InputError(f"it must hold exactly one array of numbers of shape (times, {size}).")
    return found[0]


def _variables(group: Any) -> list[Any]:
    return [*group.variables.values(), *(v for g in group.groups.values() for v in _variables(g))]


@contextmanager
def _array(path: Path, size: int) -> Iterator[Any]:
    """The array of states. That of a netCDF, HDF5 or .npy file stays on disk."""
    import netCDF4

    if (kind := kind_of(path)) in ("npz", "MATLAB", "MATLAB 7.3"):
        yield _fitting((each.values for _, each in leaves(arrays_in(path, kind))), size)
        return
    try:
        file: Any = np.load(path, "r") if kind == "NumPy" else netCDF4.Dataset(path)
    except (OSError, ValueError):
        raise InputError(
            "for a large model, give a whole netCDF, HDF5, NumPy or MATLAB file of states."
        ) from None
    with nullcontext() if kind == "NumPy" else file:
        yield _fitting([file] if kind == "NumPy" else _variables(file), size)


def states_in(path: str | Path, size: int) -> Iterator[Array]:
    """Up to a thousand of its states, evenly spread, and in order up to the last."""
    with located(f"train.data: {path}"), _array(Path(path), size) as array:
        across = array.shape[1] != size
        count = array.shape[across]
        for i in range(count - 1, -1, -(count // _MOST_STATES + 1))[::-1]:
            state: Array = np.ma.filled(
                np.ma.asarray(array[:, i] if across else array[i], float), np.nan
            )
            if not np.isfinite(state).all():
                raise InputError(f"state {i} (from 0) has missing values. Fill or remove it.")
            yield state
