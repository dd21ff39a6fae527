"""All scans of a study in one dataset."""

from tipcast.analysis.bifurcations import joined
from tipcast.stages.job import Job


def main(job: Job) -> None:
    job.save("scan", joined([job.read(path) for path in job.input["scans"]]))
