"""Models and helpers that several test files use."""

import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import yaml

import tipcast
from tipcast.analysis.numerics import choose_numerics
from tipcast.analysis.problem import Problem
from tipcast.analysis.simulation import sweep_runs

ROOT = Path(__file__).parents[1]
LORENZ = {
    "equations": {"x": "sigma*(y - x)", "y": "x*(r - z) - y", "z": "x*y - b*z"},
    "parameters": {"sigma": 10, "r": 28, "b": "8/3"},
    "initial": {"x": 1},
}
ROSSLER = yaml.safe_load((ROOT / "config/studies/example.yaml").read_text("utf-8"))["model"]
SMALL = {
    "model": ROSSLER,
    "control": "c",
    "train": {"from": 2.3, "at": 2.4, "points": 3, "transient": 300, "length": 400},
    "predict": 3.4,
    "resolved": 3,
    "run": {"transient": 500, "length": 600},
}


@cache
def shipped(name):
    return tipcast.load_model(ROOT / "config/models" / name)


def model(equations, initial=None, **parameters):
    return tipcast.load_model(
        {"equations": equations, "parameters": parameters, "initial": initial}
    )


def problem(full, control, start, at, step=None):
    numerics = choose_numerics(full.at({control: at}), full.initial, step=step)
    runs = sweep_runs(full, control, np.linspace(start, at, 8), numerics, None, None)
    return Problem(full, control, at, runs, numerics)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump(content, sort_keys=False, allow_unicode=True), "utf-8")
    return path


def run(folder, *arguments, python=sys.executable, status=0, env=None):
    """Run `python -m …`, check its status (None: any failure), and return what it printed."""
    done = subprocess.run(
        [python, "-m", *map(str, arguments)], cwd=folder, text=True, env=env, timeout=600,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
    )  # fmt: skip
    assert done.returncode != 0 if status is None else done.returncode == status, done.stdout
    return done.stdout


def planned(folder, *arguments, **options):
    """The rules that `tipcast run` would run."""
    output = run(folder, "tipcast", "run", *arguments, "--dry-run", **options)
    return set(re.findall(r"^(?:local)?rule (\w+):", output, re.MULTILINE)) - {"all"}
