"""The mean states of the training range, and the base state that they point to."""

import xarray as xr

from tipcast.analysis.problem import Problem
from tipcast.data.runs import pooled, runs_at
from tipcast.datasets import dataset
from tipcast.reduction.means import extrapolate, mean_states


def mean_sweep(problem: Problem) -> xr.Dataset:
    """The mean and standard deviation at each control value of the training range."""
    values, means = mean_states(problem.runs)
    samples = (pooled(runs_at(problem.runs, value)) for value in values)
    deviations = [(w @ (x - mean) ** 2) ** 0.5 for (x, w), mean in zip(samples, means, strict=True)]
    return dataset(
        {"control": values, "variable": problem.model.variables},
        {"control": problem.control, "trained_at": problem.trained_at},
        mean=("control variable", means, "time mean"),
        std=("control variable", deviations, "standard deviation"),
    )


def base_state(means: xr.Dataset, at: float) -> xr.Dataset:
    """The mean state at a value of the control, by linear extrapolation."""
    base = extrapolate(means["control"].values, means["mean"].values, at)
    return dataset(
        {"variable": means["variable"].values},
        {"at": at},
        base=("variable", base, "extrapolated mean state"),
    )
