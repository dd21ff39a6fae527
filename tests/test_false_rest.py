"""A fitted model that holds its paths at a false steady state must not pass its error estimate."""

from dataclasses import replace

import numpy as np
import pytest

from large import loaded
from tipcast.api.scenarios import scenario_settings
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.reduction.galerkin import ridge_functions
from tipcast.reduction.galerkin.projection import project
from tipcast.reduction.galerkin.snapshots import Snapshots
from tipcast.reduction.galerkin.structure import Structure
from tipcast.reduction.galerkin.tipping.branch import steady_states
from tipcast.reduction.galerkin.tipping.checks import residual_check
from tipcast.reduction.galerkin.tipping.error_estimate import CorrectedStates, estimate_errors
from tipcast.reduction.galerkin.tipping.problem import DriftProblem
from tipcast.tipping.event import NOT_TIPPED
from tipcast.tipping.wiener import Stream


@pytest.mark.slow
def test_a_wall_that_absorbs_the_corrections_fails_the_residual_check():
    """x follows c to the level 3. A ridge function that the equations lack stops it near 1."""
    model = loaded(parameters={"c": 0.0}, initial=np.zeros(4), rhs=lambda x, p: p["c"] - x)
    drift = {"from": 0, "to": 4, "rate": 0.2, "watch": "x1", "level": 3, "tipped": "ever"}
    settings = scenario_settings(model, {"control": "c", "train": {}, "drift": drift})
    dynamics = Dynamics(model, "c", 0.0)
    problem = DriftProblem.of(dynamics, steady_states(dynamics, settings), settings)
    structure, states = Structure.of(dynamics, model.initial, -1, 5), [np.ones(4)]
    exact = project(structure, np.full((4, 1), 0.5), [Snapshots.of(dynamics, states)], ["x1"], {})
    ridge = np.array([[-15.0, 10.0]])
    walled = replace(
        exact,
        ridges=ridge,
        factors=ridge_functions.with_rows(exact.factors, 1, ridge),
        rates=np.insert(exact.rates, 2, [[-20.0], [0.0]], axis=2),
        readout=np.insert(exact.readout, 2, 0.0, axis=2),
        closure=np.insert(exact.closure, 2, 0.0, axis=1),
    )

    def error_of(reduced):
        paths, unused = problem.ensemble(reduced, 4), CorrectedStates(dynamics)
        return estimate_errors(problem, paths, Stream.VALIDATION, [0], unused)

    assert residual_check(error_of(exact)).passed
    errors = error_of(walled)
    assert errors[0].status == NOT_TIPPED and not residual_check(errors).passed
