"""The scan of `opm_refined`."""

from tipcast.analysis.refinement import scan_refined
from tipcast.stages.job import Job
from tipcast.stages.options import options
from tipcast.stages.scan_plan import planned


def main(job: Job) -> None:
    problem, plan = planned(job)
    job.save(
        "scan", scan_refined(problem, options(job), plan, job.load("refined"), job["reduced_step"])
    )
