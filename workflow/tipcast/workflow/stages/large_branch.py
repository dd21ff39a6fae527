"""The first job of a large study, which tells where the steady state loses its stability."""

import json
from typing import Any

import numpy as np
import xarray as xr

from tipcast.reduction.galerkin.consistency import dynamics_for
from tipcast.reduction.galerkin.tipping.branch import names_of, steady_states
from tipcast.reduction.galerkin.transitions.branch import training_branch
from tipcast.report.wording import loss_sentence
from tipcast.workflow.stages.evidence import evidence_of
from tipcast.workflow.stages.job import Job

_SAME_PLACE = 1e-3
"""Two locations are of one bifurcation if they lie within this share of the branch's range."""


def _is_same(early: dict[str, Any], final: dict[str, Any], branch: xr.Dataset) -> bool:
    allowed = _SAME_PLACE * np.ptp(branch["control"].values)
    return bool(early["kind"] == final["kind"] and abs(early["at"] - final["at"]) <= allowed)


def branch(job: Job) -> None:
    """The early look is told at once. If the whole branch differs from it, that is told too."""
    is_drift, told = job["kind"] == "tipping", []
    evidence = evidence_of(job, {"drift": is_drift})
    settings, dynamics = evidence.settings, dynamics_for(evidence.model, evidence.settings)

    def announce(loss: dict[str, Any], opening: str = "The steady state") -> None:
        told.append(loss)
        opening = "The forced cycle" if dynamics.model.period else opening
        job.say(loss_sentence(opening, loss, dynamics.control), "forecast")

    if is_drift:
        data = steady_states(dynamics, settings, announce)
    else:
        names = names_of(evidence.model, settings)
        data = training_branch(dynamics, settings, names, announce=announce)
    job.save("branch", data)
    first = next(iter(json.loads(data.attrs["steady"])), None)
    if first and not told:
        announce(first)
    elif first and not _is_same(told[0], first, data):
        announce(first, "A closer search corrects that: the steady state")
    elif told and not first:
        doubt = "A closer search does not confirm that loss of stability."
        if not data.sizes["point"]:
            doubt = "But the training run does not end on that steady state, and oscillates."
        job.say(doubt, "forecast")
