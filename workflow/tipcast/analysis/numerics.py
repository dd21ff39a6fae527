"""How a model is integrated, and the default lengths of runs, in periods of its own motion."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.datasets import dataset
from tipcast.errors import check_time
from tipcast.integrators.flow import Scheme
from tipcast.integrators.scales import Scales, measure_scales
from tipcast.integrators.tuning import choose_scheme
from tipcast.model.base import Model

TRANSIENT = 400
TRAINING = 200
PREDICTION = 1000
SURVEY = 300
"""For the many runs of a scan or of the trust checks."""
_RECORDED = 30_000_000
"""The numbers that runs of default length hold at once."""


@dataclass(frozen=True)
class Numerics:
    """A scheme, and the scales that it was chosen for."""

    scheme: Scheme
    scales: Scales

    def duration(self, given: float | None, periods: int) -> float:
        """The user's value, or else so many periods."""
        check_time("transient", given, zero=True)
        return periods * self.scales.period if given is None else given

    def length(self, given: float | None, periods: int, runs: int = 1) -> float:
        """Like `duration`, for recorded runs. A large model gets fewer periods, but at least 30."""
        check_time("length", given)
        fitting = _RECORDED / (runs * self.scales.states.shape[1]) * self.scheme.interval
        return self.duration(given, min(periods, max(30, int(fitting / self.scales.period))))

    def to_dataset(self) -> xr.Dataset:
        """The numerics, for a dataset to carry."""
        scheme, scales = self.scheme, self.scales
        return dataset(
            {},
            {"integrator": scheme.integrator, "step": scheme.step, "stride": scheme.stride},
            slow_period=("", scales.period, "slowest period of the motion"),
            fast_period=("", scales.fast_period, "fastest period of the motion"),
            amplitude=("", scales.amplitude, "norm of the standard deviations"),
            probe=("probe_state variable", scales.states, "states at which steps are tested"),
        )


def numerics_of(data: xr.Dataset) -> Numerics:
    """The inverse of `Numerics.to_dataset`."""
    a, sizes = data.attrs, (float(data[n]) for n in ("slow_period", "fast_period", "amplitude"))
    slow, fast, amplitude = sizes
    scheme = Scheme(a["integrator"], float(a["step"]), int(a["stride"]))
    return Numerics(scheme, Scales(slow, fast, amplitude, data["probe"].values))


def choose_numerics(
    model: Model, start: Array, integrator: str = "auto", step: float | None = None
) -> Numerics:
    """Measure the scales of the motion from `start`, and fit a scheme to them."""
    scales = measure_scales(model, np.asarray(start, float))
    return Numerics(choose_scheme(model.field(), scales, integrator, step), scales)
