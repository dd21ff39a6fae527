"""The structure of a right-hand side f(x, c), found from its values alone.

A projection is independent of N only if f depends on the control c affinely, through a few scalar
functions. With an origin x₀(c) and nodes c_0, c_1, …, we seek φ_j such that for all departures y

    F(y, c) = F(y, c_0) + Σ_j φ_j(c) [F(y, c_j) - F(y, c_0)],   where F(y, c) = f(x₀(c) + y, c).

The φ_j and the nodes come from empirical interpolation (Barrault, Maday, Nguyen and Patera, 2004)
of samples of F, with the nodes chosen by pivoted QR (Drmač and Gugercin, 2016). The polynomial
degree of f in x comes from finite differences along a random line.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from tipcast.arrays import Array
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.numerics.operators import term_sizes
from tipcast.numerics.sparse_linear import SparseSolver
from tipcast.numerics.work import limited
from tipcast.reduction.galerkin.schedule import Schedule, schedule_of


@dataclass(frozen=True)
class StructureSettings:
    """How f is probed, and what is taken for rounding. All values are empirical."""

    control_samples: int = 25
    """The number of Chebyshev points at which the dependence on the control is sampled."""
    max_functions: int = 10
    """The most functions φ_j. Each is one more copy of the reduced model's coefficients."""
    function_tolerance: float = 1e-6
    """A function is kept if its singular value exceeds this share of the largest."""
    max_degree: int = 5
    """A row of f of a higher degree counts as no polynomial."""
    zero_state_scale: float = 1e3
    """If the origin is zero, the probing line is this many times as long as a generic state."""
    short_line: float = 0.02
    """An f that is no polynomial may be undefined far away, so its dependence on the control is
    probed at this share of the line."""
    rounding_step: float = 1e-9
    """Over this share of the line, second differences of f are rounding alone."""
    rounding_margin: float = 300.0
    """A difference vanishes if it is below this multiple of that measured rounding. On a fine grid
    a reaction is tiny beside the diffusion, so no fixed share of f would do."""
    rounding_range: tuple[float, float] = (1e-13, 1e-10)
    """That threshold is kept between these shares of the row's largest value."""
    rounding_floor: float = 1e-14
    """This share of the median row is added to it, for rows that vanish."""
    change_floor: float = 1e-4
    """A row whose change with the control is below this share of f is not magnified to size 1."""
    curvature_tolerance: float = 1e-8
    """The nonlinear terms depend on the control if they change by this share of that floor."""
    constraint_rounding: float = 1e-12
    """A constraint is free of the control if it changes by less than this share of its terms."""
    smoothing_shift: float = 1e-3
    """The origin follows the constraints by a resolvent with this share of the fastest rate as its
    shift, which spreads a change of boundary values smoothly into the domain."""
    instant_shift: float = 100.0
    """An implicit step this many times shorter than the fastest time scale moves nothing but the
    unknowns that constraints determine."""


STRUCTURE = StructureSettings()


@dataclass(frozen=True, eq=False)
class Structure:
    """The affine decomposition of a model over a range of the control, and its degree.

    Attributes
    ----------
    dynamics
        The full model.
    span
        The lowest and the highest value of the control.
    nodes
        c_0, c_1, …, of which c_0 is `dynamics.at`. Those of any `schedule` come last.
    functions
        The Chebyshev coefficients of φ_1, φ_2, … over the span, as columns.
    origins
        x₀ at each node; shape (nodes, N). It moves only if the control enters a constraint, as in
        a boundary condition, and is then what finite elements call a lifting function.
    degree
        The degree of f in x, which is infinite if f is no polynomial.
    nonlinearity_varies
        Whether the nonlinear terms depend on the control.
    linear_constraints
        Whether all constraints are linear in x.
    schedule
        What the time adds to f along one drift. Without it, f is taken at the time 0.
    """

    dynamics: Dynamics
    span: tuple[float, float]
    nodes: Array
    functions: Array
    origins: Array
    degree: float
    nonlinearity_varies: bool
    linear_constraints: bool
    schedule: Schedule | None = None

    @classmethod
    def of(cls, dynamics: Dynamics, origin: Array, low: float, high: float) -> Self:
        """The structure about a state at `dynamics.at`, for controls from `low` to `high`."""
        grid = chebyshev.chebpts2(STRUCTURE.control_samples)
        controls = (low + high + (high - low) * grid) / 2
        line = _random_line(dynamics, origin)
        degrees = np.maximum(*(_row_degrees(dynamics, origin, line, c) for c in controls[[1, -2]]))
        if not np.isfinite(degrees).all():
            line = line * STRUCTURE.short_line

        lifting = _lifting(dynamics, origin, controls)
        centre, forward, backward = (
            _ControlResponse.at(dynamics, origin, departure, lifting, controls)
            for departure in (0 * line, line, -line)
        )
        samples = [lifting.T / (np.abs(lifting).max() or 1)]
        samples += [response.normalized() for response in (centre, forward, backward)]
        picked, functions = _empirical_interpolation(np.vstack(samples), grid)
        curvature = np.abs(forward.change + backward.change - 2 * centre.change)
        varies = (curvature > STRUCTURE.curvature_tolerance * forward.floor).any()
        return cls(
            dynamics=dynamics,
            span=(low, high),
            nodes=np.append(dynamics.at, controls[picked]),
            functions=functions,
            origins=origin + np.vstack([np.zeros(dynamics.size), lifting[picked]]),
            degree=float(degrees.max()),
            nonlinearity_varies=bool(varies),
            linear_constraints=bool((degrees[dynamics.constraints] <= 1).all()),
        )

    def along(self, times: Array, control_at: Callable[[Array], Array]) -> Self:
        """The structure under one drift, with a schedule at some even times from 0 on."""
        dynamics = self.dynamics
        line = _random_line(dynamics, self.origins[0])
        departures = [sign * STRUCTURE.short_line * line for sign in (1, -1)]
        schedule = schedule_of(dynamics, self.origin, departures, times, control_at)
        if schedule is None:
            return self
        places = list(zip(schedule.node_controls, schedule.node_times, strict=True))
        degrees = [_row_degrees(dynamics, self.origin(c), line, c, t).max() for c, t in places]
        return replace(
            self,
            nodes=np.append(self.nodes, schedule.node_controls),
            origins=np.vstack([self.origins, *map(self.origin, schedule.node_controls)]),
            degree=float(max(self.degree, *degrees)),
            nonlinearity_varies=True,
            schedule=schedule,
        )

    @property
    def places(self) -> list[tuple[Array, float, float]]:
        """The origin, the control and the time of each node."""
        later = self.schedule.node_times.tolist() if self.schedule else []
        times = [0.0] * (len(self.nodes) - len(later)) + later
        return list(zip(self.origins, self.nodes.tolist(), times, strict=True))

    def without_control(self, at_nodes: Array) -> Array:
        """Values at the nodes, less the part of the control at those of the schedule."""
        if self.schedule is None:
            return at_nodes
        weights = weights_at(self.functions, self.span, self.schedule.node_controls)[1:]
        own, later = np.split(at_nodes, [1 + len(weights)])
        return np.concatenate([own, later - np.tensordot(weights.T, own[1:] - own[0], 1)])

    @cached_property
    def jacobians(self) -> list[scipy.sparse.csr_array]:
        """The Jacobian at the origin, for each node."""
        return [self.dynamics.jacobian(*place) for place in self.places]

    @cached_property
    def instant(self) -> SparseSolver:
        """The solver of an implicit step so short that it only restores the constraints.

        To set it up counts for no search, since one that resumes must set it up a second time.
        """
        shift = STRUCTURE.instant_shift * self.dynamics.fastest
        with limited(solves=np.inf, steps=np.inf):
            return self.dynamics.resolvent(self.jacobians[0], shift)

    def centred(self, shift: Array) -> Self:
        """The same structure, with a vector added to the origin."""
        return replace(self, origins=self.origins + shift)

    def origin(self, c: float) -> Array:
        """x₀(c)."""
        weights = weights_at(self.functions, self.span, c)[1:]
        return self.origins[0] + weights @ (self.origins[1 : 1 + len(weights)] - self.origins[0])


def weights_at(functions: Array, span: Array | tuple[float, float], c: float | Array) -> Array:
    """φ_0 = 1, φ_1(c), φ_2(c), … along the first axis, for one or more values of the control."""
    place = (2 * np.asarray(c) - span[0] - span[1]) / (span[1] - span[0])
    return np.concatenate([np.ones((1, *place.shape)), chebyshev.chebval(place, functions)])


def _random_line(dynamics: Dynamics, origin: Array) -> Array:
    """A direction that changes each unknown by about its own size, or by the mean size."""
    typical = np.abs(origin).mean() or np.abs(dynamics.generic).mean() * STRUCTURE.zero_state_scale
    return 2 * (np.abs(origin) + typical) * np.random.default_rng(5).uniform(-1, 1, dynamics.size)


def _row_degrees(dynamics: Dynamics, x: Array, line: Array, c: float, time: float = 0.0) -> Array:
    """The degree in t of each row of f(x + t line): the least n whose differences of order n + 1
    vanish. It is infinite for a row that is no polynomial of at most `max_degree`."""
    # The places are off centre, or the even differences of any odd function would vanish.
    places = np.linspace(-0.9, 1.1, STRUCTURE.max_degree + 2)
    values = np.array([dynamics.f(x + t * line, c, time) for t in places])
    noise = _rounding_noise(dynamics, x, line, c, np.abs(values).max(axis=0))
    degrees = np.full(dynamics.size, np.inf)
    for degree in range(STRUCTURE.max_degree, -1, -1):
        with np.errstate(all="ignore"):
            vanishes = (np.abs(np.diff(values, degree + 1, axis=0)) <= noise).all(axis=0)
        degrees[vanishes] = degree
    return degrees


def _rounding_noise(dynamics: Dynamics, x: Array, line: Array, c: float, sizes: Array) -> Array:
    """For each row of f, the size up to which a difference along the line is only rounding."""
    second_differences = []
    for end in (-1, 1):
        places = end + STRUCTURE.rounding_step * np.arange(5)
        values = [dynamics.f(x + t * line, c) for t in places]
        second_differences.append(np.diff(values, 2, axis=0))
    measured = STRUCTURE.rounding_margin * np.abs(np.vstack(second_differences)).max(axis=0)
    least, most = STRUCTURE.rounding_range
    noise = np.fmin(most * sizes, measured + least * sizes)
    return noise + STRUCTURE.rounding_floor * np.median(sizes)


def _lifting(dynamics: Dynamics, origin: Array, controls: Array) -> Array:
    """For each control, a smooth change of the origin that keeps the constraints satisfied."""
    defects = np.zeros((len(controls), dynamics.size))
    rows = dynamics.constraints
    if not len(rows):
        return defects
    reference = dynamics.f(origin, dynamics.at)[rows]
    jacobian = dynamics.jacobian(origin, dynamics.at)
    rounding = STRUCTURE.constraint_rounding * term_sizes(jacobian, np.abs(origin))[rows]

    def defect(c: float) -> Array:
        return dynamics.f(origin, c)[rows] - reference

    # The ends and one value off centre suffice to tell whether the control enters at all.
    if all((np.abs(defect(c)) <= rounding).all() for c in controls[[0, 7, -1]]):
        return defects
    defects[:, rows] = [defect(c) for c in controls]
    solve = dynamics.resolvent(jacobian, STRUCTURE.smoothing_shift * dynamics.fastest)
    return solve(np.nan_to_num(defects.T)).T


@dataclass(frozen=True)
class _ControlResponse:
    """The `change` F(y, c) - F(y, c_0) at one departure y; shape (controls, N).

    For each row of f, a change below `floor` is insignificant.
    """

    change: Array
    floor: Array

    @classmethod
    def at(
        cls, dynamics: Dynamics, origin: Array, departure: Array, lifting: Array, controls: Array
    ) -> Self:
        pairs = zip(lifting, controls, strict=True)
        values = np.array([dynamics.f(origin + shift + departure, c) for shift, c in pairs])
        reference = dynamics.f(origin + departure, dynamics.at)
        sizes = np.nan_to_num(np.abs(reference) + np.abs(reference).mean())
        change = np.nan_to_num(values - reference, posinf=0, neginf=0)
        # At a steady state f is itself rounding, and says nothing of the size of its terms.
        return cls(change, STRUCTURE.change_floor * np.maximum(sizes, np.abs(change).mean()))

    def normalized(self) -> Array:
        """Each row of f as a function of the control, of size at most 1; shape (N, controls)."""
        return (self.change / (np.abs(self.change).max(axis=0) + self.floor + 1e-300)).T


def _empirical_interpolation(samples: Array, grid: Array) -> tuple[Array, Array]:
    """Interpolation points for the rows of `samples`, which are functions on a Chebyshev grid.

    Returns their indices in the grid, and as columns the Chebyshev coefficients of the cardinal
    functions, each of which is 1 at its own point and 0 at the others.
    """
    _, singular_values, modes = np.linalg.svd(np.linalg.qr(samples, "r"))
    rank = (singular_values > STRUCTURE.function_tolerance * singular_values[0]).sum()
    modes = modes[: np.clip(rank, 1, STRUCTURE.max_functions)]
    picked = scipy.linalg.qr(modes, pivoting=True)[2][: len(modes)]
    cardinal = np.linalg.solve(modes[:, picked], modes)
    return picked, chebyshev.chebfit(grid, cardinal.T, len(grid) - 1)
