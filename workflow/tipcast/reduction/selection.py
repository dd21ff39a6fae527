"""Which modes get a closure, and the τ of those that are not fitted."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from tipcast.arrays import Array
from tipcast.errors import InputError
from tipcast.reduction.closure import Expansion, ModeClosure
from tipcast.reduction.spectrum import Spectrum

Selection = Literal["all"] | int | Sequence[int]
Forced = float | Mapping[int | str, float] | None


def signal(expansion: Expansion, energy: Array, squares: Array) -> tuple[Array, Array]:
    """Which modes the data can fit, and which others the resolved modes drive all the same.

    A mode is silent if it holds rounding noise, or if its terms cancel on the data, as on a circle.
    `squares` are the mean squares of the monomials.
    """
    rates = np.maximum(np.abs(expansion.spectrum.values) ** 2, 1e-300)
    with np.errstate(over="ignore"):
        drive = np.abs(expansion.interaction) ** 2 @ squares / rates
    fitted = (energy > 1e-18 * energy.sum()) & (energy > 1e-8 * np.minimum(drive, energy.sum()))
    return fitted, ~fitted & (drive > 1e-12 * energy.sum())


def unfitted_tau(
    spectrum: Spectrum, index: int, closure: ModeClosure, forced: float | None
) -> float:
    """τ of a silent mode: the user's, else ∞, else five of its decay times, else 0."""
    rate = spectrum.values[index].real
    if forced is None:
        return np.inf if closure.margin > 0 else -5 / rate if rate < 0 else 0.0
    if not np.isfinite(closure(np.array([forced]))).all():
        raise no_limit(spectrum, index, forced, closure.margin)
    return forced


def select_modes(spectrum: Spectrum, resolved: int, energy: Array, wanted: Selection) -> list[int]:
    """Indices of the modes to parameterize, the first of each pair only.

    `wanted` is "all", a number of the most energetic modes, or a list of mode numbers. Modes whose
    `energy` is zero are left out.
    """
    size = len(energy)
    modes = [n for n in range(resolved, size) if spectrum.values[n].imag >= 0]
    modes = [n for n in modes if energy[n] > 0]
    if isinstance(wanted, int):
        ranked = sorted(modes, key=lambda n: -energy[n])
        before = np.cumsum([0] + [1 + (spectrum.values[n].imag > 0) for n in ranked])
        return sorted(n for n, count in zip(ranked, before, strict=False) if count < wanted)
    if wanted != "all":
        named = {_first_index(spectrum, resolved, "parameterized", mode) for mode in wanted}
        return [n for n in modes if n in named]
    return modes


def _first_index(spectrum: Spectrum, resolved: int, key: str, mode: int | str) -> int:
    size = len(spectrum.values)
    if not (str(mode).isdecimal() and resolved < int(mode) <= size):
        raise InputError(
            f"{key}: mode {mode} is not an unresolved mode. Use {resolved + 1} to {size}."
        )
    return int(min(int(mode) - 1, spectrum.partner[int(mode) - 1]))


def forced_values(spectrum: Spectrum, resolved: int, tau: Forced) -> dict[int, float]:
    """The user's τ, one number for all modes or a mapping from mode numbers, by index."""
    if tau is None:
        return {}
    if not isinstance(tau, Mapping):
        tau = dict.fromkeys(range(resolved + 1, len(spectrum.values) + 1), tau)
    values: dict[int, float] = {}
    for mode, value in tau.items():
        index = _first_index(spectrum, resolved, "tau", mode)
        if not float(value) >= 0:
            raise InputError(f"tau.{mode}: {value} is not a length of time. Use 0 or more.")
        if values.setdefault(index, float(value)) != float(value):
            raise InputError(
                f"tau: modes {index + 1} and {index + 2} are a conjugate pair and share one τ. "
                "Give only one of them."
            )
    return values


def no_limit(spectrum: Spectrum, index: int, tau: float, margin: float) -> InputError:
    """The fault of a forced τ at which the closure does not exist."""
    rate = spectrum.values[index].real
    cause = f"is unstable (Re λ = {rate:.3g})" if rate >= 0 else f"has min Re δ = {margin:.3g}"
    return InputError(
        f"tau.{index + 1}: mode {index + 1} {cause}, so its parameterization grows without bound "
        f"and has no value at τ = {tau:g}. Give a smaller τ, or resolve the mode."
    )
