"""The refit of Φ for `opm_refined`."""

from tipcast.analysis.refinement import refine
from tipcast.stages.job import Job


def main(job: Job) -> None:
    degree = None if job["refine"] is True else job["refine"]
    job.save("refined", refine(job.load("training"), degree, seed=job["seed"]))
