"""How far a predicted transition moves under choices that are as defensible as the ones made."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tipcast.analysis.base_state import mean_sweep
from tipcast.analysis.bifurcations import Plan
from tipcast.analysis.problem import Problem
from tipcast.analysis.reduced_scans import scan_reduced
from tipcast.analysis.steps import Options
from tipcast.analysis.trust import training_checks
from tipcast.data.runs import Run, control_values
from tipcast.diagnostics.scanning import transitions
from tipcast.reduction.spectrum import Spectrum

_MOST_MODES = 3


def _half(run: Run, which: int) -> Run:
    time, states = (np.array_split(a, 2)[which] for a in (run.time, run.states))
    return Run(run.control, time, states)


def choices(
    problem: Problem, options: Options, reduced: xr.Dataset, spectrum: Spectrum
) -> Iterator[tuple[str, Problem, Options]]:
    """Other windows of the data, other close minima, and the neighbouring numbers of modes."""
    for which, name in enumerate(("first", "second")):
        runs = [_half(run, which) for run in problem.runs]
        yield f"the {name} half of each run", replace(problem, runs=runs), options
    values = control_values(problem.runs)
    if len(values) >= 4:
        reach = np.median(np.abs(np.array(values) - problem.trained_at))
        near = [run for run in problem.runs if abs(run.control - problem.trained_at) <= reach]
        yield "the nearer half of the training range", replace(problem, runs=near), options
    if options.tau is not None or not isinstance(options.parameterized, str | int):
        return  # the user has chosen by mode number
    modes = set(reduced["close_mode"].values.tolist())
    for mode in sorted(modes, key=lambda n: -float(reduced["energy_share"].sel(mode=n)))[
        :_MOST_MODES
    ]:
        yield f"another close minimum for mode {mode}", problem, replace(options, runner_up=mode)
    place = spectrum.cutoffs.index(options.resolved)
    for m in spectrum.cutoffs[max(place - 1, 0) : place + 2]:
        if m != options.resolved:
            yield f"{m} resolved modes", problem, replace(options, resolved=m)


def scan_choice(
    name: str, problem: Problem, options: Options, plan: Plan, surveyed: xr.Dataset
) -> dict[str, Any]:
    """The transitions under one choice, on a coarser grid, if it reproduces the data at r_D."""
    checks = training_checks(problem, mean_sweep(problem), surveyed, options)
    if failed := [c.name for c in checks if not c.passed and c.name in ("regime", "statistics")]:
        return {"choice": name, "defensible": False, "fails": failed, "transitions": []}
    span = abs(plan.to - problem.trained_at)
    coarse = replace(plan, points=8, resolution=max(plan.resolution, span / 100))
    found = scan_reduced(problem, options, coarse).isel(method=0)
    changes = transitions(found["control"].values.tolist(), found["regime"].values.tolist())
    return {"choice": name, "defensible": True, "fails": [], "transitions": changes}


def with_ranges(
    predicted: Sequence[dict[str, Any]], alternatives: Sequence[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Each transition with its `range` over the defensible choices, and how many of them have it.

    The n-th entry into a regime is matched with the n-th entry under each choice.
    """
    defensible = [each["transitions"] for each in alternatives if each["defensible"]]
    result = []
    for number, change in enumerate(predicted):
        nth = sum(earlier["to"] == change["to"] for earlier in predicted[:number])
        entries = ([t["at"] for t in other if t["to"] == change["to"]] for other in defensible)
        places = [found[nth] for found in entries if len(found) > nth]
        ends = [*change["bracket"], *places]
        extra = {
            "range": [min(ends), max(ends)],
            "found_by": len(places),
            "choices": len(defensible),
        }
        result.append(change | extra)
    return result
