"""Everything that a prediction may know: the equations, and runs within the training range."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from tipcast.analysis.numerics import Numerics, choose_numerics, numerics_of
from tipcast.arrays import Array, spread
from tipcast.data.runs import Run, control_values, pooled, runs_at, runs_from_dataset, same_value
from tipcast.datasets import combined, dataset
from tipcast.errors import InputError
from tipcast.model.base import Model
from tipcast.model.embedded import model_of

STARTS = 32


@dataclass(frozen=True)
class Problem:
    """A model, its control parameter, the runs over I_r, and r_D as `trained_at`."""

    model: Model
    control: str
    trained_at: float
    runs: list[Run]
    numerics: Numerics

    def model_at(self, value: float) -> Model:
        """The model at one value of the control."""
        return self.model.at({self.control: value})

    @cached_property
    def samples(self) -> tuple[Array, Array]:
        """The states at r_D and their weights. The last state ends the longest run."""
        return pooled(runs_at(self.runs, self.trained_at))

    @property
    def times(self) -> Array:
        """The time of each of the `samples`."""
        return np.concatenate([run.time for run in runs_at(self.runs, self.trained_at)])

    @property
    def starts(self) -> Array:
        """States along the training orbit, beginning with its last."""
        states = self.samples[0]
        return states[::-1][spread(STARTS, len(states))]

    def header(self) -> xr.Dataset:
        """All but the runs, for a dataset to carry."""
        attributes = {"control": self.control, "trained_at": self.trained_at}
        own = dataset({"variable": self.model.variables}, attributes)
        return combined(own, self.model.to_dataset(), self.numerics.to_dataset())


def problem_of(header: xr.Dataset, runs: xr.Dataset) -> Problem:
    """A problem from its stored header and runs."""
    control, value = header.attrs["control"], float(header.attrs["trained_at"])
    return Problem(model_of(header), control, value, runs_from_dataset(runs), numerics_of(header))


def require_autonomous(model: Model) -> None:
    """Refuse equations with `t` where the method needs an autonomous system."""
    if not model.autonomous:
        raise InputError(
            "equations: they depend on `t`, which only a tipping study (with `drift`) allows. "
            "For a transition study, generate a periodic forcing with two more variables."
        )


def require_behind(start: float, trained_at: float, predict: float) -> None:
    """Refuse a training range that reaches from r_D towards the prediction."""
    if (start - trained_at) * (predict - trained_at) > 0 and not same_value(start, trained_at):
        raise InputError(
            f"train.from: {start:g} lies on the same side of {trained_at:g} as the prediction, so "
            "training would look ahead. Swap `from` and `at`."
        )


def require_signal(runs: list[Run], control: str, amplitude: float = 0.0) -> None:
    """Refuse training runs at rest."""
    states = pooled(runs)[0]
    if np.linalg.norm(states.std(axis=0)) <= 1e-6 * np.linalg.norm([*states[-1], amplitude]):
        raise InputError(
            f"train.at: at {control} = {runs[0].control:g} the run sits on a steady state, which "
            "carries no signal for τ. Train where the model oscillates; or use the approach to "
            "rest (to simulate it, set `train.transient: 0` and a short `train.length`); or add "
            "`train.noise` and `drift` for a tipping study."
        )


def require_length(runs: list[Run], control: str, period: float, key: str) -> None:
    """Refuse runs that are too short to have a mean."""
    for value in control_values(runs):
        duration = sum(run.duration for run in runs_at(runs, value))
        if duration < 3 * period:
            raise InputError(
                f"{key}: the data are too short. At {control} = {value:g} they cover "
                f"{duration:.3g} "
                f"units of time, and one period takes about {period:g}. Give at least "
                f"{3 * period:.3g} units, and better {50 * period:.3g}."
            )


def problem_from_data(
    model: Model,
    control: str,
    runs: list[Run],
    predict: float,
    start: float | None = None,
    trained_at: float | None = None,
    integrator: str = "auto",
    step: float | None = None,
) -> Problem:
    """A problem from the user's runs, of which only those from `start` to `trained_at` are kept.

    `trained_at` defaults to the value nearest to `predict`.
    """
    require_autonomous(model)
    values = control_values(runs)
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
    moving = (
        longest[-1]
        if longest[-16:].std(axis=0).max() > 1e-3 * longest.std(axis=0).max()
        else longest[0]
    )
    numerics = choose_numerics(model.at({control: trained_at}), moving, integrator, step)
    require_length(runs, control, numerics.scales.period, "train.data")
    return Problem(model, control, trained_at, runs, numerics)
