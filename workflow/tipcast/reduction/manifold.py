"""A parameterizing manifold in real coordinates: x = base + basis @ (X, closure @ μ(X))."""

from dataclasses import dataclass

import numpy as np

from tipcast.arrays import Array
from tipcast.model.polynomials import monomial_values, substitution
from tipcast.reduction.closure import Expansion


@dataclass(frozen=True)
class Manifold:
    """m resolved and k parameterized coordinates in a space of N variables.

    Shapes: base (N,), basis (N, m + k), projector (m, N), closure (k, monomials of X up to
    `order`), and modes (m + k,), the mode number of each coordinate.
    """

    base: Array
    basis: Array
    projector: Array
    closure: Array
    order: int
    modes: Array

    @property
    def resolved(self) -> int:
        """m."""
        return len(self.projector)

    def project(self, states: Array) -> Array:
        """The resolved coordinates of states, along the last axis."""
        return (states - self.base) @ self.projector.T

    def lift(self, coordinates: Array) -> Array:
        """States on the manifold, from resolved coordinates of shape (samples, m)."""
        with np.errstate(all="ignore"):
            closed = monomial_values(coordinates, self.order) @ self.closure.T
            return self.base + np.hstack([coordinates, closed]) @ self.basis.T


def manifold(expansion: Expansion, coefficients: Array, modes: list[int]) -> Manifold:
    """The real form of a closure, given complex coefficients with one row per mode.

    Only the rows of `modes` are read: indices of real modes and of first members of pairs.
    """
    spectrum, m = expansion.spectrum, expansion.resolved
    closed = np.array(sorted({*modes, *spectrum.partner[modes].tolist()}), int)
    first = np.minimum(closed, spectrum.partner[closed])
    rows = coefficients[first] @ substitution(spectrum.complexifier(m), expansion.order)
    closure = np.where((closed == first)[:, None], rows.real, rows.imag)
    kept = np.concatenate([np.arange(m), closed])
    basis, projector = spectrum.basis[:, kept], spectrum.projector[:m]
    return Manifold(spectrum.base, basis, projector, closure, expansion.order, kept + 1)
