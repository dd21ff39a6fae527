"""The training of τ on the runs at r_D."""

from tipcast.analysis.problem import problem_of
from tipcast.analysis.steps import train_reduced
from tipcast.stages.job import Job
from tipcast.stages.options import options


def main(job: Job) -> None:
    problem, spectrum = problem_of(job.load("model"), job.load("runs")), job.load("spectrum")
    job.save(
        "training", train_reduced(problem, spectrum, options(job, int(spectrum.attrs["resolved"])))
    )
