"""The eigenbasis of the Jacobian at a base state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eig

from tipcast.arrays import Array
from tipcast.errors import InputError
from tipcast.model.base import Model

_DEFECTIVE = 1e7


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues by falling real part, unit eigenvectors in columns, and their adjoints in rows.

    A conjugate pair is adjacent, with the positive imaginary part first. The largest component of
    each eigenvector is real and positive.

    Real coordinates hold the amplitude y of a real mode as it is, and that of a pair as Re y and
    Im y of its first member, so conjugacy is exact.
    """

    base: Array
    values: Array
    vectors: Array
    adjoints: Array

    @property
    def partner(self) -> Array:
        """The index of each mode's conjugate; its own for a real mode."""
        return np.arange(len(self.values)) + np.sign(self.values.imag).astype(int)

    @property
    def cutoffs(self) -> list[int]:
        """The numbers of resolved modes that split no pair and leave something unresolved."""
        return [m for m in range(1, len(self.values)) if self.values[m - 1].imag <= 0]

    @cached_property
    def condition(self) -> float:
        """The condition number of the eigenvectors, with the units of the variables scaled out."""
        return _condition(self.vectors)

    def realified(self, rows: Array) -> Array:
        """From one row per mode, for the leading modes, to one row per real coordinate."""
        second = (self.values.imag < 0)[: len(rows)].reshape(-1, *[1] * (rows.ndim - 1))
        return np.where(second, -rows.imag, rows.real)

    def complexifier(self, size: int) -> Array:
        """The matrix from the first `size` real coordinates to the complex amplitudes."""
        matrix = np.eye(size, dtype=complex)
        for first in np.flatnonzero(self.values[:size].imag > 0):
            matrix[first : first + 2, first : first + 2] = [[1, 1j], [1, -1j]]
        return matrix

    @cached_property
    def basis(self) -> Array:
        """Columns that turn real coordinates into a deviation from the base state."""
        doubled = np.where(self.values.imag == 0, 1, 2) * self.vectors
        return np.where(self.values.imag < 0, doubled.imag, doubled.real)

    @cached_property
    def projector(self) -> Array:
        """The inverse of `basis`."""
        return self.realified(self.adjoints)

    def amplitudes(self, states: Array) -> Array:
        """The complex amplitudes of states; both have shape (samples, variables)."""
        return (states - self.base) @ self.adjoints.T

    def check_cutoff(self, resolved: int) -> None:
        """Refuse a number of resolved modes that is out of range or splits a pair."""
        if resolved in self.cutoffs:
            return
        size = len(self.values)
        if 1 <= resolved < size:
            value = self.values[resolved - 1]
            cause = f"splits the conjugate pair {value.real:.4g} ± {value.imag:.4g}i"
        else:
            cause = f"is out of range for a model of {size} variables"
        nearest = [m for m in self.cutoffs if m < resolved][-1:]
        nearest += [m for m in self.cutoffs if m > resolved][:1]
        fix = (
            "Use " + " or ".join(map(str, nearest)) if nearest else "This model has no valid value"
        )
        raise InputError(f"resolved: {resolved} {cause}. {fix}.")


def _condition(vectors: Array) -> float:
    scaled = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-8)
    return float(np.linalg.cond(scaled / np.linalg.norm(scaled, axis=0)))


def decompose(model: Model, base: Array) -> Spectrum:
    """Diagonalize the model's Jacobian at a base state."""
    with np.errstate(all="ignore"):
        jacobian = model.jacobian(base)
    if not np.isfinite(jacobian).all():
        raise InputError(
            "predict: the Jacobian is not finite at the base state, which lies outside the domain "
            "of the equations. Predict closer to the training range."
        )
    values, vectors = eig(jacobian)
    upper = np.flatnonzero(values.imag >= 0)
    upper = upper[np.argsort(-values[upper].real, kind="stable")]
    order = np.repeat(upper, np.where(values[upper].imag > 0, 2, 1))
    second = np.append(False, order[1:] == order[:-1])
    values, vectors = values[order], vectors[:, order].astype(complex)
    # Symmetric models have components of equal size; rounding must not pick among them.
    sizes = np.abs(vectors)
    largest = vectors[(sizes > (1 - 1e-6) * sizes.max(axis=0)).argmax(axis=0), range(len(values))]
    vectors *= np.abs(largest) / largest / np.linalg.norm(vectors, axis=0)
    values, vectors = (np.where(second, a.conj(), a) for a in (values, vectors))
    if not _condition(vectors) < _DEFECTIVE or np.linalg.cond(vectors) > 1e13:
        gaps = np.abs(values[:, None] - values) + np.diag(np.full(len(values), np.inf))
        raise InputError(
            "the Jacobian at the base state is defective: the repeated eigenvalue "
            f"{values[gaps.min(axis=1).argmin()].real:.4g} lacks an eigenvector, and the method "
            "needs a full eigenbasis. Change a parameter slightly, so that the equal rates differ."
        )
    return Spectrum(base, values, vectors, np.linalg.inv(vectors))
