"""What a Galerkin model says beyond its outcomes: its first path, its switching and its warning."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.datasets import dataset
from tipcast.reduction.galerkin.reduced import Projected
from tipcast.reduction.galerkin.tipping.paths import GalerkinPaths
from tipcast.tipping.indicators import LinearFluctuations
from tipcast.tipping.switching import WatchedSeries, switching_dataset
from tipcast.tipping.warning import QuietPath
from tipcast.tipping.wiener import Stream

_STORED_SAMPLES = 2000
"""The most samples of a stored path, which is enough for a picture."""
_SWITCHING_PATHS = 64
"""The most paths whose switches are counted. Each is recorded alone, which is slow."""


def first_path(paths: GalerkinPaths, twin: xr.Dataset | None = None) -> xr.Dataset:
    """path.nc: path 0 until it is decided, with the watched value of its twin if there is one."""
    experiment, model = paths.experiment, paths.model
    event = experiment.event
    record = paths.record(Stream.FORECAST, 0)
    kept = np.flatnonzero(record.times <= min(record.end(experiment), experiment.duration))
    kept = kept[:: len(kept) // _STORED_SAMPLES + 1]
    times, coordinates = record.times[kept], record.coordinates[kept]
    controls = experiment.controls(times)
    with np.errstate(all="ignore"):
        observed = model.observe_all(coordinates, {model.control: controls})
    variables = {
        "control": ("time", controls, "control parameter"),
        "coordinates": ("time coordinate", coordinates, "reduced coordinates"),
        "observable": ("time name", observed, "observables"),
    }
    if twin is not None:
        variables["full"] = ("time", _series_at(twin, times), f"{event.watch} in the full model")
    return dataset(
        {"time": experiment.origin + times, "name": list(model.names)},
        {"control_name": model.control, "watch": event.watch, "level": event.level},
        **variables,
    )


def _series_at(twin: xr.Dataset, times: Array) -> Array:
    """A twin's watched value at some times; NaN after its last sample."""
    return np.asarray(np.interp(times, twin["sample_time"], twin["series"], right=np.nan))


def switching(paths: GalerkinPaths, twins: Sequence[xr.Dataset], count: int) -> xr.Dataset:
    """switching.nc of the first paths and the twins. The wells are the start and the level."""
    experiment = paths.experiment
    records = [paths.record(Stream.FORECAST, n) for n in range(min(count, _SWITCHING_PATHS))]
    series = {}
    if twins:
        times = np.arange(0, experiment.duration, experiment.step)
        series["full"] = WatchedSeries([_series_at(twin, times) for twin in twins], experiment.step)
    reduced = [record.watched[record.times < experiment.duration] for record in records]
    series["best"] = WatchedSeries(reduced, experiment.step)
    wells = float(records[0].watched[0]), experiment.event.level
    return switching_dataset(series, wells, experiment.event.watch)


def quiet_path(projection: Projected, start: Array, verified: GalerkinPaths) -> QuietPath:
    """The path without noise from the full state `start`, under the experiment of `verified`.

    It is that of the projection on the whole basis, since a closure is made for the watched value
    alone. Each red noise is a further unknown of the linearization, after the coordinates.
    """
    experiment = verified.experiment
    coordinates = projection.project(start, {projection.control: experiment.start})
    paths = GalerkinPaths(projection, coordinates, experiment, verified.halvings, 0)
    record = paths.record(Stream.FORECAST, 0, quiet=True)
    times = record.times[record.times <= experiment.duration]
    controls = experiment.controls(times)
    red = np.flatnonzero(experiment.correlation_times)
    decay = np.diag(1 / np.array(experiment.correlation_times)[red])

    def linearize(sample: int) -> LinearFluctuations:
        state, control = record.coordinates[sample], controls[sample]
        observed = paths.flow.noise_observables(state, control) if experiment.intensities else state
        sigma = projection.noise @ paths.flow.noise_coefficients(observed, control)
        own = projection.jacobian(state, control, times[sample])
        if projection.map_step:
            inverse = projection.inverse_mass(own)
            own, sigma = inverse @ own, inverse @ sigma
        jacobian = np.block(
            [
                [own, sigma[:, red]],
                [np.zeros((len(red), len(state))), -decay],
            ]
        )
        sigma[:, red] = 0
        sigma = np.vstack([sigma, decay @ np.eye(sigma.shape[1])[red]])
        readout = np.tensordot(projection.weights(control), projection.readout, 1)
        gradients = np.pad(readout @ projection.gradients(state), ((0, 0), (0, len(red))))
        return LinearFluctuations(jacobian, sigma, gradients)

    return QuietPath(
        time=experiment.origin + times,
        control=controls,
        watched=record.watched[: len(times)],
        event=experiment.event.continuous(),
        names=list(projection.names),
        size=projection.size,
        linearize=linearize,
    )
