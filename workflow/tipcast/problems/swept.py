"""The problem of a transition study: runs at several values of the control, simulated or given."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tipcast.arrays import Array, spread
from tipcast.data.reading import Source, read_runs
from tipcast.data.runs import control_values, pooled, runs_at, same_value
from tipcast.errors import InputError
from tipcast.integrators.numerics import Numerics, choose_numerics
from tipcast.model.base import Model
from tipcast.problems.means import Base, Means, moments
from tipcast.problems.problem import Problem
from tipcast.problems.requirements import (
    require_autonomous,
    require_behind,
    require_length,
    require_signal,
)
from tipcast.problems.simulation import sweep_runs

STARTS = 32


@dataclass(frozen=True, eq=False)
class SweptProblem(Problem):
    """Runs over I_r. The base state is their extrapolated mean."""

    stepping: Numerics

    @cached_property
    def means(self) -> Means:
        """The mean and standard deviation at each control value."""
        values = np.array(control_values(self.runs))
        mean, std = map(
            np.array, zip(*(moments(runs_at(self.runs, v)) for v in values), strict=True)
        )
        return Means(self.control, self.trained_at, self.model.variables, values, mean, std)

    def base(self, at: float) -> Base:
        return self.means.base(at)

    @cached_property
    def samples(self) -> tuple[Array, Array, Array]:
        """The last state ends the longest run."""
        runs = runs_at(self.runs, self.trained_at)
        return *pooled(runs), np.concatenate([run.time for run in runs])

    @property
    def starts(self) -> Array:
        """The last state comes first."""
        states = self.samples[0]
        return states[::-1][spread(STARTS, len(states))]


def simulated_problem(
    model: Model,
    control: str,
    start: float,
    trained_at: float,
    points: int = 8,
    transient: float | None = None,
    length: float | None = None,
    integrator: str = "auto",
    step: float | None = None,
) -> SweptProblem:
    """A problem from runs of the equations, evenly spaced from `start` to `trained_at`."""
    numerics = choose_numerics(model.at({control: trained_at}), model.initial, integrator, step)
    values = np.linspace(start, trained_at, points if start != trained_at else 1).tolist()
    runs = sweep_runs(model, control, values, numerics, transient, length)
    require_signal(runs[-1:], control, numerics.scales.amplitude)
    require_length(runs, control, numerics.scales.period, "train.length")
    return SweptProblem(model, control, trained_at, runs, numerics)


def problem_from_data(
    model: Model,
    control: str,
    data: Source | Sequence[Source] | None,
    predict: float,
    start: float | None = None,
    trained_at: float | None = None,
    integrator: str = "auto",
    step: float | None = None,
) -> SweptProblem:
    """A problem from the user's runs, of which only those from `start` to `trained_at` are kept.

    `trained_at` defaults to the value nearest to `predict`.
    """
    require_autonomous(model)
    runs, notes = read_runs(data, model.variables, control)
    values, count = control_values(runs), len(runs)
    if trained_at is None:
        if values[0] < predict < values[-1]:
            raise InputError(
                f"train.at: the data lie on both sides of {control} = {predict:g}, so training "
                "could look ahead. Say at which value to train (`trained_at` in Python)."
            )
        trained_at = min(values, key=lambda value: abs(value - predict))
    if not runs_at(runs, trained_at):
        raise InputError(
            f"train.at: the data have no trajectory at {control} = {trained_at:g}. Use one of "
            + ", ".join(f"{value:.8g}" for value in values[:12]) + "."
        )  # fmt: skip
    if start is None:
        above = predict > trained_at or (predict == trained_at and values[0] < trained_at)
        start = min(values[0], trained_at) if above else max(values[-1], trained_at)
    require_behind(start, trained_at, predict)
    low, high = sorted((start, trained_at))
    runs = [
        run for run in runs
        if low <= run.control <= high or any(same_value(run.control, end) for end in (low, high))
    ]  # fmt: skip
    training = runs_at(runs, trained_at)
    require_signal(training, control, float(np.linalg.norm(model.initial)))
    longest = training[-1].states
    rests = longest[-16:].std(axis=0).max() <= 1e-3 * longest.std(axis=0).max()
    moving = longest[0 if rests else -1]
    numerics = choose_numerics(model.at({control: trained_at}), moving, integrator, step)
    require_length(runs, control, numerics.scales.period, "train.data")
    if unused := count - len(runs):
        notes.append(f"trajectories outside the training range, left out: {unused}")
    return SweptProblem(model, control, trained_at, runs, numerics, notes=notes)
