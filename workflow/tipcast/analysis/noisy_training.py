"""Training the time-dependent closure."""

import numpy as np
import xarray as xr

from tipcast.analysis.eigen import expansion_of
from tipcast.analysis.fits import fits_dataset
from tipcast.analysis.noisy_run import NoisyProblem
from tipcast.analysis.steps import Options
from tipcast.analysis.stored import manifold_dataset, manifold_of
from tipcast.arrays import spread
from tipcast.datasets import combined, dataset
from tipcast.model.embedded import model_of
from tipcast.reduction.manifold import manifold
from tipcast.reduction.memory import train_memory
from tipcast.reduction.spectrum import decompose
from tipcast.reduction.stochastic import Closure
from tipcast.reduction.training import overall_correlation


def train_noisy(
    problem: NoisyProblem, spectrum: xr.Dataset, options: Options, zeta: str = "zero"
) -> xr.Dataset:
    """Fit τ. The result is the reduced model, with the fit on the training window."""
    model, run, expansion = problem.model, problem.run, expansion_of(spectrum)
    x, t, h, m = run.states[:-1], run.time[:-1], run.interval, options.resolved
    # What the equations do not explain of a step is its noise, so data need not come with it.
    at_base = model.rhs_many(np.broadcast_to(problem.base, x.shape), t)
    impulses = np.diff(run.states, axis=0) - h * (model.rhs_many(x, t) - at_base)
    window = problem.window
    fit = train_memory(expansion, x, impulses, h, window, options.parameterized, options.tau, zeta)
    actual, predicted = fit.actual[:, m:], fit.predicted[:, m:]
    shown = slice(None, None, max(len(window) // 6000, 1))
    own = dataset(
        {"time": t[window][shown]},
        {"control": problem.control, "at": run.control, "method": "opm", "step": problem.step},
        start=("start_state variable", x[window[spread(32, len(window))]], "training states"),
        condition=("", expansion.spectrum.condition, "condition number of the eigenbasis"),
        overall_correlation=(
            "",
            overall_correlation(predicted, actual),
            "correlation of Φ and the unresolved modes",
        ),
        actual=("time mode", actual[shown], "amplitude in the training run"),
        fitted=("time mode", predicted[shown], "its parameterization"),
    )
    closure = manifold(expansion, fit.coefficients, [mode.index for mode in fit.fits])
    fits = fits_dataset(expansion, fit.grid, fit.fits, (np.abs(fit.actual) ** 2).mean(axis=0))
    names = dataset({"variable": model.variables})
    return combined(names, model.to_dataset(), manifold_dataset(closure), fits, own)


def closure_of(reduced: xr.Dataset) -> Closure:
    """The closure that `train_noisy` stored."""
    model, frame = model_of(reduced), manifold_of(reduced)
    tau = reduced["tau"].sel(mode=frame.modes[frame.resolved :]).values
    return Closure(model, decompose(model, frame.base), frame, tau)
