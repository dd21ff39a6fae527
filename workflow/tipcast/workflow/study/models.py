"""Models from files and mappings."""

import inspect
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from tipcast import limits
from tipcast.data.storage import load
from tipcast.errors import InputError, described, located, renamed, suggestion
from tipcast.models.base import Model
from tipcast.models.embedded import model_of
from tipcast.models.notation.plain import build
from tipcast.models.notation.symbolic import as_text
from tipcast.models.notation.xpp import is_ode, read_ode
from tipcast.models.quadratic import ArrayModel
from tipcast.models.sparse.model import SparseModel
from tipcast.models.sparse.python_file import run_file
from tipcast.workflow.study.document import read_yaml, usable
from tipcast.workflow.study.schema import conform, schema

_SPARSE_MATRICES = ("linear", "linear_slope", "mass")
"""The matrices that a .npz file may give by their entries, as `linear_entries` and so on."""
_DAMAGED_ARCHIVE = (
    OSError, ValueError, MemoryError, EOFError, RuntimeError, TokenError, zipfile.BadZipFile,
    zlib.error,
)  # fmt: skip


def _from_entries(name: str, entries: Any, size: int) -> Any:
    """A sparse matrix from its rows, columns and values."""
    try:
        i, j, values = entries
        if (entries[:2] % 1 == 0).all():
            return sparse.coo_array((values, (i.astype(int), j.astype(int))), (size, size))
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name}: give three rows i, j, value, with indices from 0 to {size - 1}.")


def _read_archive(path: Path) -> dict[str, Any]:
    """The arrays in a .npz file, whose size is checked before they are unpacked."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.check_size(size / 8, "the file", "Give the quadratic terms sparsely.")
        with np.load(path, allow_pickle=False) as file:
            return {name: file[name] for name in file.files}
    except InputError:
        raise
    except _DAMAGED_ARCHIVE:
        raise InputError(
            "it is missing, or is not a whole .npz file of plain arrays. Write it with numpy.savez."
        ) from None


def _model_of_arrays(path: Path) -> Any:
    """The model in a .npz file that holds the arguments of `ArrayModel`."""
    arrays = _read_archive(path)
    for name in _SPARSE_MATRICES:
        key = f"{name}_entries"
        if key in arrays:
            arrays[name] = _from_entries(key, arrays.pop(key), np.size(arrays.get("initial", ())))
    known = inspect.signature(ArrayModel.__init__).parameters.keys() - {"self"}
    for name in arrays:
        if name not in known:
            raise InputError(f"{name}: unknown array. {suggestion(name, sorted(known))}")
    for name in ("initial", "control"):
        if name not in arrays:
            raise InputError(f"{name}: this array is missing. Add it.")
    arrays["control"] = str(arrays["control"])
    model = ArrayModel(**arrays)
    if isinstance(model, SparseModel):
        model.files = [path]
    return model


def _model_of_file(path: Path) -> Any:
    suffix = path.suffix.lower()
    if suffix == ".py":
        return run_file(path)
    if suffix == ".npz":
        return _model_of_arrays(path)
    if suffix == ".nc":
        return model_of(load(path))
    if is_ode(path):
        mapping, places = read_ode(path)
        with renamed(places):
            return _model_of_mapping(mapping)
    return _model_of_mapping(read_yaml(path))


def _model_of_mapping(source: Mapping[str, Any]) -> Any:
    if callable(source.get("rhs")):
        return SparseModel(SimpleNamespace(**source))
    if "model" in source:
        raise InputError("this is a study, not a model. Give what stands under its `model:`.")
    return build(conform(as_text(source), schema("model")))


def load_model(source: Any, *, parameters: Any = None, initial: Any = None) -> Any:
    """Load a model from a mapping, a file, a Python function, or an object.

    Parameters
    ----------
    source : mapping, path, callable, list or object
        One of these:

        - A mapping with `equations`, as under `model:` in a study. It may hold text, SymPy
          expressions or functions.
        - The path of a YAML file with such a mapping, of XPPAUT's `.ode` file, of a `.npz` file
          with the arguments of `ArrayModel`, or of a `.nc` file that carries a model, such as a
          saved reduced model.
        - A function that returns the rates, as in ``f(t, y, a, b)`` or ``f(x, y, a=1)``, or a
          list of SymPy equalities.
        - For a large model, an object or a mapping with `rhs`, `parameters` and `initial`, or the
          path of a `.py` file that defines them. The file is run.
        - A model, which is returned as it is.
    parameters : mapping, optional
        The values of the parameters by name. Only for a function or a list of equalities.
    initial : mapping or sequence, optional
        The initial state. Only for a function or a list of equalities.

    Returns
    -------
    Model or SparseModel
        A large model is a ``SparseModel``. Either can be given to any function that takes a model.

    Raises
    ------
    InputError
        If the source cannot be read, or is no valid model. The message names the file, the key
        and the fix.

    Examples
    --------
    >>> import tipcast
    >>> model = tipcast.load_model(
    ...     {"equations": {"x": "a - x^2", "y": "x - y"}, "parameters": {"a": 4}}
    ... )
    >>> model.variables
    ('x', 'y')
    >>> model.rhs([1.0, 0.0]).tolist()
    [3.0, 1.0]
    """
    has_rhs = hasattr(source, "rhs")
    if isinstance(source, list | tuple) or (callable(source) and not has_rhs):
        return _model_of_mapping(
            {"equations": source, "parameters": parameters, "initial": initial}
        )
    if parameters is not None or initial is not None:
        raise InputError("parameters, initial: they go with a function. Put them in the model.")
    if isinstance(source, Model | SparseModel):
        return source
    if has_rhs or callable(getattr(source, "step", None)):
        return SparseModel(source)
    if isinstance(source, Mapping):
        return _model_of_mapping(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"source: found {described(source)}. Give the path of a model file, or a mapping such "
            "as {'equations': {'x': '-a*x'}, 'parameters': {'a': 1}}."
        )
    path = usable(Path(source))
    with located(path):
        return _model_of_file(path)
