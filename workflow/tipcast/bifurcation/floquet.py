"""Floquet multipliers: the eigenvalues of the monodromy matrix, the derivative of the period map.

The matrix is applied by finite differences of a `Flow`, and is never formed for a large system: the
block Arnoldi method projects it on a Krylov subspace. Two kinds of multiplier are 1 whatever the
stability, and their directions are projected out: the trivial one along the orbit, and a neutral
one for each conserved total.

Vectors here are scaled: they are changes of the state times the flow's `scaling`, without the
unknowns whose scaling is 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tipcast.arrays import Array
from tipcast.models.flow import Flow
from tipcast.numerics.dense_linear import DenseSolver


@dataclass(frozen=True)
class FloquetSettings:
    """The size of the Krylov subspace and of the finite differences."""

    dimension: int = 70
    """The most vectors in the subspace; empirical. Two blocks may have more, and are always taken,
    since the first is only random."""
    restart_noise: float = 1e-6
    """Each block gets random vectors of this size, so that it keeps its rank. Empirical."""
    central_offset: float = 1e-5
    """The offset of a central difference: about the cube root of the machine precision."""
    far_state: float = 1e3
    """Beyond so many units from 0, the offset grows with the state, as rounding does. Empirical."""


FLOQUET = FloquetSettings()


@dataclass(frozen=True)
class Monodromy:
    """A monodromy matrix on a subspace, known by what it does to an orthonormal basis."""

    basis: Array
    """Shape (vectors, n)."""
    images: Array
    """The matrix applied to each; the same shape. They are NaN if a run has diverged."""
    excluded: Array | None = None
    """Orthonormal rows that span the trivial and the neutral directions."""

    @cached_property
    def matrix(self) -> Array:
        """The projection on the subspace; shape (vectors, vectors)."""
        return self.basis @ self.images.T

    def multipliers(self) -> tuple[Array, Array]:
        """The multipliers by falling modulus, and their vectors as rows; one NaN on divergence."""
        if not np.isfinite(self.matrix).all():
            return np.array([complex(np.nan)]), self.basis
        values, vectors = np.linalg.eig(self.matrix)
        order = np.lexsort((-values.imag, -np.abs(values)))
        return values[order].astype(complex), vectors.T[order] @ self.basis

    def residual(self, vector: Array) -> float:
        """The part of a Ritz vector's image that the subspace misses, as a share of the vector.

        It estimates the error of the multiplier, and is 0 if the subspace is complete.
        """
        known = self.basis if self.excluded is None else np.vstack([self.excluded, self.basis])
        image = (self.basis @ vector) @ self.images
        outside = np.linalg.norm(image - (known @ image) @ known)
        return float(outside / (np.linalg.norm(vector) or 1.0))

    @cached_property
    def _solver(self) -> DenseSolver:
        return DenseSolver(np.eye(len(self.matrix)) - self.matrix)

    def closing_step(self, gap: Array) -> Array:
        """Newton's step within the subspace for an orbit that fails to close by `gap`.

        It is given by its coefficients in the basis. A multiplier of exactly 1 raises `Singular`.
        """
        return self._solver(self.basis @ gap)


def arnoldi(apply: Callable[[Array], Array], block: int, excluded: Array) -> Monodromy:
    """The monodromy matrix on a Krylov subspace that is orthogonal to the rows `excluded`.

    `apply` maps up to `block` vectors, as rows, over one period. If the subspace can hold all the
    other directions, the result is exact.
    """
    size = excluded.shape[1]
    random = np.random.default_rng(0)
    basis = np.linalg.qr(excluded.T)[0].T
    first = len(basis)
    dimension = min(size - first, max(FLOQUET.dimension, 2 * block))
    nothing = np.zeros((1, size))
    if dimension <= 0:
        return Monodromy(nothing, nothing)
    images = np.zeros((0, size))
    latest = np.zeros((block, size))
    while len(images) < dimension:
        latest = latest[: dimension - len(images)]
        latest = latest + FLOQUET.restart_noise * random.standard_normal(latest.shape)
        vectors = np.linalg.qr(np.vstack([basis, latest]).T)[0].T[len(basis) :]
        latest = apply(vectors)
        if not np.isfinite(latest).all():
            return Monodromy(nothing, np.full((1, size), np.nan))
        basis = np.vstack([basis, vectors])
        images = np.vstack([images, latest])
    return Monodromy(basis[first:], images, basis[:first])


def scaled(flow: Flow, changes: Array) -> Array:
    """Changes of the state, of shape (..., N), as scaled vectors."""
    return (changes * flow.scaling)[..., flow.scaling > 0]


def unscaled(flow: Flow, vectors: Array) -> Array:
    """The changes of the state that some scaled vectors stand for."""
    used = flow.scaling > 0
    changes = np.zeros((*vectors.shape[:-1], len(used)), vectors.dtype)
    changes[..., used] = vectors / flow.scaling[used]
    return changes


def monodromy(
    flow: Flow,
    state: Array,
    period: float,
    moving: bool = True,
    steps: int | None = None,
    forward_offset: float | None = None,
) -> Monodromy:
    """The monodromy matrix at a state, without its trivial and its neutral directions.

    Parameters
    ----------
    flow
        The time stepper.
    state
        A state of the cycle, or a steady state; shape (N,).
    period
        The period of the cycle. For a steady state, any time.
    moving
        Whether the state lies on a cycle of an autonomous system, which has a trivial multiplier.
    steps
        The steps in a period, if not the flow's own.
    forward_offset
        The offset of forward differences, which take half the runs of the default central ones.
    """

    def ends(offsets: Array) -> Array:
        return flow.advance(state + unscaled(flow, offsets), 0.0, period, steps)

    def central(vectors: Array) -> Array:
        distance = np.linalg.norm(scaled(flow, state))
        offset = FLOQUET.central_offset * max(1.0, distance / FLOQUET.far_state)
        ahead, behind = np.split(ends(offset * np.vstack([vectors, -vectors])), 2)
        return scaled(flow, ahead - behind) / (2 * offset)

    def forward(vectors: Array) -> Array:
        states = ends(forward_offset * np.vstack([np.zeros(vectors.shape[1]), vectors]))
        return scaled(flow, states[1:] - states[0]) / forward_offset

    used = flow.scaling > 0
    excluded = flow.totals.T[:, used] / flow.scaling[used]
    with np.errstate(all="ignore"):
        if moving:
            along_orbit = np.nan_to_num(scaled(flow, flow.velocity(0.0, state)))
            excluded = np.vstack([excluded, along_orbit])
        if forward_offset is None:
            return arnoldi(central, flow.width // 2, excluded)
        return arnoldi(forward, flow.width - 1, excluded)


def leading_multiplier(flow: Flow, state: Array, period: float, moving: bool = True) -> complex:
    """The multiplier of the largest modulus, with the arguments of `monodromy`."""
    return complex(monodromy(flow, state, period, moving).multipliers()[0][0])
