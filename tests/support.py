"""Models and helpers that several test files use."""

import json
import re
import subprocess
import sys
import tarfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
import yaml

import tipcast
from tipcast.bifurcation.subjects import settle_subjects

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


def ensemble(runnable, starts, length=None, transient=None):
    """Regimes, standard deviations and exponents from several starts.

    One chaotic run hangs on rounding, and may even end in a periodic window. Many do not.
    """
    one = runnable.subject()
    project = runnable.manifold.project if hasattr(runnable, "manifold") else np.asarray
    subjects = [replace(one, start=project(start)) for start in starts]
    schedule = runnable.numerics.schedule(None, length)
    schedule = replace(schedule, transient=transient or schedule.transient)
    with np.errstate(all="ignore"):
        orbits = settle_subjects(subjects, runnable.scheme(), schedule)
        rows = [(o.regime.label, o.orbit.std(axis=0), o.regime.exponent) for o in orbits]
    return [np.array(column) for column in zip(*rows, strict=True)]


def released(folder):
    """Unpack the studies and results of release 0.1.0."""
    with tarfile.open(ROOT / "tests/data/results_format_1.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def lacks(old, new):
    """The files, variables, attributes and keys of the results in one folder that another lacks."""

    def keys(value, path):
        for key, item in value.items() if isinstance(value, dict) else ():
            yield from (f"{path}/{key}", *keys(item, f"{path}/{key}"))

    def parts(folder):
        for path in folder.rglob("*"):
            yield (name := str(path.relative_to(folder)))
            if path.suffix == ".nc":
                data = xr.load_dataset(path)
                yield from (f"{name}/{key}{v.dims}" for key, v in data.variables.items())
                yield from keys(data.attrs, name)
            elif path.suffix == ".json":
                yield from keys(json.loads(path.read_text("utf-8")), name)

    return sorted(set(parts(old)) - set(parts(new)))


def load_while_open(paths, loaders=("xarray.load_dataset", "tipcast.load")):
    """The status of a process that does so. With variable-length strings, it had crashed."""
    script = (
        "import sys, tipcast, xarray\n"
        "for path in sys.argv[1:]:\n"
        "    held = xarray.open_dataset(path)\n"
        f"    for load in [{', '.join(loaders)}] * 2:\n"
        "        load(path)\n"
    )
    return subprocess.run([sys.executable, "-c", script, *paths]).returncode


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump(content, sort_keys=False, allow_unicode=True), "utf-8")
    return path


def forecast_of_drift(folder, model, drift, **keys):
    """The full model's forecast for a study in which `c` drifts."""
    from tipcast.forecast.drift import drift_forecast
    from tipcast.forecast.full_drift import FullDrifts
    from tipcast.workflow.study.loading import load_study

    path = write(folder / "s.yaml", {"model": model, "control": "c", "drift": drift, **keys})
    study = load_study(path)
    return drift_forecast(FullDrifts(study.model, study.flat))


def run(folder, *arguments, python=sys.executable, status=0, env=None):
    """Run `python -m …`, check its status (None: any failure), and return what it printed."""
    done = subprocess.run(
        [python, "-m", *map(str, arguments)], cwd=folder, text=True, env=env, timeout=600,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
    )  # fmt: skip
    assert done.returncode != 0 if status is None else done.returncode == status, done.stdout
    return done.stdout


def planned(folder, *arguments, **options):
    """The jobs that `tipcast run` would run, by the names of their logs."""
    output = run(folder, "tipcast", "run", *arguments, "--dry-run", **options)
    return set(re.findall(r"^ +log: .*/logs/(\w+)\.log$", output, re.MULTILINE))


def keys(rule, prefix=""):
    """The dotted keys of a schema."""
    for name, child in rule.get("properties", {}).items():
        assert child["description"]
        yield from keys(child, f"{prefix}{name}.") if "properties" in child else [prefix + name]
