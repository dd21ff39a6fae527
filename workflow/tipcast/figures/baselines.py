"""The attractors of the standard manifolds, beside the OPM's and Galerkin's."""

import xarray as xr
from matplotlib.figure import Figure

from tipcast.figures import panels
from tipcast.figures.style import COLOURS, NAMES, WIDTH, letter

_ORDER = ("im_steady", "fmt_steady", "opm", "im_mean", "fmt_mean", "galerkin")
_ABOUT = {"steady": ", steady state", "mean": ", true mean", "": ""}


def draw(means: xr.Dataset, full: xr.Dataset, show: list[str] | None, **runs: xr.Dataset) -> Figure:
    figure, variable = Figure(figsize=(WIDTH, 4.6)), panels.shown(means, show)[0]
    lag = panels.lag_of(full, variable)
    for axes, method, mark in zip(figure.subplots(2, 3).flat, _ORDER, "ABCDEF", strict=True):
        (kind, _, about), run = method.partition("_"), runs[method]
        panels.attractor(axes, full, variable, lag, color="0.65")
        panels.attractor(axes, run, variable, lag, color=COLOURS[kind])
        outcome = run.attrs["regime"] if run.sizes["time"] > 1 else "not built"
        letter(axes, mark, f"{NAMES[kind]}{_ABOUT[about]}: {outcome}")
    return figure
