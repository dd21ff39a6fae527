"""Statistics of a trajectory."""

import numpy as np
import scipy

from tipcast.arrays import Array


def power_spectrum(states: Array, interval: float) -> tuple[Array, Array]:
    """Frequencies and Welch's one-sided power spectral density of each column.

    Segments are an eighth of the run, under a Hann window.
    """
    return scipy.signal.welch(states, 1 / interval, nperseg=max(len(states) // 8, 2), axis=0)


def energy_shares(amplitudes: Array) -> Array:
    """Each mode's share of the time mean of the summed squared amplitudes."""
    energy = (np.abs(amplitudes) ** 2).mean(axis=0)
    return energy / energy.sum()
