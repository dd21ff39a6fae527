"""The statistics of all methods, side by side."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from tipcast.arrays import smooth_window, spread
from tipcast.datasets import dataset
from tipcast.diagnostics.statistics import energy_shares, power_spectrum
from tipcast.model.base import Model
from tipcast.model.clock import with_clock
from tipcast.reduction.basis import Basis

_FREQUENCIES = 4000


def compare(trajectories: Iterable[xr.Dataset], basis: Basis, model: Model) -> xr.Dataset:
    """Regime, exponent, mean, deviation, energy per mode and spectrum of each trajectory.

    Spectra share the frequencies of the first trajectory. A diverged run has NaN throughout.
    """
    rows, frequency = [], None
    for run in trajectories:
        states, time = run["state"].values, run["time"].values
        with np.errstate(all="ignore"):
            if run.attrs["regime"] == "diverged":
                states = np.full_like(states, np.nan)
            own, power = (
                power_spectrum(states, time[1] - time[0]) if len(time) > 1 else ([0], states)
            )
            frequency = own[:_FREQUENCIES] if frequency is None else frequency
            some = spread(20000, len(time))
            shares = energy_shares(basis.amplitudes(with_clock(model, time[some], states[some])))
            psd = [np.interp(frequency, own, column) for column in power.T]
            row = dataset(
                {"method": [run.attrs["method"]], "variable": run["variable"].values},
                regime=("method", [run.attrs["regime"]], "regime"),
                note=("method", [run.attrs.get("note", "")], "remark on the method"),
                trusted=(
                    "method",
                    [float(run.attrs.get("trusted", np.nan))],
                    "1 if it is verified",
                ),
                mean=("method variable", [smooth_window(len(time)) @ states], "time mean"),
                std=("method variable", [states.std(axis=0)], "standard deviation"),
                energy_share=("method mode", [shares], "share of energy, in the basis at r_P"),
                psd=("method variable frequency", [psd], "power spectral density"),
            )
        scalars = run[["exponent", "exponent_error", "period"]].expand_dims("method")
        rows.append(row.assign(scalars.data_vars))
    labels = dataset({"frequency": frequency, "mode": 1 + np.arange(len(basis.values))})
    return xr.concat(rows, "method").assign_coords(labels.coords)
