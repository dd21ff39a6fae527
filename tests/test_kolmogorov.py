"""The benchmarks' solver of the backward Kolmogorov equation, against closed forms."""

import math

import pytest
from scipy.stats import norm


def test_a_geometric_brownian_motion_falls_to_a_level_as_the_reflection_principle_says(kolmogorov):
    growth, noise, level = 0.1, 0.2, 0.3
    problem = kolmogorov.Problem(
        lambda t, x: [growth * x], lambda t, x: [noise * x], [1.0], (0, 1), level, True, True
    )
    trend, depth = growth - noise**2 / 2, math.log(level)
    reflected = math.exp(2 * trend * depth / noise**2) * norm.cdf((depth + trend) / noise)
    exact = norm.cdf((depth - trend) / noise) + reflected
    assert exact < 2e-10
    found = kolmogorov.probability(problem, kolmogorov.Grid([(0, 2)], [0.002], 0.001))
    assert found / exact == pytest.approx(1, abs=0.01)


def test_a_drift_and_a_noise_that_change_in_time_end_in_their_gaussian(kolmogorov):
    problem = kolmogorov.Problem(
        lambda t, x: [t], lambda t, x: [math.sqrt(1 + t)], [0.0], (1, 2), 7.0, False, False
    )
    exact = norm.sf(7.0, loc=1.5, scale=math.sqrt(2.5))
    found = kolmogorov.probability(problem, kolmogorov.Grid([(-4, 12)], [0.05], 0.01))
    assert found / exact == pytest.approx(1, abs=0.01)


def test_an_integrated_brownian_motion_ends_in_its_gaussian(kolmogorov):
    problem = kolmogorov.Problem(
        lambda t, x, v: [v, 0.0], lambda t, x, v: [0.0, 1.0], [0.0, 0.0], (0, 1), 2.0, False, True
    )
    exact = norm.sf(2.0, scale=math.sqrt(1 / 3))
    found = kolmogorov.probability(problem, kolmogorov.Grid([(-1, 4), (-2, 7)], [0.02, 0.2], 0.005))
    assert found / exact == pytest.approx(1, abs=0.01)
