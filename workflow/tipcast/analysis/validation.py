"""Whether to trust a tipping study, judged on a noise path that the training has not seen."""

import numpy as np
import xarray as xr

from tipcast.analysis.noisy_run import VALIDATION_STREAM, NoisyProblem
from tipcast.analysis.noisy_training import closure_of
from tipcast.analysis.verdict import Check, closure_checks, statistics_check
from tipcast.arrays import bounded
from tipcast.datasets import dataset
from tipcast.integrators.euler_maruyama import model_system, one_path
from tipcast.reduction.stochastic import opm_system

_TRACKING = 0.9


def validate(
    problem: NoisyProblem, reduced: xr.Dataset, length: float | None, seed: int
) -> xr.Dataset:
    """The full and the reduced model at F_ref, on one noise path that the training has not seen."""
    experiment = problem.experiment(length or 5 * problem.length)
    stride = max(experiment.steps // 20_000, 1)
    systems = [
        model_system(problem.model, problem.base, experiment),
        opm_system(closure_of(reduced), problem.base, experiment),
    ]
    paths = np.array([one_path(s, experiment, seed, VALIDATION_STREAM, stride) for s in systems])
    time = stride * problem.step * np.arange(paths.shape[1])
    return dataset(
        {"method": ["full", "opm"], "time": time, "variable": problem.model.variables},
        state=("method time variable", np.where(bounded(paths), paths, np.nan), "state"),
    )


def tracking(validation: xr.Dataset, watch: str) -> float:
    """The correlation in time of the watched variable in the two models."""
    with np.errstate(all="ignore"):
        return float(np.corrcoef(validation["state"].sel(variable=watch).values)[0, 1])


def noisy_checks(reduced: xr.Dataset, validation: xr.Dataset, watch: str) -> list[Check]:
    """The trust checks of a tipping study."""
    where, follows = "On the validation path", tracking(validation, watch)
    full, opm = (np.array([x.mean(axis=0), x.std(axis=0)]) for x in validation["state"].values)
    reason = (
        f"{where} the reduced model follows {watch} with correlation {follows:.4f}; it should be "
        f"at least {_TRACKING}."
        if np.isfinite(follows)
        else f"{where} a model diverges or {watch} does not move."
    )
    return [
        Check("tracking", follows >= _TRACKING, reason),
        statistics_check(validation["variable"].values.tolist(), full, opm, where),
        *closure_checks(reduced),
    ]
