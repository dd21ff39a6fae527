"""Fields on a ring of length 2π whose patterns and waves have closed forms."""

import numpy as np

from large import loaded


def derivative(u, order=1):
    """Spectral, along the last axis of a real field."""
    n = u.shape[-1]
    return np.fft.irfft((1j * np.arange(n // 2 + 1)) ** order * np.fft.rfft(u), n)


def swift_hohenberg(n=64, start=-0.2, initial=None, cubic=-1.0, **names):
    """u' = c u - (1 + ∂²/4)² u - u³. Rolls of the wavenumber 2 set in at c = 0."""

    def rhs(u, p):
        linear = (p["c"] - 1) * u - derivative(u, 2) / 2 - derivative(u, 4) / 16
        return linear + cubic * u**3 - (cubic > 0) * u**5

    initial = np.zeros(n) if initial is None else initial(2 * np.pi * np.arange(n) / n)
    return loaded(parameters={"c": start}, initial=initial, rhs=rhs, **names)


def ginzburg_landau(n=32, start=-0.2, omega=1.0, beta=0.5, initial=None, order=None, **names):
    """A' = (c + iω) A + (∂ - i)² A - (1 + iβ) |A|² A, with its unknowns in any `order`.

    The wave √c exp(i x + i (ω - β c) t) sets in at c = 0.
    """
    order = np.arange(2 * n) if order is None else order
    numbers = np.fft.fftfreq(n, 1 / n)

    def rhs(x, p):
        parts = x[np.argsort(order)]
        a = parts[:n] + 1j * parts[n:]
        diffusion = np.fft.ifft(-((numbers - 1) ** 2) * np.fft.fft(a))
        rate = (p["c"] + 1j * omega) * a + diffusion - (1 + 1j * beta) * np.abs(a) ** 2 * a
        return np.append(rate.real, rate.imag)[order]

    a = np.zeros(n) if initial is None else initial(2 * np.pi * np.arange(n) / n)
    initial = np.append(a.real, a.imag)[order]
    return loaded(parameters={"c": start}, initial=initial, rhs=rhs, **names)
