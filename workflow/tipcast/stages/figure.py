"""One figure, as PNG and PDF. The rule names the module that draws it."""

import importlib

from tipcast.figures.style import save_figure, styled
from tipcast.stages.job import Job


def main(job: Job) -> None:
    stored = {name: job.load(name) for name in job.input}
    with styled():
        figure = importlib.import_module(job.uses).draw(**stored, **job.settings)
        for path in job.output.values():
            save_figure(figure, path)
