"""All chunks of the ensemble in one dataset."""

import xarray as xr

from tipcast.stages.job import Job


def main(job: Job) -> None:
    job.save("tipping", xr.concat([job.read(path) for path in job.input["chunks"]], "path"))
