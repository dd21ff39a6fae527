"""Timing, tables, and the shipped studies."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tipcast.analysis.numerics import choose_numerics
from tipcast.analysis.problem import Problem
from tipcast.analysis.simulation import sweep_runs
from tipcast.analysis.steps import Options
from tipcast.model.base import Model
from tipcast.study.loading import load_study

ROOT = Path(__file__).parents[1]


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest of several wall times, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Print a Markdown table, with floats to three digits."""
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{float(f'{c:.3g}'):g}" if isinstance(c, float) else str(c) for c in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def training_problem(
    model: Model, control: str, start: float, at: float, step: float | None = None
) -> Problem:
    """Eight training runs of default length."""
    numerics = choose_numerics(model.at({control: at}), model.initial, step=step)
    runs = sweep_runs(model, control, np.linspace(start, at, 8).tolist(), numerics, None, None)
    return Problem(model, control, at, runs, numerics)


def study(name: str) -> tuple[Problem, Options, float]:
    """The training problem, the options and r_P of a shipped transition study."""
    loaded = load_study(ROOT / f"config/studies/{name}.yaml")
    s, train = loaded.settings, loaded.settings["train"]
    problem = training_problem(
        loaded.model, s["control"], train["from"], train["at"], s.get("step")
    )
    return problem, Options(s["resolved"], parameterized=s["parameterized"]), s["predict"]
