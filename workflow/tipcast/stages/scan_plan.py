"""The plan that all scans of a study share."""

from tipcast.analysis.bifurcations import Plan
from tipcast.analysis.orbits import survey_schedule
from tipcast.analysis.problem import Problem, problem_of
from tipcast.stages.job import Job


def planned(job: Job) -> tuple[Problem, Plan]:
    """The problem and the plan of a job whose rule passes the `scan` and `run` settings."""
    problem = problem_of(job.load("model"), job.load("runs"))
    to, watch = job["scan.to"], job["scan.watch"]
    return problem, Plan(
        to,
        job["scan.points"],
        job["scan.resolution"] or abs(to - problem.trained_at) / 300,
        survey_schedule(problem.numerics, job["run.transient"], job["run.length"]),
        problem.model.position(watch) if watch else int(problem.samples[0].std(axis=0).argmax()),
        lambda message: job.progress(f"scanning {message}"),
    )
