"""A matrix of noise patterns, with one Wiener process for each column."""

import numpy as np
import pytest
from scipy import linalg, sparse, stats

import tipcast
from large import laplacian, loaded
from tipcast.api.scenarios import scenario_settings

SIZE = 12
DRIFT = {"course": 0, "time": [0, 0.5], "watch": "mean", "level": 0.05}


def heat(patterns):
    diffusion = laplacian(SIZE)
    return loaded(
        parameters={"c": 0.0},
        initial=np.zeros(SIZE),
        rhs=lambda x, p: diffusion @ x + p["c"],
        observables={"mean": np.full(SIZE, 1 / SIZE)},
        patterns=patterns,
    )


def noise_of(model, noise):
    study = {"control": "c", "train": {}, "drift": DRIFT | {"noise": noise}}
    return scenario_settings(model, study)["drift.noise"]


def test_a_matrix_stands_for_its_columns_of_which_one_may_have_its_own_intensity():
    matrix = np.random.default_rng(0).normal(size=(SIZE, 3))
    model = heat({"weather": matrix})
    noise = noise_of(model, {"weather[2]": 5, "weather": 1})
    assert list(noise.items()) == [("weather[1]", 1), ("weather[2]", 5), ("weather[3]", 1)]
    assert model.pattern("weather[3]") == pytest.approx(matrix[:, 2])


@pytest.mark.slow
def test_noise_in_every_cell_gives_the_variance_of_the_lyapunov_equation():
    model = heat({"cells": sparse.eye_array(SIZE)})
    forecast = tipcast.scenario(model, "c", DRIFT | {"noise": {"cells": 1}})["forecast"]
    covariance = linalg.solve_continuous_lyapunov(laplacian(SIZE).toarray(), -np.eye(SIZE))
    exact = stats.norm.sf(DRIFT["level"] / covariance.mean() ** 0.5)
    assert forecast["trusted"]
    assert forecast["probability"]["value"] == pytest.approx(exact, abs=0.012)


@pytest.mark.parametrize(
    ("matrix", "noise", "message"),
    [
        (np.ones((3, SIZE)), {"weather": 1}, "Give a real matrix with 12 rows"),
        (np.full((SIZE, 2), np.nan), {"weather": 1}, "patterns.weather: it holds NaN"),
        (np.ones((SIZE, 2)), {"weather[3]": 1}, "'weather' has 2 columns"),
        (np.ones((SIZE, 2)), [{"weather": 1}], "a Wiener process for each column"),
        (np.ones((SIZE, 3000)), {"weather": 1}, "over the limit of 2,048"),
    ],
)
def test_a_faulty_matrix_is_refused(matrix, noise, message):
    with pytest.raises(tipcast.InputError, match=message):
        noise_of(heat({"weather": matrix}), noise)
