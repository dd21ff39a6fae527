"""The scan of a large model as datasets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.bifurcation.attractor import Attractor, loop_time
from tipcast.bifurcation.points import SHORTEST_SERIES, ScanPoint
from tipcast.bifurcation.regime import Regime
from tipcast.bifurcation.scans import scan_dataset
from tipcast.datasets import dataset
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.reduction.galerkin.reduced import Projected
from tipcast.reduction.galerkin.transitions.ending_cycles import ending_cycles
from tipcast.reduction.galerkin.transitions.enrichment import Subinterval
from tipcast.reduction.galerkin.transitions.observables import observed_along
from tipcast.reduction.galerkin.transitions.problem import ScanProblem

_PERIODS = 3
"""A cycle is repeated so often, so that no extremum is lost at its ends."""


def scan_point(value: float, regime: Regime, observed: Array, watch: int) -> ScanPoint:
    """A point of a scan from observables of shape (samples, names); `watch` is a column."""
    series = observed[:, watch]
    if regime.label == "steady":
        series = np.full(SHORTEST_SERIES, series[-1])
    statistics = np.array([observed.mean(axis=0), observed.std(axis=0), np.ones(observed.shape[1])])
    return ScanPoint(value, regime, statistics=statistics).with_extrema(series)


def scan_products(
    problem: ScanProblem, subintervals: Sequence[Subinterval], watch: str, to: float
) -> dict[str, xr.Dataset]:
    """The datasets of a scan from the training value up to the value `to`.

    `branch` holds the full model's steady states, `scan` the row `best` of scan.nc, and `starts` a
    state for each point, from which a run of the full model can judge it, with the
    `ending_cycles`. Values beyond the last verified subinterval are undecided.
    """
    dynamics, names = problem.dynamics, list(problem.branch.names)

    def is_wanted(c: float) -> bool:
        return abs(c - dynamics.at) <= abs(to - dynamics.at)

    verified = [subinterval for subinterval in subintervals if subinterval.passed]
    predicted = [
        (subinterval.model, attractor)
        for subinterval in verified
        for attractor in subinterval.attractors
        if is_wanted(attractor.value)
    ]
    missing = [c for c in [dynamics.at, *problem.values][len(predicted) :] if is_wanted(c)]
    failure = next((check.reason for check in subintervals[-1].checks if not check.passed), "")

    points = [_point(dynamics, *pair, names.index(watch)) for pair in predicted]
    points += [ScanPoint(c, Regime("undecided"), note=failure) for c in missing]
    transitions = [entry for subinterval in verified for entry in subinterval.transitions]
    starts = _starts(predicted, missing, subintervals[0], watch)
    return {
        "branch": problem.branch.to_dataset(),
        "scan": scan_dataset(points, "best", dynamics.control, names, watch, transitions),
        "starts": starts.assign(ending_cycles(problem, verified).data_vars),
    }


def _point(dynamics: Dynamics, model: Projected, attractor: Attractor, watch: int) -> ScanPoint:
    if not attractor.is_decided:
        return ScanPoint(attractor.value, attractor.regime, resolved=model.size)
    observed = observed_along(dynamics, model, attractor.orbit, attractor.value)
    time_unit = 1.0
    if attractor.is_periodic:
        observed = np.tile(observed, (_PERIODS, 1))
        time_unit = attractor.regime.period
    point = scan_point(attractor.value, attractor.regime, observed, watch)
    return replace(point, growth=attractor.growth * time_unit, resolved=model.size)


def _starts(
    predicted: Sequence[tuple[Projected, Attractor]],
    missing: Sequence[float],
    training: Subinterval,
    watch: str,
) -> xr.Dataset:
    """A full state for each predicted attractor, and the training state for each missing value."""
    controls = [*(attractor.value for _, attractor in predicted), *missing]
    is_steady = np.zeros(len(controls), np.int8)
    is_steady[: len(predicted)] = [attractor.label == "steady" for _, attractor in predicted]
    sources = [*predicted, *((training.model, training.end) for _ in missing)]
    states = [model.lift(a.state, a.parameters) for model, a in sources]
    return dataset(
        {},
        {"watch": watch},
        control=("point", controls, "control parameter"),
        state=("point unknown", states, "a predicted state, or else the training state"),
        loop=("point", [loop_time(*source) for source in sources], "time of one loop"),
        steady=("point", is_steady, "whether it is predicted to be steady"),
    )
