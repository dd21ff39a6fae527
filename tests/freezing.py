"""A record of what a release offers and answers, to which later releases are held.

`python tests/freezing.py FOLDER ARCHIVE` makes one. Run it with the release on PYTHONPATH, once
that release has built the studies in FOLDER. The programs below use public names only.
"""

import inspect
import json
import re
import runpy
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
import yaml

import tipcast

METHODS = {
    "Model": "at describe jacobian rhs rhs_many",
    "ArrayModel": "at describe jacobian rhs rhs_many",
    "Results": "__getitem__ __iter__ figure_settings has keys",
}
"""The methods of the public classes that take and give nothing internal."""
PARTS = ("logs", "chunks", "twins", "points", "maps")
"""The folders of a study that `Results` does not list."""


def public(name):
    """A function, class or method by its dotted name below `tipcast`."""
    found = tipcast
    for part in name.split("."):
        found = getattr(found, part)
    return found


def signatures():
    """The arguments of everything public, as they would stand in a `def`."""
    names = [n for n in tipcast.__all__ if n not in ("InputError", "Model", "__version__")]
    names += [f"{owner}.{name}" for owner, own in METHODS.items() for name in own.split()]
    written = {}
    for name in names:
        arguments = inspect.signature(public(name)).parameters.values()
        bare = inspect.Signature([each.replace(annotation=each.empty) for each in arguments])
        written[name] = str(bare)[1:-1]
    return written


def accepted(rule, key):
    """Each key of a schema, with the types and words that it takes and its default."""
    if "default" in rule:
        yield f"{key} is by default {json.dumps(rule['default'])}"
    yield from (f"{key} takes the word {word}" for word in rule.get("enum", ()))
    if "type" in rule:
        yield f"{key} takes {rule['type']}"
        if rule["type"] == "number":
            yield f"{key} takes integer"
    for branch in rule.get("anyOf", ()):
        yield from accepted(branch, key)
    for name, child in rule.get("properties", {}).items():
        yield from accepted(child, f"{key}.{name}")
    for inner in (rule.get("items"), rule.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from accepted(inner, f"{key}.*")


def required(rule, key):
    """The keys that a schema demands, by the key of the mapping that holds them."""
    yield from ([key, name] for name in rule.get("required", ()))
    for branch in rule.get("anyOf", ()):
        yield from required(branch, key)
    for name, child in rule.get("properties", {}).items():
        yield from required(child, f"{key}.{name}")


def configuration():
    """What the schemas that come with the workflow accept, and what they demand."""
    folder = Path(tipcast.snakefile()).parent / "workflow/schemas"
    rules = {
        name: yaml.safe_load((folder / f"{name}.schema.yaml").read_text("utf-8"))
        for name in ("config", "model", "study")
    }
    kinds = rules.pop("study")["$defs"]
    rules |= {kind: kinds[kind] for kind in ("transition", "tipping")}
    return {
        "accepted": sorted({fact for key, rule in rules.items() for fact in accepted(rule, key)}),
        "required": [pair for key, rule in rules.items() for pair in required(rule, key)],
    }


def printed(folder, *arguments):
    """What `python -m …` prints."""
    command = [sys.executable, "-m", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def snakemake(folder, *arguments):
    """What Snakemake prints for all the studies in a folder."""
    studies = ",".join(f"{path.name}.yaml" for path in sorted((folder / "results").iterdir()))
    workflow = "--snakefile", tipcast.snakefile(), "--config", f"studies=[{studies}]"
    return printed(folder, "snakemake", *arguments, *workflow)


def rule_names(folder):
    """The names of the workflow's rules."""
    return re.findall(r"^\w+", snakemake(folder, "--list-rules"), re.MULTILINE)


def flags():
    """The options that the help of each command names."""
    commands = ("", "init", "check", "run")
    helps = {name: printed(".", "tipcast", *name.split(), "--help") for name in commands}
    return {name: sorted(set(re.findall(r"--[a-z-]+", text))) for name, text in helps.items()}


def fields(result, path=""):
    """The variables of a dataset with their dimensions, its attributes, or a mapping's keys."""
    if isinstance(result, xr.Dataset):
        for name, variable in result.variables.items():
            yield f"{path}/{name}({', '.join(variable.dims)})"
        yield from (f"{path}/{name}" for name in result.attrs)
    elif isinstance(result, dict):
        for key, item in result.items():
            yield f"{path}/{key}"
            yield from fields(item, f"{path}/{key}")
    elif isinstance(result, list):
        for item in result:
            yield from fields(item, f"{path}/*")


# Programs that use stored results. Each takes the folder of the studies and one to write in. It
# returns what tipcast gave it, whose fields must stay, and the values that it took from that.


def exported(reduced, scratch):
    """The names that the NumPy code of a model defines."""
    return runpy.run_path(tipcast.export(reduced, scratch / "exported.py"))


def attractor(prediction, name="state"):
    """What does not depend on the phase of a periodic run."""
    return {
        "regime": prediction.attrs["regime"],
        "period": float(prediction["period"]),
        "range": np.ptp(prediction[name].values, axis=0),
    }


def use_transition_model(folder, scratch, file):
    results = tipcast.Results(folder / "results/transition")
    reduced = results[file]
    prediction = tipcast.predict(reduced, transient=500, length=80)
    verdict = tipcast.verify(reduced, results["runs"])
    code = exported(reduced, scratch)
    terms = json.loads(tipcast.export(reduced, scratch / "terms.json").read_text("utf-8"))
    values = attractor(prediction) | {
        "trusted": verdict["trusted"],
        "rate": code["rhs"](0, code["X0"]),
        "state": code["reconstruct"](code["X0"]),
        "latex": "\\begin" in tipcast.export(reduced, scratch / "m.tex").read_text("utf-8"),
    }
    return {"prediction": prediction, "verdict": verdict, "terms": terms}, values


def opm_of_a_transition(folder, scratch):
    return use_transition_model(folder, scratch, "training")


def best_of_a_transition(folder, scratch):
    return use_transition_model(folder, scratch, "models/best")


def scan_of_a_transition(folder, scratch):
    results = tipcast.Results(folder / "results/transition")
    scanned = tipcast.scan(
        results["training"], results["runs"], to=3.4, points=4, resolution=0.2, transient=500,
        length=80,
    )  # fmt: skip
    summary, stored = tipcast.summarize(scanned), tipcast.summarize(results["scan"])
    values = {
        "kinds": [change["kind"] for change in summary["opm"]],
        "stored": [change["at"] for method in ("full", "best", "opm") for change in stored[method]],
    }
    return {"scan": scanned, "summary": summary, "stored": stored}, values


def use_tipping_model(folder, file, method):
    reduced = tipcast.Results(folder / "results/tipping")[file]
    paths = tipcast.tip(
        reduced, start=0.85, to=0.95, rate=0.002, watch="y", noise={"y": 0.003}, paths=8
    )
    given = {"paths": paths, "summary": tipcast.summarize(paths)}
    own = paths.sel({"method": method})
    # Measured from the fold, so that a relative tolerance means something.
    return (
        reduced,
        given,
        {"delay": own["threshold"].values - 0.882, "status": own["status"].values},
    )


def opm_of_tipping(folder, scratch):
    reduced, given, values = use_tipping_model(folder, "training", "opm")
    verdict, code = tipcast.verify(reduced, watch="y", length=10), exported(reduced, scratch)
    end = code["simulate"](np.full((50, 1), 1e-3), 0.85, 0.002)[-1]
    return given | {"verdict": verdict}, values | {"trusted": verdict["trusted"], "end": end}


def best_of_tipping(folder, scratch):
    reduced, given, values = use_tipping_model(folder, "models/best", "best")
    verdict, code = tipcast.verify(reduced), exported(reduced, scratch)
    values |= {
        "trusted": verdict["trusted"],
        "end": code["simulate"](np.full((50, code["CHANNELS"]), 1e-3))[-1],
        "latex": "\\begin" in tipcast.export(reduced, scratch / "m.tex").read_text("utf-8"),
    }
    return given | {"verdict": verdict}, values


def large_code(reduced, scratch):
    code = exported(reduced, scratch)
    moved = code["X0"] + 0.01
    return {"rate": code["rhs"](0, moved), "observed": [*code["observe"](moved).values()]}


def large_model_of_a_transition(folder, scratch):
    results = tipcast.Results(folder / "results/large_transition")
    reduced = results["models/best"]
    prediction, verdict = tipcast.predict(reduced), tipcast.verify(reduced)
    state = tipcast.lift(reduced, results["trajectories/best"].isel(time=-1))
    values = attractor(prediction, "observable") | large_code(reduced, scratch)
    values |= {"state": state, "trusted": verdict["trusted"]}
    return {"prediction": prediction, "verdict": verdict}, values


def large_model_of_tipping(folder, scratch):
    results = tipcast.Results(folder / "results/large_tipping")
    reduced = results["models/best"]
    paths = tipcast.tip(
        reduced, start=0.1, to=0.3, rate=0.003, watch="mean", level=0.8, tipped="ever", paths=2,
        truth=True, model=tipcast.load_model(folder / "field.py"),
    )  # fmt: skip
    verdict = tipcast.verify(reduced)
    values = large_code(reduced, scratch) | {
        "threshold": paths["threshold"].sel({"method": ["full", "best"]}).values,
        "state": tipcast.lift(reduced, results["path"].isel(time=10)),
        "trusted": verdict["trusted"],
    }
    return {"paths": paths, "summary": tipcast.summarize(paths), "verdict": verdict}, values


def stored_ensembles(folder, scratch):
    names = ("tipping", "overshoot", "switching", "large_tipping")
    stored = {name: tipcast.load(folder / f"results/{name}/tipping.nc") for name in names}
    given = {name: tipcast.summarize(paths) for name, paths in stored.items()}
    return given, {
        "tipped": [each["best"]["tipped"] for each in given.values()],
        "median": [given[name]["best"]["median"] for name in ("tipping", "large_tipping")],
    }


def a_map_anew(folder, scratch):
    study = yaml.safe_load((folder / "critical.yaml").read_text("utf-8"))
    model, series = tipcast.load_model(folder / study["model"]), str(folder / "series.csv")
    found = tipcast.scenario(model, "c", study["drift"], warning={"series": series})
    return found, {"critical": found["map"]["critical"].values}


def runs_of_the_full_models(folder, scratch):
    small, large = (tipcast.load_model(folder / name) for name in ("bistable.yaml", "field.py"))
    moved, state = small.at({"c": 0.2}), np.array([0.5, -0.5])
    given = {
        "run": tipcast.simulate(small, {"c": 0.2}, transient=0, length=1, step=0.01),
        "sweep": tipcast.sweep(small, "c", [0, 0.1, 0.2], transient=20, length=1, step=0.01),
        "large": tipcast.simulate(large, length=1, step=0.01),
    }
    return given, {
        "variables": list(small.variables),
        "initial": small.initial,
        "parameters": [moved.parameters["c"], small.parameters["c"]],
        "properties": [small.autonomous, small.degree, small.smooth, len(small.quantities)],
        "rhs": [moved.rhs(state), *moved.rhs_many(state[None])],
        "jacobian": moved.jacobian(state),
        "run": given["run"]["state"].values[-1],
        "sweep": given["sweep"]["state"].values[:, -1],
        "large": given["large"]["last"].values,
    }


PROGRAMS = {
    program.__name__: program
    for program in (
        opm_of_a_transition, best_of_a_transition, scan_of_a_transition, opm_of_tipping,
        best_of_tipping, large_model_of_a_transition, large_model_of_tipping, stored_ensembles,
        a_map_anew, runs_of_the_full_models,
    )
}  # fmt: skip


def outcome(name, folder, scratch):
    """The fields that a program was given, and its values as JSON can hold them."""
    given, values = PROGRAMS[name](folder, scratch)
    return {
        "fields": sorted(set(fields(given))),
        "values": {key: np.asarray(value).tolist() for key, value in values.items()},
    }


def freeze(folder, archive):
    """Pack the studies, the results that tipcast reads, and the record, which names the others."""
    results = sorted(p.relative_to(folder) for p in folder.glob("results/**/*") if p.is_file())
    with tempfile.TemporaryDirectory() as scratch:
        record = {
            "names": tipcast.__all__,
            "signatures": signatures(),
            "configuration": configuration(),
            "flags": flags(),
            "rules": rule_names(folder),
            "targets": [str(path) for path in results if path.parts[2] != "logs"],
            "programs": {name: outcome(name, folder, Path(scratch)) for name in PROGRAMS},
        }
    (folder / "record.json").write_text(json.dumps(record, indent=1), "utf-8")
    kept = [path.relative_to(folder) for path in sorted(folder.iterdir()) if path.is_file()]
    kept += [path for path in results if path.suffix in (".nc", ".json")]
    with tarfile.open(archive, "w:xz", preset=9) as packed:
        for path in kept:
            packed.add(folder / path, path)


if __name__ == "__main__":
    freeze(Path(sys.argv[1]).absolute(), sys.argv[2])
