"""Monomials in a fixed order, and sparse homogeneous polynomial maps."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from tipcast.arrays import Array


@cache
def monomials(variables: int, degree: int) -> dict[tuple[int, ...], int]:
    """The position of every monomial up to a degree, keyed by its sorted factors.

    For two variables and degree 2 the order is 1, x0, x1, x0 x0, x0 x1, x1 x1.
    """
    factors = (
        term
        for order in range(degree + 1)
        for term in itertools.combinations_with_replacement(range(variables), order)
    )
    return {term: position for position, term in enumerate(factors)}


def monomial_names(letter: str, resolved: int, order: int) -> list[str]:
    """Names such as 1, X1, X1*X2, in the order of `monomials`."""
    return ["*".join(f"{letter}{i + 1}" for i in t) or "1" for t in monomials(resolved, order)]


def monomial_values(points: Array, degree: int) -> Array:
    """All monomials at points of shape (samples, variables); shape (samples, monomials)."""
    positions = monomials(points.shape[1], degree)
    columns = np.ascontiguousarray(points.T)
    values = np.ones((len(positions), len(points)), points.dtype)
    for term, position in positions.items():
        if term:
            np.multiply(values[positions[term[:-1]]], columns[term[-1]], out=values[position])
    return values.T


def substitution(matrix: Array, degree: int) -> sparse.csr_array:
    """The matrix T with monomials(matrix @ x) = T @ monomials(x), for a sparse square matrix."""
    positions = monomials(len(matrix), degree)
    nonzero = [np.flatnonzero(row).tolist() for row in matrix]
    entries = [
        (np.prod(matrix[list(term), list(picked)]), row, positions[tuple(sorted(picked))])
        for term, row in positions.items()
        for picked in itertools.product(*(nonzero[i] for i in term))
    ]
    values, rows, columns = zip(*entries, strict=True)
    return sparse.csr_array((values, (rows, columns)), shape=(len(positions),) * 2)


@dataclass(frozen=True)
class Terms:
    """A homogeneous polynomial map: term k adds values[k] * prod(x[factors[k]]) to rows[k]."""

    size: int
    rows: Array
    factors: Array
    values: Array

    def __call__(self, x: Array) -> Array:
        """The map at one point."""
        return np.bincount(self.rows, self.values * x[self.factors].prod(axis=1), self.size)

    def along(self, vectors: Array, degree: int) -> Array:
        """The map at `vectors @ X` as coefficients of the monomials of X up to a degree.

        Vectors have shape (size, m) and the result (size, monomials). Work and memory grow with
        the number of terms; no dense tensor is formed.
        """
        count, order = self.factors.shape
        positions = monomials(vectors.shape[1], degree)
        gather = sparse.csr_array((self.values, (self.rows, np.arange(count))), (self.size, count))
        picked = [np.ascontiguousarray(vectors.T[:, column]) for column in self.factors.T]
        result = np.zeros((self.size, len(positions)), vectors.dtype)
        for term in itertools.product(range(vectors.shape[1]), repeat=order):
            product = picked[0][term[0]]
            for slot in range(1, order):
                product = product * picked[slot][term[slot]]
            result[:, positions[tuple(sorted(term))]] += gather @ product
        return result

    def quadratic_form(self, weights: Array) -> sparse.csr_array:
        """For terms of order 2, the matrix M with weights @ self(x) = x @ M @ x."""
        return sparse.csr_array(
            (weights[self.rows] * self.values, tuple(self.factors.T)), (self.size, self.size)
        )
