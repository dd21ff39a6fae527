"""The training run that a tipping study asks for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tipcast.analysis.branch import reference_state
from tipcast.analysis.noisy_run import NoisyProblem, check_run, default_times, simulate_training
from tipcast.data.reading import read_runs
from tipcast.data.runs import Run, runs_at
from tipcast.errors import InputError
from tipcast.model.base import Model


def noisy_problem(model: Model, settings: Mapping[str, Any]) -> tuple[NoisyProblem, list[str]]:
    """The simulated or given run, and notes on the user's data. Settings have dotted keys."""
    control, at, notes = settings["control"], settings["train.at"], list[str]()
    model = model.at({control: at})
    base = reference_state(model, control)
    step, transient, length = default_times(model, base, settings["step"])
    transient = transient if settings["train.transient"] is None else settings["train.transient"]
    run = Run(at, np.zeros(1), base[None])
    if settings["train.data"]:
        runs, notes = read_runs(settings["train.data"], model.variables, control)
        if not runs_at(runs, at):
            raise InputError(
                f"train.at: the data have no trajectory at {control} = {at:g}. Use "
                f"{runs[0].control:g}."
            )
        run = runs_at(runs, at)[-1]
        notes += [f"of {len(runs)} trajectories, the longest at train.at is used"] * (len(runs) > 1)
    problem = NoisyProblem(model, control, base, run, transient, step, settings["train.noise"])
    if not settings["train.data"]:
        problem = simulate_training(problem, settings["train.length"] or length, settings["seed"])
    check_run(problem, "train.data" if settings["train.data"] else "train.length")
    return problem, notes
