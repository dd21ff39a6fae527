"""A job's stored problem, as an object."""

from tipcast.problems.problem import Problem
from tipcast.problems.stored import problem_from_datasets
from tipcast.problems.swept import SweptProblem
from tipcast.stages.job import Job


def problem(job: Job) -> Problem:
    """The problem in model.nc and runs.nc."""
    return problem_from_datasets(job.load("model"), job.load("runs"))


def swept(job: Job) -> SweptProblem:
    """The same, for a rule that only transition studies have."""
    found = problem(job)
    assert isinstance(found, SweptProblem)
    return found
