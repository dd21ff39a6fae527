"""The training run of a tipping study: noisy or forced, at one value of the control."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from tipcast import limits
from tipcast.analysis.eigen import eigen_elements
from tipcast.analysis.problem import require_signal
from tipcast.arrays import Array, bounded, rounded, rounded_down, spread
from tipcast.data.runs import Run, runs_from_dataset
from tipcast.datasets import combined, complex_values, dataset
from tipcast.errors import InputError
from tipcast.integrators.euler_maruyama import Experiment, model_system, one_path
from tipcast.integrators.scales import blow_up
from tipcast.model.base import Model
from tipcast.model.embedded import model_of

TRAINING_STREAM, VALIDATION_STREAM, DRIFT_STREAM = 0, 1, 2
_FIT_SAMPLES = 60_000


@dataclass(frozen=True)
class NoisyProblem:
    """A model at F_ref, its steady state, and a run there whose first `transient` is not fitted."""

    model: Model
    control: str
    base: Array
    run: Run
    transient: float
    step: float
    noise: Mapping[str, float]

    @property
    def window(self) -> Array:
        """Indices of the samples that the fit uses."""
        first = int(np.searchsorted(self.run.time, self.run.time[0] + self.transient))
        return first + spread(_FIT_SAMPLES, len(self.run.time) - 1 - first)

    @property
    def length(self) -> float:
        """The time that is fitted."""
        return float(self.run.time[-1] - self.run.time[0]) - self.transient

    def header(self) -> xr.Dataset:
        """All but the run, for a dataset to carry."""
        own = dataset(
            {"variable": self.model.variables},
            {
                "control": self.control,
                "trained_at": self.run.control,
                "step": self.step,
                "transient": self.transient,
                "noise": json.dumps(self.noise),
            },
            base=("variable", self.base, "steady state at the training value"),
        )
        return combined(own, self.model.to_dataset())

    def experiment(self, length: float) -> Experiment:
        """A run at F_ref with the training's noise."""
        steps, watch = round(length / self.step), self.model.variables[0]
        limits.check_steps(steps, "Shorten the run or raise `step`.")
        return Experiment(self.control, self.run.control, 0.0, self.step, steps, self.noise, watch)


def noisy_problem_of(header: xr.Dataset, runs: xr.Dataset) -> NoisyProblem:
    """A problem from its stored header and run."""
    a, (run,) = header.attrs, runs_from_dataset(runs)
    times = float(a["transient"]), float(a["step"])
    return NoisyProblem(
        model_of(header), a["control"], header["base"].values, run, *times, json.loads(a["noise"])
    )


def _forcing_frequency(model: Model, base: Array, span: float, nudge: float) -> float:
    """The root mean square angular frequency of the terms in `t`, at times that nothing aliases."""
    times = np.random.default_rng(0).uniform(0, span, 500)
    states = np.broadcast_to(base, (len(times), len(base)))
    now, later = (model.rhs_many(states, t) for t in (times, times + nudge))
    size = float(np.linalg.norm(now - now.mean(axis=0)))
    return float(np.linalg.norm(later - now)) / nudge / size if size > 0 else 0.0


def default_times(model: Model, base: Array, step: float | None) -> tuple[float, float, float]:
    """Step, transient and length from the model's rates. A step that is too large is refused."""
    rates = np.linalg.eigvals(model.jacobian(base))
    damping = np.maximum(np.abs(rates.real), 1e-3 * np.abs(rates))
    # Euler's scheme changes a mode's damping by the fraction h |λ|² / (2 |Re λ|).
    critical = float((2 * damping / np.abs(rates) ** 2).min())
    slow = 1 / float(damping.min())
    if not model.autonomous and (
        frequency := _forcing_frequency(model, base, 40 * slow, 1e-7 * critical)
    ):
        critical = min(critical, 2 / frequency)
    if step is not None and step > critical / 2:
        raise InputError(
            f"step: {step:g} is too large for this model; Euler's scheme fails from "
            f"{critical:.2g}. Use {rounded_down(critical / 100):g}, or leave `step` out."
        )
    return step or rounded_down(critical / 100), rounded(10 * slow, 1), rounded(30 * slow, 1)


def simulate_training(problem: NoisyProblem, length: float, seed: int) -> NoisyProblem:
    """The problem with a run from the steady state, recorded at every step."""
    experiment = problem.experiment(problem.transient + length)
    limits.check_size(experiment.steps * len(problem.base), "train.length: the run", "Shorten it.")
    states = one_path(
        model_system(problem.model, problem.base, experiment), experiment, seed, TRAINING_STREAM
    )
    time = problem.step * np.arange(len(states))
    if not (finite := bounded(states).all(axis=1)).all():
        raise InputError(f"{blow_up(time[finite.argmin()])} Or lower `train.noise` or `step`.")
    return replace(problem, run=Run(problem.run.control, time, states))


def check_run(problem: NoisyProblem, key: str) -> None:
    """Refuse a run that is too short or at rest."""
    run = problem.run
    if run.duration < 1.2 * problem.transient or len(problem.window) < 100:
        raise InputError(
            f"{key}: the data are too short: {len(run.time)} samples over {run.duration:.3g} units "
            f"of time, of which `train.transient` drops {problem.transient:g}. Give a longer run."
        )
    finest = default_times(problem.model, problem.base, None)[0]
    if run.interval > max(1.001 * problem.step, 20 * finest):
        raise InputError(
            f"{key}: samples are {run.interval:.3g} apart, too far to tell the noise from the "
            f"motion. Sample every {20 * finest:g} or more often."
        )
    require_signal([run], problem.control)


def noisy_spectrum(problem: NoisyProblem, resolved: int, order: int | str) -> xr.Dataset:
    """The eigen-elements at the steady state, and the noise intensity of each mode."""
    model, states = problem.model, problem.run.states[spread(32, len(problem.run.time))]
    spectrum = eigen_elements(model, problem.base, states, resolved, order, False)
    intensities = problem.experiment(0).increments(model.variables) / problem.step**0.5
    sigma = complex_values(spectrum, "adjoint") @ intensities
    return combined(
        spectrum, dataset({}, sigma=("mode channel", sigma, "noise intensity of the mode"))
    )
