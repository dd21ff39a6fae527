"""The eigen-decomposition at the steady state."""

from tipcast.analysis.noisy_run import noisy_problem_of, noisy_spectrum
from tipcast.stages.job import Job


def main(job: Job) -> None:
    problem = noisy_problem_of(job.load("model"), job.load("runs"))
    job.save("spectrum", noisy_spectrum(problem, job.resolved(), job["order"]))
