"""The verdict on a transition study."""

from tipcast.analysis.data_checks import range_checks
from tipcast.analysis.problem import problem_of
from tipcast.analysis.trust import model_checks
from tipcast.analysis.verdict import verdict
from tipcast.stages.job import Job
from tipcast.stages.options import options


def main(job: Job) -> None:
    problem, means, survey = (
        problem_of(job.load("model"), job.load("runs")),
        job.load("means"),
        job.load("survey"),
    )
    reduced = job.load("training")
    choices, at = options(job, int(reduced.attrs["resolved"])), float(reduced.attrs["at"])
    job.save(
        "trust",
        verdict(range_checks(means, survey) + model_checks(problem, means, survey, choices, at)),
    )
