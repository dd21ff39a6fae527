"""The continuous symmetries of a large model, and which of them a state or a mode breaks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tipcast.arrays import Array
from tipcast.errors import InputError
from tipcast.models.sparse.generators import Declared, Generator, grid_generators
from tipcast.models.steady import steady_state
from tipcast.numerics.linear import Spectrum
from tipcast.numerics.operators import central_difference, on_any

if TYPE_CHECKING:
    from tipcast.models.sparse.dynamics import Dynamics  # which keeps its symmetries


@dataclass(frozen=True)
class SymmetrySettings:
    """The tests of a generator, and what counts as symmetric. The values are empirical."""

    aside: float = 1e-3
    """Symmetries are sought at this share beside the control, whose value may hide a term."""
    probe_size: float = 0.3
    """A smooth state for the tests has slow modes with this share of an unknown's typical size."""
    equivariance: float = 0.05
    """There, the two sides of f'(x) g(x) = g'(x) f(x) may differ by this share. It allows for a
    derivative by differences, while a wrong generator misses by about 1."""
    rounding: float = 1e-7
    """So much of the size of f's own change is added, since both sides may vanish."""
    approximation: float = 0.1
    """A declared generator within this share of the found ones is a difference quotient of them."""
    broken: float = 1e-5
    """A state breaks a symmetry that changes it by this share per radian. Newton's method leaves a
    hundredth of that beside a bifurcation, and so faint a pattern is within 1e-10 of its onset."""
    acting: float = 1e-3
    """A symmetry turns a mode if it does so by this much per radian, far above the mode's error."""
    new_copy: float = 0.05
    """A turned mode is a new one if this share of it lies outside the known ones."""
    most_copies: int = 12
    """The most copies that are made so. A hexagonal lattice repeats an eigenvalue so often."""


SYMMETRIES = SymmetrySettings()


def derivative(generator: Generator, x: Array, v: Array) -> Array:
    """g'(x) v, for real or complex columns v."""
    scale = float(np.abs(x).max()) or 1.0
    return on_any(lambda u: central_difference(generator, x, u, scale), v)


class Symmetries:
    """The generators that are found in a model's equations, followed by the other declared ones.

    A stepper and a model with seasons have none. The combinations of generators that the methods
    return are columns of weights, of shape (generators, combinations).
    """

    def __init__(self, dynamics: "Dynamics") -> None:
        self._dynamics = dynamics

    def _f(self, x: Array) -> Array:
        """f beside the probed control. It is NaN where the user's function refuses the state."""
        at = self._dynamics.at
        for value in (at + SYMMETRIES.aside * (abs(at) or 1.0), at):
            try:
                with np.errstate(all="ignore"):
                    return self._dynamics.f(x, value)
            except InputError:
                continue
        return np.full(len(x), np.nan)

    @cached_property
    def _slow_modes(self) -> Spectrum:
        dynamics = self._dynamics
        return dynamics.linearize(0.0, dynamics.model.initial, {}).spectrum(near=[0j])

    @cached_property
    def slow_rate(self) -> float:
        """The median size of the eigenvalues nearest to 0, at `initial`."""
        return float(np.median(np.abs(self._slow_modes.values))) or self._dynamics.fastest

    @cached_property
    def _ripple(self) -> Array:
        """A change of state that has no symmetry, and that the grid resolves."""
        vectors = self._slow_modes.vectors
        weights = np.random.default_rng(4).normal(size=(2, vectors.shape[1]))
        ripple = vectors.real @ weights[0] + vectors.imag @ weights[1]
        size = SYMMETRIES.probe_size * self._dynamics.model.typical
        return np.asarray(size * ripple / np.abs(ripple).max())

    @cached_property
    def _declared(self) -> list[Declared]:
        model = self._dynamics.model
        return [Declared(model, i) for i in range(model.symmetry_tangents(model.initial).shape[1])]

    def _is_equivariant(self, generator: Generator, base: Array) -> bool:
        """Whether f'(x) g(x) = g'(x) f(x) at a smooth state near another, if f is defined there."""
        x, model = base + self._ripple, self._dynamics.model
        tangent, rates, scale = generator(x), self._f(x), max(np.abs(x).max(), model.typical)
        if not np.isfinite(rates).all():
            return True
        sides = central_difference(self._f, x, tangent, scale), derivative(generator, x, rates)
        change = np.linalg.norm(rates - self._f(base)) / np.linalg.norm(self._ripple)
        allowed = SYMMETRIES.equivariance * sum(map(np.linalg.norm, sides))
        allowed += SYMMETRIES.rounding * change * np.linalg.norm(tangent)
        return bool(np.linalg.norm(sides[0] - sides[1]) <= allowed)

    def require_valid(self) -> None:
        """Refuse a declared generator that does not commute with the equations."""
        dynamics, initial = self._dynamics, self._dynamics.model.initial
        for generator in [] if dynamics.time_map else self._declared:
            if self._is_equivariant(generator, initial):
                continue
            smooth = steady_state(dynamics, initial, {})  # The grid may not resolve `initial`.
            if smooth is None or not self._is_equivariant(generator, smooth):
                raise InputError(
                    f"symmetries[{generator.number}]: it is no symmetry of `rhs`: moving a state "
                    "along it does not move `rhs` in the same way. Return the derivative of the "
                    "whole state along the symmetry, such as d/dx of every field on a periodic "
                    "domain with uniform coefficients, or remove it."
                )

    @cached_property
    def generators(self) -> Sequence[Generator]:
        """Each changes the slow modes by about their own size in a unit of its parameter."""
        dynamics = self._dynamics
        if dynamics.time_map:
            return []
        self.require_valid()
        generators = grid_generators(self._f, dynamics.mass, dynamics.generic)
        for declared in self._declared:
            x = dynamics.model.initial + self._ripple
            tangent = declared(x)
            known = np.reshape([each(x) for each in generators], (-1, len(x))).T
            size = float(np.linalg.norm(tangent))
            novelty = np.linalg.norm(tangent - known @ np.linalg.lstsq(known, tangent)[0])
            if novelty > SYMMETRIES.approximation * size:
                generators.append(replace(declared, factor=np.linalg.norm(self._ripple) / size))
        return generators

    def tangents(self, x: Array) -> Array:
        """The derivatives of a state along the generators; shape (N, generators)."""
        return np.reshape([generator(x) for generator in self.generators], (-1, len(x))).T

    def turned(self, x: Array, weights: Array, v: Array) -> Array:
        """g'(x) v for the combination g of the generators with these weights."""
        pairs = zip(weights, self.generators, strict=True)
        return np.sum([weight * derivative(generator, x, v) for weight, generator in pairs], axis=0)

    def moved(self, x: Array, distances: Array) -> Array:
        """A state that is moved along each generator in turn."""
        for generator, distance in zip(self.generators, distances, strict=True):
            x = generator.moved(x, distance) if distance else x
        return x

    def split(self, x: Array) -> tuple[Array, Array]:
        """The combinations that change a state, the strongest first, and those that do not."""
        dynamics = self._dynamics
        if not self.generators:
            return np.zeros((0, 0)), np.zeros((0, 0))
        weighted = dynamics.scaling[:, None] * self.tangents(x)
        _, sizes, combinations = np.linalg.svd(weighted, full_matrices=False)
        count = int(
            (sizes > SYMMETRIES.broken * max(dynamics.norm(x), dynamics.typical_norm)).sum()
        )
        return combinations[:count].T, combinations[count:].T

    def completed(self, x: Array, vectors: Array) -> Array:
        """Eigenvectors at a state, followed by the copies that its symmetries turn them into.

        A Jacobian from differences splits a repeated eigenvalue, so a search may give only one.
        """
        kept = self.split(x)[1]
        columns = list(vectors.T)
        for column in columns:  # the list grows
            for weights in kept.T if len(columns) < SYMMETRIES.most_copies else ():
                turned, known = self.turned(x, weights, column), np.column_stack(columns)
                new = turned - known @ np.linalg.lstsq(known, turned)[0]
                least = SYMMETRIES.new_copy * max(map(np.linalg.norm, (turned, column)))
                if (size := np.linalg.norm(new)) > least:
                    columns.append(new * np.linalg.norm(column) / size)
        return np.column_stack(columns)

    def waves(self, x: Array, vectors: Array) -> Array:
        """The plane waves in an eigenspace at a state, as complex columns; none if it is symmetric.

        They are the eigenvectors, within the columns `vectors`, of a generic combination of the
        generators that leave the state alone. Of a real space, one of each conjugate pair is given.
        """
        kept = self.split(x)[1]
        if not kept.size:
            return vectors[:, :0]
        weights = kept @ np.log(np.arange(kept.shape[1]) + np.e)
        action = np.linalg.lstsq(vectors, self.turned(x, weights, vectors))[0]
        values, coefficients = np.linalg.eig(action)
        numbers = np.abs(values.imag) if np.iscomplexobj(vectors) else values.imag
        return np.asarray(vectors @ coefficients[:, numbers > SYMMETRIES.acting])
