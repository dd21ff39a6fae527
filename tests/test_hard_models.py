"""Models that break the easy assumptions: silent modes, odd scales, fast forcing."""

import numpy as np
import pytest

import tipcast
from support import ROSSLER, model, problem
from tipcast import InputError
from tipcast.analysis.branch import outset, reference_state, steady_branch
from tipcast.analysis.drifting import destination, drifting_path, systems, thresholds
from tipcast.analysis.noisy_run import (
    NoisyProblem,
    default_times,
    noisy_spectrum,
    simulate_training,
)
from tipcast.analysis.noisy_training import closure_of, train_noisy
from tipcast.analysis.orbits import schedule, truth
from tipcast.analysis.steps import Options
from tipcast.data.runs import Run
from tipcast.integrators.euler_maruyama import Experiment

FOLD = 2 / 27**0.5


def test_a_mode_that_only_the_drift_moves_keeps_its_memory():
    equations = {"x": "u^2 + x - x^3 + 0.1*y", "y": "-5*y + x", "u": "8*(F - u)"}
    m = model(equations, {"x": -1, "u": 0.2}, F=0.2)
    base = reference_state(m, "F")
    at_rest = NoisyProblem(
        m, "F", base, Run(0.2, np.zeros(1), base[None]), 5, 0.002, {"x": 0.1, "y": 0.1}
    )
    p = simulate_training(at_rest, 30, 0)
    closure = closure_of(train_noisy(p, noisy_spectrum(p, 1, 2), Options(1)))
    start = outset(m, steady_branch(m, "F", base, 0.2, 1.2), 0.2, 1.2, "x", None)
    e = Experiment("F", 0.2, 2e-3, 0.002, 250_000, {}, "x", start.level, start.side)
    methods = systems(closure, start.state, e, True, None)
    full, opm = thresholds(methods, e, 0, range(1))["threshold"].values[:, 0]
    assert opm == pytest.approx(full, abs=0.01)
    assert destination(m, drifting_path(methods, e, m.variables, 0), e) == "steady"


@pytest.mark.parametrize(
    ("equations", "initial", "span", "fold"),
    [
        ({"x": "log(F) + x - x^3"}, {"x": -1}, (1, 4), np.exp(FOLD)),
        ({"x": "sqrt(F) + x - x^3"}, {"x": -1}, (0.01, 0.3), FOLD**2),
        ({"x": "F - x + 2*x^2 - x^3"}, {}, (1e-5, 0.3), 4 / 27),
        ({"x": "F + x - x^3", "y": "x - 5*(y - 1e5)"}, {"x": -1, "y": 1e5}, (0, 0.6), FOLD),
        ({"x": "F + x - x^3 + sin(t)"}, {"x": -0.3}, (0, 0.6), FOLD),
    ],
    ids=["log", "sqrt", "near the origin", "large offset", "forced, near the saddle"],
)
def test_the_fold_is_found(equations, initial, span, fold):
    m = model(equations, initial, F=span[0])
    branch = steady_branch(m, "F", reference_state(m, "F"), *span)
    assert branch["control"].values[branch["kind"].values == "fold"][0] == pytest.approx(fold)


def test_an_unstable_start_is_refused():
    with pytest.raises(InputError, match="unstable"):
        reference_state(model({"x": "F + x - x^3"}, F=0), "F")


def test_the_step_resolves_a_fast_forcing():
    m = model({"x": "-x + sin(500*pi*t)"})
    assert default_times(m, np.zeros(1), None)[0] < 0.004 / 100
    with pytest.raises(InputError, match="too large"):
        default_times(m, np.zeros(1), 0.002)


def test_a_mode_that_is_constant_on_the_orbit_takes_the_invariant_manifold():
    m = model(
        {"x": "r*x - y - x*z", "y": "x + r*y - y*z", "z": "-5*z + x^2 + y^2"}, {"x": 1}, r=0.2
    )
    data = tipcast.sweep(m, "r", [0.24, 0.22, 0.2])
    reduced = tipcast.fit(m, data, control="r", at=0.1, resolved=2)
    assert tipcast.check(reduced, data)["trusted"]
    assert float(tipcast.predict(reduced)["state"][:, 0].std()) == pytest.approx(0.5, rel=0.02)


def test_the_truth_takes_a_step_that_suits_it():
    p = problem(
        model({"x": "y", "y": "r*(1 - x^2)*y - z", "z": "20*(x - z)"}, {"x": 1}, r=0.5),
        "r",
        0.3,
        0.5,
    )
    assert truth(p, 14, schedule(p.numerics)).attrs["regime"] == "period-1"


def test_refining_with_a_coordinate_at_rest_and_a_reduced_step_too_large():
    m = model(ROSSLER["equations"] | {"q": "-0.01*q"}, {"x": 1}, **ROSSLER["parameters"])
    data = tipcast.sweep(m, "c", [2.3, 2.4])
    reduced = tipcast.fit(m, data, control="c", at=3.4, resolved=4)
    assert tipcast.predict(tipcast.refine(reduced, 2)).attrs["regime"] == "period-2"
    with pytest.raises(InputError, match=r"reduced_step: 0.5 is too large"):
        tipcast.predict(reduced, step=0.5)
    with pytest.raises(InputError, match="look ahead"):
        tipcast.fit(m, data, control="c", at=2.33, resolved=4)
