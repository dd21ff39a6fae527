"""Maps, switching and early warning, for a small or a large model."""

from tipcast.integrators.numerics import Noise, stepping_from_dataset
from tipcast.large_tipping.search import Answer
from tipcast.model.noise import is_silent
from tipcast.projection.reduced import Projected
from tipcast.scenarios import large, maps
from tipcast.scenarios.points import Grid
from tipcast.scenarios.small import SmallPoints
from tipcast.scenarios.warning import large_warning, small_warning
from tipcast.stages.job import Job
from tipcast.stages.tipping import stored_drift
from tipcast.study.models import load_model


def _answer(job: Job) -> Answer:
    return Answer.from_dataset(job.load("best"), job["seed"])


def warning(job: Job) -> None:
    if job["large"]:
        whole = Projected.from_dataset(job.load("projection"))
        job.save("warning", large_warning(_answer(job), whole, job.settings))
    else:
        job.save("warning", small_warning(*stored_drift(job), job.settings))


def large_switching(job: Job) -> None:
    twins = job.load("twins") or []
    job.save("switching", large.switching(_answer(job).ensemble, twins, job["drift.paths"]))


def map_part(job: Job) -> None:
    s, model = job.settings, load_model(job["model"]["source"])
    row = Grid(s["drift.vary"]).parts(is_silent(s["drift.noise"]))[int(job.wildcards["part"])]
    if job["large"]:
        found = maps.map_part(large.LargePoints(model, _answer(job), s), s, row, ["best"])
    else:
        training = stepping_from_dataset(job.load("model"))
        assert isinstance(training, Noise)
        methods = ["full"] * s["truth"] + ["best"]
        found = maps.map_part(SmallPoints(model, training, s, row), s, row, methods)
    job.save("part", found)


def map_twin(job: Job) -> None:
    points = large.LargePoints(load_model(job["model"]["source"]), _answer(job), job.settings)
    job.save(
        "twin",
        maps.twin_point(points, job.settings, job.load("parts"), int(job.wildcards["point"])),
    )


def whole_map(job: Job) -> None:
    job.save("map", maps.joined(job.settings, job.load("parts"), job.load("twins") or []))
