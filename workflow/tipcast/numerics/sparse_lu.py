"""The sparse LU factorization: its scaling, its ordering, and why it may fail."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from tipcast.arrays import Array
from tipcast.errors import InputError
from tipcast.numerics.linear import Singular


@dataclass(frozen=True)
class PivotSettings:
    """When pivots stay on the diagonal, for rows whose largest entry is 1. All are empirical."""

    threshold: float = 1e-3
    """SuperLU keeps a diagonal pivot that is at least this share of the largest in its column."""
    weak_diagonal: float = 0.01
    """A smaller diagonal entry, as that of a pressure, is a poor pivot until fill has raised it."""
    weak_quantile: float = 0.3
    """Minimum degree takes unknowns with many neighbours last, as those with weak diagonals must
    be. So it is used only if all but this share of them have more neighbours than usual."""
    more_neighbours: float = 1.2
    """More than usual means more than this multiple of the median."""


PIVOTS = PivotSettings()
_ON_DIAGONAL = {"diag_pivot_thresh": PIVOTS.threshold, "options": {"SymmetricMode": True}}
_MINIMUM_DEGREE = {"permc_spec": "MMD_AT_PLUS_A", **_ON_DIAGONAL}
_ALLOCATION = re.compile("alloc|memory|expand", re.IGNORECASE)


def is_dense(counts: Array) -> Array:
    """Which rows or columns are dense, by the rule of COLAMD (Davis et al., 2004)."""
    return counts > max(16, 10 * len(counts) ** 0.5)


class _Reordered:
    """The factors of a matrix whose rows and columns are eliminated in a given order."""

    def __init__(self, matrix: Any, order: Array) -> None:
        self._lu = splu(matrix[order][:, order], permc_spec="NATURAL", **_ON_DIAGONAL)
        self._order, self._back = order, np.argsort(order)
        self.nnz = self._lu.nnz

    def solve(self, b: Array, trans: str = "N") -> Array:
        return self._lu.solve(b[self._order], trans)[self._back]


def _dense_last(matrix: Any, dense: Array) -> Array:
    """The order of minimum degree for the sparse unknowns, followed by the dense ones.

    SuperLU gives an ordering only with a factorization, so it makes one that drops all fill.
    """
    others = np.flatnonzero(~dense)
    pattern = (matrix[others][:, others] != 0) + len(dense) * sparse.eye_array(len(others))
    places = spilu(sparse.csc_array(pattern), 1.0, 1.0, **_MINIMUM_DEGREE).perm_c
    return np.append(others[np.argsort(places)], np.flatnonzero(dense))


def _factors(matrix: Any, dense_rows: Array) -> Any:
    """The LU factors of a matrix in compressed columns, whose rows are equilibrated.

    An ordering for the symmetric pattern halves the fill, if the pivots can stay on the diagonal.
    Otherwise SuperLU's default, COLAMD with partial pivoting, is used.
    """
    neighbours = np.diff(matrix.indptr)
    dense = dense_rows | is_dense(neighbours)
    weak = (np.abs(matrix.diagonal()) < PIVOTS.weak_diagonal) & ~dense
    weak_pivots_come_early = weak.any() and (
        np.quantile(neighbours[weak], PIVOTS.weak_quantile)
        <= PIVOTS.more_neighbours * np.median(neighbours)
    )
    if dense.all() or weak_pivots_come_early:
        return splu(matrix)
    # Minimum degree would update a dense row or column at each of its steps, in quadratic time.
    if dense.any():
        return _Reordered(matrix, _dense_last(matrix, dense))
    return splu(matrix, **_MINIMUM_DEGREE)


def largest_in_rows(matrix: Any) -> Array:
    """The largest modulus in each row of a matrix in compressed rows."""
    matrix.sum_duplicates()
    largest, filled = np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    largest[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return largest


def row_scale(matrix: Any) -> Array:
    """The factors that equilibrate the rows of a matrix in compressed rows."""
    if not np.isfinite(matrix.data).all():
        raise Singular("the Jacobian is not finite at a state that was reached. Start elsewhere.")
    largest, counts = largest_in_rows(matrix), np.diff(matrix.indptr)
    # A dense row would fill all later ones if it became a pivot early. So it is made small.
    dense = is_dense(counts)
    return 1 / np.where(largest > 0, largest, 1) / np.where(dense & ~dense.all(), counts**2.0, 1)


def factorized(matrix: Any) -> tuple[Any, Array]:
    """The LU factors of a matrix with equilibrated rows, and the scale of each row."""
    matrix = sparse.csr_array(matrix)
    scale, dense = row_scale(matrix), is_dense(np.diff(matrix.indptr))
    matrix = sparse.csc_array(sparse.diags_array(scale) @ matrix)
    try:
        return _factors(matrix, dense), scale
    except (RuntimeError, MemoryError, SystemError) as error:
        # SuperLU reports a failed allocation in each of these ways.
        if isinstance(error, RuntimeError) and "singular" in str(error):
            raise Singular(
                "the equations leave some unknown undetermined, as with a pressure that has no "
                "reference value. Pin one such unknown by a constraint."
            ) from None
        if isinstance(error, RuntimeError) and not _ALLOCATION.search(str(error)):
            raise Singular(f"the LU factorization fails: {str(error).strip()}") from None
        raise InputError(
            f"there is not enough memory for the LU factors of {matrix.shape[0]:,} unknowns with "
            f"{matrix.nnz:,} couplings. Give the job more memory, or use a coarser grid."
        ) from None
