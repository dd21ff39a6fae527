"""The training runs over I_r, simulated or read, and their means."""

import numpy as np

from tipcast.analysis.base_state import mean_sweep
from tipcast.analysis.numerics import choose_numerics
from tipcast.analysis.problem import Problem, problem_from_data, require_length, require_signal
from tipcast.analysis.simulation import sweep_runs
from tipcast.data.reading import read_runs
from tipcast.data.runs import runs_to_dataset
from tipcast.stages.job import Job
from tipcast.study.models import load_model


def main(job: Job) -> None:
    model, control = load_model(job["model"]["source"]), job["control"]
    start, at, notes = job["train.from"], job["train.at"], list[str]()
    if job["train.data"]:
        runs, notes = read_runs(job["train.data"], model.variables, control)
        problem = problem_from_data(
            model, control, runs, job["towards"], start, at, job["integrator"], job["step"]
        )
        if unused := len(runs) - len(problem.runs):
            notes.append(f"trajectories outside the training range, left out: {unused}")
    else:
        numerics = choose_numerics(
            model.at({control: at}), model.initial, job["integrator"], job["step"]
        )
        values = np.linspace(start, at, job["train.points"]).tolist() if start != at else [at]
        runs = sweep_runs(
            model, control, values, numerics, job["train.transient"], job["train.length"]
        )
        require_signal(runs[-1:], control, numerics.scales.amplitude)
        require_length(runs, control, numerics.scales.period, "train.length")
        problem = Problem(model, control, at, runs, numerics)
    for note in notes:
        job.say(note)
    job.save("model", problem.header().assign_attrs(notes="\n".join(notes)))
    job.save("runs", runs_to_dataset(problem.runs, model.variables, control))
    job.save("means", mean_sweep(problem))
