"""The statistics of all trajectories."""

from tipcast.analysis.comparison import compare
from tipcast.stages.job import Job


def main(job: Job) -> None:
    job.save("comparison", compare(map(job.read, job.input["trajectories"]), job.load("spectrum")))
