"""From a base state to a reduced model, in steps that each return a dataset."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from tipcast.analysis.base_state import base_state, mean_sweep
from tipcast.analysis.eigen import eigen_elements, expansion_of
from tipcast.analysis.fits import fits_dataset
from tipcast.analysis.problem import Problem
from tipcast.analysis.stored import manifold_dataset
from tipcast.datasets import combined, dataset
from tipcast.reduction.manifold import manifold
from tipcast.reduction.selection import Forced, Selection
from tipcast.reduction.training import Training, train


@dataclass(frozen=True)
class Options:
    """The choices that define a reduced model; see the configuration page."""

    resolved: int
    order: int | str = "auto"
    parameterized: Selection = "all"
    tau: Forced = None
    runner_up: int | None = None
    """A mode that takes its best close minimum other than the chosen one."""


def train_reduced(problem: Problem, spectrum: xr.Dataset, options: Options) -> xr.Dataset:
    """Fit τ to the runs at r_D. The result is the reduced model, complete with the equations."""
    expansion = expansion_of(spectrum)
    training = train(
        expansion, *problem.samples, options.parameterized, options.tau, options.runner_up
    )
    closure = manifold(expansion, training.coefficients, [fit.index for fit in training.fits])
    own = dataset(
        {},
        {"at": spectrum.attrs["at"], "method": "opm"},
        start=("start_state variable", problem.starts, "training states, the last one first"),
        condition=("", expansion.spectrum.condition, "condition number of the eigenbasis"),
        correlation=("correlation_sample", training.correlation, "parameterization correlation"),
        overall_correlation=("", training.overall, "correlation of Φ and the unresolved modes"),
        correlation_time=(
            "correlation_sample",
            problem.times[training.samples],
            "time of the training sample",
        ),
    )
    fits = fits_dataset(expansion, training.grid, training.fits, training.energy)
    return combined(problem.header(), manifold_dataset(closure), fits, _alternatives(training), own)


def _alternatives(training: Training) -> xr.Dataset:
    rows = [(f.index + 1, tau, c) for f in training.fits for tau, c in f.correlations.items()]
    series = np.reshape([row[2] for row in rows], (len(rows), len(training.samples)))
    return dataset(
        {},
        close_mode=("close", np.array([row[0] for row in rows], int), "mode with close minima"),
        close_tau=("close", np.array([row[1] for row in rows], float), "τ of a close minimum"),
        close_correlation=("close correlation_sample", series, "correlation with that τ"),
    )


def fit_at(
    problem: Problem, value: float, options: Options, means: xr.Dataset | None = None
) -> xr.Dataset:
    """All steps at one value of the control. Pass `means` to reuse them."""
    base = base_state(mean_sweep(problem) if means is None else means, value)
    spectrum = eigen_elements(
        problem.model_at(value),
        base["base"].values,
        problem.starts,
        options.resolved,
        options.order,
    )
    return train_reduced(problem, spectrum.assign_attrs(at=value), options)
