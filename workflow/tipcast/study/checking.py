"""Faults that show once the training runs exist, and `tipcast check`."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from tipcast import limits
from tipcast.analysis.base_state import base_state, mean_sweep
from tipcast.analysis.branch import outset, steady_branch
from tipcast.analysis.data_checks import data_check
from tipcast.analysis.noisy_run import NoisyProblem
from tipcast.analysis.problem import Problem
from tipcast.analysis.survey import misfit
from tipcast.errors import located
from tipcast.reduction.selection import forced_values
from tipcast.reduction.spectrum import decompose
from tipcast.study.loading import Study, load_study
from tipcast.study.noisy_runs import noisy_problem
from tipcast.study.training_runs import training_problem

_QUICK_VARIABLES = 100


def preview(problem: Problem | NoisyProblem, settings: Mapping[str, Any]) -> list[str]:
    """Raise now what later stages would, and describe the spectrum. It runs nothing."""
    if isinstance(problem, Problem):
        at = settings["predict"]
        spectrum = decompose(
            problem.model_at(at), base_state(mean_sweep(problem), at)["base"].values
        )
        scheme, size = problem.numerics.scheme, len(spectrum.values)
        samples = (settings["run.length"] or 0) / scheme.interval
        limits.check_size(samples * size, "run.length: the run", "Shorten it.")
        lines = [
            f"one period takes about {problem.numerics.scales.period:g}",
            f"{scheme.integrator} with step {scheme.step:.4g}",
        ]
    else:
        model, span = problem.model, (settings["drift.from"], settings["drift.to"])
        spectrum, watch = decompose(model, problem.base), settings["drift.watch"]
        limits.check_steps(
            (span[1] - span[0]) / settings["drift.rate"] / problem.step, "Raise `drift.rate`."
        )
        branch = steady_branch(model, problem.control, problem.base, *span)
        start = outset(model, branch, *span, watch, settings["drift.level"])
        first = start.state[model.position(watch)]
        lines = [
            f"step {problem.step:g}",
            f"{watch} starts at {first:.6g} and tips past {start.level:.6g}",
        ]
    if settings["resolved"] != "auto":
        spectrum.check_cutoff(settings["resolved"])
        forced_values(spectrum, settings["resolved"], settings["tau"])
    values = ", ".join(f"{z:.3g}" if z.imag else f"{z.real:.3g}" for z in spectrum.values[:12])
    return [
        *lines,
        f"eigenvalues: {values}",
        f"`resolved` may be {', '.join(map(str, spectrum.cutoffs[:12]))}",
    ]


def _findings(study: Study) -> list[str]:
    settings = study.flat_settings()
    if len(study.model.variables) > _QUICK_VARIABLES:
        return ["The model is too large for a quick run, so only the files were checked."]
    if study.kind == "tipping":
        noisy, notes = noisy_problem(study.model, settings)
        return notes + preview(noisy, settings)
    problem, notes = training_problem(study.model, settings)
    if settings["train.data"]:
        notes += [f"{len(problem.runs)} trajectories", data_check(misfit(problem)).reason]
    return notes + preview(problem, settings)


def explain(path: Path) -> str:
    """The equations, the settings with their defaults, and what the training runs show."""
    study = load_study(path)
    with located(path):
        findings = _findings(study)
    settings = {key: value for key, value in study.settings.items() if key != "model"}
    sections = {
        "Model": study.model.describe(),
        "Settings": yaml.safe_dump(
            settings, sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
        "Found": "\n".join(findings),
    }
    body = "".join(
        f"{name}\n{textwrap.indent(text.rstrip(), '  ')}\n\n" for name, text in sections.items()
    )
    return f"{body}{path} is a valid {study.kind} study."
