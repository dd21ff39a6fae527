"""`drift.forcing` moves further parameters, in the full model and in what is derived from it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.integrate import solve_ivp

import tipcast
from support import write
from tipcast import InputError
from tipcast.models.driven import held
from tipcast.models.embedded import model_of
from tipcast.models.expressions.formulas import TIME
from tipcast.models.expressions.functions import derivative
from tipcast.models.expressions.intervals import enclosure
from tipcast.models.expressions.tables import Lookup, Pieces
from tipcast.models.forcing_terms import forcing_of
from tipcast.models.totals import with_totals_held
from tipcast.reduction.slow_manifold.search import SlowManifoldReductor
from tipcast.tipping.branch import branch_for
from tipcast.tipping.drift import Drift
from tipcast.tipping.plan import planned, prepared
from tipcast.workflow.study.checking import explain
from tipcast.workflow.study.loading import load_study
from tipcast.workflow.study.problems import problem_for

MODEL = {
    "equations": {"x": "c + push + k*x - x^3 + (y - x)/2", "y": "5*(x - y)"},
    "parameters": {"c": 0, "b": 0.05, "push": "2*b", "k": 1, "idle": 1},
    "definitions": {"excess": "x - b"},
    "initial": {"x": -1, "y": -1},
}
RAMP = {"from": 0, "to": 0.4, "rate": 0.002, "watch": "x", "level": 0}
COURSE = {"course": "0.002*(t - 100)", "time": [100, 300], "watch": "x", "level": 0}
TABLE = [[0, 50, 50, 120, 400], [0, 0.02, 0.06, 0.1, -0.1]]


def study(tmp_path, drift, model=MODEL, **keys):
    pd.DataFrame({"t": TABLE[0], "b": TABLE[1]}).to_csv(tmp_path / "b.csv", index=False)
    return write(tmp_path / "s.yaml", {"model": model, "control": "c", "drift": drift, **keys})


def crossing(b, k=lambda t: 1):
    """When x passes 0 under the ramp, by SciPy."""

    def rates(t, state):
        x, y = state
        return [0.002 * t + 2 * b(t) + k(t) * x - x**3 + (y - x) / 2, 5 * (x - y)]

    start = np.roots([-1, 0, k(0), 2 * b(0)]).real.min()
    run = solve_ivp(rates, [0, 200], [start, start], "LSODA", events=lambda t, y: y[0], rtol=1e-9)
    return run.t_events[0][0]


def test_a_table_has_its_values_slopes_and_bounds():
    lookup = Lookup(TIME, Pieces.through(TABLE))
    times = np.array([-5, 25, 49.9, 50.1, 300, 500])
    values, _ = enclosure(lookup, {TIME: (times, times)})
    np.testing.assert_allclose(values, np.interp(times, *TABLE))
    assert float(derivative(lookup, TIME).subs(TIME, 25)) == pytest.approx(0.02 / 50)
    bounds = enclosure(lookup, {TIME: (np.array([25.0]), np.array([190.0]))})
    assert np.ravel(bounds) == pytest.approx([0.01, 0.1])
    assert sympy.expand(lookup - Lookup(TIME, Pieces.through([[0, 1], [0, 1]]))) != 0


@pytest.mark.parametrize("table", [[[0, 1]], [[1, 0], [0, 0]], [[0, 1], [0, np.nan]], ["a", "b"]])
def test_a_damaged_table_is_refused(table):
    with pytest.raises(InputError, match="a table needs"):
        Pieces.through(table)


def test_the_prepared_model_follows_the_courses_and_then_holds_them(tmp_path):
    drift = COURSE | {"forcing": {"B": "b.csv", "k": "k + a*t"}, "parameters": {"a": 1e-3}}
    found = load_study(study(tmp_path, drift))
    model = prepared(found.model, found.flat)
    elapsed = np.array([0, 10, 150, 200, 260])
    time = 100 + np.minimum(elapsed, 200)
    expected = 2 * np.interp(time, *TABLE) + (1 + 1e-3 * time) - 1
    scope = {"np": np}
    exec(model.numpy_source("c"), scope)
    for version in (model, model_of(model.to_dataset()), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(version.rhs_many(np.ones((5, 2)), elapsed)[:, 0], expected)
    assert scope["full_rhs"](150.0, np.ones(2))[0] == pytest.approx(expected[2])
    assert held(model).autonomous
    assert held(model).rhs(np.ones(2))[0] == pytest.approx(expected[0])
    knots = forcing_of(model, model.initial).knots(np.linspace(0, 190, 8))
    assert knots == pytest.approx([20, 20])


def test_the_points_of_a_map_have_their_own_forcing_but_one_kernel(tmp_path):
    vary = {"height": [0.1, 0.3], "rate": [0.002, 0.004]}
    found = load_study(study(tmp_path, RAMP | {"forcing": {"b": "height*t/50"}, "vary": vary}))
    points = {"height": 0.1, "rate": 0.002}, {"height": 0.3, "rate": 0.004}
    slow, fast = (prepared(found.model, found.flat, point) for point in points)
    assert [model.rhs(np.zeros(2), 150)[0] for model in (slow, fast)] == pytest.approx([0.6, 1.2])
    assert slow.field().source == fast.field().source


def test_paths_start_before_the_forcing_and_totals_that_it_changes_are_not_held(tmp_path):
    found = load_study(study(tmp_path, RAMP | {"forcing": {"b": "min(t, 1)"}}))
    assert problem_for("tipping", found.model, found.flat).steady == pytest.approx([-1, -1])
    boxes = {
        "equations": {"x": "y - (1 + c)*x + b", "y": "(1 + c)*x - y"},
        "parameters": {"c": 0, "b": 0},
        "initial": {"x": 1, "y": 1},
    }
    found = load_study(study(tmp_path, RAMP | {"forcing": {"b": "max(t - 50, 0)"}}, boxes))
    assert not with_totals_held(prepared(found.model, found.flat), "c")[1]
    assert with_totals_held(found.model, "c")[1]


def test_check_tells_where_the_parameters_go(tmp_path):
    text = explain(study(tmp_path, RAMP | {"forcing": {"b": "b.csv"}}, train={"noise": {"x": 0.1}}))
    assert "b starts at 0, ends at 0.0428571, and stays between 0 and 0.1" in text
    assert "following them: push" in text
    assert "The paper's method cannot follow `drift.forcing`" in text


@pytest.mark.parametrize(
    ("drift", "keys", "message"),
    [
        ({"forcing": {"x": "t"}}, {}, "drift.forcing.x: it is no parameter"),
        ({"forcing": {"c": "t"}}, {}, "drift.forcing.c: this is the control"),
        ({"forcing": {"idle": "t"}}, {}, "drift.forcing.idle: no equation"),
        ({"forcing": {"b": "t", "B": "t"}}, {}, "drift.forcing.B: it is given twice"),
        ({"forcing": {"b": "x*t"}}, {}, "drift.forcing.b: it depends on the state"),
        ({"forcing": {"b": "log(t - 5)"}}, {}, "drift.forcing.b: it has no finite value"),
        ({"forcing": {"b": "c*t"}}, {}, "drift.forcing.b: it depends on c, which moves too"),
        ({"forcing": {"b": "t", "k": "push"}}, {}, "drift.forcing.k: it depends on b"),
        ({"forcing": {"b": "none.csv"}}, {}, "drift.forcing.b: there is no file"),
        ({"rate": 1e-4}, {}, "drift.forcing.b: it covers t = 0 to 400.* 0 to 4000"),
        ({"vary": {"rate": [1e-4, 1e-2]}}, {}, "drift.vary: drift.forcing.b: it covers"),
        ({"vary": {"b": [0, 1]}}, {}, "drift.vary.b: nothing depends on it"),
        ({"watch": "excess"}, {}, "drift.watch: excess depends on a parameter"),
        ({"noise": {"x": "push"}}, {}, "drift.noise.x: an intensity cannot follow"),
        ({}, {"methods": ["im"]}, "methods: .*cannot follow `drift.forcing`"),
    ],
)
def test_a_forcing_that_cannot_be_followed_is_refused(tmp_path, drift, keys, message):
    with pytest.raises(InputError, match=message):
        load_study(study(tmp_path, RAMP | {"forcing": {"b": "b.csv"}} | drift, **keys))


@pytest.mark.slow
def test_the_full_and_the_reduced_model_follow_a_table_and_a_formula():
    table = pd.DataFrame({"t": TABLE[0], "b": TABLE[1]})
    drift = RAMP | {"forcing": {"b": table, "k": "1 - t/2000"}}
    result = tipcast.scenario(tipcast.load_model(MODEL), "c", drift, truth=True)
    expected = crossing(lambda t: np.interp(t, *TABLE), lambda t: 1 - t / 2000)
    assert expected < crossing(lambda t: 0.05) - 20
    assert result["summary"]["best"]["trusted"]
    np.testing.assert_allclose(result["tipping"]["time"], expected, atol=0.1)


@pytest.mark.slow
def test_a_reduced_model_that_cannot_feel_the_forcing_fails(tmp_path):
    """The forcing multiplies x, and so vanishes on the steady state x = 0."""
    model = {"equations": {"x": "(c + b)*x - x^3"}, "parameters": {"c": -1, "b": 0}}
    keys = {"from": -1, "to": -0.8, "level": 0.5, "tipped": "ever", "noise": {"x": 0.02}}
    found = load_study(study(tmp_path, RAMP | keys | {"forcing": {"b": "t/50"}}, model))
    problem, plan = (
        problem_for("tipping", found.model, found.flat),
        planned(found.flat, found.model),
    )
    branch = branch_for(problem.model, "c", problem.steady, plan)
    reductor = SlowManifoldReductor(Drift.of(problem.model, branch, problem.stepping, plan), seed=0)
    with np.errstate(all="ignore"):
        estimate = reductor.estimate(next(reductor.candidates()))
    assert [check.name for check in estimate.checks if not check.passed] == ["paths"]
