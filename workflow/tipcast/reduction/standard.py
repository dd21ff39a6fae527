"""The standard parameterizations that the OPM is compared with."""

import numpy as np

from tipcast.model.base import Model
from tipcast.reduction.closure import expand
from tipcast.reduction.manifold import Manifold, manifold
from tipcast.reduction.spectrum import Spectrum


def standard_manifold(
    kind: str, model: Model, spectrum: Spectrum, resolved: int, order: int, wanted: list[int]
) -> tuple[Manifold, float]:
    """A manifold over the modes with indices `wanted`, and min Re δ of the invariant manifold.

    `galerkin` is Φ = 0. `im` is the formula for τ = ∞ without forcing, used as in the paper even
    where min Re δ < 0. `fmt` (Foias, Manley and Temam) is -(G_n(X) + F_n) / λ_n.
    """
    expansion = expand(model, spectrum, resolved, order, forcing=kind != "im")
    modes = sorted({int(min(n, spectrum.partner[n])) for n in wanted})
    coefficients, margin = np.zeros_like(expansion.interaction), np.inf
    for n in modes:
        if kind == "im":
            closure = expansion.closure(n)
            coefficients[n], margin = closure.limit(), min(margin, closure.margin)
        elif kind == "fmt":
            with np.errstate(all="ignore"):
                coefficients[n] = -expansion.interaction[n] / spectrum.values[n]
    return manifold(expansion, coefficients, modes), margin
