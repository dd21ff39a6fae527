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


def study(name: str) -> tuple[Problem, Options, float]:
    """The training problem, the options and r_P of a shipped transition study."""
    loaded = load_study(ROOT / f"config/studies/{name}.yaml")
    s, model = loaded.settings, loaded.model
    control, train = s["control"], s["train"]
    numerics = choose_numerics(model.at({control: train["at"]}), model.initial, step=s.get("step"))
    values = np.linspace(train["from"], train["at"], train["points"]).tolist()
    runs = sweep_runs(model, control, values, numerics, None, None)
    options = Options(s["resolved"], parameterized=s["parameterized"])
    return Problem(model, control, train["at"], runs, numerics), options, s["predict"]
