"""The training of τ for the time-dependent closure."""

from tipcast.analysis.noisy_run import noisy_problem_of
from tipcast.analysis.noisy_training import train_noisy
from tipcast.stages.job import Job
from tipcast.stages.options import options


def main(job: Job) -> None:
    problem, spectrum = noisy_problem_of(job.load("model"), job.load("runs")), job.load("spectrum")
    choices = options(job, int(spectrum.attrs["resolved"]))
    job.save("training", train_noisy(problem, spectrum, choices, job["train.zeta"]))
