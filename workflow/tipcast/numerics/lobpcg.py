"""The largest eigenvalues of J v = λ M v for symmetric J and M, without any solve.

The method is LOBPCG (Knyazev, 2001). Each step takes the best block of vectors in the span of the
present block, its preconditioned residuals and its last change. It costs one application of the
preconditioner for each vector, where shift-invert Arnoldi needs a whole Krylov solve. SciPy's
version takes one absolute tolerance for all vectors, so it would wait for the last of the block,
which converges slowest and is not wanted.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tipcast.arrays import Array
from tipcast.numerics import work
from tipcast.numerics.krylov import Operator


@dataclass(frozen=True)
class LobpcgSettings:
    """The limits of the iteration. The spread is the range of the block's values."""

    tolerance: float = 1e-3
    """A vector has converged at a residual of this share of the spread. The error of its value is
    of second order: at most the square of the residual over the distance to the other values."""
    guards: int = 1
    """So many more vectors are iterated than are wanted."""
    guard_tolerance: float = 1.0
    """Their tolerance. It only ensures that the spread is that of eigenvalues."""
    max_iterations: int = 80
    """With multigrid, 10 to 25 are usual."""
    dependent: float = 1e-12
    """Directions are dropped whose eigenvalue in the Gram matrix of unit vectors is below this."""
    shift_change: float = 10.0
    """The preconditioner is made anew once its shift is wrong by this factor. It is empirical."""
    equal: float = 1e-6
    """Values within this share of the spread are copies of one. It is the tolerance squared."""
    asymmetry: float = 1e-9
    """A matrix is symmetric if it is so to this share, which finite differences reach."""


LOBPCG = LobpcgSettings()


def is_symmetric(matrix: Any) -> bool:
    """Whether a matrix or an operator A is symmetric, from uᵀ A v - vᵀ A u for random u and v."""
    u, v = np.random.default_rng(6).normal(size=(2, matrix.shape[0]))
    image = matrix @ v
    return bool(abs(u @ image - v @ (matrix @ u)) <= LOBPCG.asymmetry * np.linalg.norm(image))


def _projected(matrix: Any, rows: Array) -> Array:
    """R A Rᵀ for the rows R, without an array of all their images."""
    result = np.zeros((len(rows), len(rows)))
    for first in range(0, len(rows), 8):
        images = np.array([matrix @ row for row in rows[first : first + 8]])
        result[first:, first : first + 8] = rows[first:] @ images.T
    return np.asarray(np.tril(result) + np.tril(result, -1).T)


def _rayleigh_ritz(matrix: Any, mass: Any, rows: Array, count: int) -> tuple[Array, Array]:
    """The largest Ritz values in the span of some rows, and the weights of their unit vectors."""
    gram = _projected(mass, rows)
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
    sizes, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = sizes > LOBPCG.dependent
    orthonormal = axes[:, kept] / np.sqrt(sizes[kept]) / lengths[:, None]
    values, weights = np.linalg.eigh(orthonormal.T @ _projected(matrix, rows) @ orthonormal)
    return values[::-1][:count], (orthonormal @ weights[:, ::-1][:, :count]).T


def _with_equal_copies(values: Array, spread: float) -> Array:
    values = values.copy()
    for i in range(1, len(values)):
        if values[i - 1] - values[i] <= LOBPCG.equal * spread:
            values[i] = values[i - 1]
    return values


def largest_eigenvalues(
    matrix: Any,
    mass: Any,
    inverse: Callable[[float], Operator],
    count: int,
    totals: Array,
    least_shift: float,
    guess: Array | None = None,
) -> tuple[Array, Array] | None:
    """So many values in falling order, and their vectors as columns; None without convergence.

    `inverse(shift)` is near (shift M - J)⁻¹. Its shift starts at `least_shift`, and then follows
    the values. The vectors are orthogonal to the columns of `totals`. A `guess` of the first vector
    saves steps, but a mode that has overtaken it may then be missed.
    """
    size, block = mass.shape[0], count + LOBPCG.guards
    shift, precondition = least_shift, inverse(least_shift)
    diagonal, fixed = mass.diagonal(), np.linalg.qr(totals)[0]

    def keeping_totals(v: Array) -> Array:
        return v - fixed @ (v @ fixed) if fixed.size else v

    # The rows are the block, then the changes of its unconverged vectors, then their corrections.
    rows, used = np.empty((3 * block, size)), block
    random = np.random.default_rng(3)
    for row in rows[:block]:
        row[:] = keeping_totals(precondition(keeping_totals(diagonal * random.normal(size=size))))
    if guess is not None:
        rows[0] = guess
    tolerances = np.repeat([LOBPCG.tolerance, LOBPCG.guard_tolerance], [count, LOBPCG.guards])
    for _ in range(LOBPCG.max_iterations):
        if not np.isfinite(rows[:used]).all():
            return None
        values, weights = _rayleigh_ritz(matrix, mass, rows[:used], block)
        if len(values) < block:
            return None
        changes = weights[:, block:] @ rows[block:used]
        rows[:block] = weights[:, :block] @ rows[:block] + changes
        spread = float(values[0] - values[-1]) or abs(values[0])
        wanted = max(values[0] + spread, 0) + least_shift
        if wanted > LOBPCG.shift_change * shift or shift > LOBPCG.shift_change * (wanted + spread):
            shift, precondition = wanted, inverse(wanted)
        residuals, sizes = {}, np.zeros(block)
        for i, (value, vector) in enumerate(zip(values, rows, strict=False)):
            residual = matrix @ vector - value * (mass @ vector)
            if fixed.size:
                residual = keeping_totals(residual)
            sizes[i] = np.sqrt(residual @ (residual / diagonal))
            if sizes[i] > LOBPCG.tolerance * spread:
                residuals[i] = residual
        if (sizes <= tolerances * spread).all():
            return _with_equal_copies(values[:count], spread), rows[:count].T.copy()
        work.spend(solves=1)
        for place, (i, residual) in enumerate(residuals.items()):
            rows[block + 2 * place] = changes[i]
            rows[block + 2 * place + 1] = keeping_totals(precondition(residual))
        used = block + 2 * len(residuals)
    return None
