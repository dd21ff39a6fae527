"""The run of the full model at r_P."""

from tipcast.analysis.orbits import schedule, truth
from tipcast.analysis.problem import problem_of
from tipcast.stages.job import Job


def main(job: Job) -> None:
    problem = problem_of(job.load("model"), job.load("runs"))
    lengths = schedule(problem.numerics, job["run.transient"], job["run.length"])
    job.save("full", truth(problem, job["predict"], lengths))
