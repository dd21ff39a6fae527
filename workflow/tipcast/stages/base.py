"""The mean state, extrapolated to r_P."""

from tipcast.analysis.base_state import base_state
from tipcast.stages.job import Job


def main(job: Job) -> None:
    job.save("base", base_state(job.load("means"), job["predict"]))
