"""A mass matrix that is singular without a row of zeros, against the same model with such rows."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, splu

import tipcast
from test_iterative_solvers import dynamics_of, laplacian
from tipcast.bifurcation.first_loss import early_loss
from tipcast.errors import InputError
from tipcast.models.sparse.checking import require_admissible, require_consistent
from tipcast.models.sparse.runs import FullRun
from tipcast.models.steady import steady_state
from tipcast.numerics.dependent_rows import Recombination

POINTS = 30
IDENTITY = sparse.eye_array(POINTS)
LINEAR = sparse.block_array([[None, IDENTITY], [laplacian(POINTS), -IDENTITY]], format="csr")
EVOLVES = np.repeat([1.0, 0.0], POINTS)
MIXINGS = {
    "none": sparse.eye_array(2 * POINTS),
    "in pairs": sparse.kron([[1.0, 0.3], [-2e3, 1e3]], IDENTITY),
    "along the grid": sparse.block_array(
        [[IDENTITY - laplacian(POINTS) / 5e3, None], [laplacian(POINTS) / 1e3, IDENTITY]]
    ),
}


def explosion(mixing, form="matrix"):
    """T' = q + fuel exp(T) and 0 = T'' - q, with the equations multiplied by a regular matrix."""
    mixing = sparse.csr_array(MIXINGS[mixing])
    mass = mixing @ sparse.diags_array(EVOLVES)

    def matrix(x, p):
        return mixing @ (LINEAR + sparse.diags_array(p["fuel"] * EVOLVES * np.exp(EVOLVES * x)))

    source = SimpleNamespace(
        parameters={"fuel": 3.0},
        initial=np.zeros(2 * POINTS),
        mass=mass,
        observables={"mean": EVOLVES / POINTS},
        patterns={"all": mixing @ EVOLVES, "first": np.eye(2 * POINTS)[0]},
        rhs=lambda x, p: mixing @ (LINEAR @ x + p["fuel"] * EVOLVES * np.exp(EVOLVES * x)),
        jacobian=matrix if form == "matrix" else None,
    )
    if form == "operator":
        source.jacobian = lambda x, p: aslinearoperator(matrix(x, p))
        source.preconditioner = lambda x, p, s: (
            splu(sparse.csc_array(s * mass - mixing @ LINEAR)).solve
        )
    return source


def fold_and_path(source):
    dynamics = dynamics_of(source)
    require_consistent(dynamics, [3.0, 4.0])
    require_admissible(dynamics, {"all": 1.0}, "noise")
    assert dynamics.freedom == POINTS
    state = steady_state(dynamics, source.initial, {})
    run, pattern = FullRun(dynamics, state, 3.0, 0.01), dynamics.patterns({"all": 0.1})[:, 0]
    for increment in np.random.default_rng(0).normal(size=20) * 0.1:
        last = run.advance(3.0, pattern * increment)
    return early_loss(dynamics, state, 3.0, 4.0, 2.5)["at"], last[:POINTS]


@pytest.mark.parametrize(
    ("mixing", "form"),
    [("in pairs", "matrix"), ("in pairs", "operator"), ("along the grid", "differences")],
)
def test_the_fold_and_a_noisy_path_are_those_with_rows_of_zeros(mixing, form):
    fold, path = fold_and_path(explosion(mixing, form))
    expected_fold, expected_path = fold_and_path(explosion("none"))
    assert fold == pytest.approx(expected_fold, rel=1e-6)
    np.testing.assert_allclose(path, expected_path, rtol=1e-3 if form == "operator" else 1e-6)


def test_a_noise_must_stay_out_of_a_hidden_constraint():
    with pytest.raises(InputError, match=r"noise\.first: .* combination of the rows of `mass`"):
        require_admissible(dynamics_of(explosion("in pairs")), {"first": 1.0}, "noise")


@pytest.mark.parametrize(
    ("mass", "nullity"),
    [
        (laplacian(3000), 0),
        (laplacian(40, 40, walls="closed"), 1),
        (sparse.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(500, 500)), 0),
        (sparse.kron(sparse.eye_array(20_000), [[1, 2, 0], [2, 4, 0], [0, 0, 0]]), 20_000),
        (np.array([[1, 1], [1, 1 + 1e-7]]), 0),
    ],
    ids=["badly conditioned", "one null vector", "finite elements", "many blocks", "nearly"],
)
def test_the_combinations_annul_the_mass_matrix(mass, nullity):
    mass = sparse.csr_array(mass, dtype=float)
    mass.eliminate_zeros()
    found = Recombination.of(mass)
    assert (len(found.dependent) if found else 0) == nullity
    if found:
        assert abs(found.matrix @ mass - found.of_mass(mass)).max() < 1e-9 * abs(mass).max()
        assert found.matrix.nnz <= 2 * mass.shape[0]


@pytest.mark.slow
def test_the_forecast_is_that_with_rows_of_zeros():
    drift = {"from": 3.0, "to": 4.0, "rate": 0.2, "watch": "mean", "tipped": "ever"}
    drift |= {"noise": {"all": 0.05}, "paths": 200}
    forecasts = [
        tipcast.scenario(tipcast.load_model(explosion(*how)), "fuel", drift)["forecast"]
        for how in [("none",), ("in pairs", "operator")]
    ]
    assert all(forecast["trusted"] for forecast in forecasts)
    first, second = (forecast["transitions"][0]["at"] for forecast in forecasts)
    assert second == pytest.approx(first, abs=2e-3)
