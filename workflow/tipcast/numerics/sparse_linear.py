"""A sparse Jacobian with any mass matrix: SuperLU's factors and Arnoldi's leading eigenvalues."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tipcast.arrays import Array
from tipcast.numerics import work
from tipcast.numerics.krylov import KrylovSolver
from tipcast.numerics.linear import Spectrum
from tipcast.numerics.operators import is_operator
from tipcast.numerics.sparse_lu import factorized
from tipcast.numerics.spectrum import StateSpace, leading_eigenvalues, tracked_eigenvalues

REGULARIZING_SHIFT = 1e-11
"""A shift, as a share of the fastest rate, that makes a Jacobian with conserved totals regular.

It lies five digits above rounding, and changes only modes that are as slow as itself."""


class _IterativeFactors:
    """What stands for the LU factors of shift M - J, if J is known only by its products."""

    def __init__(self, mass: Any, jacobian: Any, shift: complex) -> None:
        self.nnz = size = mass.shape[0]
        dtype = complex if np.iscomplexobj(shift) else float
        self._solvers = {
            "N": KrylovSolver(lambda v: shift * (mass @ v) - jacobian @ v, size, dtype),
            "T": KrylovSolver(lambda v: shift * (mass.T @ v) - jacobian.T @ v, size, dtype),
        }

    def solve(self, b: Array, trans: str = "N") -> Array:
        return self._solvers[trans](b)


class SparseSolver:
    """Solves with shift M - J. Solutions do not change a conserved total.

    `totals` has shape (N, totals). `along` has the same shape: it holds the changes of state that
    raise one total by 1 and keep the others. `fill` is the number of entries in the LU factors.
    """

    def __init__(self, mass: Any, jacobian: Any, shift: complex, totals: Array) -> None:
        if is_operator(jacobian):
            self._factors: Any = _IterativeFactors(mass, jacobian, shift)
            self._row_scale = np.ones(mass.shape[0])
        else:
            self._factors, self._row_scale = factorized(shift * mass - jacobian)
        self._totals = totals
        self.fill = self._factors.nnz
        if totals.size:
            along = self._unconstrained(totals)
            self.along = along @ np.linalg.inv(totals.T @ along)

    def _unconstrained(self, b: Array) -> Array:
        work.spend(solves=1)
        return self._factors.solve((b.T * self._row_scale).T)

    def __call__(self, b: Array) -> Array:
        """The solution x of (shift M - J) x = b."""
        x = self._unconstrained(b)
        return x - self.along @ (self._totals.T @ x) if self._totals.size else x

    def transposed(self, b: Array) -> Array:
        """The product with the transpose of the operator that `__call__` applies."""
        if self._totals.size:
            b = b - self._totals @ (self.along.T @ b)
        return (self._factors.solve(b, "T").T * self._row_scale).T


class SparseLinear:
    """The `Linear` of a SciPy sparse matrix J, on the states of a `StateSpace`."""

    def __init__(self, matrix: Any, space: StateSpace) -> None:
        self.matrix = matrix
        self._space = space

    def apply(self, v: Array, adjoint: bool = False) -> Array:
        """J v, or Jᵀ v."""
        return (self.matrix.T if adjoint else self.matrix) @ v

    def mass(self, v: Array) -> Array:
        """M v."""
        return self._space.mass @ v

    def solver(self, shift: complex = 0.0) -> SparseSolver:
        """The factorization of shift M - J."""
        space = self._space
        if shift == 0 and space.totals.size:
            shift = REGULARIZING_SHIFT * space.fastest
        return SparseSolver(space.mass, self.matrix, shift, space.totals)

    def spectrum(self, near: Sequence[complex] = (), vectors: bool = True) -> Spectrum:
        """The leading eigenvalues, always with their vectors."""
        if len(near):
            return tracked_eigenvalues(self, self._space, near)
        return leading_eigenvalues(self, self._space)
