"""A large model in the frame that moves with a pattern: freezing (Beyn and Thümmler, 2004).

A state that breaks a continuous symmetry is never isolated, since all its shifted copies solve the
equations too. With the derivatives G(x) of the state along the broken symmetries, the frozen system

    M x' = f(x) - M G(x) s(x),    s = (Wᵀ M G(x))⁻¹ Wᵀ f(x),

subtracts the motion along them. Here W = G(x̂) for a fixed template x̂. So Wᵀ M x is a conserved
total, and that is the phase condition. The steady states of this system are the *relative
equilibria* of the model: patterns at rest if the speeds s are 0, and else travelling waves. They
are isolated, and their eigenvalues lack the zeros of the symmetry.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from tipcast.arrays import Array
from tipcast.models.flow import Flow
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.models.sparse.system import SparseSystem
from tipcast.models.steady import steady_state
from tipcast.models.system import Parameters, System
from tipcast.numerics.bordered import BorderedLinear
from tipcast.numerics.iterative import ITERATIVE, Iteration
from tipcast.numerics.linear import Linear
from tipcast.numerics.operators import is_operator
from tipcast.numerics.sparse_linear import SparseLinear


@dataclass(frozen=True)
class FreezingSettings:
    """When a symmetry holds at a state, and when that travels. The values are empirical."""

    angles: tuple[float, ...] = (0.13, 0.41, 0.77)
    """The shifted copies that are tested, in radians of the pattern's phase. They are uneven, so
    that no grid has them all on its cells."""
    defect: float = 1e-4
    """The largest `defect` of a symmetry. It is the accuracy that a forecast asks of a place."""
    resting: float = 1e-7
    """A phase that turns at less than this share of the slow rate is at rest."""
    pinning: float = 10.0
    """So is one within so many defects. The grid alone draws a pattern towards its cells."""


FREEZING = FreezingSettings()
AnySystem = TypeVar("AnySystem", bound=System)


class _Iterated(Dynamics):
    """A model whose solves use one given iteration, which was chosen for a similar Jacobian."""

    def __init__(self, dynamics: Dynamics, iteration: Iteration) -> None:
        vars(self).update(vars(dynamics))
        self._iteration = iteration

    def iteration(self, jacobian: Any) -> Iteration:
        return self._iteration


class Frozen(Dynamics):
    """The frozen system of a `resting` model, for some combinations of its generators.

    Only the methods of a `System` are those of the moving frame. The shorthands of `Dynamics` still
    give the model's own equations.
    """

    def __init__(self, resting: Dynamics, combinations: Array, template: Array) -> None:
        own_totals, symmetries = resting.totals, resting.symmetries
        vars(self).update(vars(resting))
        self.forget_spectrum()
        self.resting = resting
        self.combinations = combinations
        self._templates = symmetries.tangents(template) @ combinations
        self._templates[self.constraints] = 0.0
        self._templates /= self.norm(self._templates)
        self.totals = np.hstack([own_totals, self.mass.T @ self._templates])

    def tangents(self, x: Array) -> Array:
        """G(x); shape (N, combinations)."""
        return self.symmetries.tangents(x) @ self.combinations

    def _motion(self, x: Array, p: Parameters) -> tuple[Array, Array, Array]:
        """f, G and s."""
        rates, tangents = self.resting.rhs(0.0, x, p), self.tangents(x)
        overlaps = self._templates.T @ (self.mass @ tangents)
        if not np.isfinite(overlaps).all():
            return rates, tangents, np.full(len(overlaps), np.nan)
        return rates, tangents, np.linalg.pinv(overlaps) @ (self._templates.T @ rates)

    def speeds(self, x: Array, p: Parameters) -> Array:
        """The speed along each generator of the model."""
        return np.asarray(self.combinations @ self._motion(x, p)[2])

    def rhs(self, t: float, x: Array, p: Parameters) -> Array:
        rates, tangents, speeds = self._motion(x, p)
        return np.asarray(rates - self.mass @ (tangents @ speeds))

    def _comoving(self, x: Array, p: Parameters, speeds: Array) -> Any:
        """J - M Σ s_k g_k'(x), the Jacobian in a frame of constant speed."""
        jacobian = given = self.jacobian_at(x, self._values(p))
        for speed, generator in zip(speeds, self.symmetries.generators, strict=True):
            if abs(speed) > FREEZING.resting * self.symmetries.slow_rate:
                carried = speed * (self.mass @ generator.matrix(x))
                jacobian = jacobian - (aslinearoperator(carried) if is_operator(given) else carried)
        if hasattr(given, "place"):
            jacobian.place = given.place
        return jacobian

    def _solvable(self, jacobian: Any, tangents: Array) -> Linear:
        """The `Linear` of such a Jacobian. An LU may be nearly singular, but a Krylov solve not.

        So for that, a term of low rank damps the tangents. It vanishes on the slice.
        """
        iteration = self.resting.iteration(jacobian)
        if iteration is None:
            return SparseLinear(jacobian, self.resting)
        normals = self.mass.T @ self._templates
        forces = self.mass @ tangents @ np.linalg.pinv(normals.T @ tangents)
        damping = aslinearoperator(self.symmetries.slow_rate * forces) @ aslinearoperator(normals.T)
        space = _Iterated(self.resting, replace(iteration, falls_back=lambda: False))
        return SparseLinear(aslinearoperator(jacobian) - damping, space, ITERATIVE.tolerance)

    def linearize(self, t: float, x: Array, p: Parameters) -> Linear:
        _, tangents, speeds = self._motion(x, p)
        inner = self._solvable(self._comoving(x, p, self.combinations @ speeds), tangents)
        return BorderedLinear(inner, tangents, self._templates, self)

    def flow(self, p: Parameters, step: float, near: Array) -> Flow:
        """The scheme that needs only `rhs` and `linearize`."""
        return SparseSystem.flow(self, p, step, near)

    def turning_rate(self, x: Array, speeds: Array) -> float:
        """The angular velocity of a state that moves at these speeds along the generators.

        A state that moves on a straight line is given its speed as a share of its norm.
        """
        velocity = self.symmetries.tangents(x) @ speeds
        speed, size = self.norm(velocity), max(self.norm(x), self.typical_norm)
        if not speed:
            return 0.0
        return float(
            max(self.norm(self.symmetries.turned(x, speeds, velocity)) / speed, speed / size)
        )

    def defect(self, x: Array, p: Parameters) -> float:
        """How far the group orbit of a relative equilibrium is from being a curve of solutions.

        The state is shifted by finite angles, and the residual there drives one implicit step as
        long as the slow time. The defect is the longest such step, relative to the orbit's radius.
        A fold or a slow mode fails, since its solutions curve away or do not exist.
        """
        symmetries, speeds = self.symmetries, self.speeds(x, p)
        solve = self.resting.linearize(0.0, x, p).solver(symmetries.slow_rate)
        steps = []
        for combination, tangent in zip(self.combinations.T, self.tangents(x).T, strict=True):
            rate = self.turning_rate(x, combination)
            for angle in FREEZING.angles if rate else ():
                copy = symmetries.moved(x, combination * angle / rate)
                carried = self.mass @ (symmetries.tangents(copy) @ speeds)
                step = solve(self.resting.rhs(0.0, copy, p) - carried)
                steps.append(self.norm(step) * rate / self.norm(tangent))
        return float(np.max(steps, initial=0.0))

    def travels(self, x: Array, p: Parameters) -> bool:
        """Whether a relative equilibrium moves, by more than its grid could make it."""
        share = self.turning_rate(x, self.speeds(x, p)) / self.symmetries.slow_rate
        return share > FREEZING.resting and share > FREEZING.pinning * self.defect(x, p)


def at_rest(system: AnySystem) -> AnySystem | Dynamics:
    """A system in the frame of its own equations."""
    return system.resting if isinstance(system, Frozen) else system


def broken_by(system: System, state: Array) -> Array:
    """The combinations of a system's generators that change a state, the strongest first."""
    if not (isinstance(system, Dynamics) and np.isfinite(state).all()):
        return np.zeros((0, 0))
    return system.symmetries.split(state)[0]


def with_copies(system: System, state: Array, vectors: Array) -> Array:
    """`Symmetries.completed`, for any system."""
    return system.symmetries.completed(state, vectors) if isinstance(system, Dynamics) else vectors


def waves_in(system: System, state: Array, vectors: Array) -> Array:
    """`Symmetries.waves` of an eigenspace, for any system."""
    return (
        system.symmetries.waves(state, vectors) if isinstance(system, Dynamics) else vectors[:, :0]
    )


def frozen_at(system: AnySystem, template: Array, most: int | None = None) -> AnySystem | Dynamics:
    """The frame for the symmetries that any state breaks, or for the `most` strongest of them."""
    resting = at_rest(system)
    combinations = broken_by(resting, template)[:, :most]
    if isinstance(resting, Dynamics) and combinations.size:
        return Frozen(resting, combinations, template)
    return resting


def frame_of(system: AnySystem, state: Array, p: Parameters) -> AnySystem | Dynamics:
    """The system in which a solution is isolated: the frozen one if it has a curve of copies."""
    frame = frozen_at(system, state)
    if isinstance(frame, Frozen) and not frame.defect(state, p) <= FREEZING.defect:
        return frame.resting
    return frame


class Equilibrium(NamedTuple):
    """A state, and the system of which it is an isolated steady state."""

    frame: System
    state: Array
    travels: bool = False


def relative_equilibrium(
    system: System, guess: Array, p: Parameters, **options: Any
) -> Equilibrium | None:
    """The steady state, pattern or travelling wave that Newton's method finds from a guess.

    The guess may break more symmetries than the solution, so ever fewer are frozen until it
    converges. The `options` are those of `steady_state`.
    """
    for count in reversed(range(broken_by(system, guess).shape[1] + 1)):
        tried = frozen_at(system, guess, count)
        state = steady_state(tried, guess, p, **options)
        if state is None:
            continue
        frame = frame_of(system, state, p)
        if isinstance(frame, Frozen):
            return Equilibrium(frame, state, frame.travels(state, p))
        if not count:
            return Equilibrium(frame, state)
        if not broken_by(system, state).size:
            guess = state
    return None


def resting_state(system: System, guess: Array, p: Parameters, **options: Any) -> Array | None:
    """`steady_state`, which also finds a pattern at rest that can be shifted freely."""
    found = relative_equilibrium(system, guess, p, **options)
    return None if found is None or found.travels else found.state
