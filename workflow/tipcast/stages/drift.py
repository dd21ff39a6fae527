"""One chunk of the ensemble, or its first path in full."""

from tipcast import limits
from tipcast.analysis.drifting import destination, drifting_path, systems, thresholds
from tipcast.analysis.noisy_training import closure_of
from tipcast.integrators.euler_maruyama import Experiment
from tipcast.stages.job import Job


def main(job: Job) -> None:
    reduced, branch = job.load("training"), job.load("branch")
    b, step, rate = branch.attrs, float(reduced.attrs["step"]), job["drift.rate"]
    steps = max(round((b["to"] - b["from"]) / rate / step), 2)
    limits.check_steps(steps, "Raise `drift.rate` or `step`.")
    experiment = Experiment(
        b["control"], float(b["from"]), rate, step, steps, job["drift.noise"], b["watch"],
        float(b["level"]), float(b["side"]),
    )  # fmt: skip
    closure = closure_of(reduced)
    methods = systems(closure, branch["start"].values, experiment, job["truth"], job["slow"])
    if "path" in job.output:
        path = drifting_path(methods, experiment, closure.model.variables, job["seed"])
        job.save(
            "path", path.assign_attrs(destination=destination(closure.model, path, experiment))
        )
        return
    paths = range(*job["paths"])

    def progress(done: int) -> None:
        job.progress(f"paths {paths.start} to {paths.stop}: {done / len(paths):.0%}")

    job.save("chunk", thresholds(methods, experiment, job["seed"], paths, progress))
