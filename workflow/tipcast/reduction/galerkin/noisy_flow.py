"""The back end of a Galerkin model: many noisy paths at once, by matrix products."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tipcast.arrays import Array
from tipcast.reduction.galerkin.reduced import Projected
from tipcast.reduction.galerkin.stepping import Paths
from tipcast.tipping.event import Event
from tipcast.tipping.experiment import Experiment
from tipcast.tipping.monitoring import MonitoredBatch
from tipcast.tipping.pattern_noise import PatternNoise, watched_roughness

SUBSTEPS = 2
"""The scheme takes one noise increment for each half of a step."""
BATCH_WIDTH = 128
"""The paths in a batch. They share the cost of the interpreter in each block of steps."""
_WIDE_CHANNELS = 128
"""With more sources of noise than this, a batch is narrower, to bound the memory of its noise."""
_LEAST_WIDTH = 16
"""It keeps as many paths as draw their random numbers side by side."""


class GalerkinFlow:
    """The `NoisyFlow` of a Galerkin model from the coordinates `start`, for a dyadic experiment.

    Unless the experiment's event is already monitored, `experiment` has it monitored at each step.
    """

    def __init__(self, model: Projected, start: Array, experiment: Experiment) -> None:
        self.model = model
        self.start = start
        narrowing = 1 << ((experiment.channels - 1) // _WIDE_CHANNELS).bit_length()
        self.width = max(BATCH_WIDTH // narrowing, _LEAST_WIDTH)
        self.experiment = experiment
        # The linear part is that of a typical state, so that little stiffness is left out.
        typical = model.cloud.mean(axis=1)
        middle = float(experiment.controls(experiment.duration / 2))
        noise = PatternNoise(experiment, experiment.step / SUBSTEPS, 1)
        event = experiment.event
        self.scheme = Paths(
            model, event.watch, experiment.step, typical, middle, noise.multiplicative
        )
        if event.interval is None:
            observed = np.zeros(0)
            if experiment.intensities:
                observed = self.noise_observables(start, experiment.start)
            roughness = watched_roughness(experiment, self.scheme.roughness, observed)
            self.experiment = replace(experiment, event=event.monitored(experiment.step, roughness))

    def batch(
        self, experiment: Experiment, width: int, events: Sequence[Event] = ()
    ) -> MonitoredBatch:
        """See `NoisyFlow.batch`. The paths may be judged by several `events` instead."""
        return MonitoredBatch(
            lambda count: GalerkinStepper(self, count), experiment, width, SUBSTEPS, events
        )

    def noise_observables(self, coordinates: Array, control: float) -> Array:
        """The observables on which the noise's coefficients may depend, at one state."""
        assert self.experiment.intensities
        names = list(self.model.names)
        rows = [names.index(name) for name in self.experiment.intensities.variables]
        return self.model.observe_all(
            coordinates[None].astype(float), {self.model.control: control}
        )[0, rows]

    def noise_coefficients(self, observed: Array, control: float) -> Array:
        """What each pattern gets from each process; shape (patterns, processes)."""
        intensities = self.experiment.intensities
        if not intensities:
            return np.eye(self.model.noise.shape[1])
        sizes = [[size or 1] for size in self.experiment.noise.values()]
        return intensities.at(observed[None], control)[0] / sizes


class GalerkinStepper:
    """The `Stepper` of some paths of a flow."""

    def __init__(self, flow: GalerkinFlow, count: int, recording: bool = False) -> None:
        self._flow = flow
        self._work = flow.scheme.start(flow.start, flow.experiment.start, count)
        self._noise = PatternNoise(flow.experiment, flow.experiment.step / SUBSTEPS, count)
        self._recording = recording
        self.blocks: list[tuple[Array, Array, Array, Array]] = []
        """If it is recording, the first path's times, coordinates, watched values and noise."""

    def select(self, paths: Array) -> None:
        """See `Stepper.select`."""
        self._work = np.ascontiguousarray(self._work[:, paths])
        self._noise.select(paths)

    def advance(self, times: Array, increments: Array | None) -> Array:
        """See `Stepper.advance`."""
        flow, count = self._flow, self._work.shape[1]
        controls = flow.experiment.controls(times)
        multiplicative = False
        if increments is None:
            noise = np.zeros((len(times), SUBSTEPS * flow.model.noise.shape[1], count))
        else:
            noise = self._noise.coloured(increments)
            multiplicative = self._noise.multiplicative is not None
            if not multiplicative:
                noise = self._noise.additive(noise, np.repeat(controls, SUBSTEPS))
            noise = noise.reshape(len(times), -1, count)
        watched, coordinates, noise = flow.scheme.advance(
            self._work, controls, noise, self._recording, multiplicative, times
        )
        if self._recording:
            used = noise[:, :, 0].copy()  # the next increments may overwrite these
            self.blocks.append((times, coordinates[:, :, 0], watched[:, 0], used))
        return watched
