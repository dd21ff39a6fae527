"""A natural unit for each variable, and the totals that the equations conserve.

Sizes of different variables cannot be compared as the user wrote them, and dividing each by its
standard deviation would make a Fourier mode of 10⁻¹² count like the first. So the units are those
that balance the Jacobian: in them, a variable acts on the others as strongly as they act on it.
Rescaling a variable rescales its unit alike.
"""

import numpy as np
from scipy.linalg import svd

from tipcast.arrays import Array
from tipcast.model.base import Model

LARGEST = 500
"""A model of more variables is taken to have one unit, and to conserve nothing."""
_PULL = 0.01
"""How strongly a unit is drawn to its variable's size. It decides if a coupling is one-way."""


def balanced_units(model: Model, states: Array, sizes: Array, period: float) -> Array:
    """Units up to a common factor, from the Jacobian at `states` and each variable's size."""
    known = sizes > 0
    if len(sizes) > LARGEST or not known.any():
        return np.ones(len(sizes))
    prior = np.log(np.where(known, sizes, 1))
    prior[~known] = prior[known].mean()
    pull, logs = np.where(known, _PULL, 1e-6 * _PULL), prior.copy()
    squares = np.mean([model.jacobian(x) ** 2 for x in states], axis=0) * (period / 2 / np.pi) ** 2
    squares = np.where(np.isfinite(squares) & ~np.eye(len(sizes), dtype=bool), squares, 0)
    for _ in range(200):  # Newton's method on a convex function
        flow = squares * np.exp(2 * (logs - logs[:, None]))
        both = flow + flow.T
        slope = flow.sum(axis=0) - flow.sum(axis=1) + pull * (logs - prior)
        curvature = 2 * (np.diag(both.sum(axis=1) * (1 + 1e-12)) - both) + np.diag(pull)
        change = np.linalg.solve(curvature, slope)
        logs -= change / max(1, np.abs(change).max() / 2)
        if np.abs(change).max() < 1e-4:
            break
    return np.exp(logs - logs.mean())


def conserved_totals(model: Model, states: Array, units: Array) -> Array:
    """Orthonormal rows w for which w @ (x / units) never changes; shape (totals, variables)."""
    if len(units) > LARGEST:
        return np.zeros((0, len(units)))
    noise = np.random.default_rng(0).uniform(0.01, 0.1, (3, len(units)))
    points = states[[0, len(states) // 2, -1]] + noise * units
    columns = np.hstack(
        [np.column_stack([model.jacobian(x) * units, model.rhs(x)]) for x in points]
    )
    left, values, _ = svd(np.nan_to_num(columns / units[:, None]), full_matrices=False)
    return left[:, values <= 1e-13 * values[0]].T
