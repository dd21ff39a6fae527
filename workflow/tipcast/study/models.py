"""Models from files and mappings."""

import inspect
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tipcast import limits
from tipcast.errors import InputError, described, located, suggestion
from tipcast.model.base import Model
from tipcast.model.embedded import model_of
from tipcast.model.equations import EquationModel
from tipcast.model.quadratic import ArrayModel
from tipcast.storage import load
from tipcast.study.document import read_yaml
from tipcast.study.schema import conform, schema


def _read_arrays(path: Path) -> ArrayModel:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.check_size(size / 8, "the file", "Give the quadratic terms sparsely.")
        with np.load(path, allow_pickle=False) as file:
            arrays = {name: file[name] for name in file.files}
    except InputError:
        raise
    except (OSError, ValueError, MemoryError, zipfile.BadZipFile):
        raise InputError(
            "it is missing, or is not a whole .npz file of plain arrays. Write it with numpy.savez."
        ) from None
    known = inspect.signature(ArrayModel).parameters
    for name in arrays:
        if name not in known:
            raise InputError(f"{name}: unknown array. {suggestion(name, known)}")
    for name in ("initial", "control"):
        if name not in arrays:
            raise InputError(f"{name}: this array is missing. Add it.")
    arrays["control"] = str(arrays["control"])
    return ArrayModel(**arrays)


def load_model(source: str | Path | Mapping[str, Any]) -> Model:
    """A model from a mapping with `equations`, from such a YAML file, or from arrays.

    A `.npz` file holds the arguments of `ArrayModel`. A `.nc` file is one that carries a model,
    such as a saved reduced model.
    """
    if isinstance(source, Mapping):
        if "model" in source:
            raise InputError("this is a study, not a model. Give what stands under its `model:`.")
        return EquationModel(**conform(dict(source), schema("model")))
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"source: found {described(source)}. Give the path of a model file, or a mapping such "
            "as {'equations': {'x': '-a*x'}, 'parameters': {'a': 1}}."
        )
    path = Path(source)
    with located(path):
        if path.suffix.lower() == ".npz":
            return _read_arrays(path)
        return model_of(load(path)) if path.suffix.lower() == ".nc" else load_model(read_yaml(path))
