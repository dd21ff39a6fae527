"""`tipcast check`: a study as it was understood, and the faults that show without a long run."""

import textwrap
from pathlib import Path

import yaml

from tipcast.analysis.branch import reference_state
from tipcast.analysis.noisy_run import default_times
from tipcast.analysis.numerics import choose_numerics
from tipcast.analysis.problem import problem_from_data
from tipcast.data.reading import read_runs
from tipcast.data.runs import control_values
from tipcast.errors import located
from tipcast.reduction.spectrum import decompose
from tipcast.study.loading import Study, load_study


def _findings(study: Study) -> list[str]:
    s, model, lines = study.settings, study.model, list[str]()
    train, control, step = s["train"], s["control"], s.get("step")
    if "data" in train:
        runs, lines = read_runs(train["data"], model.variables, control)
        values = ", ".join(f"{value:.8g}" for value in control_values(runs))
        lines.append(
            f"{len(runs)} trajectories, {sum(len(r.time) for r in runs)} samples, at "
            f"{control} = {values}"
        )
    if study.kind == "tipping":
        model = model.at({control: train["at"]})
        base = reference_state(model, control)
        spectrum = decompose(model, base)
        if s["resolved"] != "auto":
            spectrum.check_cutoff(s["resolved"])
        state = ", ".join(
            f"{name} = {x:.6g}" for name, x in zip(model.variables[:12], base, strict=False)
        )
        return [*lines, f"steady state: {state}", f"step: {default_times(model, base, step)[0]:g}"]
    if "data" in train:
        ends = train.get("from"), train.get("at")
        numerics = problem_from_data(
            model, control, runs, s["predict"], *ends, s["integrator"], step
        ).numerics
    else:
        numerics = choose_numerics(
            model.at({control: train["at"]}), model.initial, s["integrator"], step
        )
    scheme = numerics.scheme
    return [
        *lines,
        f"one period takes about {numerics.scales.period:g}",
        f"integrator: {scheme.integrator}, step {scheme.step:.4g}",
    ]


def explain(path: Path) -> str:
    """The equations, the settings with their defaults, and what a short run shows."""
    study = load_study(path)
    with located(path):
        findings = _findings(study)
    settings = {key: value for key, value in study.settings.items() if key != "model"}
    sections = {
        "Model": study.model.describe(),
        "Settings": yaml.safe_dump(
            settings, sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
        "Found": "\n".join(findings),
    }
    body = "".join(
        f"{name}\n{textwrap.indent(text.rstrip(), '  ')}\n\n" for name, text in sections.items()
    )
    return f"{body}{path} is a valid {study.kind} study."
