"""The standard manifolds, about the true mean and the steady state nearest to it."""

from tipcast.analysis.baselines import baseline
from tipcast.analysis.numerics import numerics_of
from tipcast.analysis.orbits import schedule
from tipcast.stages.job import Job


def main(job: Job) -> None:
    reduced, full = job.load("training"), job.load("full")
    lengths = schedule(numerics_of(reduced), job["run.transient"], job["run.length"])
    for method in job.output:
        job.progress(f"running {method}")
        job.save(method, baseline(method, reduced, full, lengths))
