"""No key of a study is accepted and ignored, and `check` applies the limits of the later stages."""

import json
import re

import numpy as np
import pytest

import tipcast
from support import ROOT, ROSSLER, keys, run, write
from tipcast import InputError
from tipcast.data.runs import runs_to_dataset
from tipcast.workflow.study.checking import explain
from tipcast.workflow.study.loading import load_study
from tipcast.workflow.study.problems import problem_for
from tipcast.workflow.study.schema import schema

LARGE = """
import numpy as np
parameters, initial = {"c": 1.0, "k": 0.3}, np.ones(8)
observables, patterns = {"x": np.ones(8), "y": np.arange(8.0)}, {"x": np.ones(8)}
def rhs(x, p):
    return p["c"] - x**2
"""
BOXES = {
    "equations": {"x": "c - x*(k + abs(y - x))", "y": "3 - y*(1 + abs(y - x))"},
    "parameters": {"c": 1, "k": 0.3}, "initial": {"x": 0.9, "y": 1.7},
}  # fmt: skip
BASE = {
    "transition": {"train.at": 2.4, "train.from": 2.3, "predict": 3, "scan.to": 3.5},
    "tipping": {
        "train.at": 1, "train.noise": {"x": 0.01}, "drift.from": 1, "drift.to": 1.4,
        "drift.rate": 1e-3, "drift.watch": "x", "drift.paths": 20,
    },
}  # fmt: skip
OTHER = {
    "title": "A", "resolved": 1, "order": 3, "parameterized": 1, "tau": 1, "methods": ["im"],
    "step": 0.004, "truth": False, "budget": 1, "seed": 7, "train.points": 3, "train.transient": 9,
    "train.length": 31, "train.data": "a.csv", "train.columns": {"x": "y", "y": "x"},
    "train.time_unit": "2 s", "scan.points": 7, "scan.resolution": 0.1, "scan.watch": "y",
    "scan.ranges": False, "run.transient": 5, "run.length": 70, "reduced_step": 0.01,
    "refine": True, "show": ["y"], "field": "grid", "train.validation": 50, "train.zeta": "mean",
    "drift.noise": {"x": 0.02}, "drift.level": 2, "drift.tipped": "ever", "drift.paths": 30,
    "drift.chunk": 7, "drift.tolerances": [0.3], "slow": {"x": "c - x"}, "drift.from": 1.01,
    "drift.to": 1.5, "drift.rate": 2e-3, "drift.watch": "y", "predict": 3.2, "scan.to": 3.6,
    "train.from": 2.35, "train.noise": {"x": 0.02}, "drift.course": "1 + a*t/200",
    "drift.time": [0, 90], "drift.parameters": {"a": 0.4}, "drift.calculus": "ito",
    "drift.correlation_time": 2, "drift.vary": {"rate": [1e-3, 2e-3]}, "warning.series": "a.csv",
    "warning.window": 9, "warning.lag": 2, "reduce": False, "drift.forcing": {"k": "0.3 + t/1e4"},
    "drift.rare": 0.3,
}  # fmt: skip
COURSE = {
    "drift.from": None, "drift.to": None, "drift.rate": None, "drift.course": "1 + a*t/100",
    "drift.time": [0, 100], "drift.parameters": {"a": 0.3},
}  # fmt: skip
BESIDE = {
    "drift.course": COURSE, "drift.time": COURSE, "drift.parameters": COURSE,
    "warning.window": {"warning.series": "a.csv"},
}  # fmt: skip
BY_KIND = {
    "transition": {"train.at": 2.35, "integrator": "rk4"},
    "tipping": {"train.at": 1.01, "integrator": "rosenbrock"},
}


def study(path, kind, changes, model=None):
    content = {"model": model or {"transition": ROSSLER, "tipping": BOXES}[kind], "control": "c"}
    for key, value in (BASE[kind] | changes).items():
        *section, name = key.split(".")
        (content.setdefault(section[0], {}) if section else content)[name] = value
    return write(path, content)


def changes_of(kind):
    """Another value for each key of the schema, so that a new key needs one too."""
    return {
        k: (OTHER | BY_KIND[kind])[k] for k in keys(schema(kind)) if k not in ("model", "control")
    }


@pytest.mark.slow
def test_each_key_is_refused_or_changes_the_jobs(tmp_path):
    (tmp_path / "large.py").write_text(LARGE)
    (tmp_path / "a.csv").touch()
    accepted = {}
    for kind, size in ((kind, size) for kind in BASE for size in ("small", "large")):
        model = "large.py" if size == "large" else None
        for key, value in changes_of(kind).items():
            name = f"{kind}_{size}_{key.replace('.', '_')}"
            beside, base = BESIDE.get(key, {}), f"{name}_0" if key in BESIDE else f"{kind}_{size}"
            study(tmp_path / f"{base}.yaml", kind, beside, model)
            try:
                load_study(study(tmp_path / f"{name}.yaml", kind, beside | {key: value}, model))
                accepted[name] = base
            except InputError as error:
                assert re.search(f"{name}.yaml: {key}: .*Remove it", str(error))
    names = [*accepted, *dict.fromkeys(accepted.values())]
    write(tmp_path / "all.yaml", {"studies": [f"{name}.yaml" for name in names], "paper": False})
    plan = run(tmp_path, "snakemake", "-s", ROOT / "Snakefile", "--configfile", "all.yaml", "-np")
    jobs = {name: set() for name in names}
    for stage, files in re.findall(r"""'(\{"stage.*?\})' '(\{"study.*?\})' \|""", plan):
        wildcards = json.loads(files)["wildcards"]
        jobs[wildcards.pop("study")].add(stage + json.dumps(wildcards))
    assert all(jobs.values())
    assert [name for name, base in accepted.items() if jobs[name] == jobs[base]] == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", BASE)
def test_each_key_of_the_training_is_applied_to_data(tmp_path, kind):
    def trained(changes):
        found = load_study(study(tmp_path / "s.yaml", kind, changes))
        try:
            return problem_for(kind, found.model, found.flat)
        except InputError as error:
            return str(error)

    def content(problem):
        return [(r.control, r.time[0], r.time[-1], *r.states[-1]) for r in problem.runs] + [
            problem.stepping.to_dataset().attrs
        ]

    simulated = trained(
        {"train.length": 60} | ({"train.points": 4} if kind == "transition" else {})
    )
    table = runs_to_dataset(simulated.runs, simulated.model.variables, "c")
    columns = {"t [s]": table["time"].values, "c": table["control"].values}
    table["state"].to_pandas().assign(**columns).to_csv(tmp_path / "a.csv")
    base, later = content(trained({"train.data": "a.csv"})), {"train.validation", "train.zeta"}
    for key, value in changes_of(kind).items():
        if key.startswith("train.") and key not in {"train.data", *later}:
            found = trained({"train.data": "a.csv", key: value})
            assert (
                found.startswith("train.") if isinstance(found, str) else content(found) != base
            ), key
    found = trained({"train.data": "a.csv", "train.transient": 9, "train.length": 31})
    times = found.samples[2] - simulated.runs[0].time[0]
    assert [times.min(), times.max()] == pytest.approx([9, 40], abs=0.2)


def test_fit_remembers_which_part_of_the_data_it_used():
    full = tipcast.load_model(ROSSLER)
    data = tipcast.sweep(full, "c", [2.3, 2.35, 2.4], transient=0, length=500)
    given = {"control": "c", "at": 3.4, "resolved": 3}
    reduced = tipcast.fit(full, data, **given, transient=300)
    late = tipcast.fit(full, data.sel(time=slice(float(data["time"][0]) + 299.99, None)), **given)
    np.testing.assert_allclose(reduced["base"], late["base"], rtol=1e-9)
    assert tipcast.verify(reduced, data)["trusted"]


CHAIN = {
    "indices": {"i": {"from": 1, "to": 170, "ends": 0}}, "parameters": {"c": 1},
    "equations": {"x[i]": "c - i*x[i] + x[i-1]"},
}  # fmt: skip


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("transition", {"run.transient": 2e10}, "run.transient: .*steps"),
        ("transition", {"run.length": 1e8}, "run.length: .*numbers"),
        ("transition", {"run.length": 1e4, "reduced_step": 1e-8}, "reduced_step: .*steps"),
        ("tipping", {"train.validation": 5e9}, "train.validation: .*steps"),
        ("tipping", {"drift.rate": 1e-14}, "drift.rate: .*steps"),
        ("transition", {"model": CHAIN, "resolved": 76}, "resolved: .*monomials"),
        ("transition", {"model": CHAIN, "resolved": 171}, "resolved: .*170 variables"),
        ("transition", {"model": CHAIN, "resolved": 2, "refine": 8}, "refine: .*coefficients"),
        ("transition", {"model": CHAIN, "integrator": "adaptive"}, "integrator: .*160"),
    ],
)
def test_check_applies_the_limits(tmp_path, kind, changes, message):
    with pytest.raises(InputError, match=f"s.yaml: {message}"):
        explain(study(tmp_path / "s.yaml", kind, changes | {"train.length": 50}))
