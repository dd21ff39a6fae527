"""The search for the smallest trusted number of resolved modes, on the validation path."""

from tipcast.analysis.noisy_run import noisy_problem_of, noisy_spectrum
from tipcast.analysis.noisy_training import train_noisy
from tipcast.analysis.validation import noisy_checks, validate
from tipcast.analysis.verdict import Check, smallest_trusted
from tipcast.reduction.spectrum import decompose
from tipcast.stages.job import Job
from tipcast.stages.options import options


def main(job: Job) -> None:
    problem = noisy_problem_of(job.load("model"), job.load("runs"))

    def checks(m: int) -> list[Check]:
        spectrum = noisy_spectrum(problem, m, job["order"])
        reduced = train_noisy(problem, spectrum, options(job, m), job["train.zeta"])
        paths = validate(problem, reduced, job["train.validation"], job["seed"])
        return noisy_checks(reduced, paths, job["drift.watch"])

    job.save("resolved", smallest_trusted(decompose(problem.model, problem.base).cutoffs, checks))
