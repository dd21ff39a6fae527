"""The training runs that a transition study asks for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tipcast.analysis.numerics import choose_numerics
from tipcast.analysis.problem import Problem, problem_from_data, require_length, require_signal
from tipcast.analysis.simulation import sweep_runs
from tipcast.data.reading import read_runs
from tipcast.model.base import Model
from tipcast.model.equations import EquationModel


def training_problem(model: Model, settings: Mapping[str, Any]) -> tuple[Problem, list[str]]:
    """The simulated or given runs, and notes on the user's data. Settings have dotted keys."""
    control = settings["control"]
    start, at, notes = settings["train.from"], settings["train.at"], list[str]()
    if settings["train.data"]:
        runs, notes = read_runs(settings["train.data"], model.variables, control)
        problem = problem_from_data(
            model,
            control,
            runs,
            at if settings["towards"] is None else settings["towards"],
            start,
            at,
            settings["integrator"],
            settings["step"],
        )
        if unused := len(runs) - len(problem.runs):
            notes.append(f"trajectories outside the training range, left out: {unused}")
    else:
        numerics = choose_numerics(
            model.at({control: at}), model.initial, settings["integrator"], settings["step"]
        )
        values = np.linspace(start, at, settings["train.points"]).tolist() if start != at else [at]
        runs = sweep_runs(
            model, control, values, numerics, settings["train.transient"], settings["train.length"]
        )
        require_signal(runs[-1:], control, numerics.scales.amplitude)
        require_length(runs, control, numerics.scales.period, "train.length")
        problem = Problem(model, control, at, runs, numerics)
    if isinstance(model, EquationModel) and not model.depends_on(control):
        notes.append(
            f"no equation depends on the control {control}, so nothing will change with it"
        )
    return problem, notes
