"""The thermohaline study on finer grids: the seconds of each stage, and the peak memory."""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

from common import table, timed
from ocean_cases import Case, agreeing, paths

GRIDS, TWINS = (64, 204), 10


def row(nx: int) -> list[Any]:
    case = Case.of(nx)
    best, (own, thresholds), b = case.found.verdict, paths(case.found.ensemble), case.setting.branch
    full, true = timed(lambda: case.twins(TWINS))
    return [
        f"{case.setting.d.size:,}", best["trusted"], best["basis"], best["resolved"],
        abs(best["loss"]["at"] - b.values[b.loss]), f"{agreeing(thresholds, true)} of {TWINS}",
        *case.seconds, 1e3 * own, full / TWINS,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    ]  # fmt: skip


def main() -> None:
    header = [
        "Unknowns",
        "Trusted",
        "k",
        "m",
        "Error of the fold",
        "Twins within 10⁻³",
        "Branch, s",
    ]
    header += ["Search, s", "Reduced path, ms", "Twin, s", "Peak, GB"]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        table(header, pool.map(row, GRIDS))
