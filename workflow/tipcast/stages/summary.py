"""summary.json, from a study's stored results."""

from pathlib import Path

from tipcast.report.summary import tipping_summary, transition_summary
from tipcast.stages.job import Job


def main(job: Job) -> None:
    stored = {name: job.load(name) for name in job.input}
    if "tipping" in stored:
        summary = tipping_summary(job["drift.tolerances"], **stored)
    else:
        summary = transition_summary(**stored)
    job.save("summary", {"study": Path(job.study).stem} | summary)
