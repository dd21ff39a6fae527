"""A study's first stages as a rehearsal, for `tipcast check` and to guard earlier results."""

import textwrap
from pathlib import Path

import yaml

from tipcast import limits
from tipcast.closures.methods import fit
from tipcast.errors import located
from tipcast.problems.noisy import NoisyProblem
from tipcast.problems.swept import SweptProblem
from tipcast.reduction.basis import cutoffs, eigenbasis
from tipcast.reduction.recipe import Recipe
from tipcast.study.estimating import rehearse_large
from tipcast.study.loading import Study, load_study
from tipcast.study.problems import problem_for
from tipcast.tipping.branch import branch_for
from tipcast.tipping.drift import Drift
from tipcast.verification.data import data_check
from tipcast.verification.survey import misfit
from tipcast.verification.tipping import agreement_checks

_QUICK_VARIABLES = 100


def _transition(problem: SweptProblem, study: Study) -> list[str]:
    scheme, lines = problem.stepping.scheme, []
    size = (study.flat["run.length"] or 0) / scheme.interval * len(problem.model.variables)
    limits.check_size(size, "run.length: the run", "Shorten it.")
    with located("run.transient"):
        scheme.samples(study.flat["run.transient"] or 0)
    if study.flat["train.data"]:
        lines = [f"{len(problem.runs)} trajectories", data_check(misfit(problem)).reason]
    period = f"one period takes about {problem.stepping.scales.period:g}"
    return [*lines, period, f"{scheme.integrator} with step {scheme.step:.4g}"]


def _tipping(problem: NoisyProblem, study: Study) -> list[str]:
    branch = branch_for(problem.model, problem.control, problem.steady, study.flat)
    noise, s = problem.stepping, study.flat
    e = Drift(problem.model, branch, s["drift.rate"], s["drift.noise"], noise).experiment()
    start = branch.start[problem.model.position(branch.watch)]
    way = f"{branch.watch} starts at {start:.6g} and tips past {branch.level:.6g}"
    steps = (
        f"{noise.integrator} with step {noise.step:g}; in the drift, {e.integrator} with {e.step:g}"
    )
    return [*(check.reason for check in agreement_checks(noise) if check.passed), steps, way]


def rehearse(study: Study) -> list[str]:
    """Go as far as the training without storing anything, and say what was found."""
    if study.large:
        return rehearse_large(study.model, study.flat)
    if len(study.model.variables) > _QUICK_VARIABLES:
        return ["The model is too large for a quick run, so only the files were checked."]
    s, problem = study.flat, problem_for(study.kind, study.model, study.flat)
    if isinstance(problem, NoisyProblem):
        own = _tipping(problem, study)
    else:
        own = _transition(problem, study)
    base = problem.base(problem.trained_at if s["predict"] is None else s["predict"])
    values, m = eigenbasis(problem.model_at(base.at), base.state).values, s["resolved"]
    if m == "auto" and s["reduced_step"] and cutoffs(values):
        m = cutoffs(values)[0]  # a step that is too large for the slowest modes suits no model
    for method in ("opm", *study.methods) if m != "auto" else ():
        reduced = fit(problem, Recipe.of(s, m, method), base)
        if s["reduced_step"]:
            reduced.scheme(s["reduced_step"])
    shown = ", ".join(f"{z:.3g}" if z.imag else f"{z.real:.3g}" for z in values[:12])
    sizes = ", ".join(map(str, cutoffs(values)[:12])) or "nothing"
    return [*problem.notes, *own, f"eigenvalues: {shown}", f"`resolved` may be {sizes}"]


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
