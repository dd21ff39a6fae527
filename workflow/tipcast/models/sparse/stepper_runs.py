"""Runs of a stepper, whose own steps of `dt` need not fit the steps at which a run is looked at.

A run is handed the control at the end of each of its steps, and the noise of that step. Both are
spread linearly over the time, so that the stepper's path is the same function of the Wiener path as
that of any other model. Between its own steps, the stepper's state stays as it is.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tipcast.arrays import Array
from tipcast.models.sparse.dynamics import Dynamics

_ROUNDING = 1e-7
"""A step of the stepper is due if it ends within this share of `dt` after the present time."""


class OwnStep(NamedTuple):
    """One step of a stepper."""

    time: float
    """That at its start."""
    control: float
    """The control then."""
    noise: Array | float
    """What is added after it."""
    share: float
    """How far into the step of the run it ends, from 0 to 1."""


class StepperClock:
    """Tells which steps of `dt` end within each step of a run. That starts at the control `c`."""

    def __init__(self, dt: float, step: float, c: float) -> None:
        self._dt = dt
        self._step = step
        self._steps_done = 0
        self._own_done = 0
        self._control = self._own_control = c
        self._waiting: Array | float = 0.0
        """The noise since the end of the last own step."""

    def due(self, c: float, noise: Array | None) -> Iterator[OwnStep]:
        """Those of the next step, given the control at its end and its increment P ΔW."""
        begin, increment = self._steps_done * self._step, 0.0 if noise is None else noise
        self._steps_done += 1
        last, covered = math.floor((begin + self._step) / self._dt + _ROUNDING), 0.0
        for number in range(self._own_done, last):
            share = min(((number + 1) * self._dt - begin) / self._step, 1.0)
            control = self._control + share * (c - self._control)
            added = self._waiting + (share - covered) * increment
            yield OwnStep(number * self._dt, self._own_control, added, share)
            self._own_control, self._waiting, covered = control, 0.0, share
        self._own_done, self._control = last, c
        self._waiting = self._waiting + (1 - covered) * increment


class StepperRun:
    """The `FullRun` of a stepper. Once it has diverged, its state is NaN."""

    def __init__(self, dynamics: Dynamics, state: Array, c: float, step: float) -> None:
        assert dynamics.model.dt
        self._dynamics = dynamics
        self._clock = StepperClock(dynamics.model.dt, step, c)
        self._state = state

    def advance(self, c: float, noise: Array | None = None) -> Array:
        """The next state, given the control at the end of the step and the increment P ΔW."""
        model, name = self._dynamics.model, self._dynamics.control
        for own in self._clock.due(c, noise):
            if not np.isfinite(self._state).all():
                return np.full(model.size, np.nan)
            self._state = model.step(self._state, {name: own.control}, own.time) + own.noise
        return self._state
