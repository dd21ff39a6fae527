"""The rational terms of a steep nonlinearity, against the projected equations themselves."""

from functools import cache

import numpy as np
import pytest
from scipy import integrate

from large import dynamics, laplacian
from tipcast.reduction.galerkin.closures import on_subspace
from tipcast.reduction.galerkin.export import stored_script
from tipcast.reduction.galerkin.projection import project
from tipcast.reduction.galerkin.snapshots import Snapshots
from tipcast.reduction.galerkin.stepping import Orbits, Paths
from tipcast.reduction.galerkin.structure import Structure

pytestmark = pytest.mark.slow

SIZE = 10
GRID = np.linspace(-1, 1, SIZE)


def rhs(x, p):
    return 0.01 * laplacian(SIZE) @ x + p["c"] - x + 0.5 * np.tanh(8 * x)


@cache
def projection():
    full = dynamics(rhs=rhs, initial=GRID, observables={"mean": np.full(SIZE, 1 / SIZE)})
    basis = np.linalg.qr(np.vander(GRID, 3))[0]
    states = Snapshots.of(full, list(np.random.default_rng(0).normal(size=(200, 3)) @ basis.T))
    return project(Structure.of(full, GRID, -1, 1), basis, [states], ["mean"], {})


def test_the_rates_and_their_jacobian_are_those_of_the_equations():
    model = projection()
    assert model.odd_ridges
    for point in model.cloud.T[::60]:
        exact = model.left @ rhs(model.lift(point, {"c": 0.3}), {"c": 0.3})
        assert model.rate(point, 0.3) == pytest.approx(exact, abs=2e-3)
    steps = 1e-6 * np.eye(3)
    slopes = [(model.rate(point + h, 0.3) - model.rate(point - h, 0.3)) / 2e-6 for h in steps]
    assert model.jacobian(point, 0.3) == pytest.approx(np.transpose(slopes), abs=1e-5)


def test_a_truncation_and_the_script_keep_the_terms_exactly():
    model, vectors, point = projection(), np.eye(3)[:, 1:], np.array([0.4, -0.7])
    expected = model.rate(vectors @ point, 0.3)[1:]
    closed = on_subspace(model, vectors, vectors.T, np.ones(2), "balanced")
    assert closed.rate(point, 0.3) == pytest.approx(expected, abs=1e-8)
    script = {}
    exec(
        stored_script(closed.to_dataset().assign(start=("coordinate", point)).assign_attrs(at=0.3)),
        script,
    )
    assert script["rhs"](0, point) == pytest.approx(expected, abs=1e-8)


def test_both_kernels_integrate_them():
    model, start = projection(), np.array([0.3, -0.5, 0.2])
    exact = integrate.solve_ivp(lambda t, x: model.rate(x, 0.3), (0, 1), start, rtol=1e-9).y[:, -1]
    assert Orbits(model, 0.3, start).run(start, 0.01, 100)[-1] == pytest.approx(exact, abs=1e-5)
    paths = Paths(model, "mean", 0.001, start, 0.3)
    work = paths.start(start, 0.3, 1)
    paths.advance(work, np.full(1000, 0.3), np.zeros((1000, 2, 1)))
    assert work[:3, 0] == pytest.approx(exact, abs=1e-4)
