"""The steady state at F_ref, and the training run around it."""

from tipcast.data.runs import runs_to_dataset
from tipcast.stages.job import Job
from tipcast.study.models import load_model
from tipcast.study.noisy_runs import noisy_problem


def main(job: Job) -> None:
    problem, notes = noisy_problem(load_model(job["model"]["source"]), job.settings)
    for note in notes:
        job.say(note)
    header = problem.header().assign_attrs(notes="\n".join(notes))
    job.save("model", header)
    job.save("base", header[["base"]].drop_attrs(deep=False).assign_attrs(at=problem.run.control))
    job.save("runs", runs_to_dataset([problem.run], problem.model.variables, problem.control))
