"""The scan of the full model."""

from tipcast.analysis.bifurcations import scan_full
from tipcast.stages.job import Job
from tipcast.stages.scan_plan import planned


def main(job: Job) -> None:
    job.save("scan", scan_full(*planned(job)))
