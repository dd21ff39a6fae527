"""The generators of a large model's continuous symmetries: declared ones, and those of its grid.

A generator g gives the derivative of a state along a group of transformations that commute with
the equations. Two kinds are found without the user's help, since the unknowns are usually a
flattened array: the shift along a periodic axis, and the rotation of two fields into each other, as
of the real and the imaginary part of an amplitude.

A shift by one cell commutes with the equations up to rounding, which is what is tested here. A
shift by a fraction of a cell does so only for a state that the grid resolves. `frozen.py` tests
that at each state.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from tipcast.arrays import Array
from tipcast.models.sparse.differences import Differences
from tipcast.models.sparse.model import SparseModel

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class GeneratorSettings:
    """Which symmetries are sought, and how accurately they are applied."""

    fewest_cells: int = 8
    """A shorter ring of cells resolves no wave with its harmonics, and is left as discrete."""
    commutation: float = 1e-11
    """Two values of f are equal within this share of the largest. It allows for the rounding of
    terms that are ten thousand times as large as their sum."""
    dense_cells: int = 128
    """Up to so many cells, the matrix of a shift is that of the spectral derivative."""
    stencil: int = 16
    """Beyond, it has so many neighbours to each side. That is exact to rounding for eight cells in
    a wavelength, and within 1e-5 for four."""
    integration: float = 1e-10
    """The relative tolerance to which a declared generator is integrated."""


GENERATORS = GeneratorSettings()


class Generator(Protocol):
    """The vector field g of a group of transformations with one parameter."""

    def __call__(self, x: Array) -> Array:
        """g(x); shape (N,)."""

    def matrix(self, x: Array) -> Any:
        """Its sparse Jacobian."""

    def moved(self, x: Array, distance: float) -> Array:
        """The transformed state: the solution of x' = g(x) after this time."""


@dataclass(frozen=True)
class Shift:
    """The shift along the middle axis of the unknowns in a `shape`, which has the period 2π."""

    shape: tuple[int, int, int]

    def by_one_cell(self, x: Array) -> Array:
        """The permutation of the unknowns."""
        return np.roll(x.reshape(self.shape), 1, axis=1).ravel()

    @cached_property
    def _wavenumbers(self) -> Array:
        """A wave of two cells cannot be shifted by less than one, and is left in place."""
        cells = self.shape[1]
        numbers = np.arange(cells // 2 + 1)
        return np.where(2 * numbers == cells, 0, numbers)

    def _filtered(self, x: Array, factors: Array) -> Array:
        coefficients = np.fft.rfft(x.reshape(self.shape), axis=1) * factors[:, None]
        return np.fft.irfft(coefficients, self.shape[1], axis=1).ravel()

    def __call__(self, x: Array) -> Array:
        return self._filtered(x, 1j * self._wavenumbers)

    def moved(self, x: Array, distance: float) -> Array:
        return self._filtered(x, np.exp(1j * distance * self._wavenumbers))

    def _stencil(self) -> tuple[Array, Array]:
        """The offsets and the weights of the derivative along the axis."""
        cells, half = self.shape[1], GENERATORS.stencil
        if cells <= GENERATORS.dense_cells:
            return -np.arange(cells), np.fft.irfft(1j * self._wavenumbers, cells)
        offsets = np.arange(1, half + 1)
        ratios = np.cumprod((half + 1 - offsets) / (half + offsets))
        weights = -((-1.0) ** offsets) * ratios / offsets * cells / (2 * np.pi)
        return np.append(offsets, -offsets), np.append(weights, -weights)

    @cached_property
    def _matrix(self) -> Any:
        before, cells, after = self.shape
        offsets, weights = self._stencil()
        rows = np.repeat(np.arange(cells), len(offsets))
        columns = (rows + np.tile(offsets, cells)) % cells
        along = sparse.csr_array((np.tile(weights, cells), (rows, columns)), (cells, cells))
        return _on_middle_axis(along, before, after)

    def matrix(self, x: Array) -> Any:
        return self._matrix


@dataclass(frozen=True)
class Rotation:
    """The rotation of the two entries along the middle axis of the unknowns in a `shape`."""

    shape: tuple[int, int, int]

    def __call__(self, x: Array) -> Array:
        pairs = x.reshape(self.shape)
        return np.stack([-pairs[:, 1], pairs[:, 0]], axis=1).ravel()

    def moved(self, x: Array, distance: float) -> Array:
        return math.cos(distance) * x + math.sin(distance) * self(x)

    def matrix(self, x: Array) -> Any:
        return _on_middle_axis(np.array([[0.0, -1.0], [1.0, 0.0]]), self.shape[0], self.shape[2])


def _on_middle_axis(matrix: Any, before: int, after: int) -> Any:
    blocks = sparse.kron(matrix, sparse.eye_array(after), format="csr")
    return sparse.csr_array(sparse.kron(sparse.eye_array(before), blocks, format="csr"))


@dataclass(frozen=True, eq=False)
class Declared:
    """The entry of the model's `symmetries` with this `number`, times a `factor`."""

    model: SparseModel
    number: int
    factor: float = 1.0

    def __call__(self, x: Array) -> Array:
        return self.factor * self.model.symmetry_tangents(x)[:, self.number]

    @cached_property
    def _differences(self) -> Differences:
        return Differences(self, self.model.initial, self.model.typical)

    def matrix(self, x: Array) -> Any:
        return self._differences.jacobian(self, x)

    def moved(self, x: Array, distance: float) -> Array:
        share = GENERATORS.integration
        least = share * (np.abs(x).max() or 1.0)
        run = solve_ivp(lambda _, y: self(y), (0, distance), x, "DOP853", rtol=share, atol=least)
        return np.asarray(run.y[:, -1])


def _divisors(number: int) -> list[int]:
    lower = [each for each in range(1, math.isqrt(number) + 1) if number % each == 0]
    return sorted({*lower, *(number // each for each in lower)})


def _differ(first: Array, second: Array, scale: Array) -> bool:
    """Whether two values of f are known to differ, beside the size of a third."""
    return bool(np.abs(first - second).max() > GENERATORS.commutation * np.abs(scale).max())


def _likely_shifts(f: Function, state: Array) -> Iterator[Shift]:
    """The shifts that commute with f at a uniform state, and with one unknown raised.

    That takes one evaluation for each stride. A model with boundaries seldom gets so far.
    """
    size, level = len(state), np.abs(state).mean()

    def raised(index: int) -> Array:
        return f(level * (1 + (np.arange(size) == index)))

    uniform, first = f(np.full(size, level)), raised(0)
    for after in _divisors(size):
        lengths = [n for n in _divisors(size // after) if n >= GENERATORS.fewest_cells]
        shifts = [Shift((size // (cells * after), cells, after)) for cells in lengths]
        shifts = [each for each in shifts if not _differ(each.by_one_cell(uniform), uniform, first)]
        if shifts:
            second = raised(after)
            yield from (s for s in shifts if not _differ(s.by_one_cell(first), second, first))


def grid_generators(f: Function, mass: Any, state: Array) -> list[Generator]:
    """The shifts and rotations that commute with f and with the mass matrix at a generic state."""
    size, rates = len(state), f(state)

    def commutes(transform: Function) -> bool:
        if _differ(mass @ transform(state), transform(mass @ state), mass @ state):
            return False
        image = f(transform(state))
        is_finite = np.isfinite(image).all() and np.isfinite(rates).all()
        return bool(is_finite) and not _differ(image, transform(rates), rates)

    axes: dict[int, Generator] = {}
    for shift in _likely_shifts(f, state):
        # A shift by several cells of an axis comes after that by one, and has the same first size.
        if shift.shape[0] not in axes and commutes(shift.by_one_cell):
            axes[shift.shape[0]] = shift
    # The parts of a complex field alternate or follow each other, for one such field or for two.
    strides = {1, size // 2, size // 4} - {0}
    rotations = [Rotation((size // (2 * n), 2, n)) for n in sorted(strides) if size % (2 * n) == 0]
    return [*axes.values(), *(r for r in rotations if commutes(lambda x: r.moved(x, 1.0)))]  # noqa: B023
