"""A Jacobian that is known only by its products, as a SciPy `LinearOperator`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from tipcast.arrays import Array
from tipcast.numerics.linear import NoTranspose

_CENTRAL_STEP = 1e-5
"""The relative step of a central difference: about the cube root of the machine precision."""
_PROBES = 4
"""The products with random signs by which the sizes of the rows are estimated."""


def is_operator(jacobian: Any) -> bool:
    """Whether a Jacobian has no entries to look at."""
    return isinstance(jacobian, LinearOperator)


def on_any(product: Callable[[Array], Array], v: Array) -> Array:
    """A real linear function of one vector, applied to a complex one or to columns as well."""
    if v.ndim == 2:
        return np.column_stack([on_any(product, column) for column in v.T])
    if np.iscomplexobj(v):
        return product(v.real) + 1j * product(v.imag)
    return product(v)


def central_difference(f: Callable[[Array], Array], x: Array, v: Array, scale: float) -> Array:
    """The derivative of f at x along v, for unknowns of about the size `scale`."""
    if not v.any():
        return np.zeros(len(v))
    step = _CENTRAL_STEP * scale / np.abs(v).max()
    return np.asarray((f(x + step * v) - f(x - step * v)) / (2 * step))


def differenced(f: Callable[[Array], Array], x: Array, scale: float) -> LinearOperator:
    """The Jacobian of f at x by central differences. It has no transpose."""

    def product(v: Array) -> Array:
        return on_any(lambda real: central_difference(f, x, real, scale), v)

    def no_transpose(v: Array) -> Array:
        raise NoTranspose

    return LinearOperator((len(x), len(x)), product, no_transpose, product, float, no_transpose)


def term_sizes(jacobian: Any, sizes: Array) -> Array:
    """|J| sizes: how large the terms of each row of J v are, for unknowns of these sizes.

    For an operator, the largest of a few products with random signs stands for that.
    """
    if not is_operator(jacobian):
        return np.asarray(abs(jacobian) @ sizes)
    signs = np.random.default_rng(9).choice([-1.0, 1.0], (_PROBES, len(sizes)))
    return np.asarray(np.max([np.abs(jacobian @ (row * sizes)) for row in signs], axis=0))
