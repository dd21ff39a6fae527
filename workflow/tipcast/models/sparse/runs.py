"""Runs of the full model by BDF2. Their states are handed on one by one, and never kept."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tipcast.arrays import Array
from tipcast.models.sparse.bdf import Bdf
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.models.sparse.stepper_runs import StepperRun
from tipcast.numerics.linear import Singular


@dataclass(frozen=True)
class RunSettings:
    """When a run renews its factorization or changes its step. Both cost an LU, so both are rare.

    The error of a step is measured by its turn: the correction to the extrapolated state, over the
    distance that the step covers. The values are empirical, unless a reason is given.
    """

    review_interval: int = 8
    """The stiffness and the step are reviewed once in so many steps."""
    max_stiffness: float = 0.28
    """J₀ is renewed at this eigenvalue of what it leaves out, safely below the limit of 1/3."""
    lost_vector: float = 1e-12
    """The power iteration starts anew once its vector is shorter than this."""
    diverged: float = 1e50
    """A state with so large an entry has diverged. Its cube can still be formed."""
    min_step: float = 1e-6
    """A run breaks down once its step is below this share of the fastest time scale."""
    rejected_turn: float = 4.0
    """A step that turns by so many tolerances is repeated at half its length."""
    kept_turns: tuple[float, float] = (0.55, 1.5)
    """The step is kept while the largest recent turn lies between these, in tolerances."""
    target_turn: float = 1.1
    """A new step is the longest power of 2 times the old whose turn is within so many."""
    max_doublings: int = 3
    """The most doublings of the step at once."""
    speed_memory: float = 0.98
    """Where a run turns round, its speed vanishes for a moment. So turns are measured against a
    least speed, which decays by this factor in each step."""
    least_speed: float = 0.3
    """That least speed is raised to this share of the present one."""
    rounding: float = 1e-9
    """Motion below this share of the state is rounding, and its turns do not count."""


RUNS = RunSettings()


class Renewal:
    """Renews a run's J₀ when what it leaves out becomes stiff.

    The scheme is stable while the eigenvalues of (3/2 M/h - J₀)⁻¹ (J - J₀) stay below a third. A
    power iteration along the run follows the largest.
    """

    def __init__(self, run: Bdf) -> None:
        self.run = run
        self._random = np.random.default_rng(4)
        self._vector = np.zeros(run.dynamics.size)
        self._calls = 0

    def watch(self, x: Array, c: float, rate: Array, t: float = 0.0) -> None:
        """Call it in each step, with a state, the control, the value of f there, and the time."""
        run, dynamics = self.run, self.run.dynamics
        self._calls += 1
        if self._calls % RUNS.review_interval or not np.isfinite(rate).all():
            return
        if not dynamics.norm(self._vector) > RUNS.lost_vector:
            self._vector = run.solve(dynamics.mass @ self._random.normal(size=dynamics.size))
        v = self._vector / dynamics.norm(self._vector)
        self._vector = run.solve(dynamics.derivative(x, c, v, rate, t) - run.jacobian @ v)
        has_iterated = self._calls >= 2 * RUNS.review_interval
        if has_iterated and dynamics.norm(self._vector) > RUNS.max_stiffness:
            self._calls = 0
            with suppress(Singular):
                run.renew(dynamics.jacobian(x, c, t), run.step)


class FullRun:
    """A run with a fixed step, from the time 0. Once it has diverged, its state is NaN."""

    def __init__(self, d: Dynamics, state: Array, c: float, step: float) -> None:
        self.d = d
        self._run = Bdf(d, d.jacobian(state, c), step, state)
        self._renewal = Renewal(self._run)
        self._steps_done = 0

    def advance(self, c: float, noise: Array | None = None) -> Array:
        """The next state, given the control at the end of the step and the increment P ΔW."""
        x = self._run.ahead
        if not np.abs(x).max() < RUNS.diverged:
            return np.full(len(x), np.nan)
        self._steps_done += 1
        time = self._steps_done * self._run.step
        rate = self.d.f(x, c, time)
        self._renewal.watch(x, c, rate, time)
        self._run.advance(rate, noise)
        return self._run.state


def run_from(dynamics: Dynamics, state: Array, c: float, step: float) -> FullRun | StepperRun:
    """A run of a model by its own scheme if it has one, and else by BDF2."""
    return (StepperRun if dynamics.model.dt else FullRun)(dynamics, state, c, step)


def _mapped_steps(dynamics: Dynamics, state: Array, c: float) -> Iterator[tuple[float, Array]]:
    """The `free_steps` of a model with a time map: its periods, or else its own steps."""
    time_map, model = dynamics.time_map, dynamics.model
    assert time_map
    steps, length = (time_map.steps, model.period) if model.period else (1, model.dt or 0.0)
    for number in itertools.count(1):
        state = time_map.advanced(state, {dynamics.control: c}, steps)
        if not np.abs(state).max() < RUNS.diverged:
            return
        yield number * length, state


def _step_factor(turns: list[float], tolerance: float) -> float:
    """The power of 2 by which the step should change, given the turns since it last did."""
    interval = RUNS.review_interval
    if len(turns) % interval:
        return 1.0
    # The first turns after a change still show the old step.
    recent = max(turns[interval // 2 :][-3 * interval :], default=tolerance)
    if RUNS.kept_turns[0] * tolerance < recent < RUNS.kept_turns[1] * tolerance:
        return 1.0
    doublings = np.floor(np.log2(RUNS.target_turn * tolerance / (recent + RUNS.rounding)))
    return float(2 ** np.clip(doublings, -1, RUNS.max_doublings))


def free_steps(
    dynamics: Dynamics, state: Array, c: float, tolerance: float
) -> Iterator[tuple[float, Array]]:
    """Times and states at a fixed control, without end, unless the run breaks down.

    The step is halved or doubled so that the velocity turns by about `tolerance` in each.
    """
    if dynamics.time_map:
        yield from _mapped_steps(dynamics, state, c)
        return
    run = Bdf(dynamics, dynamics.jacobian(state, c), 1 / dynamics.fastest, state)
    renewal = Renewal(run)
    turns: list[float] = []
    time = least_speed = 0.0
    while run.step > RUNS.min_step / dynamics.fastest and np.abs(run.ahead).max() < RUNS.diverged:
        x, before = run.ahead, (run.state, run.last)
        rate = dynamics.f(x, c)
        run.advance(rate)
        speed = dynamics.norm(run.last) / run.step
        rounding = RUNS.rounding * dynamics.norm(run.state) + 1e-300
        turn = dynamics.norm(run.correction) / (max(speed, least_speed) * run.step + rounding)
        is_under_way = len(turns) > 1
        if is_under_way and not turn < RUNS.rejected_turn * tolerance:
            run.state, run.last = before
            factor = 0.5
        else:
            least_speed = max(RUNS.speed_memory * least_speed, RUNS.least_speed * speed)
            if not is_under_way:
                least_speed = 0.0
            time += run.step
            turns.append(turn)
            yield time, run.state
            renewal.watch(x, c, rate)
            factor = _step_factor(turns, tolerance)
        if factor != 1:
            turns = []
            try:
                run.renew(dynamics.jacobian(run.state, c), factor * run.step)
            except Singular:
                return
