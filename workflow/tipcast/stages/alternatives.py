"""The scans under other defensible choices."""

from tipcast.analysis.alternatives import choices, scan_choice
from tipcast.analysis.eigen import expansion_of
from tipcast.stages.job import Job
from tipcast.stages.options import options
from tipcast.stages.scan_plan import planned


def main(job: Job) -> None:
    (problem, plan), spectrum = planned(job), expansion_of(job.load("spectrum")).spectrum
    survey = job.load("survey")
    others = choices(problem, options(job), job.load("training"), spectrum)
    job.save("alternatives", [scan_choice(*choice, plan, survey) for choice in others])
