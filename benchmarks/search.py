"""The cost of a whole study with `resolved: auto`, over one with a fixed m.

Each is the sum of its jobs' times, compilation included. The last column leaves `best` out of the
study with a fixed m.
"""

import os
import re
import tempfile
from contextlib import chdir
from typing import Any

import tipcast
from cases import TUNED
from common import table


def seconds(study: dict[str, Any]) -> dict[str, float]:
    """By job, with an empty cache of kernels."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        os.environ["TIPCAST_CACHE"], cache = folder, os.environ.get("TIPCAST_CACHE", "")
        logs = tipcast.run(study, "--cores", "1").folder.glob("logs/*.log")
        os.environ["TIPCAST_CACHE"] = cache
        return {log.stem: float(re.findall(r"done in (\S+)", log.read_text())[-1]) for log in logs}


def main() -> None:
    rows = []
    for name, variables, m in (("Rayleigh-Bénard I", 9, 3), ("Lorenz-96, long", 32, 6)):
        auto, fixed = (seconds(TUNED[name] | {"resolved": each}) for each in ("auto", m))
        totals = sum(auto.values()), sum(fixed.values())
        plain = totals[1] - fixed["best"] - fixed["scan_best"]
        rows.append([name, variables, m, *totals, totals[0] / totals[1], totals[0] / plain])
    header = ["System", "N", "Fixed m", "`auto`, s", "Fixed, s", "Ratio", "Ratio without `best`"]
    table(header, rows)
