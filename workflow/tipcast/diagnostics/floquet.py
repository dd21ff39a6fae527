"""The leading Floquet multiplier of a periodic orbit."""

import math

import numpy as np

from tipcast.arrays import Array
from tipcast.integrators.flow import Scheme, integrate
from tipcast.model.base import VectorField

_KRYLOV = 16


def leading_multiplier(
    field: VectorField, scheme: Scheme, state: Array, period: float, amplitude: float
) -> complex:
    """The largest multiplier of the orbit through `state`, apart from the trivial 1.

    Arnoldi's method runs on the derivative of the period map, taken by central differences,
    with the direction of the flow projected out.
    """
    steps, nudge = math.ceil(period / scheme.step), 1e-5 * amplitude
    once = Scheme(scheme.integrator, period / steps, steps)
    short = Scheme(scheme.integrator, 1e-4 * scheme.step)
    flow = integrate([field], state[None], short, 1)[0, 0] - state
    basis, images = [flow / np.linalg.norm(flow)], []
    vector = np.random.default_rng(0).standard_normal(field.size)
    for _ in range(min(_KRYLOV, field.size - 1)):
        for _ in range(2):
            vector = vector - (np.array(basis) @ vector) @ np.array(basis)
        if not np.linalg.norm(vector) > 0:
            break
        basis.append(vector / np.linalg.norm(vector))
        ends = integrate([field] * 2, state + nudge * np.outer([1, -1], basis[-1]), once, 1)[:, 0]
        vector = (ends[0] - ends[1]) / (2 * nudge)
        images.append(vector)
    if not images or not np.isfinite(images).all():
        return complex(np.nan)
    multipliers = np.linalg.eigvals(np.array(basis[1:]) @ np.transpose(images))
    best = multipliers[np.abs(multipliers).argmax()]
    return complex(best.real, abs(best.imag))
