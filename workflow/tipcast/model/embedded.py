"""Recover the model that a dataset carries."""

import json
from functools import lru_cache

import xarray as xr

from tipcast.errors import InputError
from tipcast.model.base import Model
from tipcast.model.equations import EquationModel
from tipcast.model.quadratic import ArrayModel


def model_of(dataset: xr.Dataset) -> Model:
    """The inverse of `Model.to_dataset`."""
    if "model" not in dataset.attrs:
        raise InputError("this dataset holds no model. Use one that `fit` or `save` made.")
    if "model_initial" in dataset:
        return ArrayModel.from_dataset(dataset)
    return _from_text(dataset.attrs["model"])


@lru_cache(maxsize=8)
def _from_text(text: str) -> EquationModel:
    return EquationModel(**json.loads(text))
