"""Scans along the control parameter, as datasets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from tipcast.analysis.orbits import judging_scheme
from tipcast.analysis.problem import Problem
from tipcast.datasets import dataset
from tipcast.diagnostics.attractor import Schedule, Subject, settle
from tipcast.diagnostics.regime import Regime
from tipcast.diagnostics.scanning import PEAKS, ScanPoint, maxima, scan
from tipcast.errors import InputError
from tipcast.integrators.flow import WIDTH, Scheme


@dataclass(frozen=True)
class Plan:
    """Where a scan ends, how fine it is, how long its runs are, and which variable it records."""

    to: float
    points: int
    resolution: float
    schedule: Schedule
    watch: int = 0
    progress: Callable[[str], None] = lambda _: None


def scan_method(
    problem: Problem,
    method: str,
    plan: Plan,
    build: Callable[[float], tuple[Subject, Scheme]],
) -> xr.Dataset:
    """Scan what `build` gives. Where it fails, as when m splits a pair, the regime is undecided."""
    notes: dict[float, str] = {}

    def evaluate(values: Sequence[float]) -> Iterator[ScanPoint]:
        for first in range(0, len(values), WIDTH):
            group, built, found = values[first : first + WIDTH], {}, {}
            plan.progress(f"{method} at {problem.control} = {group[0]:.6g}")
            for value in group:
                try:
                    built[value] = build(value)
                except InputError as error:
                    notes[value] = str(error)
                    found[value] = ScanPoint(
                        value, Regime("undecided"), *np.full((2, PEAKS), np.nan)
                    )
            if built:
                subjects, schemes = zip(*built.values(), strict=True)
                for value, orbit in zip(
                    built, settle(subjects, schemes[0], plan.schedule), strict=True
                ):
                    series = orbit.states[:, plan.watch]
                    found[value] = ScanPoint(value, orbit.regime, maxima(series), -maxima(-series))
            yield from (found[value] for value in group)

    points = scan(evaluate, problem.trained_at, plan.to, plan.points, plan.resolution)
    if len(notes) == len(points):
        raise InputError(notes[points[0].value])
    regimes, name = [point.regime for point in points], problem.model.variables[plan.watch]
    return dataset(
        {"method": [method]},
        {"control": problem.control, "watch": name},
        control=("method point", [[point.value for point in points]], "control parameter"),
        regime=("method point", [[r.label for r in regimes]], "regime"),
        exponent=("method point", [[r.exponent for r in regimes]], "largest Lyapunov exponent"),
        exponent_error=("method point", [[r.error for r in regimes]], "its standard error"),
        period=("method point", [[r.period for r in regimes]], "period of the whole orbit"),
        maxima=("method point peak", [[p.maxima for p in points]], f"local maxima of {name}"),
        minima=("method point peak", [[p.minima for p in points]], f"local minima of {name}"),
        note=("method point", [[notes.get(p.value, "") for p in points]], "why no model was built"),
    )


def scan_full(problem: Problem, plan: Plan) -> xr.Dataset:
    """The full model's regimes. This runs it beyond the training range."""
    start, scheme = problem.starts[0], judging_scheme(problem, plan.to)
    return scan_method(
        problem, "full", plan, lambda v: (Subject(problem.model_at(v).field(), start), scheme)
    )


def joined(scans: Sequence[xr.Dataset]) -> xr.Dataset:
    """Scans of several methods in one dataset, the shorter padded with NaN and empty labels."""
    size = max(one.sizes["point"] for one in scans)
    fill = {"regime": "", "note": ""}
    numbered = (one.assign_coords(point=range(one.sizes["point"])) for one in scans)
    padded = [
        one.reindex(point=range(size), fill_value=fill).drop_vars("point") for one in numbered
    ]
    return xr.concat(padded, "method")
