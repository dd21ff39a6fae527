"""The eigen-elements and interaction coefficients at a base state, as a dataset."""

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.datasets import complex_values, dataset
from tipcast.model.base import Model
from tipcast.model.polynomials import monomial_names
from tipcast.reduction.closure import Expansion, expand, leading_order
from tipcast.reduction.spectrum import Spectrum, decompose


def eigen_elements(
    model: Model, base: Array, states: Array, resolved: int, order: int | str, forcing: bool = True
) -> xr.Dataset:
    """The content of spectrum.nc. Training `states` decide the order if it is `auto`."""
    if isinstance(order, str):
        order = leading_order(model, base, states)
    s = decompose(model, base)
    interaction = expand(model, s, resolved, order, forcing).interaction
    modes, names = 1 + np.arange(len(base)), monomial_names("y", resolved, order)
    return dataset(
        {"variable": model.variables, "mode": modes, "monomial": names},
        {"resolved": resolved, "order": order},
        base=("variable", base, "base state"),
        eigenvalue=("mode", s.values, "eigenvalue"),
        eigenvector=("variable mode", s.vectors, "unit eigenvector"),
        adjoint=("mode variable", s.adjoints, "row of the inverse of the eigenvectors"),
        interaction=("mode monomial", interaction, "coefficient in F_n + G_n"),
    )


def expansion_of(data: xr.Dataset) -> Expansion:
    """The inverse of `eigen_elements`."""
    parts = (complex_values(data, name) for name in ("eigenvalue", "eigenvector", "adjoint"))
    spectrum, a = Spectrum(data["base"].values, *parts), data.attrs
    return Expansion(
        spectrum, int(a["resolved"]), int(a["order"]), complex_values(data, "interaction")
    )
