"""Rare events beside pyTAMS, on a double well and on an ocean of 6,049 unknowns.

The variance of either estimate falls inversely with its cost, so both are brought to the same
relative error. tipcast's error is the one it states, which `rare.py` checks, and its time includes
all set-up. The error of pyTAMS is given twice: as the scatter of its repeats, and as the ideal
relative variance -ln(p) / N of N trajectories, which needs a perfect score and a large N. The ideal
favours pyTAMS, and the speed-up rests on it. The making of its score is not counted.

To run a part only: python benchmarks/tams.py [well] [ocean] [pytams] [tipcast] [--repeats N]
"""

import argparse
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

import numpy as np

import tipcast
from common import report_skipped, table
from ocean_cases import Ocean
from rare import RELATIVE_ERROR, estimate, spread
from rare_cases import CASES, stored_references
from tams_models import OceanStepper, Stepper, WellStepper, run_tams

WELL_STEP = 0.1
"""Heun's scheme lowers the probability by 3.6 % at this step, and by 5.4 % at twice as much. The
score then moves in jumps, which keep the error well above the ideal. A step of 0.02 reaches the
ideal, at twice the cost. So the ideal error at this step's cost is a bound in pyTAMS's favour."""
OCEAN_STEP = 0.04
"""The least overturning of a path is then within about 0.003 of that at a step of 0.01. At 0.05 it
can be off by 0.03."""
SIDES = ("pytams", "tipcast")


@dataclass(frozen=True)
class Contest:
    """One event, as either side takes it."""

    title: str
    model: Callable[[], Any]
    control: str
    drift: dict[str, Any]
    options: dict[str, bool]
    """Further arguments of `tipcast.scenario`."""
    seeds: int
    stepper: Callable[[], Stepper]
    trajectories: int
    """More make each iteration of pyTAMS dearer, and fewer leave it further from its ideal."""
    repeats: int
    reference: float | None = None
    errors: Sequence[float] = (RELATIVE_ERROR,)
    """The relative errors that tipcast is asked for. Its set-up counts less at a smaller one."""


def well_contest(toy: bool) -> Contest:
    """The double well, which has a reference."""
    case = CASES["double_well"]
    contest = Contest(
        title="The double well",
        model=lambda: case.model,
        control="c",
        drift=case.drift,
        options={"reduce": False},
        seeds=5,
        stepper=lambda: WellStepper(case, WELL_STEP),
        trajectories=25,
        repeats=24,
        reference=stored_references()["double_well"]["probability"],
        errors=(RELATIVE_ERROR, 0.05),
    )
    if toy:
        return replace(contest, seeds=1, trajectories=10, repeats=1, errors=(RELATIVE_ERROR,))
    return contest


def ocean_contest(toy: bool) -> Contest:
    """The ocean of config/models/thermohaline.py, whose overturning ever falls below 1."""
    ocean, noise, end = (Ocean(32, 16), 0.04, 2) if toy else (Ocean(64, 32), 0.009, 10)
    event = {"watch": "overturning", "level": 1.0, "tipped": "ever"}
    drift = event | {"course": 0.3, "time": [0, end], "noise": dict.fromkeys(ocean.patterns, noise)}
    contest = Contest(
        title="The ocean",
        model=lambda: ocean,
        control="beta",
        drift=drift,
        options={"truth": True},
        seeds=1,
        stepper=lambda: OceanStepper(ocean, drift, OCEAN_STEP),
        trajectories=25,
        repeats=8,
    )
    # tipcast's search for a basis has no toy size.
    return replace(contest, seeds=0, trajectories=10, repeats=1) if toy else contest


CONTESTS = {"well": well_contest, "ocean": ocean_contest}


def pytams_work(contest: Contest) -> float:
    """Print the figures of pyTAMS, and return its seconds times its ideal relative variance."""
    stepper, runs = contest.stepper(), []
    for number in range(1, contest.repeats + 1):
        runs.append(last := run_tams(stepper, contest.trajectories))
        print(f"- pyTAMS, run {number}: {last.probability:.3g} in {last.seconds:.1f} s", flush=True)
    values = [run.probability for run in runs]
    mean = float(np.mean(values)) or math.nan  # all runs may have died out
    seconds = float(np.median([run.seconds for run in runs]))
    stepping = float(np.median([run.stepping_seconds for run in runs]))
    ideal = -math.log(contest.reference or mean) / contest.trajectories
    seen = (spread(values) / mean) ** 2
    cells = {
        "pyTAMS: trajectories": contest.trajectories,
        "Mean": f"{mean:.3g} ± {spread(values) / math.sqrt(len(runs)):.2g}",
        "s per run": seconds,
        "Error of a run: ideal, seen": f"{math.sqrt(ideal):.2f}, {math.sqrt(seen):.2f}",
        "Seconds × error²: seen": seconds * seen,
        "Ideal": seconds * ideal,
        "Of that in the model": stepping * ideal,
    }
    _print_cells(cells)
    return seconds * ideal


def tipcast_work(contest: Contest, error: float) -> float:
    """Print the figures of tipcast, and return its median seconds times its relative variance."""
    model, runs = tipcast.load_model(contest.model()), []
    drift = contest.drift | {"rare": error}
    for seed in range(contest.seeds):
        last = estimate(model, contest.control, drift, seed=seed, **contest.options)
        print(f"- tipcast, seed {seed}: {last.value:.3g} in {last.seconds:.1f} s", flush=True)
        runs.append(last)
    seconds = float(np.median([run.seconds for run in runs]))
    variance = float(np.mean([run.relative_error**2 for run in runs]))
    cells = {
        "tipcast: trusted": f"{sum(run.trusted for run in runs)} of {len(runs)}",
        "Mean": float(np.mean([run.value for run in runs])),
        "First run, s": runs[0].seconds,
        "Median, s": seconds,
        "Error of a run": math.sqrt(variance),
        "Seconds × error²": seconds * variance,
    }
    _print_cells(cells)
    return seconds * variance


def _print_cells(cells: dict[str, Any]) -> None:
    print()
    table(list(cells), [list(cells.values())])
    print(flush=True)


def compare(contest: Contest, sides: Sequence[str] = SIDES) -> None:
    """Run the named sides of a contest, and print the speed-up if both have run."""
    known = f", whose probability is {contest.reference:.3g}" if contest.reference else ""
    print(f"### {contest.title}{known}\n", flush=True)
    errors = contest.errors if "tipcast" in sides and contest.seeds else ()
    ours = {error: tipcast_work(contest, error) for error in errors}
    if "pytams" not in sides:
        return
    if find_spec("pytams") is None:
        report_skipped("pytams")
        return
    theirs = pytams_work(contest)
    for error, work in ours.items():
        ratio = theirs / work
        print(f"For tipcast's error at `rare: {error}`, pyTAMS takes {ratio:.3g} times as long.\n")


def main(toy: bool = False) -> None:
    for contest in CONTESTS.values():
        compare(contest(toy))


def command(arguments: Sequence[str] | None = None) -> None:
    """Run the models and the sides that the command line names, or all of either."""
    known = (*CONTESTS, *SIDES)
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(known)}")
    parser.add_argument("--repeats", type=int, help="the runs of each side")
    options = parser.parse_args(arguments)
    for part in options.parts:
        if part not in known:
            parser.error(f"there is no part {part}; choose from {', '.join(known)}")
    if options.repeats is not None and options.repeats < 1:
        parser.error("--repeats must be at least 1")
    for name in [name for name in CONTESTS if name in options.parts] or CONTESTS:
        contest = CONTESTS[name](False)
        if options.repeats:
            contest = replace(contest, seeds=options.repeats, repeats=options.repeats)
        compare(contest, [side for side in SIDES if side in options.parts] or SIDES)


if __name__ == "__main__":
    command()
