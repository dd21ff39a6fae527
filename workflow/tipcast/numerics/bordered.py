"""A `Linear` on a slice across some neutral directions, by bordering another `Linear`.

Let J have the null vectors G, as a continuous symmetry makes them, and let the slice hold the
changes v with Cᵀ v = 0, for C = Mᵀ W. The projection P = I - M G (Cᵀ G)⁻¹ Wᵀ removes the motion
along G. On the slice, P J has all eigenvalues of J but those zeros. Its solves are those of

    (shift M - J) v + M G a = b,    Cᵀ v = 0,

by block elimination. That cancels digits where shift M - J is nearly singular, and one step of
iterative refinement restores them (Govaerts and Pryce, 1990).
"""

from collections.abc import Callable, Sequence

import numpy as np

from tipcast.arrays import Array
from tipcast.numerics.linear import Linear, Singular, Solver, Spectrum
from tipcast.numerics.sparse_linear import REGULARIZING_SHIFT
from tipcast.numerics.spectrum import (
    StateSpace,
    leading_eigenvalues,
    nearby_eigenvalues,
    tracked_eigenvalues,
)

_CANCELLATION = 100.0
"""A solution is refined if its elimination has cancelled terms so many times as large as itself."""


class _Elimination:
    """The v of A v + columns a = b, rowsᵀ v = 0, from products and solves with A."""

    def __init__(
        self,
        product: Callable[[Array], Array],
        solve: Callable[[Array], Array],
        columns: Array,
        rows: Array,
    ) -> None:
        self._product, self._solve, self._columns, self._rows = product, solve, columns, rows
        self._responses = solve(columns)
        try:
            self._inverse = np.linalg.inv(rows.T @ self._responses)
        except np.linalg.LinAlgError:
            raise Singular("the phase condition does not fix the pattern's place.") from None

    def __call__(self, b: Array) -> Array:
        free = self._solve(b)
        a = self._inverse @ (self._rows.T @ free)
        v = free - self._responses @ a
        if (np.abs(free).max(axis=0) <= _CANCELLATION * np.abs(v).max(axis=0)).all():
            return np.asarray(v)
        refined = v + self._solve(b - self._product(v) - self._columns @ a)
        return np.asarray(refined - self._responses @ (self._inverse @ (self._rows.T @ refined)))


class _BorderedSolver:
    """The `Solver` of a `BorderedLinear`."""

    def __init__(self, linear: "BorderedLinear", solver: Solver, shift: complex) -> None:
        self._linear, self._solver, self._shift = linear, solver, shift
        inner = linear.inner
        self._solve = _Elimination(
            lambda v: shift * inner.mass(v) - inner.apply(v), solver, linear.forces, linear.normals
        )

    def __call__(self, b: Array) -> Array:
        return self._solve(b)

    def transposed(self, b: Array) -> Array:
        linear = self._linear

        def product(v: Array) -> Array:
            return np.asarray(self._shift * (linear.space.mass.T @ v) - linear.inner.apply(v, True))

        return _Elimination(product, self._solver.transposed, linear.normals, linear.forces)(b)


class BorderedLinear:
    """P J, for the `Linear` of J. The `tangents` G and the `templates` W have the shape (N, r)."""

    def __init__(self, inner: Linear, tangents: Array, templates: Array, space: StateSpace) -> None:
        self.inner, self.space = inner, space
        self.forces = inner.mass(tangents)
        """M G."""
        self.normals = space.mass.T @ templates
        """C."""
        self._speeds = np.linalg.pinv(templates.T @ self.forces) @ templates.T

    def apply(self, v: Array, adjoint: bool = False) -> Array:
        """P J v, or the product with the transpose."""
        if adjoint:
            return self.inner.apply(v - self._speeds.T @ (self.forces.T @ v), adjoint=True)
        image = self.inner.apply(v)
        return np.asarray(image - self.forces @ (self._speeds @ image))

    def mass(self, v: Array) -> Array:
        """M v."""
        return self.inner.mass(v)

    def solver(self, shift: complex = 0.0) -> Solver:
        """The factorization of shift M - P J on the slice."""
        try:
            solver = self.inner.solver(shift)
        except Singular:  # Without rounding, J is singular. The refinement makes up for this shift.
            solver = self.inner.solver(shift + REGULARIZING_SHIFT * self.space.fastest)
        return _BorderedSolver(self, solver, shift)

    def spectrum(self, near: Sequence[complex] = (), vectors: bool = True) -> Spectrum:
        """The leading eigenvalues on the slice, always with their vectors."""
        if len(near):
            return tracked_eigenvalues(self, self.space, near)
        return leading_eigenvalues(self, self.space)

    def glimpse(self, before: Spectrum) -> Spectrum:
        """The cheapest look at the stability, as in `SparseLinear`."""
        oscillations = [value for value in before.values if value.imag]
        return nearby_eigenvalues(self, self.space, oscillations[:1])
