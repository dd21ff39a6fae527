"""`fit` and `check`: the workflow's steps from training data to a reduced model, in one call."""

import json
import warnings
from collections.abc import Sequence
from typing import Any

import xarray as xr

from tipcast.analysis.base_state import mean_sweep
from tipcast.analysis.data_checks import data_check, range_checks
from tipcast.analysis.problem import Problem, problem_from_data
from tipcast.analysis.steps import Options, fit_at
from tipcast.analysis.survey import misfit, survey
from tipcast.analysis.trust import choose_resolved, model_checks
from tipcast.analysis.verdict import verdict
from tipcast.data.reading import Source, read_runs
from tipcast.errors import InputError
from tipcast.files import plain
from tipcast.model.base import Model
from tipcast.model.embedded import model_of
from tipcast.reduction.selection import Forced, Selection
from tipcast.study.schema import conform, schema


def _problem(
    model: Model, data: Source | Sequence[Source], control: str, at: float, **choices: Any
) -> Problem:
    model.require_parameter(control)
    runs, notes = read_runs(data, model.variables, control)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return problem_from_data(model, control, runs, at, **choices)


def fit(
    model: Model,
    data: Source | Sequence[Source],
    *,
    control: str,
    at: float,
    resolved: int | str = "auto",
    trained_at: float | None = None,
    order: int | str = "auto",
    parameterized: Selection = "all",
    tau: Forced = None,
    step: float | None = None,
    integrator: str = "auto",
) -> xr.Dataset:
    """Derive the reduced model for `control` = `at`, and train it on data from before that.

    `data` is the result of `sweep` or `simulate`, your own dataset, a CSV or netCDF file, or a
    list of these. τ is trained at `trained_at`, by default the data's value nearest to `at`; data
    beyond it are not used. The other arguments are the keys of a study with the same names.

    The result holds `tau(mode)` and `defect(mode, tau_grid)`, and everything that `predict` needs.
    """
    if not isinstance(model, Model):
        raise InputError("model: this is not a Model. Get one from `load_model` or `ArrayModel`.")
    given = {
        "predict": at,
        "resolved": resolved,
        "order": order,
        "parameterized": parameterized,
        "tau": tau,
    }
    rules = schema("transition")["properties"]
    settings = {
        k: conform(plain(v), rules[k], k) for k, v in given.items() if v is not None or k != "tau"
    }
    at, settings = settings.pop("predict"), {"tau": None} | settings
    problem = _problem(
        model, data, control, at, trained_at=trained_at, step=step, integrator=integrator
    )
    means = mean_sweep(problem)
    if settings["resolved"] == "auto":
        found = choose_resolved(problem, means, survey(problem), Options(**settings), at)
        settings["resolved"] = found["resolved"]
        if not found["passed"]:
            message = f"no number of resolved modes passes the checks; using {found['resolved']}"
            warnings.warn(message, stacklevel=2)
    if not (agreement := data_check(misfit(problem))).passed:
        warnings.warn(agreement.reason, stacklevel=2)
    reduced = fit_at(problem, at, Options(**settings), means)
    return reduced.assign_attrs(settings=json.dumps(plain(settings)))


def check(reduced: xr.Dataset, data: Source | Sequence[Source]) -> dict[str, Any]:
    """The verdict on a model that `fit` made from `data`: `trusted`, `reasons` and `checks`."""
    if not (isinstance(reduced, xr.Dataset) and "tau" in reduced and "probe" in reduced):
        raise InputError("reduced: this is not the result of `fit`. Call check(reduced, data).")
    a, settings = reduced.attrs, json.loads(reduced.attrs["settings"])
    at, trained_at = float(a["at"]), float(a["trained_at"])
    problem = _problem(
        model_of(reduced),
        data,
        a["control"],
        at,
        trained_at=trained_at,
        step=float(a["step"]),
        integrator=a["integrator"],
    )
    options = Options(
        int(a["resolved"]), settings["order"], settings["parameterized"], settings["tau"]
    )
    means, surveyed = mean_sweep(problem), survey(problem)
    return verdict(
        range_checks(means, surveyed) + model_checks(problem, means, surveyed, options, at)
    )
