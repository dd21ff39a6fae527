"""Steady states from a poor guess, by pseudo-transient continuation.

The method takes implicit Euler steps in time, and lengthens them until they are Newton's steps
(Kelley and Keyes, 1998). So it follows the dynamics towards a steady state where Newton's method
alone would diverge.
"""

from dataclasses import dataclass

import numpy as np

from tipcast.arrays import Array
from tipcast.models.sparse.frozen import resting_state
from tipcast.models.sparse.system import SparseSystem
from tipcast.models.system import Parameters, System
from tipcast.numerics.linear import Linear
from tipcast.numerics.newton import Norm


@dataclass(frozen=True)
class PseudoTransientSettings:
    """The control of the time step. All values are empirical.

    Each implicit step takes two chord iterations. The ratio of the second to the first measures
    how nonlinear the step is.
    """

    max_steps: int = 200
    """The most steps, accepted or not. Each costs a factorization."""
    target_ratio: float = 0.2
    """The step grows until the ratio is about this."""
    max_ratio: float = 0.5
    """A step with a larger ratio is rejected."""
    shrinking: float = 4.0
    """A rejected step is divided by this."""
    max_growth: float = 10.0
    """An accepted step is multiplied by at most this."""
    rounding: float = 1e-7
    """Changes below this share of the state do not count in the ratio."""
    final_step: float = 1e9
    """Once the step is so many of the fastest time scales, Newton's method takes over."""
    past_slowest: float = 100.0
    """So it does at so many of the slowest time scales, if the eigenvalues are at hand."""
    growth_per_step: float = 0.5
    """A repelled iteration keeps step × growth rate below this. At 1, the step is singular."""
    escape: float = 1e6
    """It has diverged once the state is so many times as large as the guess."""
    close: float = 0.05
    """A guess is close if the steady state lies within this share of its norm."""
    close_factorizations: int = 3
    """From a close guess, Newton's method needs no more factorizations than this."""


PSEUDO_TRANSIENT = PseudoTransientSettings()


def _fastest_rate(system: System, x: Array, p: Parameters) -> float:
    if isinstance(system, SparseSystem):
        return system.fastest
    values = system.linearize(0.0, x, p).spectrum(vectors=False).values
    return float(np.abs(values).max(initial=0.0)) or 1.0


def _step_limits(linear: Linear) -> tuple[float, float]:
    """The longest implicit step that repels from a saddle, and the shortest that is Newton's.

    In the first, the modes that grow without oscillating still grow.
    """
    settings, values = PSEUDO_TRANSIENT, linear.spectrum(vectors=False).values.tolist()
    growth = max((value.real for value in values if value.real > value.imag), default=0.0)
    slowest = min(map(abs, values), default=0.0)
    return (
        settings.growth_per_step / growth if growth else np.inf,
        settings.past_slowest / slowest if slowest else np.inf,
    )


def relaxed_state(
    system: System, guess: Array, p: Parameters, norm: Norm | None = None, repelled: bool = False
) -> Array | None:
    """The steady state that pseudo-transient continuation leads to, if any.

    Long implicit steps damp even growing modes, so the state may be unstable. If the iteration is
    `repelled`, it leaves a saddle as a run would, which costs the eigenvalues of every step. A
    `norm` replaces the system's.
    """
    settings, x, size = PSEUDO_TRANSIENT, guess, norm or system.norm
    fastest = _fastest_rate(system, x, p)
    step, too_far = 1 / fastest, settings.escape * size(x) if repelled else 0.0
    linear, longest, final = None, np.inf, np.inf
    for _ in range(settings.max_steps):
        if linear is None:
            linear, rates = system.linearize(0.0, x, p), system.rhs(0.0, x, p)
            if repelled:
                longest, final = _step_limits(linear)
        step = min(step, longest)
        solve = linear.solver(1 / step)
        first = solve(rates)
        second = solve(system.rhs(0.0, x + first, p) - linear.mass(first) / step)
        ratio = size(second) / (size(first) + settings.rounding * size(x) or 1)
        if not ratio < settings.max_ratio:
            step /= settings.shrinking
            continue
        x, linear, is_final = x + first + second, None, step > final
        growth = settings.target_ratio / ratio if ratio else settings.max_growth
        step *= min(max(growth, 1), settings.max_growth)
        if is_final or step > settings.final_step / fastest:
            return resting_state(system, x, p, norm=norm)
        if too_far and size(x) > too_far:
            break
    return None


def close_steady_state(system: System, guess: Array, p: Parameters) -> Array | None:
    """The steady state that a state is a close guess of, if it is one."""
    state = resting_state(
        system, guess, p, max_factorizations=PSEUDO_TRANSIENT.close_factorizations
    )
    if state is None or system.norm(state - guess) > PSEUDO_TRANSIENT.close * system.norm(guess):
        return None
    return state
