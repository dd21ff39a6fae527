"""Predictions and scans, and the runs that judge them."""

from functools import partial

from tipcast.closures.methods import fit, rival
from tipcast.problems.swept import SweptProblem
from tipcast.reduction.recipe import Recipe
from tipcast.reduction.reduced import ReducedModel
from tipcast.stages.job import Job
from tipcast.study.problems import stored_problem
from tipcast.transitions import sensitivity
from tipcast.transitions.baselines import baseline
from tipcast.transitions.prediction import FullModel, Runnable, predict
from tipcast.transitions.scanning import Plan, scan
from tipcast.verification.survey import Survey
from tipcast.verification.transition import TransitionTrial


def _problem(job: Job) -> SweptProblem:
    return stored_problem(job.load("model"), job.load("runs"))


def _reduced(job: Job) -> ReducedModel:
    return ReducedModel.from_dataset(job.load("reduced"))


def _run(job: Job, name: str, model: Runnable, step: float | None = None) -> None:
    job.save(name, predict(model, job["run.transient"], job["run.length"], step))


def opm(job: Job) -> None:
    reduced = _reduced(job)
    _run(job, "opm", reduced, job["reduced_step"])
    _run(
        job, "galerkin", rival(_problem(job), reduced, "galerkin", reduced.at), job["reduced_step"]
    )


def prediction(job: Job) -> None:
    _run(job, "trajectory", _reduced(job), job["reduced_step"])


def truth(job: Job) -> None:
    _run(job, "full", FullModel(_problem(job), job["predict"]))


def baselines(job: Job) -> None:
    given = _problem(job), _reduced(job), job.load("full")["state"].values
    for name in job.output:
        job.save(name, baseline(name, *given, job["run.transient"], job["run.length"]))


def scan_full(job: Job) -> None:
    problem = _problem(job)
    job.save("scan", scan(problem, Plan.of(job.settings), partial(FullModel, problem)))


def scan_reduced(job: Job) -> None:
    problem, stored = _problem(job), job.input["reduced"]
    recipe = _reduced(job).recipe if stored else Recipe.of(job.settings, job.resolved())
    build = partial(fit, problem, recipe)
    job.save("scan", scan(problem, Plan.of(job.settings), build, job["reduced_step"]))


def alternatives(job: Job) -> None:
    trial = TransitionTrial(_problem(job), Survey.from_dataset(job.load("survey")))
    job.save("alternatives", sensitivity.alternatives(trial, _reduced(job), Plan.of(job.settings)))
