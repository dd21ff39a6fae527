"""Rare events that end near their level, rest on their way, or have a quick second channel."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tipcast
from tipcast.api.scenarios import scenario_settings
from tipcast.forecast.full_drift import FullDrifts
from tipcast.forecast.rare.plan import Plan
from tipcast.forecast.rare.result import _mark, _waiting_time, answer_of
from tipcast.forecast.rare.small import SmallRare
from tipcast.report.rare import channel_name
from tipcast.tipping.event import NOT_TIPPED, Event
from tipcast.tipping.rare.action import Escape
from tipcast.tipping.rare.channels import _relevant
from tipcast.tipping.rare.multifidelity import Estimate
from tipcast.tipping.rare.noise import NoiseSamples
from tipcast.tipping.rare.pilot import Survival, _near_misses
from tipcast.tipping.rare.repeats import TIME_BINS, Tally
from tipcast.tipping.rare.splitting import Population

STEPS = 1000


def method_for(rate, drift, step):
    model = tipcast.load_model(
        {"equations": {"x": rate}, "parameters": {"c": 0}, "initial": {"x": 0}}
    )
    study = {"control": "c", "drift": drift | {"watch": "x", "rare": 0.3}, "step": step}
    settings = scenario_settings(model, study | {"reduce": False, "train": {}})
    return SmallRare(FullDrifts(model, settings))


@pytest.mark.slow
def test_the_step_does_not_lower_the_probability_of_ending_beyond_a_level_in_the_basin():
    drift = {"course": 0, "time": [0, 4], "level": 1, "noise": {"x": 0.4}}
    data = method_for("c - x", drift, step=0.1).answer()
    answer = answer_of(data)
    distance = 1 / (0.4 * np.sqrt((1 - np.exp(-8)) / 2))
    assert answer["trusted"] and answer["waiting_time"] is None
    assert answer["uncorrected"] == pytest.approx(stats.norm.sf(distance), rel=0.35)
    assert float(data["action"]) == pytest.approx(distance**2 / 2, rel=0.01)


@pytest.mark.slow
def test_a_second_well_on_the_way_is_found():
    drift = {"course": 0, "time": [0, 40], "level": 11, "noise": {"x": 0.9}, "tipped": "ever"}
    plan = Plan.from_dataset(method_for("c - sin(x)", drift, step=0.2).plan())
    assert plan.likeliest["channel_rests"].values[0] == 1


def waiting_time(rates, rests=0):
    """That of eight repeats, whose rates of tipping scatter about the given ones."""
    tallies, runs = [], np.array([100])
    for tilt in 0.9 * np.linspace(-1, 1, 8):
        by_time = rates * (1 + tilt * np.sign(np.linspace(-3, 1, TIME_BINS)))
        by_time *= rates.sum() / by_time.sum()
        mass, none = np.array([by_time.sum()]), 0 * runs
        tallies.append(Tally(mass, runs, runs[None], none[None], none, 0, 0, by_time, mass, 1))
    experiment = SimpleNamespace(duration=TIME_BINS, event=Event("x", ever=True))
    paths = xr.Dataset({"saddle": ("channel", [0.0]), "channel_rests": ("channel", [rests])})
    return _waiting_time(Estimate(tallies), experiment, paths)


def test_a_rate_must_be_shown_to_be_constant_if_paths_may_rest():
    growing = 1e-9 * np.arange(TIME_BINS)
    assert waiting_time(growing)["settled"]  # The scatter hides the growth.
    assert not waiting_time(growing, rests=1)["settled"]


def test_no_longer_time_is_advised_if_all_paths_tip_early():
    assert waiting_time(np.where(np.arange(TIME_BINS) < 10, 0.1, 0)) is None


def pulse(action, steps, source):
    """An escape whose noise is constant on one of two sources for some steps."""
    normals = np.zeros((STEPS, 2))
    normals[:steps, source] = np.sqrt(2 * action / steps)
    return Escape(normals, np.zeros((STEPS + 1, 1)), STEPS)


def test_a_channel_of_larger_action_matters_if_it_is_quick_or_much_taken():
    least, slow, quick = pulse(12, 300, 0), pulse(17, 300, 1), pulse(17, 10, 1)
    noise = np.random.default_rng(0).standard_normal((32, STEPS, 2))
    on_least, on_slow = (NoiseSamples.given(noise + each.normals) for each in (least, slow))
    assert len(_relevant([least, slow], on_least, 1e-5)) == 1
    assert len(_relevant([least, quick], on_least, 1e-5)) == 2
    assert len(_relevant([least, slow], on_slow, 1e-5)) == 2
    assert len(_relevant([least, slow], on_slow, 1e-8)) == 1


def test_a_single_near_miss_is_no_sample():
    random, scores = np.random.default_rng(0), np.append(0.5, np.full(199, -5.0))
    noise, status = NoiseSamples.drawn(random, 200, 4, 1), np.full(200, NOT_TIPPED)
    paths = Population(noise, scores[:, None], scores, scores, status, np.full(200, np.nan))
    survival = Survival(np.array([-9, 0, 1.0]), np.array([1, 0.02, 0.003]), tipping=0.001)
    assert len(_near_misses([paths], survival, random)) == 200
    enough = replace(paths, plain=np.where(np.arange(200) < 30, 0.5, -5))
    assert len(_near_misses([enough], survival, random)) == 30


def test_a_channel_within_the_range_of_another_is_named_by_what_it_avoids():
    curves = np.array([[[0, -1], [1, 0.9]], [[0, -1], [1, -1]]])
    names = [channel_name({"mark": _mark(curves, number, "xy")}) for number in range(2)]
    assert names == ["y rises to 0.9", "y stays at or below -1"]
