"""The regime along the control parameter, for a reduced model or the full one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
import xarray as xr

from tipcast.datasets import dataset
from tipcast.diagnostics.attractor import settle
from tipcast.diagnostics.bisection import PEAKS, ScanPoint, bisect, maxima
from tipcast.diagnostics.regime import Regime
from tipcast.errors import InputError
from tipcast.integrators.flow import WIDTH
from tipcast.problems.swept import SweptProblem
from tipcast.progress import counted
from tipcast.transitions.prediction import Runnable


@dataclass(frozen=True)
class Plan:
    """Where a scan from r_D ends, and its other settings; None stands for the default."""

    to: float
    points: int = 40
    resolution: float | None = None
    watch: str | None = None
    transient: float | None = None
    length: float | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        """The plan in a study's settings, which have dotted keys."""
        own = [settings[f"scan.{key}"] for key in ("to", "points", "resolution", "watch")]
        return cls(*own, *(settings[f"run.{key}"] for key in ("transient", "length")))


def scan(
    problem: SweptProblem, plan: Plan, build: Callable[[float], Runnable], step: float | None = None
) -> xr.Dataset:
    """Scan what `build` gives at each value. Where it fails, the regime is undecided."""
    model, start, notes = problem.model, problem.trained_at, dict[float, str]()
    watch = model.position(plan.watch) if plan.watch else problem.samples[0].std(axis=0).argmax()
    schedule = problem.stepping.short_schedule(plan.transient, plan.length)
    built: dict[float, Runnable] = {}

    @cache
    def exists(value: float) -> bool:
        try:
            built[value] = build(value)
        except InputError as error:
            notes[value] = str(error)
        return value in built

    schemes = []
    for end in filter(exists, (start, plan.to)):
        with suppress(InputError):
            schemes.append(built[end].scheme(step))
    # One scheme for all values, so that it moves no transition.
    scheme = min(schemes, key=lambda s: s.step, default=problem.stepping.scheme)

    def evaluate(values: Sequence[float]) -> Iterator[ScanPoint]:
        doing = "scanning" if values[0] == start else f"narrowing near {values[0]:.6g}"
        for first in counted(doing, range(0, len(values), WIDTH)):
            group = values[first : first + WIDTH]
            orbits = settle([built[v].subject() for v in filter(exists, group)], scheme, schedule)
            found = dict(zip(filter(exists, group), orbits, strict=True))
            for value in group:
                if orbit := found.get(value):
                    series = orbit.states[:, watch]
                    yield ScanPoint(value, orbit.regime, maxima(series), -maxima(-series))
                else:
                    yield ScanPoint(value, Regime("undecided"), *np.full((2, PEAKS), np.nan))

    resolution = plan.resolution or abs(plan.to - start) / 300
    points = bisect(evaluate, start, plan.to, plan.points, resolution)
    if not built:
        raise InputError(notes[start])
    regimes, name = [point.regime for point in points], model.variables[watch]
    return dataset(
        {"method": [next(iter(built.values())).method]},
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
