"""The compiled loop of `stepping.Paths`.

It takes one tile of paths through all the steps before it turns to the next, so that their state
and their terms stay in the cache. Nearly all of its time goes to the product of the coefficients
with the terms, which is m³ / 2 multiply-adds for a quadratic model of m coordinates. The sizes are
arguments, so one compilation serves all models of a precision.
"""

from typing import Any

import numpy as np

from tipcast.numerics.kernels import tiles
from tipcast.numerics.kernels.cache import compiled, constants

# Three tiles hold the numbers of a step:
# - `terms` has 1, X, the ridge functions, the monomials, and last the terms that carry a function
#   of the control;
# - `inputs` has X, N_n, N_{n-1} and the noise, on which the scheme acts;
# - `results` takes each product: first N_n with the observables, and then the change of X.
_SOURCE = """
@njit(cache=True, nogil=True, error_model="numpy")
def run(
    work, parents, factors, ridge_count, odd, ridges, rates, scheme, weights, noise, watched,
    record, terms_tile, inputs_tile, results_tile, seen_count, controls, increments, table,
):
    size, lanes = work.shape[0] // 2, work.shape[1]
    steps, channels = noise.shape[0], noise.shape[1]
    terms, inputs, results = view(terms_tile, W), view(inputs_tile, W), view(results_tile, W)
    ridge_tile = terms_tile[1 + size :]
    ridge_numbers, parent, factor = view(ridge_tile, 0), view(parents, 0), view(factors, 0)
    for first in range(0, lanes, W):
        count = min(W, lanes - first)
        for i in range(2 * size):
            for lane in range(W):  # spare lanes repeat the last path, without its noise
                inputs_tile[i, lane] = work[i, min(first + lane, lanes - 1)]
        for step in range(steps):
            for i in range(size):
                terms[1 + i] = inputs[i]
            matrix_product(ridges, terms, view(ridge_tile, W), count, AT_ONCE)
            for i in range((ridge_count - odd) * W):
                ridge_numbers[i] = 1 / (1 + ridge_numbers[i] * ridge_numbers[i])
            for i in range((ridge_count - odd) * W, ridge_count * W):
                ridge_numbers[i] = ridge_numbers[i] / (1 + ridge_numbers[i] * ridge_numbers[i])
            for row in range(1 + size + ridge_count, factors.size):
                terms[row] = times(terms[parent[row]], terms[factor[row]])
            for row in range(factors.size, parents.size):
                terms[row] = times(terms[parent[row]], weights[step, row - factors.size])

            matrix_product(rates, terms, results, count, AT_ONCE)
            for lane in range(count):
                watched[step, first + lane] = results_tile[size, lane]
            if record.shape[0]:
                for i in range(size):
                    for lane in range(count):
                        record[step, i, first + lane] = inputs_tile[i, lane]
            if MULTIPLICATIVE and increments.shape[0]:
                own = slice(first, first + count)
                seen = results_tile[size + 1 : size + 1 + seen_count, :count]
                shape(seen, controls[step], increments[step, :, own], table, noise[step, :, own])

            for i in range(size):
                inputs[2 * size + i] = inputs[size + i]
                inputs[size + i] = results[i]
            for i in range(channels):
                start = (step * channels + i) * lanes + first
                inputs[3 * size + i] = load_lanes(noise, start, count, inputs)
            matrix_product(scheme, inputs, results, count, AT_ONCE)
            for i in range(size):
                inputs[i] = plus(inputs[i], results[i])
        for i in range(2 * size):
            for lane in range(count):
                work[i, first + lane] = inputs_tile[i, lane]
"""
_ADDITIVE = """
from numba import njit

@njit
def shape(seen, c, increments, table, out):
    pass
"""


def path_kernel(dtype: Any, shaping: str | None) -> Any:
    """The kernel in one precision. `shaping` is the source of a multiplicative noise, if any."""
    code = f"f{np.dtype(dtype).itemsize}"
    two_d, three_d = f"{code}[:, ::1]", f"{code}[:, :, ::1]"
    model = ["i8[::1]", "i8[::1]", "i8", "i8", three_d, three_d, three_d, two_d]
    series = ["f8[:, :, ::1]", "f8[:, ::1]", "f8[:, :, ::1]"]
    shaped = ["i8", "f8[::1]", "f8[:, :, ::1]", "f8[:, ::1]"]
    sizes = constants(
        W=tiles.tile_width(dtype), AT_ONCE=tiles.panels_at_once(), MULTIPLICATIVE=bool(shaping)
    )
    source = tiles.IMPORTS + sizes + (shaping or _ADDITIVE) + _SOURCE
    return compiled(source, ", ".join([two_d, *model, *series, *[two_d] * 3, *shaped]))
