"""The eigen-decomposition at r_P."""

from tipcast.analysis.eigen import eigen_elements
from tipcast.analysis.problem import problem_of
from tipcast.stages.job import Job


def main(job: Job) -> None:
    problem, base = problem_of(job.load("model"), job.load("runs")), job.load("base")
    at, state = float(base.attrs["at"]), base["base"].values
    spectrum = eigen_elements(
        problem.model_at(at), state, problem.starts, job.resolved(), job["order"]
    )
    job.save("spectrum", spectrum.assign_attrs(at=at))
