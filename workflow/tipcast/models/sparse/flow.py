"""The flow of a large model, by the linearly implicit BDF2 scheme of `bdf.py`."""

from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from tipcast.arrays import Array
from tipcast.models.flow import FLOWS, Flow, Measure, RunsInProgress, SampledRun
from tipcast.models.sparse.bdf import Bdf
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.models.sparse.runs import RUNS, FullRun, Renewal


class BdfFlow(Flow):
    """The `Flow` of a large model at one value of its control.

    Runs that advance together share the Jacobian of the first. So they should be close to each
    other, and their differences are then smooth functions of their starts.
    """

    def __init__(self, dynamics: Dynamics, value: float, step: float) -> None:
        self.dynamics = dynamics
        self.value = value
        self.step = step
        self.scaling = dynamics.scaling
        self.totals = dynamics.totals
        self.width = FLOWS.width

    def _steps(self, states: Array, step: float) -> Iterator[Array]:
        """The states after each step, without end; each of shape (runs, N)."""
        dynamics, value = self.dynamics, self.value
        if np.abs(states).max() < RUNS.diverged:
            scheme = Bdf(dynamics, dynamics.jacobian(states[0], value), step, states.T, smooth=True)
            renewal = Renewal(scheme)
            while np.abs(scheme.ahead).max() < RUNS.diverged:
                ahead = np.ascontiguousarray(scheme.ahead.T)
                rates = np.array([dynamics.f(state, value) for state in ahead])
                renewal.watch(ahead[0], value, rates[0])
                scheme.advance(rates.T)
                yield scheme.state.T
        while True:
            yield np.full(states.shape, np.nan)

    def sample(self, states: Array, t0: float, step: float, steps: int) -> Array:
        """The states after each step; shape (steps, runs, N)."""
        return np.array(list(islice(self._steps(states, step), steps)))

    def advance(self, states: Array, t0: float, t1: float, steps: int | None = None) -> Array:
        """The states at t1, without a restart of the two-step scheme on the way."""
        steps = steps or self.steps_in(t1 - t0)
        return deque(islice(self._steps(states, (t1 - t0) / steps), steps), maxlen=1)[0]

    def start(self, state: Array, measure: Measure = np.asarray) -> RunsInProgress:
        """One run, which keeps its previous step and its factorization between recordings."""
        return _BdfRun(self, state, measure)


class _BdfRun(SampledRun):
    """A run that restarts only after the growth of a perturbation has been measured."""

    flow: BdfFlow
    _run: FullRun | None = None
    _reached: Array | None = None

    def next_states(self, steps: int) -> Array:
        flow = self.flow
        if not np.isfinite(self.state).all():
            return np.full((steps, len(self.state)), np.nan)
        if self._run is None or self._reached is None or (self._reached != self.state).any():
            self._run = FullRun(flow.dynamics, self.state, flow.value, flow.step)
        states = np.array([self._run.advance(flow.value) for _ in range(steps)])
        self._reached = states[-1]
        return states
