"""Choosing the integrator and the step by measuring the error."""

from dataclasses import replace

import numpy as np

from tipcast import limits
from tipcast.arrays import rounded_down
from tipcast.errors import InputError, check_time
from tipcast.integrators.flow import Scheme, integrate
from tipcast.integrators.scales import Scales
from tipcast.model.base import VectorField

INTEGRATORS = ("auto", "rk4", "rk8", "etdrk4", "etdrk4_dense")
TOLERANCE = 1e-5
"""The error per period, relative to the amplitude, that a default step keeps."""
REDUCED = 1e-4
"""The same for a reduced model: a hundredth of a good closure's own error."""
TOO_LARGE = 1e-2
"""The error per period beyond which a step that the user gave is refused."""
_STIFF = 50
_STRIDES = sorted({1, *(k * 2**j for j in range(12) for k in (2, 3))})


def choose_integrator(field: VectorField, scales: Scales) -> str:
    """An exponential scheme if some decay is over 50 times faster than the motion, else `rk4`."""
    jacobian = field.jacobian(scales.states[-1])
    decay = -np.linalg.eigvals(jacobian).real.min()
    if decay * scales.fast_period < 2 * np.pi * _STIFF:
        return "rk4"
    coupling = np.abs(np.linalg.eigvals(jacobian - np.diag(np.diag(jacobian)))).max()
    return "etdrk4" if coupling < 0.2 * decay else "etdrk4_dense"


def step_error(field: VectorField, scheme: Scheme, scales: Scales) -> float:
    """How far one period's states move when the step is halved, relative to the amplitude.

    It is the root mean square over time, and the median over the starts, so that one start from
    which the equations themselves diverge does not count.
    """
    halved = scheme.halved()
    samples, fields = max(scheme.samples(scales.period), 2), [field] * len(scales.states)
    coarse, fine = (integrate(fields, scales.states, s, samples) for s in (scheme, halved))
    with np.errstate(all="ignore"):
        errors = np.sqrt(((coarse - fine) ** 2).sum(axis=2).mean(axis=1)) / scales.amplitude
    return float(np.median(np.nan_to_num(errors, nan=np.inf, posinf=np.inf)))


def largest_step(
    field: VectorField,
    integrator: str,
    scales: Scales,
    interval: float,
    tolerance: float,
    smallest: float = 0.0,
) -> Scheme | None:
    """The longest step that divides the sampling interval and keeps the tolerance, if any."""
    for stride in _STRIDES:
        scheme = Scheme(integrator, interval / stride, stride)
        if scheme.step >= smallest and step_error(field, scheme, scales) <= tolerance:
            return scheme
    return None


def choose_scheme(
    field: VectorField, scales: Scales, integrator: str = "auto", step: float | None = None
) -> Scheme:
    """Fill in what the user left open, and refuse a step that is too large."""
    check_time("step", step)
    if integrator not in INTEGRATORS:
        raise InputError(
            f"integrator: unknown name '{integrator}'. Use one of: {', '.join(INTEGRATORS)}."
        )
    if integrator == "auto":
        integrator = choose_integrator(field, scales)
    if step is not None:
        limits.check_steps(1000 * scales.period / step, f"Raise `step`, now {step:g}.")
        scheme = Scheme(integrator, step, max(1, round(scales.interval / step)))
        error = step_error(field, scheme, scales)
        if error <= TOO_LARGE:
            return scheme
    found = largest_step(field, integrator, scales, scales.interval, TOLERANCE)
    if found is None:
        raise InputError(
            f"integrator: {integrator} reaches no accuracy on this model, even with a step of "
            f"{scales.interval / _STRIDES[-1]:.2g}. Try `etdrk4_dense`, or give a smaller `step`."
        )
    if step is not None:
        effect = f"is off by {error:.0%} within one period" if error < 10 else "is unstable"
        raise InputError(
            f"step: {step:g} is too large for this model; {integrator} {effect}. "
            f"Use {rounded_down(found.step):g} or less, or leave `step` out."
        )
    return found


def reduced_scheme(field: VectorField, scales: Scales, full: Scheme, step: float | None) -> Scheme:
    """A scheme for a reduced equation that samples like the `full` model's."""
    check_time("step", step)
    integrator = choose_integrator(field, scales)
    found = largest_step(field, integrator, scales, full.interval, REDUCED, full.step / 8)
    if step is None:
        return found or replace(full, integrator=integrator)  # none does if the equation diverges
    given = Scheme(integrator, step, max(1, round(full.interval / step)))
    if found and step > found.step and step_error(field, given, scales) > TOO_LARGE:
        raise InputError(
            f"reduced_step: {step:g} is too large for the reduced model. "
            f"Use {rounded_down(found.step):g} or less, or leave it out."
        )
    return given
