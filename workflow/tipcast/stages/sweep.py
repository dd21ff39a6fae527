"""The training runs over I_r, simulated or read, and their means."""

from tipcast.analysis.base_state import mean_sweep
from tipcast.data.runs import runs_to_dataset
from tipcast.stages.job import Job
from tipcast.study.models import load_model
from tipcast.study.training_runs import training_problem


def main(job: Job) -> None:
    problem, notes = training_problem(load_model(job["model"]["source"]), job.settings)
    for note in notes:
        job.say(note)
    job.save("model", problem.header().assign_attrs(notes="\n".join(notes)))
    job.save("runs", runs_to_dataset(problem.runs, problem.model.variables, problem.control))
    job.save("means", mean_sweep(problem))
