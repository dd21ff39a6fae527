"""Early warning along the path that a reduced model takes without noise."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import xarray as xr

from tipcast.arrays import Array, rounded
from tipcast.best_tipping.tabulated import Tabulated
from tipcast.data.series import read_observations
from tipcast.datasets import combined, dataset
from tipcast.diagnostics.indicators import estimated, predicted
from tipcast.errors import InputError, located
from tipcast.integrators.experiment import DRIFT_STREAM
from tipcast.integrators.paths import first_paths
from tipcast.large_tipping.paths import Ensemble
from tipcast.large_tipping.search import Answer
from tipcast.model.history import is_past
from tipcast.model.noise import RED
from tipcast.projection.reduced import Projected
from tipcast.tipping.drift import Drift

Linear = tuple[Array, Array, Array]
_MOST_SAMPLES = 50_000


def observations(s: Mapping[str, Any], names: Sequence[str]) -> tuple[Array, dict[str, Array]]:
    """The user's series on one even grid, across any gaps."""
    source = s["warning.series"]
    source = (
        {k: v for k, v in source.items() if k != "digest"}
        if isinstance(source, dict) and "file" in source
        else source
    )
    with located("warning.series"):
        found = read_observations(source, names)
        first, last = max(t[0] for t, _ in found.values()), min(t[-1] for t, _ in found.values())
        count = round((last - first) / max(np.median(np.diff(t)) for t, _ in found.values())) + 1
        if count < 30:
            raise InputError(f"it has {max(count, 0)} samples. Give 30 or more.")
    time = np.linspace(first, last, min(count, _MOST_SAMPLES))
    return time, {name: np.interp(time, *each) for name, each in found.items()}


def _estimates(s: Mapping[str, Any], names: Sequence[str]) -> xr.Dataset:
    time, series = observations(s, names)
    interval = float(time[1] - time[0])
    window = round((s["warning.window"] or (time[-1] - time[0]) / 4) / interval)
    lag = max(round((s["warning.lag"] or 0) / interval), 1)
    if not lag + 5 <= window <= len(time):
        raise InputError(
            f"warning.window: it holds {window} of {len(time)} samples, and the lag {lag}. Give "
            "one that is longer than the lag, and no longer than the series."
        )
    shown = np.arange(window - 1, len(time), (len(time) - window) // 1000 + 1)
    variance, correlation = np.stack([estimated(x, window, lag) for x in series.values()], 2)[
        :, shown
    ]
    with np.errstate(all="ignore"):
        rate = -np.log(correlation) / (lag * interval)
    dims = "series_time series_name"
    return dataset(
        {"series_time": time[shown], "series_name": list(series)},
        {"lag": lag * interval, "window": window * interval},
        series_variance=(dims, variance, "variance in the window that ends here"),
        series_autocorrelation=(dims, correlation, "autocorrelation in it"),
        series_recovery_rate=(dims, rate, "-log(autocorrelation) / lag"),
    )


def _finite(linear: Linear) -> Linear:
    """Without the NaN of an observable that has no gradient."""
    return np.nan_to_num(linear[0]), np.nan_to_num(linear[1]), np.nan_to_num(linear[2])


def _warning(
    s: Mapping[str, Any],
    names: list[str],
    time: Array,
    control: Array,
    gap: Array,
    linear: Callable[[int], Linear],
    size: int,
) -> xr.Dataset:
    """The indicators along a path, as long as it is not beyond the level, which its `gap` tells."""
    inside = np.logical_and.accumulate(gap <= 0)
    count = 400 if size <= 60 else 100 if size <= 500 else 12
    changes = (np.abs(np.diff(each[inside], prepend=each[0])) for each in (time, control, gap))
    way = sum(np.cumsum(each) / (each.sum() + 1e-300) for each in changes)
    kept = np.unique(np.searchsorted(way, np.linspace(0, 1, count) * np.max(way)))
    own = _estimates(s, names) if s["warning.series"] is not None else xr.Dataset()
    slowest = -np.linalg.eigvals(linear(0)[0][:size, :size]).real.max()
    lag = own.attrs.get("lag") or s["warning.lag"] or rounded(0.5 / abs(slowest), 1)
    with np.errstate(all="ignore"):
        rows = predicted(time[kept], map(_finite, map(linear, kept)), lag, size)
        variance, correlation, rate = map(np.array, zip(*rows, strict=True))
        growth = np.log(
            variance / np.where(variance[0] > 1e-20 * variance.max(axis=0), variance[0], np.nan)
        )
    doubling = np.full(len(names), np.nan)
    for i in np.flatnonzero((growth >= np.log(2)).any(axis=0)):
        n = int((growth[:, i] >= np.log(2)).argmax())
        doubling[i] = np.interp(np.log(2), growth[n - 1 : n + 1, i], time[kept][n - 1 : n + 1])
    about = {"lag": lag, "control_name": s["control"], "watch": s["drift.watch"]}
    about |= {"soonest": names[int(np.nanargmin(doubling))] if np.isfinite(doubling).any() else ""}
    return combined(own, dataset(
        {"time": time[kept], "name": names},
        about | {"crossing": np.nan if inside.all() else float(time[kept[-1]])},
        control=("time", control[kept], "control parameter"),
        variance=("time name", variance, "variance"),
        autocorrelation=("time name", correlation, "autocorrelation at the lag"),
        recovery_rate=("time", rate, "decay rate of the slowest mode"),
        doubling_time=("name", doubling, "time at which the variance has doubled"),
    ))  # fmt: skip


def observables_of(model: Any) -> list[str]:
    """Those of a small model."""
    return [n for n in (*model.variables, *model.quantities) if not (is_past(n) or RED in n)]


def small_warning(drift: Drift, reduced: Tabulated, s: Mapping[str, Any]) -> xr.Dataset:
    """The full equations are linearized about the reduced path, so every variable has its noise."""
    e, model = replace(drift.experiment(reduced.step), quiet=True), drift.model
    stride, names = e.steps * len(drift.units) // 1_000_000 + 1, observables_of(model)
    (x,) = first_paths([reduced.system(drift.branch.start, e)], e, 0, DRIFT_STREAM, stride)
    x[0], time = drift.branch.start, stride * e.step * np.arange(len(x))
    c = e.controls(time)

    def linear(i: int) -> Linear:
        rows = np.vstack([model.gradients(name, x[[i]], e.control, c[[i]]) for name in names])
        jacobian = model.jacobians(e.control, c[[i]], x[[i]], time[i])[0]
        return jacobian, drift.sigmas(x[[i]], c[i])[0], rows

    gap, size = e.side * (drift.watched(x, c) - e.level), sum(RED not in v for v in model.variables)
    return _warning(s, names, e.origin + time, c, gap, linear, size)


def large_warning(found: Answer, s: Mapping[str, Any]) -> xr.Dataset:
    """By the projection on the whole basis, since the closure is made for the watched value."""
    whole = cast(Projected, found.projection)
    ramp, names = found.ensemble.ramp, list(whole.names)
    e = Ensemble(whole, whole.project(found.start, ramp.start), ramp, found.ensemble.level, 0)
    path, times = e.record(DRIFT_STREAM, 0, quiet=True), np.array(ramp.correlation_times)
    time = path.times[path.times <= ramp.duration]
    c, red = ramp.control(time), np.flatnonzero(times)

    def linear(i: int) -> Linear:
        x = path.coordinates[i]
        seen = e.observed(x[:, None], c[i])[:, 0] if ramp.general else x
        sigma = whole.noise @ e.sigma(seen, c[i])
        rows = np.tensordot(whole.weights(c[i]), whole.readout, 1)
        rates, jacobian = np.diag(1 / times[red]), whole.jacobian(x, c[i])
        jacobian = np.block([[jacobian, sigma[:, red]], [np.zeros((len(red), len(x))), -rates]])
        sigma[:, red] = 0
        sigma = np.vstack([sigma, rates @ np.eye(sigma.shape[1])[red]])
        return jacobian, sigma, np.pad(rows @ whole.gradients(x), ((0, 0), (0, len(red))))

    gap = ramp.side * (path.watched[: len(time)] - ramp.level)
    return _warning(s, names, ramp.origin + time, c, gap, linear, whole.size)
