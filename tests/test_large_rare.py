"""The rare event of a large model, on a field whose uniform part is the double well."""

import numpy as np
import pytest
from scipy import sparse

from large import loaded
from test_checkpoints import killed_after_each_checkpoint
from test_rare import Walk
from tipcast.api.scenarios import scenario_settings
from tipcast.forecast.rare.result import answer_of
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.reduction.galerkin.rare import enrichment, scouts
from tipcast.reduction.galerkin.rare.method import LargeRare
from tipcast.reduction.galerkin.rare.problem import FullProblem
from tipcast.reduction.galerkin.rare.simulators import KeepingSimulator
from tipcast.reduction.galerkin.structure import Structure
from tipcast.reduction.galerkin.tipping.branch import steady_states
from tipcast.reduction.galerkin.tipping.error_estimate import CorrectedStates
from tipcast.reduction.galerkin.tipping.problem import DriftProblem
from tipcast.tipping.event import DIVERGED, NOT_TIPPED, TIPPED
from tipcast.tipping.rare import JOBS
from tipcast.tipping.rare.action import Escape
from tipcast.tipping.rare.noise import NoiseSamples
from tipcast.tipping.rare.pilot import Shift
from tipcast.tipping.rare.simulators import Runs

SIZE = 40
DRIFT = {"course": 0, "time": [0, 10], "watch": "mean", "level": 0.9, "tipped": "ever"}
EXACT = 3.2526e-5
"""That of x' = x - x³ under the noise 0.22, by the backward equation of the benchmarks."""


def field():
    """A uniform noise keeps the field uniform. The ripple's noise is too weak to matter."""
    edges = np.r_[-1.0, np.full(SIZE - 2, -2.0), -1.0]
    second = sparse.diags_array([np.ones(SIZE - 1), edges, np.ones(SIZE - 1)], offsets=[-1, 0, 1])
    diffusion, x = SIZE**2 * second.tocsr(), (np.arange(SIZE) + 0.5) / SIZE
    return loaded(
        parameters={"c": 0.0},
        initial=np.full(SIZE, -1.0),
        rhs=lambda u, p: diffusion @ u + p["c"] + u - u**3,
        jacobian=lambda u, p: diffusion + sparse.diags_array(1 - 3 * u**2),
        observables={"mean": np.full(SIZE, 1 / SIZE)},
        patterns={"even": np.ones(SIZE), "ripple": np.cos(np.pi * x)},
        fields={"u": {"x": x}},
    )


def method_of(may_run):
    model = field()
    drift = DRIFT | {"noise": {"even": 0.22, "ripple": 0.02}, "rare": 0.4}
    s = scenario_settings(model, {"control": "c", "train": {}, "drift": drift, "truth": may_run})
    return LargeRare(model, s, steady_states(Dynamics(model, "c", 0.0), s))


@pytest.mark.slow
@pytest.mark.parametrize(("may_run", "corrected_by"), [(True, "full"), (False, "linearized")])
def test_the_corrected_probability_is_that_of_the_backward_equation(
    may_run, corrected_by, tmp_path, monkeypatch
):
    """The search is killed after each round, so its plan comes from checkpoints."""
    monkeypatch.setenv("TIPCAST_CHECKPOINT_SECONDS", "0")
    method = method_of(may_run)
    plan, said = killed_after_each_checkpoint(method.plan, tmp_path / "job")
    assert said and all("resumed after" in line for line in said)
    rare = method.estimate(plan, [method.repeats(plan, job) for job in range(JOBS)])
    answer = answer_of(rare)
    assert answer["trusted"] and answer["corrected_by"] == corrected_by
    assert (
        abs(np.log(answer["probability"]["value"] / EXACT))
        < 3 * answer["probability"]["relative_error"]
    )
    assert float(rare["action"]) == pytest.approx(0.5 / 0.22**2, rel=0.02)
    assert answer["channels"][0]["saddle"]["mean"] == pytest.approx(0, abs=1e-6)
    assert rare["values_0"][0].values == pytest.approx(-1, abs=1e-3)


def test_scouts_show_a_channel_that_the_sampler_lacks():
    likeliest, random = Escape(np.full((8, 1), 4 / 8**0.5), None, 8), np.random.default_rng(0)
    noise = scouts.scout_noise(likeliest, random)
    assert not len(scouts.missed_scouts(Walk(4.0), Walk(4.2), noise, random))
    missed = scouts.missed_scouts(Walk(9.0), Walk(4.0), noise, random)
    assert len(missed) and not enrichment.scout_check(len(missed), len(noise)).passed


def two_wells_study(drift, coupling=0.0):
    """x' = c - x and a double well y, which drives x from its other side; with their branch."""

    def rhs(u, p):
        x, y = u[:2]
        return np.r_[p["c"] - x + coupling * max(y, 0) ** 2, y - y**3, -3 * u[2:]]

    x, y = np.eye(10)[:2]
    model = loaded(
        parameters={"c": 0.0},
        initial=-y,
        rhs=rhs,
        observables={"x": x},
        patterns={"on_x": x, "on_y": y},
    )
    drift = {"course": 0, "watch": "x", "level": 0.3, "rare": True} | drift
    s = scenario_settings(model, {"control": "c", "train": {}, "drift": drift, "truth": True})
    return model, s, steady_states(Dynamics(model, "c", 0.0), s)


def two_wells_problem(drift, coupling=0.0):
    model, s, branch = two_wells_study(drift, coupling)
    return DriftProblem.of(Dynamics(model, "c", 0.0), branch, s)


def two_wells(drift, halvings, coupling=0.0):
    return FullProblem(two_wells_problem(drift, coupling)).sampler(halvings)


def test_a_run_whose_scheme_blows_up_gives_no_snapshots():
    problem = two_wells_problem({"time": [0, 40], "tipped": "finally", "noise": {"on_y": 1}}, 1.0)
    structure = Structure.of(problem.dynamics, problem.start, -1, 1)
    flow, snapshots = FullProblem(problem).flow, CorrectedStates(problem.dynamics)
    keeping = KeepingSimulator(problem, structure, flow, problem.experiment.refined(0), snapshots)
    normals = np.random.default_rng(0).standard_normal((1, keeping.increments, 1))
    assert keeping.run(NoiseSamples.given(20 * normals)).status[0] == DIVERGED
    assert len(snapshots.near) + len(snapshots.far) == 0
    assert keeping.run(NoiseSamples.given(0.05 * normals)).status[0] == NOT_TIPPED
    assert len(snapshots.near) > 0 and snapshots.near.size < 0.1


def test_a_sampler_that_always_tips_is_told_from_a_reference_that_never_does():
    always, never = (Runs(None, np.full(8, status), None) for status in (TIPPED, NOT_TIPPED))
    assert not enrichment.shift_check(Shift.of_outcomes(never, always), 0).passed
    assert enrichment.shift_check(Shift.of_outcomes(always, always), 0).passed


def test_scouts_find_a_cheaper_channel_that_shows_only_after_a_delay():
    """The known channel has the action 15, and its noise acts at the end. That of y has 12.5."""
    sigma = 0.3 / 15**0.5
    drift = {"time": [0, 40], "tipped": "finally", "noise": {"on_x": sigma, "on_y": 0.2}}
    lacking, whole = two_wells(drift, 1), two_wells(drift, 1, coupling=1.0)
    profile = np.exp(np.linspace(-40, 0, whole.increments))
    normals = np.outer(30**0.5 * profile / np.linalg.norm(profile), [1, 0])
    random = np.random.default_rng(0)
    noise = scouts.scout_noise(Escape(normals, None, whole.increments), random)
    pushes = noise[: -scouts.SCOUTS.random_runs]
    missed = pushes[scouts.missed_scouts(lacking, whole, pushes, random)].normals
    assert len(missed) and not missed[:, :, 0].any()


def test_the_side_at_the_end_of_a_course_has_no_margin():
    simulator = two_wells({"time": [0, 3], "tipped": "finally", "noise": {"on_x": 0.1}}, 1)
    just_enough = 0.3 / (0.1 * (1 - np.exp(-3))) * simulator.experiment.step**0.5
    normals = np.multiply.outer([0.995, 1.005], np.full((simulator.increments, 1), just_enough))
    assert simulator.run(NoiseSamples.given(normals)).tips.tolist() == [False, True]


def test_a_multiplicative_noise_has_the_continuity_correction_of_its_size_at_the_level():
    drift = {"time": [0, 3], "tipped": "ever", "noise": {"on_x": "0.1 + x"}, "calculus": "ito"}
    experiment = two_wells(drift, 1).experiment
    assert experiment.event.margin == pytest.approx(0.5826 * 0.4 * experiment.step**0.5, rel=0.02)


def test_the_models_must_rank_the_conditioned_paths_alike():
    assert enrichment.shift_check(Shift(np.array([0.1, -0.2])), 0).passed
    assert not enrichment.shift_check(Shift(np.array([0.1, -0.9])), 0).passed
    assert not enrichment.shift_check(Shift(np.zeros(2)), 1).passed
