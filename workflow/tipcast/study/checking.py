"""A study's first stages as a rehearsal, for `tipcast check` and to guard earlier results."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from tipcast import limits
from tipcast.analysis.base_state import base_state, mean_sweep
from tipcast.analysis.branch import outset, steady_branch
from tipcast.analysis.data_checks import data_check
from tipcast.analysis.noisy_run import noisy_spectrum
from tipcast.analysis.noisy_training import train_noisy
from tipcast.analysis.prediction import reduced_scheme
from tipcast.analysis.steps import Options, fit_at
from tipcast.analysis.stored import manifold_of
from tipcast.analysis.survey import misfit
from tipcast.errors import located
from tipcast.model.base import Model
from tipcast.reduction.spectrum import Spectrum, decompose
from tipcast.study.loading import Study, load_study
from tipcast.study.noisy_runs import noisy_problem
from tipcast.study.training_runs import training_problem

_QUICK_VARIABLES = 100


def _spectrum_lines(spectrum: Spectrum) -> list[str]:
    values = ", ".join(f"{z:.3g}" if z.imag else f"{z.real:.3g}" for z in spectrum.values[:12])
    cutoffs = ", ".join(map(str, spectrum.cutoffs[:12])) or "nothing"
    return [f"eigenvalues: {values}", f"`resolved` may be {cutoffs}"]


def _transition(model: Model, s: Mapping[str, Any], options: Options | None) -> list[str]:
    problem, lines = training_problem(model, s)
    at, numerics, means = s["predict"], problem.numerics, mean_sweep(problem)
    samples = (s["run.length"] or 0) / numerics.scheme.interval
    limits.check_size(samples * len(model.variables), "run.length: the run", "Shorten it.")
    if s["train.data"]:
        lines += [f"{len(problem.runs)} trajectories", data_check(misfit(problem)).reason]
    if options:
        manifold = manifold_of(fit_at(problem, at, options, means))
        if s["reduced_step"]:
            reduced_scheme(problem.model_at(at), manifold, numerics, s["reduced_step"])
    return [
        *lines,
        f"one period takes about {numerics.scales.period:g}",
        f"{numerics.scheme.integrator} with step {numerics.scheme.step:.4g}",
        *_spectrum_lines(decompose(problem.model_at(at), base_state(means, at)["base"].values)),
    ]


def _tipping(model: Model, s: Mapping[str, Any], options: Options | None) -> list[str]:
    problem, lines = noisy_problem(model, s)
    model, span, watch = problem.model, (s["drift.from"], s["drift.to"]), s["drift.watch"]
    limits.check_steps((span[1] - span[0]) / s["drift.rate"] / problem.step, "Raise `drift.rate`.")
    branch = steady_branch(model, problem.control, problem.base, *span)
    start = outset(model, branch, *span, watch, s["drift.level"])
    if options:
        train_noisy(problem, noisy_spectrum(problem, options.resolved, options.order), options)
    return [
        *lines,
        f"step {problem.step:g}",
        f"{watch} starts at {start.state[model.position(watch)]:.6g} and tips past "
        f"{start.level:.6g}",
        *_spectrum_lines(decompose(model, problem.base)),
    ]


def rehearse(study: Study) -> list[str]:
    """Go as far as the training without storing anything, and say what was found."""
    s = study.flat_settings()
    if len(study.model.variables) > _QUICK_VARIABLES:
        return ["The model is too large for a quick run, so only the files were checked."]
    choices = (s[key] for key in ("resolved", "order", "parameterized", "tau"))
    options = None if s["resolved"] == "auto" else Options(*choices)
    return (_tipping if study.kind == "tipping" else _transition)(study.model, s, options)


def explain(path: Path) -> str:
    """The equations, the settings with their defaults, and what the training runs show."""
    study = load_study(path)
    with located(path):
        findings = rehearse(study)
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
