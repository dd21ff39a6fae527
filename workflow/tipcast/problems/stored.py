"""A problem of either kind from its files."""

import xarray as xr

from tipcast.data.runs import runs_from_dataset
from tipcast.integrators.numerics import Noise, stepping_from_dataset
from tipcast.model.embedded import model_of
from tipcast.problems.noisy import NoisyProblem
from tipcast.problems.swept import SweptProblem


def problem_from_datasets(header: xr.Dataset, runs: xr.Dataset) -> SweptProblem | NoisyProblem:
    """The problem in a study's model.nc and runs.nc."""
    stepping, control = stepping_from_dataset(header), header.attrs["control"]
    shared = model_of(header), control, float(header.attrs["trained_at"]), runs_from_dataset(runs)
    if isinstance(stepping, Noise):
        return NoisyProblem(*shared, stepping, header["base"].values)
    return SweptProblem(*shared, stepping)
