"""The eigenvalues with the largest real parts, wherever they lie along the imaginary axis.

For a real shift s > 0, the map 1/(s - λ) puts all stable eigenvalues into a disc, and those near
the imaginary axis with |λ| about s near its rim, where Arnoldi's method finds them first. So a
ladder of shifts, from the slowest rate to the fastest, sees them all. A promising value that has
not converged gets a complex shift of its own.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tipcast.arrays import Array
from tipcast.sparse.dynamics import Dynamics

_RUNG, _CONVERGED, _KEPT = 6.0, 1e-7, 8


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues by falling real part, one of each conjugate pair, and unit vectors as columns."""

    values: Array
    vectors: Array

    @property
    def unstable(self) -> int:
        """The number of unstable eigenvalues."""
        return int(((1 + (self.values.imag != 0)) * (self.values.real > 0)).sum())


def _arnoldi(d: Dynamics, jacobian: Any, shift: complex, size: int, start: Array) -> list[Any]:
    """Ritz values, their errors and vectors, from a Krylov space of (shift M - J)⁻¹ M."""
    solve, size = d.resolvent(jacobian, shift), min(size, d.size)
    kind = complex if np.iscomplexobj(shift) else float
    basis, small = np.zeros((size + 1, d.size), kind), np.zeros((size + 1, size), kind)
    v = start.astype(kind)
    for _ in range(2):  # into the constraints
        v = solve(d.mass @ v)
    basis[0] = v / d.norm(v)
    for j in range(size):
        v = solve(d.mass @ basis[j])
        before = d.norm(v)
        for _ in range(2):
            parts = (basis[: j + 1] @ (d.metric @ v).conj()).conj()
            v, small[: j + 1, j] = v - parts @ basis[: j + 1], small[: j + 1, j] + parts
        small[j + 1, j] = d.norm(v)
        if abs(small[j + 1, j]) < 1e-9 * before:
            size, small[j + 1, j] = j + 1, 0
            break
        basis[j + 1] = v / small[j + 1, j]
    ritz, weights = np.linalg.eig(small[:size, :size])
    finite = np.abs(ritz) > 1e-7 * np.abs(ritz).max()
    ritz, weights = ritz[finite], weights[:, finite]
    values, errors = shift - 1 / ritz, np.abs(small[size, size - 1] * weights[-1] / ritz**2)
    order = np.flatnonzero((values.imag >= 0) | (kind is complex))
    order = order[errors[order] < 0.05 * np.abs(values[order] - shift)]
    order = order[np.argsort(-values[order].real)][: 2 * _KEPT]
    # One more application of the operator, for free, clears what the norm does not see.
    pure = small[: size + 1, :size] @ weights[:, order]
    vectors = basis[: size + 1].T @ pure.real + 1j * (basis[: size + 1].T @ pure.imag)
    return list(zip(values[order], errors[order], vectors.T, strict=True))


class _Found:
    """Converged eigenpairs, and values that may be near others."""

    def __init__(self, d: Dynamics, jacobian: Any) -> None:
        self.d, self.jacobian, self.random = d, jacobian, np.random.default_rng(3)
        self.pairs: list[tuple[complex, Array]] = []
        self.hints: list[tuple[complex, float]] = []

    def search(self, shift: complex, size: int) -> None:
        start = self.random.normal(size=self.d.size) * (self.d.generic - self.d.model.initial)
        for value, error, vector in _arnoldi(self.d, self.jacobian, shift, size, start):
            scale = abs(value) + abs(value - shift)
            if error > _CONVERGED * scale:
                self.hints += [(value, error)] * (not np.iscomplexobj(shift))
                continue
            if value.imag < 0:
                value, vector = value.conjugate(), vector.conj()
            if value.imag < 1e-5 * scale:
                value, vector = complex(value.real), (vector / vector[np.abs(vector).argmax()]).real
            if not self.knows(value, 1e-4 * scale):
                self.pairs.append((value, vector / self.d.norm(vector)))
        self.pairs.sort(key=lambda pair: -pair[0].real)

    def knows(self, value: complex, distance: float) -> bool:
        return any(abs(value - known) <= distance for known, _ in self.pairs)

    def refine(self, value: complex) -> None:
        self.search(complex(value) + 1e-3 * abs(value), 24)

    def spectrum(self) -> Spectrum:
        values, vectors = zip(*self.pairs[:_KEPT], strict=True)
        return Spectrum(np.array(values), np.array(vectors, complex).T)


def tracked(d: Dynamics, jacobian: Any, near: Iterable[complex]) -> Spectrum:
    """The eigenvalues nearest to 0, and those near some others. It is cheaper than `leading`."""
    found = _Found(d, jacobian)
    found.search(1e-9 * d.fastest, 40)
    for value in near:
        if value.imag and not found.knows(value, 0.1 * abs(value)):
            found.refine(value)
    if len(found.pairs) == 1 and abs(found.pairs[0][0]) < 1e-6 * d.fastest:  # it hides the others
        found.search(1e-6 * d.fastest, 40)
    if not found.pairs:
        found.search(1e-9 * d.fastest, 160)
    if not found.pairs:
        found.refine(min(found.hints, key=lambda hint: hint[1], default=(-d.fastest, 0))[0])
    return found.spectrum()


def leading(d: Dynamics, jacobian: Any) -> Spectrum:
    """The eigenvalues with the largest real parts."""
    found, first = _Found(d, jacobian), tracked(d, jacobian, [])
    found.pairs = list(zip(first.values, first.vectors.T, strict=True))
    shift = 3 * max(float(np.abs(first.values).max()), 1e-7 * d.fastest)
    while True:
        found.search(shift, 70)
        if (shift := shift * _RUNG) > d.fastest:
            break
    for _ in range(6):
        best = found.pairs[0][0].real
        floor = min(0.0, best - 0.5 * abs(best))
        hints = [
            (value.real - error, value)
            for value, error in found.hints
            if value.real + min(error, 0.02 * abs(value)) > floor
            and not found.knows(value, max(3 * error, 1e-3 * abs(value)))
        ]
        if not hints:
            break
        value = max(hints, key=lambda hint: hint[0])[1]
        found.hints = [h for h in found.hints if abs(h[0] - value) > 0.02 * abs(value)]
        found.refine(value)
    return found.spectrum()
