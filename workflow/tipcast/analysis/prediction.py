"""Running a reduced model."""

from dataclasses import replace

import numpy as np
import xarray as xr

from tipcast.analysis.numerics import Numerics, numerics_of
from tipcast.analysis.orbits import orbit_dataset, schedule
from tipcast.analysis.stored import manifold_of
from tipcast.arrays import Array, rounded_down
from tipcast.diagnostics.attractor import Subject, settle
from tipcast.errors import InputError, check_time
from tipcast.integrators.flow import Scheme
from tipcast.integrators.tuning import TOO_LARGE, choose_integrator, largest_step, step_error
from tipcast.model.base import Model
from tipcast.model.embedded import model_of
from tipcast.reduction.manifold import Manifold
from tipcast.reduction.system import reduced_field

TOLERANCE = 1e-4
"""The step error per period of a reduced model: a hundredth of a good closure's own error."""


def full_model(reduced: xr.Dataset) -> Model:
    """The equations that a reduced model stands for, at its value of the control."""
    if not (isinstance(reduced, xr.Dataset) and "closure" in reduced and "probe" in reduced):
        raise InputError(
            "this is not a reduced model. Use the result of `fit`, or a transition study's "
            "training.nc."
        )
    return model_of(reduced).at({reduced.attrs["control"]: float(reduced.attrs["at"])})


def subject(model: Model, manifold: Manifold, start: Array) -> Subject:
    """The reduced equation on a manifold, started from the projection of a full state."""
    return Subject(reduced_field(model, manifold), manifold.project(start), manifold.lift)


def reduced_scheme(
    model: Model, manifold: Manifold, numerics: Numerics, step: float | None = None
) -> Scheme:
    """A scheme for the reduced equation, which is less stiff, with the full model's sampling."""
    check_time("step", step)
    field, full = reduced_field(model, manifold), numerics.scheme
    probes = manifold.project(numerics.scales.states)
    size = float(np.linalg.norm(probes.std(axis=0))) or numerics.scales.amplitude
    scales = replace(numerics.scales, states=probes, amplitude=size)
    integrator = choose_integrator(field, scales)
    found = largest_step(field, integrator, scales, full.interval, TOLERANCE, full.step / 8)
    if step is not None:
        given = Scheme(integrator, step, max(1, round(full.interval / step)))
        if found and step > found.step and step_error(field, given, scales) > TOO_LARGE:
            raise InputError(
                f"reduced_step: {step:g} is too large for the reduced model. "
                f"Use {rounded_down(found.step):g} or less, or leave it out."
            )
        return given
    return found or replace(full, integrator=integrator)  # none does if the equation diverges


def predict(
    reduced: xr.Dataset,
    *,
    length: float | None = None,
    transient: float | None = None,
    step: float | None = None,
) -> xr.Dataset:
    """Run a reduced model from the last training state.

    The result holds `state(time, variable)` in the model's own variables, the largest Lyapunov
    `exponent` with its `exponent_error`, the `period`, and the attribute `regime`. Unless
    `transient` is given, a run whose regime is still undecided waits longer and is recorded again.
    """
    model, manifold, numerics = full_model(reduced), manifold_of(reduced), numerics_of(reduced)
    scheme = reduced_scheme(model, manifold, numerics, step)
    run = subject(model, manifold, reduced["start"].values[0])
    (orbit,) = settle([run], scheme, schedule(numerics, transient, length))
    result = orbit_dataset(orbit, model, scheme, reduced.attrs["method"])
    return result.assign_attrs(at=reduced.attrs["at"])


def galerkin(reduced: xr.Dataset) -> xr.Dataset:
    """The same reduced model with Φ = 0."""
    return reduced.assign(closure=0 * reduced["closure"]).assign_attrs(method="galerkin")
