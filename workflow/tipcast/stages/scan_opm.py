"""The scan of the OPM."""

from tipcast.analysis.reduced_scans import scan_reduced
from tipcast.stages.job import Job
from tipcast.stages.options import options
from tipcast.stages.scan_plan import planned


def main(job: Job) -> None:
    problem, plan = planned(job)
    job.save("scan", scan_reduced(problem, options(job), plan, job["reduced_step"]))
