"""The branch of steady states, and the paths that drift along it."""

from tipcast.model.embedded import model_of
from tipcast.reduction.reduced import ReducedModel
from tipcast.stages.job import Job
from tipcast.tipping.branch import Branch, branch_for
from tipcast.tipping.ensemble import Ensemble


def branch(job: Job) -> None:
    model, steady = model_of(job.load("model")), job.load("base")["base"].values
    job.save("branch", branch_for(model, job["control"], steady, job.settings).to_dataset())


def _ensemble(job: Job) -> Ensemble:
    models = [ReducedModel.from_dataset(each) for each in job.load("models")]
    return Ensemble.of(models, Branch.from_dataset(job.load("branch")), job.settings)


def path(job: Job) -> None:
    job.save("path", _ensemble(job).first_path())


def chunk(job: Job) -> None:
    job.save("chunk", _ensemble(job).tip(range(*job["paths"])))
