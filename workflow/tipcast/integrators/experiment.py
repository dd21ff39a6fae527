"""What noisy paths have in common, and a system that runs on them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tipcast import limits
from tipcast.arrays import Array
from tipcast.integrators.numerics import Noise
from tipcast.model.base import Model, VectorField

TRAINING_STREAM, VALIDATION_STREAM, DRIFT_STREAM, TRIAL_STREAM = range(4)


def noise_matrix(variables: Sequence[str], noise: Mapping[str, float]) -> Array:
    """σ, of shape (variables, channels). Without noise one channel stays, so kernels keep shape."""
    matrix = np.zeros((len(variables), max(len(noise), 1)))
    for channel, (name, intensity) in enumerate(noise.items()):
        if name in variables:
            matrix[variables.index(name), channel] = intensity
    return matrix


@dataclass(frozen=True)
class Experiment:
    """What all systems share: the control, start + rate t, the noise, and the level to watch.

    `noise` maps variable names to intensities; its order is that of the random numbers. A path is
    beyond `level` where side * (watched - level) > 0.
    """

    control: str
    start: float
    rate: float
    step: float
    steps: int
    noise: Mapping[str, float]
    watch: str
    level: float = 0.0
    side: float = 1.0
    integrator: str = "euler"
    units: Array | None = None
    """The size of a large change of each variable, by which `rosenbrock` measures its error."""
    margin: Callable[[float], float] = lambda step: 0.0
    """For a step, by how much the level moves outwards to make up for the crossings within it."""
    ever: bool = False
    """Whether a path tips at its first crossing, and not at one that lasts."""

    @classmethod
    def at_rest(cls, model: Model, control: str, noise: Noise, length: float) -> Self:
        """A run at the model's own value of the control, with a training's noise and scheme."""
        value, steps = model.parameters[control], round(length / noise.step)
        limits.check_steps(steps, "Shorten the run or raise `step`.")
        run = control, value, 0.0, noise.step, steps, noise.intensities, model.variables[0]
        return cls(*run, integrator=noise.integrator)

    @property
    def channels(self) -> int:
        """Random numbers per step."""
        return max(len(self.noise), 1)

    @property
    def duration(self) -> float:
        """The time that the steps cover."""
        return self.step * self.steps

    def increments(self, variables: Sequence[str]) -> Array:
        """The matrix (variables, channels) from standard normal numbers to a step's noise."""
        return noise_matrix(variables, self.noise) * self.step**0.5


@dataclass(frozen=True)
class System:
    """A stochastic system: source that defines `set_control` and `run`, and what they read."""

    source: str
    field: VectorField
    extra: Array
    start: Array
    history: Array
    """The delay buffer at t = 0."""
    observe: Callable[[Array, Array], Array] = lambda states, controls: states
    """From states of shape (samples, len(start)), and the control, to the model's variables."""
    units: Array | None = None
    """For a system that measures its error, those of the unknowns that `start` begins with."""
    merged: int = 1
    """How many steps of the experiment make one of its own; a power of two."""
    leading: Array | None = None
    """If it feels only a few combinations of the channels, those as orthonormal columns."""
