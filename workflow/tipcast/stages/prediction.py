"""The run of a reduced model at r_P."""

from tipcast.analysis.prediction import galerkin, predict
from tipcast.stages.job import Job


def main(job: Job) -> None:
    reduced = job.load("reduced")
    for name in job.output:
        model = galerkin(reduced) if name == "galerkin" else reduced
        job.save(
            name,
            predict(
                model,
                length=job["run.length"],
                transient=job["run.transient"],
                step=job["reduced_step"],
            ),
        )
