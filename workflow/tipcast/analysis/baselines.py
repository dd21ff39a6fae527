"""The standard manifolds. They are built from the full model's run at r_P, so they only judge."""

import numpy as np
import xarray as xr

from tipcast.analysis.numerics import numerics_of
from tipcast.analysis.orbits import orbit_dataset
from tipcast.analysis.prediction import full_model, reduced_scheme, subject
from tipcast.analysis.stored import manifold_of
from tipcast.arrays import Array, smooth_window, spread
from tipcast.datasets import dataset
from tipcast.diagnostics.attractor import Orbit, Schedule, settle
from tipcast.diagnostics.regime import Regime
from tipcast.diagnostics.statistics import energy_shares
from tipcast.errors import InputError
from tipcast.integrators.continuation import nearest_steady_state
from tipcast.integrators.flow import Scheme
from tipcast.model.base import Model
from tipcast.reduction.spectrum import decompose
from tipcast.reduction.standard import standard_manifold


def _missing(model: Model, scheme: Scheme, method: str, reason: str) -> xr.Dataset:
    orbit = Orbit(np.zeros(1), np.full((1, len(model.variables)), np.nan), Regime("undecided"))
    return orbit_dataset(orbit, model, scheme, method).assign_attrs(note=reason)


def _base(model: Model, states: Array, about: str) -> Array:
    if not np.isfinite(states).all():
        raise InputError("the full model diverges, so it has no mean.")
    mean = smooth_window(len(states)) @ states
    if about == "mean":
        return mean
    steady = nearest_steady_state(model, mean, [*states[spread(24, len(states))], 0 * mean])
    if steady is None:
        raise InputError("no steady state was found near the attractor.")
    return steady


def baseline(method: str, reduced: xr.Dataset, full: xr.Dataset, lengths: Schedule) -> xr.Dataset:
    """Run `galerkin_`, `im_` or `fmt_` about the true `mean` or the `steady` state nearest to it.

    One that cannot be built is undecided, with the reason in its attribute `note`.
    """
    (kind, about), numerics = method.split("_"), numerics_of(reduced)
    model, frame, states = full_model(reduced), manifold_of(reduced), full["state"].values
    try:
        spectrum = decompose(model, _base(model, states, about))
        wanted = (frame.modes[frame.resolved :] - 1).tolist()
        manifold, margin = standard_manifold(
            kind, model, spectrum, frame.resolved, frame.order, wanted
        )
    except InputError as error:
        return _missing(model, numerics.scheme, method, f"Not built: {error}")
    scheme = reduced_scheme(model, manifold, numerics)
    (orbit,) = settle([subject(model, manifold, reduced["start"].values[0])], scheme, lengths)
    shares = energy_shares(spectrum.amplitudes(states[spread(20000, len(states))]))
    note = (
        f"Non-resonance fails (min Re δ = {margin:.2g}), so this manifold is formal."
        if margin <= 0
        else ""
    )
    own = dataset(
        {"mode": 1 + np.arange(len(shares))},
        base=("variable", spectrum.base, "base state"),
        energy_share=("mode", shares, "share of the full model's energy, in this eigenbasis"),
        margin=("", margin, "min Re δ of the invariant manifold"),
    )
    return orbit_dataset(orbit, model, scheme, method).merge(own).assign_attrs(note=note)
