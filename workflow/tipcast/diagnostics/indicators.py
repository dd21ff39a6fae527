"""Early warning: variance, autocorrelation and recovery rate, from equations or from a series."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.ndimage import gaussian_filter1d

from tipcast.arrays import Array

_SMOOTHING = 0.2 * 0.25 / 0.675
"""The trend's Gaussian, over the length of the series: half its weight lies within a tenth."""


def _spread(covariance: Array, jacobian: Array, sigma: Array, h: float) -> Array:
    """The covariance of dx = J x dt + σ dW after a time h, by doubling a very short step."""
    halvings = max(int(np.log2(100 * h * np.abs(jacobian).sum(axis=1).max() + 1e-300)), 0)
    tiny, power = h / 2**halvings, sigma @ sigma.T
    decay = expm(tiny * jacobian)
    added = tiny / 2 * (power + decay @ power @ decay.T)
    for _ in range(halvings):
        added, decay = added + decay @ added @ decay.T, decay @ decay
    return decay @ covariance @ decay.T + added


def predicted(
    times: Array, linear: Iterable[tuple[Array, Array, Array]], lag: float, own: int
) -> Iterator[tuple[Array, Array, float]]:
    """At each time, the observables' variance and autocorrelation, and the slowest recovery rate.

    `linear` has the Jacobian, the noise's matrix and the observables' gradients along an orbit.
    The covariance starts at rest, and then lags behind as its own equation says. Unknowns after
    the `own` ones are red noises.
    """
    before: tuple[Array, Array] | None = None
    for h, (jacobian, sigma, rows) in zip(np.diff(times, prepend=times[:1]), linear, strict=True):
        if before is None:
            covariance = solve_continuous_lyapunov(jacobian, -sigma @ sigma.T)
        else:
            covariance = _spread(covariance, (before[0] + jacobian) / 2, (before[1] + sigma) / 2, h)
        before, variance = (jacobian, sigma), np.einsum("oi,oi->o", rows @ covariance, rows)
        later = np.einsum("oi,oi->o", rows @ expm(lag * jacobian) @ covariance, rows)
        grown = np.einsum("oi,oi->o", rows @ _spread(covariance, jacobian, sigma, lag), rows)
        rate = -float(np.linalg.eigvals(jacobian[:own, :own]).real.max())
        yield variance, later / np.sqrt(variance * grown), rate


def estimated(series: Array, window: int, lag: int) -> tuple[Array, Array]:
    """Variance and autocorrelation of an evenly sampled series, in the window that ends at each
    sample, after a Gaussian filter has taken out its trend. As in Dakos et al. (2012)."""
    import pandas

    trend = gaussian_filter1d(series, _SMOOTHING * len(series), mode="reflect")
    rest = pandas.Series(series - trend)
    correlation = rest.rolling(window - lag).corr(rest.shift(lag))
    return rest.rolling(window).var().to_numpy(), correlation.to_numpy()
