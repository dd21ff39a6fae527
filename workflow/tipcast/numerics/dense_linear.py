"""A dense Jacobian with the identity as its mass matrix: LAPACK's LU and all eigenvalues."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from tipcast.arrays import Array, all_finite
from tipcast.numerics.linear import Singular, Spectrum

_FEW_UNKNOWNS = 16
"""Up to this size, NumPy's checks take about as long as the eigenvalues."""


class DenseSolver:
    """The LU factors of a square matrix, with partial pivoting.

    It calls LAPACK directly, since for a few unknowns `scipy.linalg.lu_solve` spends most of its
    time on checking its arguments.
    """

    def __init__(self, matrix: Array) -> None:
        if not all_finite(matrix):
            raise Singular(
                "the Jacobian is not finite at a state that was reached. Start elsewhere."
            )
        is_complex = matrix.dtype.kind == "c"
        factorize = lapack.zgetrf if is_complex else lapack.dgetrf
        self._substitute = lapack.zgetrs if is_complex else lapack.dgetrs
        self._factors, self._pivots, zero_pivot = factorize(matrix)
        if zero_pivot:
            raise Singular("the Jacobian is singular at a state that was reached. Start elsewhere.")

    def __call__(self, b: Array) -> Array:
        """The solution of matrix @ x = b."""
        return np.asarray(self._substitute(self._factors, self._pivots, b)[0])

    def transposed(self, b: Array) -> Array:
        """The solution of matrix.T @ x = b."""
        return np.asarray(self._substitute(self._factors, self._pivots, b, trans=1)[0])


def _eigenvalues(matrix: Array) -> Array:
    """`numpy.linalg.eigvals` of a real matrix. A small one goes straight to LAPACK, as above."""
    if 0 < len(matrix) <= _FEW_UNKNOWNS and matrix.dtype == float and all_finite(matrix):
        real, imaginary, _, _, failure = lapack.dgeev(matrix, compute_vl=0, compute_vr=0)
        if not failure:
            return np.asarray(real + 1j * imaginary)
    return np.linalg.eigvals(matrix)


class _SubspaceSolver:
    """Solves within the span of some orthonormal columns, given the factors in that basis."""

    def __init__(self, solver: DenseSolver, basis: Array) -> None:
        self._solver = solver
        self._basis = basis

    def __call__(self, b: Array) -> Array:
        return self._basis @ self._solver(self._basis.T @ b)

    def transposed(self, b: Array) -> Array:
        return self._basis @ self._solver.transposed(self._basis.T @ b)


class DenseLinear:
    """The `Linear` of a matrix J of shape (N, N).

    `totals` has a column w for each conserved total w @ x. Since w @ J = 0, the orthogonal
    complement Q of those columns is invariant, and solves and eigenvalues are those of Qᵀ J Q.
    """

    def __init__(self, matrix: Array, totals: Array | None = None) -> None:
        self.matrix = matrix
        self._basis: Array | None = None
        self._restricted = matrix
        if totals is not None and totals.size:
            self._basis = np.linalg.svd(totals)[0][:, totals.shape[1] :]
            self._restricted = self._basis.T @ matrix @ self._basis

    def apply(self, v: Array, adjoint: bool = False) -> Array:
        """J v, or Jᵀ v."""
        return (self.matrix.T if adjoint else self.matrix) @ v

    def mass(self, v: Array) -> Array:
        """v itself."""
        return v

    def solver(self, shift: complex = 0.0) -> DenseSolver | _SubspaceSolver:
        """The factorization of shift I - J."""
        matrix = -self._restricted
        if shift:
            matrix = matrix + shift * np.eye(len(matrix))
        solver = DenseSolver(matrix)
        return solver if self._basis is None else _SubspaceSolver(solver, self._basis)

    def spectrum(self, near: Sequence[complex] = (), vectors: bool = True) -> Spectrum:
        """All eigenvalues, by the QR algorithm."""
        if not vectors:
            return Spectrum.of_all(_eigenvalues(self._restricted))
        values, columns = np.linalg.eig(self._restricted)
        return Spectrum.of_all(values, columns if self._basis is None else self._basis @ columns)


class DenseMapLinear(DenseLinear):
    """The Jacobian J of a map x -> x + step f(x). Its spectrum has the exponents of the map."""

    def __init__(self, matrix: Array, step: float) -> None:
        super().__init__(matrix)
        self._step = step

    def spectrum(self, near: Sequence[complex] = (), vectors: bool = True) -> Spectrum:
        """ln(1 + step λ) / step, for the eigenvalues λ of J."""
        own = super().spectrum(near, vectors)
        exponents = np.log(1 + self._step * own.values + np.finfo(float).tiny) / self._step
        order = np.argsort(-exponents.real, kind="stable")
        columns = own.vectors[:, order] if own.vectors.size else own.vectors
        return Spectrum(exponents[order], columns, True, paired=own.values.imag[order] != 0)
