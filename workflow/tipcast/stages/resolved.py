"""The search for the smallest trusted number of resolved modes."""

from tipcast.analysis.problem import problem_of
from tipcast.analysis.trust import choose_resolved
from tipcast.stages.job import Job
from tipcast.stages.options import options


def main(job: Job) -> None:
    problem, means, survey = (
        problem_of(job.load("model"), job.load("runs")),
        job.load("means"),
        job.load("survey"),
    )
    job.save("resolved", choose_resolved(problem, means, survey, options(job, 1), job["predict"]))
