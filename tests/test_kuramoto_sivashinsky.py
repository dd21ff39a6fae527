import numpy as np
import pytest
from kuramoto_sivashinsky import arrays
from scipy.integrate import solve_ivp

import tipcast
from support import ROOT, problem
from tipcast.analysis.orbits import schedule, truth
from tipcast.analysis.prediction import galerkin, predict
from tipcast.analysis.steps import Options, fit_at
from tipcast.study.loading import load_study

SIXTEEN = tipcast.ArrayModel(**arrays(16))


def compare(p, at, options):
    """The regimes of the full model and the OPM, and the errors of the OPM's and Galerkin's std."""
    reduced, length = fit_at(p, at, options), 400
    runs = (
        truth(p, at, schedule(p.numerics, None, length)),
        *(predict(m, length=length) for m in (reduced, galerkin(reduced))),
    )
    true, *others = (run["state"].std("time").values for run in runs)
    return [run.attrs["regime"] for run in runs[:2]], true, *(abs(std / true - 1) for std in others)


def test_at_0_0302_the_orbit_has_lost_its_symmetry_but_not_doubled():
    """Only the even modes repeat twice per period above 0.0303, so their maxima seem to double."""
    symmetric, broken = (tipcast.simulate(SIXTEEN, {"nu": nu})["state"] for nu in (0.0305, 0.0302))
    assert abs(symmetric[:, 0].mean()) < 0.003 < 0.03 < abs(broken[:, 0].mean())
    m, start = SIXTEEN.at({"nu": 0.0302}), broken[-1].values
    path = solve_ivp(
        lambda t, x: m.rhs(x), (0, 1), start, "LSODA", dense_output=True, rtol=1e-10, atol=1e-12
    ).sol
    assert np.linalg.norm(path(np.linspace(0.88, 0.90, 20_001)).T - start, axis=1).min() < 1e-3


@pytest.mark.parametrize(
    ("trained_at", "at", "label"), [(0.0305, 0.0302, "period-1"), (0.0301, 0.02991, "chaotic")]
)
def test_sixteen_modes(trained_at, at, label):
    p = problem(SIXTEEN, "nu", trained_at + 2e-5, trained_at)
    regimes, _, opm, truncated = compare(p, at, Options(10))
    assert regimes == [label, label]
    assert opm[:2].max() < 0.02
    assert truncated[1] > 0.5


@pytest.mark.parametrize(("name", "label"), [("ks_doubling", "period-2"), ("ks_chaos", "chaotic")])
def test_the_shipped_studies(name, label):
    study = load_study(ROOT / f"config/studies/{name}.yaml")
    s = study.settings
    p = problem(study.model, "nu", s["train"]["from"], s["train"]["at"])
    assert p.numerics.scheme.integrator == "etdrk4"
    regimes, true, opm, _ = compare(
        p, s["predict"], Options(s["resolved"], parameterized=s["parameterized"])
    )
    assert regimes == [label, label]
    assert opm[np.argsort(-true)[:4]].max() < 0.05
