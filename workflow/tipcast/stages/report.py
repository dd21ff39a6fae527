"""The study's HTML page."""

from pathlib import Path

from tipcast.files import write_text
from tipcast.report.page import render
from tipcast.stages.job import Job


def main(job: Job) -> None:
    summary, latex = job.load("summary"), Path(job.input["latex"]).read_text("utf-8")
    figures = [Path(path) for path in job.input["figures"]]
    page = render(job["title"] or summary["study"], summary, job.load("terms"), latex, figures)
    write_text(job.output["report"], page)
