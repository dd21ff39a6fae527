"""The array type of signatures, and small numerical helpers that every layer uses."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def bounded(values: Array) -> Array:
    """Where values are still far from overflow; beyond that, a run has diverged."""
    return np.abs(values) < 1e100


def rounded(value: float, digits: int = 2) -> float:
    """Round to significant digits, so that defaults read well and rescale by powers of ten."""
    return float(f"{value:.{digits - 1}e}")


def rounded_down(value: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that does not exceed a positive value."""
    power = math.floor(math.log10(value) + 1e-9)
    return max(v for k in (1, 2, 5) if (v := float(f"{k}e{power}")) <= value * (1 + 1e-8))


def smooth_window(samples: int) -> Array:
    """Weights of the weighted Birkhoff average; they sum to 1.

    On a periodic or quasiperiodic orbit its error falls faster than any power of the length,
    where that of a plain average falls like one over the length.
    """
    s = (np.arange(samples) + 0.5) / samples
    weights = np.exp(-1 / (s * (1 - s)))
    return weights / weights.sum()


def spread(count: int, length: int) -> Array:
    """At most `count` indices below `length`, spread without locking onto any period."""
    if length <= count:
        return np.arange(length)
    golden = (math.sqrt(5) - 1) / 2
    return np.sort(((np.arange(count) * golden) % 1 * length).astype(int))
