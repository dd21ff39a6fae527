"""Early warning: against the Lyapunov equation, and the estimators against their definitions."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import tipcast
from support import model, planned, run, write
from tipcast.diagnostics.indicators import estimated

EQUATIONS = {"x": "c + x - x^3 + (y - x)/2", "y": "5*(x - y)"}
NOISE = np.array([[0.01, 0], [0.02, 0.05]])
RAMP = {"from": 0, "to": 0.5, "rate": 2e-3, "watch": "x", "paths": 8}


def jacobian(x):
    return np.array([[0.5 - 3 * x**2, 0.5], [5, -5]])


def test_variance_and_autocorrelation_obey_the_lyapunov_equation():
    full, noise = model(EQUATIONS, {"x": -1, "y": -1}, c=0), [{"x": 0.01, "y": 0.02}, {"y": 0.05}]
    found = tipcast.scenario(full, "c", RAMP | {"noise": noise}, warning={"lag": 0.3})["warning"]
    found = found.sel(time=slice(185))

    def rates(t, u):
        pull = jacobian(u[0]) @ u[2:].reshape(2, 2)
        own = full.at({"c": 2e-3 * max(t, 0)}).rhs(u[:2])
        return [*own, *(pull + pull.T + NOISE @ NOISE.T).ravel()]

    start, time = [-1, -1, 0, 0, 0, 0], found["time"].values
    true = solve_ivp(rates, (-10, 185), start, "LSODA", time, rtol=1e-8, atol=1e-12).y.T
    for i in range(0, len(time), 20):
        matrix, covariance = jacobian(true[i, 0]), true[i, 2:].reshape(2, 2)
        values, vectors = np.linalg.eig(matrix)
        later = vectors * np.exp(0.3 * values) @ np.linalg.solve(vectors, covariance)
        assert found["variance"][i].values == pytest.approx(np.diag(covariance), rel=0.01)
        noise = np.linalg.solve(vectors, NOISE)
        sums = values[:, None] + values
        rest = np.linalg.solve(vectors, np.linalg.solve(vectors, covariance).T)
        grown = rest * np.exp(0.3 * sums) + noise @ noise.T * np.expm1(0.3 * sums) / sums
        expected = np.diag(later) / np.sqrt(
            np.diag(covariance) * np.diag(vectors @ grown @ vectors.T)
        )
        assert found["autocorrelation"][i].values == pytest.approx(expected, abs=0.005)
        assert found["recovery_rate"][i] == pytest.approx(-values.max(), rel=0.01)
    assert found.attrs["soonest"] == "x"  # y has a fast noise of its own, which hides the growth


def test_the_estimators_find_those_of_a_process_with_a_trend():
    noise = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(40_000))
    variance, correlation = estimated(noise + np.linspace(0, 9, len(noise)), 10_000, 2)
    assert np.isnan(variance[:9999]).all() and np.isnan(correlation[:9999]).all()
    assert variance[25_000] == pytest.approx(1 / (1 - 0.64), rel=0.1)
    assert correlation[25_000] == pytest.approx(0.64, abs=0.03)


def test_a_study_with_a_course_a_map_and_a_series(tmp_path):
    time = 0.1 * np.arange(4000) - 420
    x = lfilter([0.03], [1, -0.8], np.random.default_rng(0).standard_normal(len(time))) - 1
    np.savetxt(tmp_path / "seen.csv", np.c_[time, x], delimiter=",", header="t,x")
    drift = {
        "course": "A*exp(-(t/5)^2)", "time": [-20, 30], "watch": "x", "paths": 64,
        "noise": {"x": "0.05 + 0.1*c"}, "vary": {"A": [0.2, 0.58, 0.9]},
    }  # fmt: skip
    study = {
        "model": {"equations": EQUATIONS, "parameters": {"c": 0}, "initial": {"x": -1, "y": -1}},
        "control": "c", "drift": drift, "warning": {"series": "seen.csv"},
    }  # fmt: skip
    write(tmp_path / "s.yaml", study)
    assert "probability of tipping goes from 0% to 100%" in run(
        tmp_path, "tipcast", "run", "s.yaml"
    )
    folder = tmp_path / "results/s"
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert summary["best"]["trusted"] and summary["map"]["compared"]["largest_difference"] < 0.1
    estimates = xr.load_dataset(folder / "warning.nc")["series_autocorrelation"]
    assert estimates.values == pytest.approx(0.8, abs=0.08)
    assert {"map", "timeline", "warning"} <= {path.stem for path in folder.glob("figures/*.png")}
    write(tmp_path / "s.yaml", study | {"warning": {"series": "seen.csv", "window": 50}})
    assert planned(tmp_path, "s.yaml") & {"warning", "best", "map_0", "chunk_0"} == {"warning"}
