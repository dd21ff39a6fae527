"""The results from which a study's summary is made."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

Json = dict[str, Any]


@dataclass(frozen=True)
class StudyResults:
    """The results of one study, named after their files. Those that it did not ask for are None.

    Attributes
    ----------
    verdict
        The verdict on the reduced model of `best`, from best.json, if the study is reduced.
    forecast
        What the full model says, from forecast.json.
    unreduced
        A clause on why the study has no reduced model, if it has none.
    model
        The header of the training runs. It is missing if the reductor made its own runs.
    branch
        The branch of steady states.
    comparison, trajectories
        The runs at the predicted value: statistics of all variables, or series of observables.
    base, survey
        The extrapolated mean state, and the full model's behaviour over the training range.
    scan, alternatives
        The regimes along the control, and the OPM's transitions under other defensible choices.
    tipping, path
        The outcomes of all paths under the drift, and the first path.
    correction
        For a large model, the few accurate paths that correct those outcomes.
    cycles
        For a large model, the bifurcations of its cycles as the full equations correct them.
    warning, switching, map, rare
        The answers to the further questions of a tipping study.
    further
        The models of the extensions that the study names under `methods`.
    training, trust, resolved
        The OPM, its verdict, and the search for its number of modes.
    """

    verdict: Json | None = None
    forecast: Json | None = None
    unreduced: str | None = None
    model: xr.Dataset | None = None
    branch: xr.Dataset | None = None
    comparison: xr.Dataset | None = None
    trajectories: Sequence[xr.Dataset] | None = None
    base: xr.Dataset | None = None
    survey: xr.Dataset | None = None
    scan: xr.Dataset | None = None
    alternatives: list[Json] | None = None
    tipping: xr.Dataset | None = None
    path: xr.Dataset | None = None
    correction: xr.Dataset | None = None
    cycles: list[Json] | None = None
    warning: xr.Dataset | None = None
    switching: xr.Dataset | None = None
    map: xr.Dataset | None = None
    rare: xr.Dataset | None = None
    further: Sequence[xr.Dataset] | None = None
    training: xr.Dataset | None = None
    trust: Json | None = None
    resolved: Json | None = None
