"""Regimes and Floquet multipliers within the training range."""

from tipcast.analysis.problem import problem_of
from tipcast.analysis.survey import survey
from tipcast.stages.job import Job


def main(job: Job) -> None:
    job.save("survey", survey(problem_of(job.load("model"), job.load("runs"))))
