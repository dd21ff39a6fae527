"""The branch of steady states, the model of `best`, and the paths that drift along the branch."""

from pathlib import Path

from tipcast.best_tipping.export import FORMATS
from tipcast.best_tipping.search import answer
from tipcast.best_tipping.tabulated import Tabulated
from tipcast.integrators.numerics import Noise, stepping_from_dataset
from tipcast.model.base import Model
from tipcast.model.embedded import model_of
from tipcast.model.recording import with_definitions
from tipcast.reduction.reduced import ReducedModel
from tipcast.stages.job import Job
from tipcast.tipping.branch import Branch, branch_for
from tipcast.tipping.drift import Drift
from tipcast.tipping.ensemble import Ensemble


def branch(job: Job) -> None:
    model, steady = model_of(job.load("model")), job.load("base")["base"].values
    found = branch_for(model, job["control"], steady, job.settings)
    job.save("branch", with_definitions(found.to_dataset(), model, found.control))


def _drift(job: Job, model: Model, training: Noise) -> Drift:
    found = Branch.from_dataset(job.load("branch"))
    return Drift(model, found, job["drift.rate"], job["drift.noise"], training, job["drift.tipped"])


def best(job: Job) -> None:
    noise = stepping_from_dataset(header := job.load("model"))
    assert isinstance(noise, Noise)
    found = answer(_drift(job, model_of(header), noise), job["seed"])
    job.save("reduced", found.to_dataset())
    job.save("verdict", found.verdict)
    for name in ("script", "latex"):
        job.save(name, FORMATS[Path(job.output[name]).suffix](found.model))


def _ensemble(job: Job) -> Ensemble:
    models = [ReducedModel.from_dataset(each) for each in job.load("models")]
    drift = _drift(job, models[0].model, models[0].noise)
    return Ensemble.of([*models, Tabulated.from_dataset(job.load("best"))], drift, job.settings)


def path(job: Job) -> None:
    job.save("path", _ensemble(job).first_path())


def chunk(job: Job) -> None:
    job.save("chunk", _ensemble(job).tip(range(*job["paths"])))
