"""The paper's two experiments, at full size."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from support import problem, shipped
from tipcast.analysis.base_state import mean_sweep
from tipcast.analysis.baselines import baseline
from tipcast.analysis.bifurcations import Plan, scan_full
from tipcast.analysis.data_checks import range_checks
from tipcast.analysis.orbits import schedule, survey_schedule, truth
from tipcast.analysis.prediction import galerkin, predict
from tipcast.analysis.reduced_scans import scan_reduced
from tipcast.analysis.refinement import refine
from tipcast.analysis.steps import Options, fit_at
from tipcast.analysis.stored import manifold_of
from tipcast.analysis.survey import floquet_yardstick, survey
from tipcast.analysis.trust import choose_resolved, model_checks
from tipcast.analysis.verdict import verdict
from tipcast.data.runs import Run
from tipcast.diagnostics.scanning import transitions
from tipcast.reduction.spectrum import decompose

EXPERIMENTS = {"I": (13.89, 13.91, 14.0, 3), "II": (14.08, 14.10, 14.22, 5)}


class Experiment:
    def __init__(self, start, trained_at, at, resolved):
        self.problem = problem(shipped("rayleigh_benard.yaml"), "r", start, trained_at, 0.005)
        self.at, self.options = at, Options(resolved)
        self.means, self.survey = mean_sweep(self.problem), survey(self.problem)
        self.reduced = fit_at(self.problem, at, self.options)
        self.lengths = schedule(self.problem.numerics)
        self.full, self.opm = truth(self.problem, at, self.lengths), predict(self.reduced)

    def verdict(self, **changes):
        checks = model_checks(
            self.problem, self.means, self.survey, replace(self.options, **changes), self.at
        )
        return verdict(checks + range_checks(self.means, self.survey))

    def std_error(self, run):
        return float(abs(run["state"].std("time") / self.full["state"].std("time") - 1).max())


@cache
def experiment(name):
    return Experiment(*EXPERIMENTS[name])


@pytest.mark.parametrize(("name", "label"), [("I", "period-2"), ("II", "chaotic")])
def test_regime_statistics_and_trust(name, label):
    e = experiment(name)
    assert e.full.attrs["regime"] == e.opm.attrs["regime"] == label
    assert e.std_error(e.opm) < 0.1
    assert e.verdict()["trusted"]
    refined = predict(refine(e.reduced))
    assert refined.attrs["regime"] == label
    assert e.std_error(refined) < e.std_error(e.opm)


def test_tau_of_experiment_one():
    reduced = experiment("I").reduced
    np.testing.assert_allclose(reduced["tau"], [9.95, 9.95, 1.02, 1.17, 1.83, 1.83], atol=0.03)
    np.testing.assert_allclose(reduced["minimum_tau"].sel(mode=4)[:3], [1.4, 3.8, 5.9], atol=0.05)


def test_the_defect_from_moments_is_the_defect_on_the_data():
    e = experiment("I")
    surface, states = manifold_of(e.reduced), e.problem.samples[0]
    spectrum = decompose(e.problem.model_at(e.at), surface.base)
    y, phi = (
        spectrum.amplitudes(x)[:, 3:] for x in (states, surface.lift(surface.project(states)))
    )
    direct = (abs(y - phi) ** 2).mean(axis=0) / (abs(y) ** 2).mean(axis=0)
    np.testing.assert_allclose(e.reduced["chosen_defect"], direct, rtol=1e-9)


def test_the_minima_of_j6_and_the_exponent():
    e = experiment("II")
    six = e.reduced.sel(mode=6)
    np.testing.assert_allclose(six["minimum_tau"][:2], [0.65, 1.80], atol=0.03)
    np.testing.assert_allclose(six["minimum_defect"][:2], [0.1535, 0.1720], atol=0.01)
    np.testing.assert_allclose(e.reduced["tau"], [1.81, 0.40, 0.59, 0.59], atol=0.02)
    assert float(e.opm["exponent"]) == pytest.approx(float(e.full["exponent"]), rel=0.35)


def test_standard_manifolds():
    one, two = experiment("I"), experiment("II")
    for method in ("im_steady", "im_mean", "fmt_steady", "fmt_mean"):
        assert (
            baseline(method, two.reduced, two.full, two.lengths)
            .attrs["regime"]
            .startswith("period")
        )
    assert predict(galerkin(two.reduced)).attrs["regime"] == "diverged"
    assert (
        "min Re δ = -0.18"
        in baseline("im_steady", one.reduced, one.full, one.lengths).attrs["note"]
    )


def first_entries(scanned):
    one = scanned.isel(method=0)
    return {
        t["to"]: t["at"] for t in reversed(transitions(one["control"].values, one["regime"].values))
    }


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("I", {"period-2": (13.9904, 0.002)}),
        ("II", {"period-4": (14.1312, 0.002), "chaotic": (14.170, 0.005)}),
    ],
)
def test_scans(name, expected):
    e = experiment(name)
    plan = Plan(e.at, 10, 1e-3, survey_schedule(e.problem.numerics))
    full, opm = (
        first_entries(scan_full(e.problem, plan)),
        first_entries(scan_reduced(e.problem, e.options, plan)),
    )
    for label, (value, tolerance) in expected.items():
        assert full[label] == pytest.approx(value, abs=tolerance)
        assert opm[label] == pytest.approx(value, abs=0.035)
    assert floquet_yardstick(e.survey, e.at)["at"] == pytest.approx(min(full.values()), abs=0.003)


def test_poor_choices_of_tau_are_not_trusted():
    e = experiment("II")
    assert not e.verdict(tau=0)["trusted"]
    escaping = e.verdict(tau={6: 0.66})
    assert not escaping["trusted"]
    assert "of 32 starts escape to a spurious period" in " ".join(escaping["reasons"])


def test_auto_rejects_a_model_too_small_to_double():
    e = experiment("I")
    found = choose_resolved(e.problem, e.means, e.survey, e.options, e.at)
    assert [(each["resolved"], each["trusted"]) for each in found["evidence"]] == [
        (2, False),
        (3, True),
    ]


def test_a_mirror_attractor_or_a_transition_in_the_range_is_noticed():
    e = experiment("I")
    first = e.problem.runs[0]
    mirror = Run(first.control, first.time, first.states * [1, -1, 1, -1, 1, 1, 1, 1, -1])
    mixed = replace(e.problem, runs=[mirror, *e.problem.runs[1:]])
    assert "different attractors" in " ".join(
        verdict(range_checks(mean_sweep(mixed), e.survey))["reasons"]
    )
    across = problem(e.problem.model, "r", 13.96, 14.03, 0.005)
    reasons = verdict(range_checks(mean_sweep(across), survey(across)))["reasons"]
    assert "the regime changes, from period-1" in " ".join(reasons)
