"""The steady state at F_ref, and the training run around it."""

import numpy as np

from tipcast.analysis.branch import reference_state
from tipcast.analysis.noisy_run import NoisyProblem, check_run, default_times, simulate_training
from tipcast.data.reading import read_runs
from tipcast.data.runs import Run, runs_at, runs_to_dataset
from tipcast.errors import InputError
from tipcast.stages.job import Job
from tipcast.study.models import load_model


def main(job: Job) -> None:
    control, at, notes = job["control"], job["train.at"], list[str]()
    model = load_model(job["model"]["source"]).at({control: at})
    base = reference_state(model, control)
    step, transient, length = default_times(model, base, job["step"])
    transient = transient if job["train.transient"] is None else job["train.transient"]
    run = Run(at, np.zeros(1), base[None])
    if job["train.data"]:
        runs, notes = read_runs(job["train.data"], model.variables, control)
        if not runs_at(runs, at):
            raise InputError(
                f"train.at: the data have no trajectory at {control} = {at:g}. Use "
                f"{runs[0].control:g}."
            )
        run = runs_at(runs, at)[-1]
        notes += [f"of {len(runs)} trajectories, the longest at train.at is used"] * (len(runs) > 1)
    problem = NoisyProblem(model, control, base, run, transient, step, job["train.noise"])
    if not job["train.data"]:
        problem = simulate_training(problem, job["train.length"] or length, job["seed"])
    check_run(problem, "train.data" if job["train.data"] else "train.length")
    for note in notes:
        job.say(note)
    header = problem.header().assign_attrs(notes="\n".join(notes))
    job.save("model", header)
    job.save("base", header[["base"]].drop_attrs(deep=False).assign_attrs(at=at))
    job.save("runs", runs_to_dataset([problem.run], model.variables, control))
