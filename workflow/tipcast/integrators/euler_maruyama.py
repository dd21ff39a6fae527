"""Ensembles of noisy paths under a drifting parameter, by the Euler-Maruyama scheme.

It has strong order 1 for additive noise. Several systems run on the same noise, block by block,
so memory does not depend on the number of steps.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tipcast import limits
from tipcast.arrays import Array, bounded
from tipcast.integrators.numerics import Noise
from tipcast.kernels.cache import aligned, compiled, constants
from tipcast.kernels.layout import packed
from tipcast.kernels.normal import WIDTH, NormalStreams
from tipcast.model.base import Model, VectorField
from tipcast.progress import counted

TRAINING_STREAM, VALIDATION_STREAM, DRIFT_STREAM = 0, 1, 2
_NUMBERS_PER_BLOCK = 2048

# `step` advances y by one step and returns the watched variable at its start. `last` keeps the
# latest time at which that was not beyond the level.
_DRIVER = """
@entry
def run(state, noise, coefficients, index, table, extra, history, first, clock, last, record):
    h, control, rate = clock[CLOCK_STEP], clock[CLOCK_START], clock[CLOCK_RATE]
    level, side = clock[LEVEL], clock[SIDE]
    stride = noise.shape[0] // CHANNELS // record.shape[0]
    y = stack(STATE, W)
    p = stack(COEFFICIENTS, 0)
    dw = stack(CHANNELS, W)
    for i in range(STATE):
        y[i] = view(state, W)[i]
    for i in range(COEFFICIENTS):
        p[i] = coefficients[i]
    inside = view(last, W)[0]
    for sample in range(record.shape[0]):
        for k in range(sample * stride, (sample + 1) * stride):
            t = (first + k) * h
            set_control(p, control + rate * t)
            for c in range(CHANNELS):
                dw[c] = view(noise, W)[k * CHANNELS + c]
            watched = step(
                first + k, t, h, y, dw, p, view(index, 0), view(table, 0), view(extra, 0),
                view(history, W),
            )
            inside = where_below(side * watched, side * level, t, inside)
        for i in range(STATE):
            view(record, W)[sample * STATE + i] = y[i]
    for i in range(STATE):
        view(state, W)[i] = y[i]
    view(last, W)[0] = inside
"""
_SIGNATURE = (
    "f8[:, ::1], f8[:, ::1], f8[::1], u4[::1], f8[::1], f8[::1], f8[:, ::1], i8, f8[::1], "
    "f8[::1], f8[:, :, ::1]"
)
_MODEL_STEP = """
@inlined
def step(n, t, h, y, dw, p, index, table, extra, history):
    f = stack(STATE, W)
    rhs(t, y, p, index, table, f)
    watched = y[WATCH]
    for c in range(CHANNELS):
        y[NOISY[c]] += extra[c] * dw[c]
    for i in range(STATE):
        y[i] += h * f[i]
    return watched
"""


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

    @classmethod
    def at_rest(cls, model: Model, control: str, noise: Noise, length: float) -> Self:
        """A run at the model's own value of the control, with a training's noise and step."""
        value, steps = model.parameters[control], round(length / noise.step)
        limits.check_steps(steps, "Shorten the run or raise `step`.")
        return cls(control, value, 0.0, noise.step, steps, noise.intensities, model.variables[0])

    @property
    def channels(self) -> int:
        """Random numbers per step; one even without noise, so that kernels keep their shape."""
        return max(len(self.noise), 1)

    def increments(self, variables: Sequence[str]) -> Array:
        """The matrix (variables, channels) from standard normal numbers to a step's noise."""
        matrix = np.zeros((len(variables), self.channels))
        for channel, (name, intensity) in enumerate(self.noise.items()):
            if name in variables:
                matrix[variables.index(name), channel] = intensity * self.step**0.5
        return matrix


@dataclass(frozen=True)
class System:
    """A stochastic system: source that defines `step` and `set_control`, and what they read."""

    source: str
    field: VectorField
    extra: Array
    start: Array
    history: Array
    """The delay buffer at t = 0."""
    observe: Callable[[Array], Array] = np.asarray
    """From states of shape (samples, len(start)) to the model's variables."""


def model_system(model: Model, start: Array, experiment: Experiment) -> System:
    """A model itself, with additive noise."""
    field, matrix = model.field(), experiment.increments(model.variables)
    source = constants(WATCH=model.position(experiment.watch), NOISY=np.abs(matrix).argmax(axis=0))
    source += field.source + model.control_source(experiment.control) + _MODEL_STEP
    return System(source, field, matrix.sum(axis=0), start, np.zeros(1))


class Paths:
    """WIDTH paths of one system."""

    def __init__(self, system: System, experiment: Experiment) -> None:
        e, self._system, size = experiment, system, len(system.start)
        sizes = constants(
            W=WIDTH, STATE=size, CHANNELS=e.channels, COEFFICIENTS=len(system.field.coefficients)
        )
        names, self._clock = packed(
            CLOCK_STEP=e.step, CLOCK_START=e.start, CLOCK_RATE=e.rate, LEVEL=e.level, SIDE=e.side
        )
        self._run = compiled(sizes + names + system.source + _DRIVER, _SIGNATURE)
        self._history, self._end = aligned((len(system.history), WIDTH)), aligned((1, size, WIDTH))
        self.state, self.last_inside = aligned((size, WIDTH)), aligned((WIDTH,))
        self.reset()

    def reset(self) -> None:
        """Go back to t = 0."""
        self.state[:], self._history[:] = self._system.start[:, None], self._system.history[:, None]
        self.last_inside[:] = 0.0

    def advance(self, first: int, noise: Array, record: Array | None = None) -> None:
        """Take the steps that the noise covers, from number `first`, and record evenly."""
        field, record = self._system.field, self._end if record is None else record
        self._run(
            self.state, noise, field.coefficients, field.index, field.table, self._system.extra,
            self._history, first, self._clock, self.last_inside, record,
        )  # fmt: skip


def _blocks(experiment: Experiment, streams: NormalStreams) -> Iterator[tuple[int, Array]]:
    """The number of each block's first step, and its noise."""
    steps = 2 * max(_NUMBERS_PER_BLOCK // (2 * experiment.channels), 1)
    noise = aligned((steps * experiment.channels, WIDTH))
    for first in range(0, experiment.steps, steps):
        streams.fill(noise)
        yield first, noise[: (experiment.steps - first) * experiment.channels]


def run_paths(
    systems: Sequence[System], experiment: Experiment, seed: int, stream: int, paths: range
) -> tuple[Array, Array]:
    """By system and path: the last time not beyond the level, and whether it stayed finite."""
    batches = [Paths(system, experiment) for system in systems]
    last, finite = np.empty((len(systems), len(paths))), np.empty((len(systems), len(paths)), bool)
    for done in counted("paths", range(0, len(paths), WIDTH)):
        for batch in batches:
            batch.reset()
        for first, noise in _blocks(experiment, NormalStreams(seed, stream, paths[done])):
            for batch in batches:
                batch.advance(first, noise)
        count = len(paths[done : done + WIDTH])
        last[:, done : done + count] = [batch.last_inside[:count] for batch in batches]
        finite[:, done : done + count] = [bounded(b.state[:, :count]).all(axis=0) for b in batches]
    return last, finite


def one_path(
    system: System, experiment: Experiment, seed: int, stream: int, stride: int = 1
) -> Array:
    """Path 0 in the model's variables, after 0, stride, 2 stride, … steps."""
    batch, kept = Paths(system, experiment), [system.start[None]]
    for first, noise in _blocks(experiment, NormalStreams(seed, stream, 0)):
        record = np.empty((len(noise) // experiment.channels, len(system.start), WIDTH))
        batch.advance(first, noise, record)
        kept.append(record[(-first - 1) % stride :: stride, :, 0].copy())
    return system.observe(np.concatenate(kept))
