"""The validation path, and the verdict on a tipping study."""

from tipcast.analysis.noisy_run import noisy_problem_of
from tipcast.analysis.validation import noisy_checks, tracking, validate
from tipcast.analysis.verdict import verdict
from tipcast.stages.job import Job


def main(job: Job) -> None:
    problem, reduced = noisy_problem_of(job.load("model"), job.load("runs")), job.load("training")
    paths, watch = (
        validate(problem, reduced, job["train.validation"], job["seed"]),
        job["drift.watch"],
    )
    job.save("validation", paths.assign_attrs(tracking=tracking(paths, watch)))
    job.save("trust", verdict(noisy_checks(reduced, paths, watch)))
