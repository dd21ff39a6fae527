"""The ocean of config/models, given only as a stepper, beside the same model with its equations.

The stepper is the linearly implicit Euler scheme with the Jacobian of the initial state. tipcast
sees neither that matrix, nor the mass matrix, nor the total of salt that the ocean conserves. The
drift is that of the study `thermohaline`, and the twins are runs of the stepper itself.
"""

import json
from types import SimpleNamespace
from typing import Any

import numpy as np
import yaml
from scipy.sparse.linalg import splu

import tipcast
from common import ROOT, table, timed
from ocean_cases import Ocean
from tipcast.api.scenarios import scenario_settings
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.reduction.galerkin.tipping.branch import steady_states

DT = 0.02
STUDY = yaml.safe_load((ROOT / "config/studies/thermohaline.yaml").read_text("utf-8"))
DRIFT = STUDY["drift"] | {"noise": STUDY["train"]["noise"]}
CLOSE = 1e-3
"""A reduced path counts as close if it tips within this of its twin, in the control."""


class OceanStepper(SimpleNamespace):
    """What a modeller would hand over. `calls` counts the steps."""

    def __init__(self, ocean: Ocean) -> None:
        names = "parameters", "initial", "observables", "patterns"
        super().__init__(dt=DT, calls=0, **{name: getattr(ocean, name) for name in names})
        matrix = ocean.mass / DT - ocean.jacobian(ocean.initial, ocean.parameters)
        self._solve = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A").solve
        self._rate = ocean.rhs

    def step(self, x: np.ndarray, p: dict[str, float]) -> np.ndarray:
        self.calls += 1
        return x + self._solve(self._rate(x, p))


def first_loss(source: Any) -> dict[str, Any]:
    """The first bifurcation on the branch of the drift. The toy size has none."""
    model = tipcast.load_model(source)
    settings = scenario_settings(model, {"control": "beta", "train": {}, "drift": DRIFT})
    branch = steady_states(Dynamics(model, "beta", DRIFT["from"]), settings)
    return next(iter(json.loads(branch.attrs["steady"])), {"kind": "none", "at": np.nan})


def folds(ocean: Ocean, found: dict[str, Any]) -> None:
    """Print the stepper's first bifurcation beside that of the equations."""
    direct = first_loss(ocean)
    places = [f"{each['kind']} at {each['at']:.7f}" for each in (direct, found)]
    row = [*places, abs(found["at"] - direct["at"])]
    table(["From the equations", "From the stepper", "Apart"], [row])


def twins(ocean: Ocean) -> None:
    stepper = OceanStepper(ocean)
    model = tipcast.load_model(stepper)
    seconds, result = timed(lambda: tipcast.scenario(model, "beta", DRIFT, truth=True))
    best, thresholds = result["summary"]["best"], result["tipping"]["threshold"]
    full, reduced = (thresholds.sel({"method": name}).values for name in ("full", "best"))
    apart = np.abs(full - reduced)[np.isfinite(full)]
    cells = {
        "m in k": f"{best['resolved']} in {best['basis']}",
        "Trusted": "yes" if best["trusted"] else "no",
        "Median threshold": f"{result['forecast']['transitions'][0]['at']:.5f}",
        f"Twins within {CLOSE:g}": f"{(apart <= CLOSE).sum()} of {len(apart)}",
        "Median distance": float(np.median(apart)),
        "Steps": f"{stepper.calls:,}",
        "s": seconds,
    }
    table(list(cells), [list(cells.values())])
    folds(ocean, result["forecast"]["steady"][0])


def main(toy: bool = False) -> None:
    if toy:
        ocean = Ocean(16, 8)
        folds(ocean, first_loss(OceanStepper(ocean)))
    else:
        twins(Ocean(64, 32))
