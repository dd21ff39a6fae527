"""The outcome of the search for τ, as a dataset."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.datasets import dataset
from tipcast.reduction.closure import Expansion
from tipcast.reduction.training import ModeFit


def fits_dataset(
    expansion: Expansion, grid: Array, fits: Sequence[ModeFit], energy: Array
) -> xr.Dataset:
    """τ, defects and minima of all unresolved modes. Those left out have τ = 0 and defect 1."""
    spectrum, m = expansion.spectrum, expansion.resolved
    size, most = len(energy), max((len(fit.minima) for fit in fits), default=1)
    tau, defect, margin = np.zeros(size), np.ones(size), np.full(size, np.nan)
    curves, minima = np.full((size, len(grid)), np.nan), np.full((size, most, 2), np.nan)
    for fit in fits:
        pair = [fit.index, spectrum.partner[fit.index]]
        tau[pair], defect[pair], margin[pair] = fit.chosen.tau, fit.chosen.defect, fit.margin
        curves[pair] = np.where(np.isfinite(fit.curve), fit.curve, np.nan)
        minima[pair, : len(fit.minima)] = [(each.tau, each.defect) for each in fit.minima]
    return dataset(
        {"mode": np.arange(m + 1, size + 1), "tau_grid": grid},
        tau=("mode", tau[m:], "chosen backward integration time"),
        chosen_defect=("mode", defect[m:], "normalized defect at the chosen τ"),
        defect=("mode tau_grid", curves[m:], "normalized defect"),
        minimum_tau=("mode minimum", minima[m:, :, 0], "τ of a local minimum"),
        minimum_defect=("mode minimum", minima[m:, :, 1], "defect at a local minimum"),
        margin=("mode", margin[m:], "min Re δ; τ = ∞ exists if it is positive"),
        eigenvalue=("mode", spectrum.values[m:], "eigenvalue"),
        energy_share=("mode", energy[m:] / energy.sum(), "share of the training data's energy"),
    )
