"""The states of a large model in a user's file, read a few at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tipcast.arrays import Array
from tipcast.errors import InputError, located

_MOST_STATES = 1000


@contextmanager
def _array(path: Path, size: int) -> Iterator[Any]:
    """The array of states in a netCDF or .npy file, still on disk."""
    import netCDF4

    with path.open("rb") as stream:
        is_numpy = stream.read(6) == b"\x93NUMPY"
    try:
        file: Any = np.load(path, "r") if is_numpy else netCDF4.Dataset(path)
    except (OSError, ValueError):
        raise InputError("for a large model, give a whole netCDF or .npy file of states.") from None
    try:
        arrays = [file] if is_numpy else list(file.variables.values())
        fitting = [a for a in arrays if len(a.shape) == 2 and size in a.shape and a.size]
        if len(fitting) != 1 or np.dtype(fitting[0].dtype).kind not in "fiu":
            raise InputError(f"it must hold exactly one array of numbers of shape (times, {size}).")
        yield fitting[0]
    finally:
        if not is_numpy:
            file.close()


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
