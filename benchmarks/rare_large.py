"""Rare events of large models, beside subset simulation on the full model.

- `cost`: the shipped study `collapse`. Its time is that from the loaded model to rare.nc, with the
  branch, the search for a basis and all full runs. The same algorithm on the full model would run
  as many paths, so its time is their number times that of a full path at the sampler's step.
- `ocean`: the same event under a stronger noise, which plain subset simulation of the full model
  can afford. That shares neither a basis nor a guide with the corrected estimate.
- `front`: a bistable field of 100 cells, whose full model is also written as equations, so that it
  runs in compiled lanes.

To run a part only: python benchmarks/rare_large.py [cost] [ocean] [front]
"""

import sys
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import yaml
from scipy import sparse

import tipcast
from common import ROOT, Row, table, timed
from tipcast.api.scenarios import scenario_settings
from tipcast.forecast.rare.result import answer_of
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.reduction.evidence import Evidence
from tipcast.reduction.galerkin.rare.problem import FullProblem
from tipcast.reduction.galerkin.tipping.branch import steady_states
from tipcast.reduction.galerkin.tipping.problem import DriftProblem
from tipcast.reduction.rare_method import rare_method
from tipcast.tipping.rare.noise import NoiseSamples
from tipcast.tipping.rare.pilot import run_pilot
from tipcast.tipping.rare.simulators import Simulator

Json = dict[str, Any]

STUDY = ROOT / "config/studies/collapse.yaml"
STRONGER_NOISE = 0.0135
"""It makes the ocean's probability about 5e-3."""
FULL_POPULATION, FULL_REPEATS = 200, 3
VARIANCE_FACTOR = 2
"""So few repeats cannot measure their error. It is taken as that of the chains, with this factor on
the variance for their common ancestors."""
FRONT = {"course": 0.25, "time": [0, 100], "watch": "mean", "level": 0.0, "tipped": "ever"}
STORMS = 0.125
"""It makes the front's probability about 1e-5."""
DIFFUSIVITY = 1e-3


class Case:
    """One drift of a model, with its settings and any branch."""

    def __init__(self, model: Any, control: str, drift: Json, truth: bool = True) -> None:
        study = {"control": control, "train": {}, "drift": {"rare": 0.2} | drift, "truth": truth}
        self.evidence = Evidence(scenario_settings(model, study), lambda: model)

    @property
    def _dynamics(self) -> Dynamics:
        settings = self.evidence.settings
        return Dynamics(self.evidence.model, settings["control"], settings["train.at"])

    def answer(self) -> Json:
        """The entry `rare` of its summary."""
        if self.evidence.settings["large"]:
            self.evidence.results["branch"] = steady_states(self._dynamics, self.evidence.settings)
        return answer_of(rare_method(self.evidence).answer())

    def full_model(self, step: float) -> Simulator:
        """The large model itself at a step, once `answer` has followed its branch."""
        drift = DriftProblem.of(
            self._dynamics, self.evidence.results["branch"], self.evidence.settings
        )
        return FullProblem(drift).sampler(round(np.log2(drift.experiment.step / step)))


def ocean(noise: float | None = None) -> Case:
    """The shipped study, perhaps with another noise on all its patterns."""
    study = yaml.safe_load(STUDY.read_text("utf-8"))
    drift = study["drift"]
    if noise:
        drift["noise"] = dict.fromkeys(drift["noise"], noise)
    return Case(tipcast.load_model(STUDY.parent / study["model"]), study["control"], drift)


def _cells(answer: Json) -> Row:
    probability = answer["probability"]
    low, high = probability["interval"]
    estimate = f"{probability['value']:.3g} ({low:.2g} to {high:.2g})"
    sizes = f"{answer['resolved']} in {answer['basis']}" if "basis" in answer else ""
    return [estimate, probability["relative_error"], sizes, "yes" if answer["trusted"] else "no"]


HEADER = ["Probability", "Error", "m in k", "Trusted"]


def cost() -> None:
    case = ocean()
    seconds, answer = timed(case.answer)
    full = case.full_model(answer["sampler_step"])
    noise = NoiseSamples.drawn(
        np.random.default_rng(0), 16, full.increments, full.experiment.channels
    )
    per_path = timed(lambda: full.run(noise))[0] / len(noise)
    in_full = per_path * answer["sampled_paths"]
    counts = [f"{answer['sampled_paths']:,}", answer["reference_runs"]]
    table(
        [*HEADER, "Reduced paths", "Full runs", "s", "Full path, s", "In full, s", "Ratio"],
        [[*_cells(answer), *counts, seconds, per_path, in_full, in_full / seconds]],
    )


def ocean_beside_full() -> None:
    case = ocean(STRONGER_NOISE)
    seconds, answer = timed(case.answer)
    table([*HEADER, "s"], [[*_cells(answer), seconds]])
    full, random = case.full_model(answer["sampler_step"]), np.random.default_rng(0)
    seconds, runs = timed(
        lambda: [run_pilot(full, FULL_POPULATION, random) for _ in range(FULL_REPEATS)]
    )
    variance = VARIANCE_FACTOR * np.mean([run.variance for run in runs]) / FULL_POPULATION
    guesses = [run.guess for run in runs]
    row = [
        np.mean(guesses),
        (variance / FULL_REPEATS) ** 0.5,
        ", ".join(f"{g:.2g}" for g in guesses),
    ]
    table(["Full model", "Error", "Its repeats", "s"], [[*row, seconds]])


def front_models(cells: int) -> tuple[Any, Any, Json]:
    """u' = D u'' + u - u³ + c with storms at one end: as a large model, and as equations.

    The third result is the noise of the equations, which one process drives.
    """
    storm = np.exp(-(((np.arange(cells) + 0.5) / cells / 0.1) ** 2))
    difference = sparse.eye_array(cells - 1, cells, k=1) - sparse.eye_array(cells - 1, cells)
    coupling = DIFFUSIVITY * cells**2
    diffusion = -coupling * (difference.T @ difference).tocsr()
    large = SimpleNamespace(
        parameters={"c": 0.25},
        initial=np.full(cells, -0.84),
        rhs=lambda u, p: diffusion @ u + u - u**3 + p["c"],
        jacobian=lambda u, p: diffusion + sparse.diags_array(1 - 3 * u**2),
        observables={"mean": np.full(cells, 1 / cells)},
        patterns={"storm": storm},
    )
    names = [f"u{i}" for i in range(cells)]
    neighbours = zip(names, names[:1] + names, names[1:] + names[-1:], strict=False)
    equations = {
        "equations": {
            u: f"{coupling}*({left} + {right} - 2*{u}) + {u} - {u}^3 + c"
            for u, left, right in neighbours
        },
        "definitions": {"mean": f"({' + '.join(names)})/{cells}"},
        "parameters": {"c": 0.25},
        "initial": dict.fromkeys(names, -0.84),
    }
    shares = {
        name: share for name, share in zip(names, storm.tolist(), strict=True) if share > 1e-8
    }
    return tipcast.load_model(large), tipcast.load_model(equations), shares


def front(toy: bool = False) -> None:
    large, equations, shares = front_models(20 if toy else 100)
    intensity, drift = STORMS, FRONT
    if toy:
        intensity, drift = 0.4, FRONT | {"time": [0, 10], "level": -0.7, "rare": 0.5}
    of_equations = [{name: intensity * share for name, share in shares.items()}]
    of_large = drift | {"noise": {"storm": intensity}}
    cases = {
        "Corrected by full runs": Case(large, "c", of_large),
        "Corrected by linearized runs": Case(large, "c", of_large, truth=False),
        "The full model": Case(equations, "c", drift | {"noise": of_equations}),
    }

    def row(name: str) -> Row:
        seconds, answer = timed(cases[name].answer)
        return [name, *_cells(answer), seconds]

    table(["The front", *HEADER, "s"], map(row, list(cases)[: 1 if toy else None]))


PARTS = {"cost": cost, "ocean": ocean_beside_full, "front": front}


def main(toy: bool = False, names: Sequence[str] = ()) -> None:
    if toy:
        front(toy)
        return
    for name in names or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main(names=sys.argv[1:])
