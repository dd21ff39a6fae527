"""The table that sets the paper's numbers beside ours."""

from functools import partial
from pathlib import Path
from typing import Any

from tipcast.files import write_text
from tipcast.report.paper import markdown, paper_rows
from tipcast.stages.job import Job


def main(job: Job) -> None:
    def read(folder: Path, name: str) -> Any:
        return job.read(str(folder / name))

    folders = [Path(path).parent for path in job.input["summaries"]]
    rows = [row for folder in folders for row in paper_rows(folder.name, partial(read, folder))]
    job.save("check", rows)
    write_text(job.output["table"], markdown(rows))
