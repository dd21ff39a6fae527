"""Ridge functions 1 / (1 + t²) with t = b + a · X, for nonlinearities that no polynomial follows.

If f acts point by point, its value at a grid point is a function of one linear form a · X, where a
is that point's row of the basis. As in other hyper-reduction, a few dozen points stand for all.
At each, a row of shifted ridge functions spans the functions of a · X over the range that the
samples cover. Unlike a polynomial, their sum stays bounded beyond that range.

An array `ridges` of shape (functions, 1 + m) holds a row (b, a) for each. It is stored as `bumps`.
The last `odd` of them stand for t / (1 + t²) instead, which only `rational_terms.py` uses.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tipcast.arrays import Array
from tipcast.numerics.operators import is_operator
from tipcast.reduction.galerkin.structure import Structure


@dataclass(frozen=True)
class RidgeSettings:
    """How many ridge functions there are, and where. All values are empirical."""

    max_functions: int = 800
    """The most ridge functions at all points together."""
    points_per_coordinate: int = 4
    """For m coordinates, this many times m + 1 grid points are sampled."""
    max_points: int = 50
    """The most grid points, however many coordinates there are."""
    max_knots: int = 24
    """The most ridge functions at one point. Each peaks at its knot."""
    width: float = 2.0
    """The half width of a ridge function, in spacings of the knots."""
    independence: float = 1e-6
    """A function is dropped if its pivot in a QR factorization is below this share of the first."""
    samples_per_function: int = 3
    """That factorization takes so many samples for each function."""
    probed_deciles: tuple[int, ...] = (5, 8, 9)
    """The importance of the points is probed towards the samples at these deciles of the norm."""


RIDGES = RidgeSettings()


def empty(size: int) -> Array:
    """No ridge functions, for `size` coordinates."""
    return np.zeros((0, size + 1))


def _arguments(ridges: Array, coordinates: Array) -> Array:
    return ((ridges[:, 1:] @ coordinates).T + ridges[:, 0]).T


def extended(ridges: Array, coordinates: Array, odd: int = 0) -> Array:
    """Coordinates of shape (m,) or (m, samples), followed by the values of the ridge functions."""
    if not len(ridges):
        return coordinates
    t, even = _arguments(ridges, coordinates), len(ridges) - odd
    values = 1 / (1 + t**2)
    values[even:] *= t[even:]
    return np.concatenate([coordinates, values])


def derivative(ridges: Array, coordinates: Array, odd: int = 0) -> Array:
    """The gradients of the ridge functions at one state; shape (functions, m)."""
    t = _arguments(ridges, coordinates)[:, None]
    slopes, even = -2 * t, len(ridges) - odd
    slopes[even:] = 1 - t[even:] ** 2
    return np.asarray(slopes / (1 + t**2) ** 2 * ridges[:, 1:])


def with_rows(table: Array, size: int, ridges: Array) -> Array:
    """A table of monomials in `size` coordinates, with a row for each ridge function inserted
    after those of the coordinates. It applies to the result of `extended`."""
    rows = np.zeros((len(ridges), table.shape[1]), table.dtype)
    rows[:, 0] = size + 1 + np.arange(len(ridges))
    return np.insert(table, size + 1, rows, axis=0)


def independent(ridges: Array, samples: Array) -> Array:
    """The ridge functions that are linearly independent on some samples, by pivoted QR."""
    if not len(ridges):
        return ridges
    used = samples[:, : RIDGES.samples_per_function * len(ridges)]
    values = extended(ridges, used)[len(samples) :]
    triangle, order = scipy.linalg.qr(values.T, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    return ridges[np.sort(order[: len(pivots)][pivots > RIDGES.independence * pivots[0]])]


def sampled(structure: Structure, tests: Array, vectors: Array, samples: Array) -> Array:
    """Ridge functions for the projection with `tests` (m, N) and `vectors` (N, m).

    They cover the values that `samples`, of shape (m, n), take at the chosen grid points.
    """
    count = min(RIDGES.points_per_coordinate * (vectors.shape[1] + 1), RIDGES.max_points)
    forms = vectors[important_points(structure, tests, vectors, samples, count)]
    ridges = [empty(vectors.shape[1])]
    for form in forms:
        count = min(RIDGES.max_functions // len(forms), RIDGES.max_knots)
        knots = _knots(form @ samples, count)
        widths = RIDGES.width * np.gradient(knots)
        ridges.append(np.column_stack([-knots, np.tile(form, (count, 1))]) / widths[:, None])
    return independent(np.vstack(ridges), samples)


def _importance(structure: Structure, tests: Array, vectors: Array, samples: Array) -> Array:
    """For each unknown, how much the projected rates depend on it beyond the third degree.

    The measure is the third difference of the Jacobian along a line, which vanishes for a cubic.
    """
    dynamics, origin = structure.dynamics, structure.origins[0]
    row_weights = np.linalg.norm(tests, axis=0)
    by_norm = np.argsort(np.linalg.norm(samples, axis=0))
    probed = by_norm[[len(by_norm) * decile // 10 for decile in RIDGES.probed_deciles]]
    importance = np.zeros(dynamics.size)
    for line in (vectors @ samples[:, probed]).T:
        j0, j1, j2, j3 = (
            dynamics.jacobian(origin + t * line, dynamics.at) for t in np.linspace(0, 1, 4)
        )
        third_difference = j0 - j3 + 3 * (j2 - j1)
        if is_operator(third_difference):  # Its rows stand for its columns, as f acts locally.
            by_unknown = row_weights * np.abs(third_difference @ line)
        else:
            by_unknown = row_weights @ abs(third_difference) * np.abs(line)
        importance += np.nan_to_num(by_unknown, posinf=0)
    return importance


def important_points(
    structure: Structure, tests: Array, vectors: Array, samples: Array, count: int
) -> Array:
    """At most so many unknowns that matter, and whose rows of the basis differ from each other.

    As in the seeding of k-means++, a point is drawn with a probability proportional to its
    importance times the square of its relative distance from the nearest row drawn so far.
    """
    random = np.random.default_rng(8)
    importance = _importance(structure, tests, vectors, samples)
    lengths = np.linalg.norm(vectors, axis=1)
    nearest = np.ones(len(vectors))
    points = []
    for _ in range(count):
        chances = importance * nearest**2
        if not chances.sum() > 0:
            break
        point = random.choice(len(chances), p=chances / chances.sum())
        points.append(point)
        distances = np.linalg.norm(vectors - vectors[point], axis=1)
        nearest = np.minimum(nearest, distances / np.maximum(lengths, lengths[point]))
    return np.array(points, int)


def _knots(values: Array, count: int) -> Array:
    """Knots whose density is the mean of that of some values and of a uniform one."""
    values = np.sort(values)
    shares = (np.linspace(0, 1, len(values)) + (values - values[0]) / np.ptp(values)) / 2
    return np.interp(np.linspace(0, 1, count), shares, values)
