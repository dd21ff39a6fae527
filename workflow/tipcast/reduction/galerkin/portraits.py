"""The spatial fields of a state and of some modes, for the pictures of the report."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.bifurcation.branch import SteadyStates
from tipcast.datasets import combined, dataset
from tipcast.models.sparse.model import SparseModel
from tipcast.models.sparse.pictures import Picture
from tipcast.models.sparse.users_values import users_code
from tipcast.reduction.galerkin.reduced import Projected

_MOST_FIELDS = 3
"""The report shows the first so many of a model's fields."""
_MOST_COORDINATES = 2
"""It shows the directions of the first so many coordinates."""
_DIFFERENCE_STEP = 1e-4
"""A field may be any function of the state, so that of a direction is a finite difference. Its
step is this share of the largest unknown."""


def portraits(
    model: SparseModel, reduced: Projected, state: Array, branch: SteadyStates
) -> xr.Dataset:
    """Each field of a state, of the least stable mode, and of the first coordinates.

    For field i, `values_i(view, point_i)` stands at `points_i`, which `triangles_i` may join. The
    field of a direction is scaled to the largest value 1.
    """
    directions = _directions(reduced, branch)
    length = _DIFFERENCE_STEP * (np.abs(state).max() or model.typical)
    steps = [length * vector / np.abs(vector).max() for vector in directions.values()]

    def views(picture: Picture) -> Array:
        base = picture.values(state)
        changes = np.array([picture.values(state + step) - base for step in steps])
        return np.vstack([base, changes / (np.abs(changes).max(axis=1, keepdims=True) + 1e-300)])

    parts = field_datasets(model, views)
    return combined(dataset({"view": ["state", *directions]}, {"fields": len(parts)}), *parts)


def field_datasets(model: SparseModel, views: Callable[[Picture], Array]) -> list[xr.Dataset]:
    """The variables of each shown field. `views` gives its values; shape (views, points)."""
    parts = []
    for i, picture in enumerate(model.pictures[:_MOST_FIELDS]):
        with users_code("fields"):
            values = views(picture)
        arrays = {
            f"values_{i}": (f"view point_{i}", values, picture.name),
            f"points_{i}": (f"axis_{i} point_{i}", picture.points, "coordinates of the points"),
        }
        if picture.triangles is not None:
            arrays[f"triangles_{i}"] = (f"cell_{i} corner", picture.triangles, "mesh")
        parts.append(dataset({}, {}, **arrays))
    return parts


def _directions(reduced: Projected, branch: SteadyStates) -> dict[str, Array]:
    """The leading mode of the last stable steady state, and the first coordinates, by name."""
    directions = {}
    if branch.stable:
        name = "leading mode" if branch.loss is None else "critical mode"
        directions[name] = branch.eigenvector[branch.stable - 1, 0].real
    shown = min(reduced.size, _MOST_COORDINATES)
    for number, vector in enumerate(reduced.closure[:, 1 : shown + 1].T @ reduced.vectors, 1):
        directions[f"coordinate {number}"] = vector
    return directions
