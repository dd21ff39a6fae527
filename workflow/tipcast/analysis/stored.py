"""A manifold as a dataset, and back."""

import xarray as xr

from tipcast.datasets import dataset
from tipcast.model.polynomials import monomial_names
from tipcast.reduction.manifold import Manifold


def manifold_dataset(manifold: Manifold) -> xr.Dataset:
    """The part of a reduced model that a prediction uses."""
    return dataset(
        {"monomial": monomial_names("X", manifold.resolved, manifold.order)},
        {"resolved": manifold.resolved, "order": manifold.order},
        base=("variable", manifold.base, "base state"),
        basis=("variable coordinate", manifold.basis, "direction of a real coordinate"),
        coordinate_mode=("coordinate", manifold.modes, "mode of a real coordinate"),
        projector=("resolved variable", manifold.projector, "projection on a resolved coordinate"),
        closure=("parameterized monomial", manifold.closure, "coefficient in Φ, in real form"),
    )


def manifold_of(data: xr.Dataset) -> Manifold:
    """The inverse of `manifold_dataset`."""
    base, basis, projector, closure = (
        data[n].values for n in ("base", "basis", "projector", "closure")
    )
    return Manifold(
        base, basis, projector, closure, int(data.attrs["order"]), data["coordinate_mode"].values
    )
