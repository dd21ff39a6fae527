"""Solves with a matrix that is known only by its products, by a minimal residual method.

The method is the generalized conjugate residual method (Eisenstat, Elman and Schultz, 1983), whose
iterates are those of GMRES. It keeps its search directions from one right-hand side to the next.
Newton's method and time steps solve many similar systems with one matrix, and all but the first
then take few products. SciPy's GMRES starts anew each time.

With a good preconditioner, orthogonalizing against all those directions would cost more than it
saves. The directions of each solve are then merged into one, its solution (Fischer, 1998). Once
there are too many, the leading POD modes of the recent right-hand sides are kept.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tipcast.arrays import Array
from tipcast.numerics import work
from tipcast.numerics.linear import Singular

Operator = Callable[[Array], Array]
"""The product of a matrix with a vector of shape (N,)."""


@dataclass(frozen=True)
class KrylovSettings:
    """When the iteration ends, and what it keeps. All values are empirical."""

    tolerance: float = 1e-8
    """The residual that is aimed at, as a share of the right-hand side."""
    sufficient: float = 1e-2
    """A solve fails if it cannot reach this share."""
    most_products: int = 600
    """The most products for one right-hand side."""
    most_directions: int = 300
    """The most directions that are kept. Once there are as many, all are forgotten."""
    most_numbers: int = 2**25
    """They hold no more numbers than this, and their images as many again."""
    fewest_directions: int = 16
    """That limit leaves at least so many."""
    kept_solutions: int = 0
    """If this is not 0, only solutions are kept from one solve to the next, and at most so many."""
    retained: float = 0.7
    """The share of those that remains when they are truncated."""
    memory: float = 0.98
    """In that truncation, the weight of a right-hand side falls by this factor with each solve."""
    cancellation: float = 0.5
    """Gram-Schmidt is repeated if it leaves less than this share, since orthogonality is lost."""
    stagnation: float = 0.9
    """If the residual keeps this share of its norm, it is a poor next direction, and the last image
    takes its place (Jiránek and Rozložník, 2010)."""
    breakdown: float = 1e-12
    """A direction is not new if orthogonalization leaves less than this share of its image."""


KRYLOV = KrylovSettings()


class NoConvergence(Singular):
    """An iteration that has not reached the accuracy that suffices."""

    def __init__(self) -> None:
        super().__init__(
            "an iterative solve with the Jacobian does not converge. Check that the equations "
            "determine every unknown, or give a `preconditioner`."
        )


class KrylovSolver:
    """Solves A x = b, for the `product` with A.

    Parameters
    ----------
    size, dtype
        N, and whether A is real or complex.
    precondition
        An operator near the inverse of A. It may change from call to call.
    floor
        A residual of this norm is rounding, and ends the iteration whatever b is.
    renewed
        It is told how many products a solve has taken so far, and may return a new preconditioner.
    """

    def __init__(
        self,
        product: Operator,
        size: int,
        dtype: type = float,
        settings: KrylovSettings = KRYLOV,
        precondition: Operator | None = None,
        floor: float = 0.0,
        renewed: Callable[[int], Operator | None] = lambda products: None,
    ) -> None:
        self._renewed = renewed
        self._product = product
        self._precondition = precondition or np.asarray
        self._settings = settings
        self._floor = floor
        fitting = max(settings.most_numbers // size, settings.fewest_directions)
        shape = min(settings.most_directions, fitting, size), size
        self._directions: Array = np.empty(shape, dtype)
        self._images: Array = np.empty(shape, dtype)
        """A times the directions. The rows in use are orthonormal."""
        self._count = 0
        self._kept = min(settings.kept_solutions, shape[0] // 2)
        self._usage: Array = np.zeros((self._kept + 1, self._kept + 1), dtype)
        """The second moments of the unit right-hand sides, in the coordinates of the images."""

    def __call__(self, b: Array) -> Array:
        """The solution for b of shape (N,) or (N, columns). A failure raises `Singular`."""
        if b.ndim == 2:
            return np.column_stack([self(column) for column in b.T])
        if np.iscomplexobj(b) and not np.iscomplexobj(self._images):
            return self(b.real) + 1j * self(b.imag)
        work.spend(solves=1)
        if not np.isfinite(b).all():
            return np.full(len(b), np.nan, self._images.dtype)
        return self._solution(b.astype(self._images.dtype))

    def _components(self, vector: Array) -> Array:
        """Those along the images."""
        return np.asarray((self._images[: self._count] @ vector.conj()).conj())

    def _extend(self, candidate: Array) -> bool:
        """Add the direction that a candidate leads to, unless it is not new or not finite."""
        direction = self._precondition(candidate)
        image = self._product(direction)
        length = remainder = np.linalg.norm(image)
        if self._count == len(self._images):
            self._count = 0
        removed = np.zeros(self._count, self._images.dtype)
        for _ in range(2):
            components = self._components(image)
            image = image - components @ self._images[: self._count]
            removed += components
            remainder = np.linalg.norm(image)
            if remainder > self._settings.cancellation * length:
                break
        if not remainder > self._settings.breakdown * length:
            return False
        direction = direction - removed @ self._directions[: self._count]
        self._images[self._count] = image / remainder
        self._directions[self._count] = direction / remainder
        self._count += 1
        return True

    def _merge(self, first: int, steps: list[complex]) -> list[complex]:
        """Replace the directions from `first` on by the sum of the steps that went along them.

        It returns the step along that one direction, as a list.
        """
        length = float(np.linalg.norm(steps))
        if len(steps) < 2:
            return steps
        if length:
            for rows in (self._directions, self._images):
                rows[first] = np.array(steps) / length @ rows[first : self._count]
        self._count = first + bool(length)
        return [length] * bool(length)

    def _remember(self, coordinates: Array) -> None:
        """Note the coordinates of a unit right-hand side, and truncate if there is no room left."""
        count, usage = self._count, self._usage
        usage *= self._settings.memory
        usage[:count, :count] += np.outer(coordinates, coordinates.conj())
        if count > self._kept:
            self._count = int(self._settings.retained * self._kept)
            weights, modes = np.linalg.eigh(usage)
            leading = slice(count - self._count, count)
            for rows in (self._directions, self._images):
                rows[: self._count] = modes[:, leading].T @ rows[:count]
            usage[:] = np.diag(np.pad(weights[leading], (0, count - self._count)))

    def _solution(self, b: Array) -> Array:
        settings, size, first = self._settings, float(np.linalg.norm(b)), self._count
        components = self._components(b)
        x = components @ self._directions[:first]
        residual = b - components @ self._images[:first]
        left, stagnates = float(np.linalg.norm(residual)), False
        # A right-hand side that is itself at the floor still gets the accuracy that suffices.
        goal = max(settings.tolerance * size, min(self._floor, settings.sufficient * size))
        steps: list[complex] = []
        # Images can stand for the residual for long only within the Krylov space of b itself.
        is_one_space = not first
        for products in range(settings.most_products):
            if left <= goal:
                break
            if renewed := self._renewed(products):
                self._precondition, is_one_space, stagnates = renewed, False, False
            if self._count == len(self._images):
                is_one_space, stagnates = False, False
                steps = self._merge(first, steps) if self._kept else []
            is_extended = not stagnates and self._extend(residual)
            if not (is_extended or (self._count and self._extend(self._images[self._count - 1]))):
                break
            image, direction = self._images[self._count - 1], self._directions[self._count - 1]
            step = np.vdot(image, residual)
            steps.append(step)
            x += step * direction
            residual -= step * image
            before, left = left, float(np.linalg.norm(residual))
            stagnates = left > settings.stagnation * before and (is_extended or is_one_space)
        if self._kept and size:
            self._remember(np.append(components, self._merge(first, steps)) / size)
        if not left <= max(settings.sufficient * size, self._floor):
            raise NoConvergence
        return np.asarray(x)
