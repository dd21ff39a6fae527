"""Rare events of small models, against closed forms and quadrature."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats

import tipcast
from support import model, planned, run, write
from tipcast.forecast.rare import estimating
from tipcast.forecast.rare.planning import amplifications
from tipcast.report.rare import ensemble_check, two_digits
from tipcast.tipping.event import NOT_TIPPED, TIPPED, Event
from tipcast.tipping.experiment import Experiment
from tipcast.tipping.rare.multifidelity import Estimate
from tipcast.tipping.rare.noise import NoiseSamples
from tipcast.tipping.rare.pilot import run_pilot
from tipcast.tipping.rare.repeats import Design, Tally, run_repeat
from tipcast.tipping.rare.simulators import Runs
from tipcast.workflow.study.loading import load_study

WELL = {"equations": {"x": "c + x - x^3"}, "parameters": {"c": 0}, "initial": {"x": -1}}
ESCAPE = {"course": 0, "time": [0, 20], "watch": "x", "level": 0.5, "tipped": "ever"}
NOISE = 0.24


class Walk:
    """A random walk that tips if it ends above a level, with the probability of a normal tail."""

    def __init__(self, level, steps=8, scattered=False):
        self.level, self.increments = level, steps
        event = Event("x", level)
        self.experiment = Experiment("c", 0, 0, 1 / steps, steps, {"x": 1}, event)
        self.experiment = replace(self.experiment, scattered=scattered)

    def run(self, noise):
        walk = np.cumsum(noise.normals[:, :, 0], axis=1) / self.increments**0.5
        gaps = np.pad(walk, ((0, 0), (1, 0))) - self.level
        tips = gaps[:, -1] > 0
        return Runs(gaps, np.where(tips, TIPPED, NOT_TIPPED), np.where(tips, 1.0, np.nan))


def tallies_of(sampler, references, repeats, size=250, strata=5):
    random = np.random.default_rng(0)
    pilot = run_pilot(sampler, 1000, random)
    factors = amplifications(pilot.guess, strata)
    design = Design(pilot.score, pilot.levels, pilot.strides, size, factors, np.full(strata, 8))
    return [run_repeat(sampler, references, design, random)[0] for _ in range(repeats)]


def test_refined_noise_is_the_same_wiener_path_and_as_white():
    random = np.random.default_rng(0)
    coarse = NoiseSamples.drawn(random, 4000, 3, 2)
    fine = coarse.refined(12, random)
    np.testing.assert_allclose(fine.coarsened(3).normals, coarse.normals, atol=1e-5)
    np.testing.assert_allclose(np.cov(fine.normals.reshape(4000, -1).T), np.eye(24), atol=0.08)


@pytest.mark.parametrize("scattered", [False, True])
def test_repeats_of_a_biased_sampler_have_the_mean_and_the_interval_of_the_reference(scattered):
    sampler, reference = Walk(4.1, scattered=scattered), Walk(4.0, steps=16)
    tallies, truth = tallies_of(sampler, [reference], 160), stats.norm.sf(4.0)
    whole = Estimate(tallies)
    assert whole.value == pytest.approx(truth, rel=3 * whole.error) and whole.error < 0.06
    assert whole.uncorrected == pytest.approx(stats.norm.sf(4.1), rel=0.15)
    intervals = [Estimate(tallies[first : first + 8]).interval for first in range(0, 160, 8)]
    assert sum(low < truth < high for low, high in intervals) >= 17


def failed(checks):
    return {check.name for check in checks if not check.passed}


def verdict_on(references, strata=5, target=0.5):
    sampler = Walk(3.5)
    estimate = Estimate(tallies_of(sampler, references, 16, strata=strata))
    design = Design(None, [], [], 0, np.ones(strata - 1), [])
    plan = estimating.Plan(target, 0, 1, design, 16, 0.0, None)
    return failed(
        [
            estimating.error_check(estimate, target),
            estimating.step_check(estimate, target, 0.1),
            estimating.pairing_check(estimate),
            estimating.margin_check(estimate, plan),
        ]
    )


def test_each_check_of_an_estimate_fails_for_its_own_cause():
    assert verdict_on([Walk(3.5), Walk(3.5)]) == set()
    assert verdict_on([Walk(3.5)], target=0.01) == {"error"}
    assert verdict_on([Walk(3.5), Walk(3.8)]) == {"step"}
    assert verdict_on([Walk(3.9)]) == {"pairing"}
    assert verdict_on([Walk(3.0)], strata=3) == {"margin"}


def test_paths_that_diverge_or_shun_the_likeliest_channel_fail_a_check():
    one = np.ones(1)
    sound = Tally(one, one, one[None], 0 * one[None], 0 * one, 0.0, 0.0, one, np.r_[0.5, 0.5], 1)

    def failures(**changes):
        estimate = Estimate([replace(sound, **changes)] * 2)
        of_channels = estimating.channel_checks(estimate, np.array([10.0, 13.0]))
        return failed([estimating.divergence_check(estimate, 0.2), *of_channels])

    assert failures() == set()
    assert failures(lost=0.2) == failures(diverged=one) == {"divergence"}
    assert failures(by_channel=np.r_[0.01, 0.99]) == {"channels"}


def test_an_ordinary_ensemble_can_contradict_the_estimate():
    ordinary = {"paths": 10_000, "probability": {"value": 2e-3, "interval": [1.2e-3, 3e-3]}}
    assert ensemble_check({"probability": {"interval": [1e-3, 2e-3]}}, ordinary).passed
    assert not ensemble_check({"probability": {"interval": [1e-6, 2e-6]}}, ordinary).passed


def test_numbers_get_two_digits():
    values = 1.234e-6, 0.003149, 0.5, 12.6, 4.68e6, 9.96e-5
    expected = ["1.2e-6", "0.0031", "0.50", "13", "4.7e6", "1.0e-4"]
    assert [two_digits(value) for value in values] == expected


@cache
def escape():
    drift = ESCAPE | {"noise": {"x": NOISE}, "rare": True, "paths": 2000}
    return tipcast.scenario(tipcast.load_model(WELL), "c", drift, reduce=False)


def mean_passage_time():
    """From -1 to the level, by Pontryagin's double integral."""
    x = np.linspace(-2.5, 0.5, 6001)
    exponent = 2 * (x**4 / 4 - x**2 / 2) / NOISE**2
    inner = integrate.cumulative_trapezoid(np.exp(-exponent), x, initial=0)
    return 2 / NOISE**2 * integrate.trapezoid((np.exp(exponent) * inner)[x >= -1], x[x >= -1])


def test_the_waiting_time_is_the_mean_time_of_first_passage():
    result = escape()
    forecast, waiting = result["forecast"], result["summary"]["rare"]["waiting_time"]
    assert forecast["trusted"] and forecast["source"] == "full"
    assert forecast["probability"]["relative_error"] <= 0.2
    assert waiting["settled"] and waiting["value"] == pytest.approx(mean_passage_time(), rel=0.3)
    assert "mean waiting time" in result["summary"]["answer"]
    late = result["rare"]["probability_by_time"].sel(time=[10, 20], method="nearest").values
    assert late[1] == pytest.approx(forecast["probability"]["value"])
    assert late[1] - late[0] == pytest.approx(10 / mean_passage_time(), rel=0.3)


def test_the_probability_against_time_is_that_of_the_backward_equation(kolmogorov):
    """The equation is autonomous, so its solution after n steps is the probability by then."""
    problem = kolmogorov.Problem(
        lambda t, x: [x - x**3], lambda t, x: [NOISE], [-1.0], (0, 20), 0.5, True, True
    )
    discrete = kolmogorov.Discretization(problem, kolmogorov.Grid([(-2, 2)], [0.005], 0.04))
    exact = np.array([u[discrete.start_index] for u in kolmogorov.backward_sweep(discrete, 500)])
    curve = escape()["rare"].isel(time=slice(1, None))
    known = curve["probability_by_time"].notnull().values
    low, high = (curve[f"probability_by_time_{end}"].values[known] for end in ("low", "high"))
    assert exact[known].min() < exact[-1] / 30
    # Neighbouring times share their error, so the band may miss as a whole, but not by much.
    assert np.abs(np.log(exact[known] / np.sqrt(low * high)) / np.log(high / low)).max() < 1


def test_the_likeliest_path_has_twice_the_barrier_as_its_action_and_crosses_the_saddle():
    rare = escape()["rare"]
    assert float(rare["action"]) == pytest.approx(2 * 0.25 / NOISE**2, rel=0.01)
    assert float(rare["saddle"][0, 0]) == pytest.approx(0, abs=1e-8)
    assert (rare["conditioned"].sel(variable="x").max("time") > 0.4).all()


@pytest.mark.slow
def test_the_end_of_a_linear_model_under_noise_of_rank_one_has_a_normal_tail():
    linear = model({"x": "y - x + c", "y": "-2*y"}, c=0)
    drift = {"course": 0, "time": [0, 3], "watch": "x", "level": 1.5, "noise": {"y": 1}}
    result = tipcast.scenario(linear, "c", drift | {"rare": 0.3, "paths": 100}, reduce=False)
    variance = integrate.quad(lambda s: (np.exp(-s) - np.exp(-2 * s)) ** 2, 0, 3)[0]
    probability = result["forecast"]["probability"]
    assert result["forecast"]["trusted"] and probability["relative_error"] <= 0.3
    assert probability["value"] == pytest.approx(stats.norm.sf(1.5 / variance**0.5), rel=0.4)
    assert float(result["rare"]["action"]) == pytest.approx(1.5**2 / 2 / variance, rel=0.01)
    assert result["summary"]["rare"]["channels"][0]["saddle"] is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": {"noise": {}}}, "drift.rare: without noise"),
        ({"drift": {"rare": 20}}, "drift.rare"),
        ({"truth": False}, "Remove `truth: false`"),
    ],
)
def test_a_study_that_cannot_have_a_rare_event_is_refused(tmp_path, changes, message):
    drift = ESCAPE | {"noise": {"x": NOISE}, "rare": True} | changes.get("drift", {})
    study = {"model": WELL, "control": "c", **changes, "drift": drift}
    with pytest.raises(tipcast.InputError, match=message):
        load_study(write(tmp_path / "s.yaml", study))


@pytest.mark.slow
def test_the_jobs_of_a_study_give_the_numbers_of_one_process(tmp_path):
    drift = ESCAPE | {"noise": {"x": NOISE}, "rare": True, "paths": 2000}
    study = {"model": WELL, "control": "c", "reduce": False, "drift": drift}
    write(tmp_path / "s.yaml", study)
    output = run(tmp_path, "tipcast", "run", "s.yaml", "--cores", 2)
    results = tipcast.Results(tmp_path / "results/s")
    assert results.summary["forecast"]["probability"] == escape()["forecast"]["probability"]
    assert output.count(results.summary["headline"]) == 2  # as soon as it is known, and at the end

    more = copy.deepcopy(study)
    more["drift"]["paths"] = 3000
    write(tmp_path / "s.yaml", more)
    assert not {job for job in planned(tmp_path, "s.yaml") if job.startswith("rare")}
