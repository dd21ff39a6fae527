"""The time scales of a model, from a short adaptive run that needs none to start with."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import scipy  # it loads `integrate` on first use, which most jobs never make

from tipcast.arrays import Array, rounded, rounded_down, spread
from tipcast.errors import InputError
from tipcast.model.base import Model

_PILOT_STEPS = 4000
_SAMPLES_PER_PERIOD = 24


@dataclass(frozen=True)
class Scales:
    """The slowest and fastest period of the motion, its size, and eight states along it."""

    period: float
    fast_period: float
    amplitude: float
    states: Array

    @property
    def interval(self) -> float:
        """A time between samples that resolves the fastest motion."""
        return rounded_down(max(self.fast_period / _SAMPLES_PER_PERIOD, self.period / 2000))


def blow_up(time: float, where: str = "") -> InputError:
    """The fault of a full model that leaves all bounds."""
    return InputError(
        f"the full model blows up{where} at t = {time:.4g}. Check the signs in `equations`, "
        "the parameter values and `initial`."
    )


def periods(time: Array, states: Array) -> tuple[float, float]:
    """The longest and shortest of 2π std(x) / rms(x') over the variables that move visibly."""
    steps = np.diff(time)
    middle = (states[1:] + states[:-1]) / 2
    deviation = np.sqrt(steps @ (middle - steps @ middle / steps.sum()) ** 2)
    speed = np.sqrt(steps @ (np.diff(states, axis=0) / steps[:, None]) ** 2)
    moving = deviation > 1e-3 * deviation.max()
    if not moving.any():
        return float(steps.sum()), float(steps.sum())
    ratios = 2 * np.pi * deviation[moving] / speed[moving]
    return float(ratios.max()), float(ratios.min())


def _pilot(model: Model, start: Array, clock: float = 1.0) -> tuple[Array, Array, bool]:
    """Times and states of a fixed number of adaptive steps, and whether they came to rest.

    With `clock` 0, the equations stay as they are at t = 0.
    """
    velocity, jacobian = model.rhs(start), model.jacobian(start)
    if not (np.isfinite(velocity).all() and np.isfinite(jacobian).all()):
        raise InputError(
            "initial: the equations or their derivatives are not finite there, as with 1/x or "
            "sqrt(x) at 0. Variables that are left out start at 0; give them a value."
        )
    if model.autonomous and not velocity.any():
        raise InputError(
            "initial: this state is a steady state, so the model never moves. "
            "Start off it, for example with a small value for one variable."
        )
    rate = np.abs(jacobian).max() or 1.0
    size = np.abs(start).max() or np.abs(velocity).max() / rate or 1.0
    solver = scipy.integrate.LSODA(
        lambda t, x: model.rhs(x, clock * t), 0.0, start.copy(), np.inf, first_step=1e-4 / rate,
        rtol=1e-7, atol=1e-10 * size, jac=lambda t, x: model.jacobian(x),
    )  # fmt: skip
    times, states, fastest = [0.0], [start], 0.0
    for _ in range(_PILOT_STEPS):
        solver.step()
        if solver.t <= times[-1] or not np.abs(solver.y).max() < 1e30 * size:
            raise blow_up(solver.t)
        speed = np.abs(solver.y - states[-1]).max() / (solver.t - times[-1])
        times.append(solver.t)
        states.append(solver.y)
        fastest = max(fastest, speed)
        if speed < 1e-9 * fastest:
            return np.array(times), np.array(states), True
    return np.array(times), np.array(states), False


@contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def relaxed(model: Model, start: Array) -> Array:
    """Where the equations at t = 0 take a state in a short run."""
    with _quiet():
        return start if not model.rhs(start).any() else _pilot(model, start, 0.0)[1][-1]


def measure_scales(model: Model, start: Array) -> Scales:
    """Scales of the motion that follows `start`. They rescale with the model's time and size."""
    with _quiet():
        times, states, at_rest = _pilot(model, start)
    if at_rest:
        rates = np.linalg.eigvals(model.jacobian(states[-1]))
        leading = abs(rates[np.argmax(rates.real)])
        slow = 2 * np.pi / max(leading, 1e-4 * np.abs(rates).max(), 1 / times[-1])
        fast = min(slow, 2 * np.pi / max(np.abs(rates.imag).max(), leading, 1 / slow))
        states = states[: len(states) // 2 + 1]
    else:
        times, states = times[len(times) // 2 :], states[len(times) // 2 :]
        slow, fast = periods(times, states)
    amplitude = float(np.linalg.norm(states.std(axis=0)))
    return Scales(rounded(slow), fast, amplitude, states[spread(8, len(states))])
