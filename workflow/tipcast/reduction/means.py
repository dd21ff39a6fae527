"""Mean states over the training range, and the straight line through them."""

from collections.abc import Sequence

import numpy as np

from tipcast.arrays import Array, smooth_window
from tipcast.data.runs import Run, control_values, runs_at


def mean_state(runs: Sequence[Run]) -> Array:
    """The time mean of runs at one control value, each under a smooth window."""
    means = [smooth_window(len(run.time)) @ run.states for run in runs]
    return np.average(means, axis=0, weights=[run.duration for run in runs])


def mean_states(runs: Sequence[Run]) -> tuple[Array, Array]:
    """The distinct control values, and the mean at each, shape (values, variables)."""
    values = control_values(runs)
    return np.array(values), np.array([mean_state(runs_at(runs, value)) for value in values])


def extrapolate(values: Array, means: Array, at: float | Array, degree: int = 1) -> Array:
    """The least-squares polynomial through the means, at other values of the control.

    The degree drops to what the number of values allows: one value gives a constant.
    """
    centre, span, degree = values.mean(), np.ptp(values) or 1.0, min(degree, len(values) - 1)
    coefficients = np.polynomial.polynomial.polyfit((values - centre) / span, means, degree)
    return np.polynomial.polynomial.polyval((np.asarray(at) - centre) / span, coefficients).T
