"""Skill at r_P, at the same m and from the same training runs.

POD-Galerkin projects the equations at r_P on the leading principal components of all training
runs. Operator inference learns c(r) + A(r) x + H(x, x), affine in r, in that basis; its
two Tikhonov weights are those, of 27 pairs, whose forecasts of the training runs stay close the
longest.
"""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import opinf

from common import study, table, timed
from tipcast import ArrayModel
from tipcast.closures.methods import fit, rival
from tipcast.closures.opm_refined import refine
from tipcast.diagnostics.attractor import Subject, settle
from tipcast.integrators.flow import Scheme, integrate
from tipcast.problems.problem import Problem
from tipcast.reduction.basis import Basis
from tipcast.reduction.manifold import Manifold
from tipcast.transitions.prediction import FullModel, predict


def principal_plane(problem: Problem, m: int) -> Manifold:
    states = np.vstack([run.states for run in problem.runs])
    vectors = np.linalg.eigh(np.cov(states.T))[1][:, : -m - 1 : -1]
    basis = Basis(states.mean(axis=0), np.zeros(m), vectors, vectors.T)
    return Manifold(basis, np.arange(1, m + 1), np.zeros((0, m + 1)), 1)


def inferred(values: Any, states: Any, rates: Any, weights: Any, m: int) -> ArrayModel:
    def affine(value: Any) -> np.ndarray:
        return np.array([1.0, np.ravel(value)[0]])

    operators = [
        opinf.operators.AffineConstantOperator(affine, 2),
        opinf.operators.AffineLinearOperator(affine, 2),
        opinf.operators.QuadraticOperator(),
    ]
    solver = opinf.lstsq.TikhonovSolver(np.repeat(weights, [2 + 2 * m, m * (m + 1) // 2]))
    learnt = opinf.models.ParametricContinuousModel(operators, solver)
    c, a, h = (operator.entries for operator in learnt.fit(values, states, rates).operators)
    j, k = np.tril_indices(m)
    quadratic = np.repeat(range(m), len(j)), np.tile(j, m), np.tile(k, m), h.ravel()
    return ArrayModel(
        initial=np.zeros(m), control="s", constant=c[0], constant_slope=c[1], linear=a[0],
        linear_slope=a[1], quadratic=quadratic,
    )  # fmt: skip


def operator_inference(problem: Problem, m: int, at: float, scheme: Scheme) -> Subject:
    plane, interval = principal_plane(problem, m), problem.runs[0].interval
    span = problem.trained_at - problem.runs[0].control
    values = [(run.control - problem.trained_at) / span for run in problem.runs]
    data = [plane.project(run.states[:4000]) for run in problem.runs]
    states, rates = zip(*(opinf.ddt.ord6(x.T, interval) for x in data), strict=True)
    actual = np.array(data)
    size = np.linalg.norm(actual.std(axis=1), axis=1).mean()

    def forecast_error(model: ArrayModel) -> float:
        fields = [model.at({"s": s}).field() for s in values]
        runs = integrate(fields, actual[:, 0], scheme, actual.shape[1] - 1)
        with np.errstate(all="ignore"):
            return float(np.fmin(np.linalg.norm(runs - actual[:, 1:], axis=2), size).mean())

    pairs = itertools.product((1e-4, 1e-1, 1e1), np.logspace(-4, 4, 9))
    candidates = (inferred(values, states, rates, pair, m) for pair in pairs)
    best = min(candidates, key=forecast_error).at({"s": (at - problem.trained_at) / span})
    return Subject(best.field(), plane.project(problem.starts[0]), plane.lift)


def rows_of(name: str) -> list[list[Any]]:
    problem, recipe, at = study(name)
    m, numerics = recipe.resolved, problem.stepping
    lengths, explicit = numerics.schedule(), Scheme("rk4", numerics.scheme.interval / 10, 10)
    full = predict(FullModel(problem, at))
    true = full["state"].std("time").values
    largest = np.argsort(-true)[: 4 if len(true) > 9 else 9]
    rows = [[name, "full model", full.attrs["regime"], "", f"{float(full['exponent']):.3f}", ""]]

    def add(method: str, seconds: float, run: Subject, scheme: Scheme) -> None:
        (orbit,) = settle([run], scheme, replace(lengths, patience=2))
        ended = orbit.regime.label == "diverged"
        error = (
            ""
            if ended
            else f"{100 * np.abs(orbit.states.std(axis=0) / true - 1)[largest].max():.1f} %"
        )
        rows.append(
            [
                "",
                method,
                orbit.regime.label,
                error,
                "" if ended else f"{orbit.regime.exponent:.3f}",
                seconds,
            ]
        )

    seconds, reduced = timed(lambda: fit(problem, recipe, at))
    extra, refined = timed(lambda: refine(reduced))
    principal, plane = timed(lambda: principal_plane(problem, m))
    for method, cost, model in (
        ("`opm`", seconds, reduced),
        ("`opm_refined`", seconds + extra, refined),
        ("`galerkin`", "", rival(problem, reduced, "galerkin", at)),
        ("POD-Galerkin", principal, replace(reduced, manifold=plane)),
    ):
        add(method, cost, model.subject(), model.scheme())
    add(
        "operator inference",
        *timed(lambda: operator_inference(problem, m, at, explicit), 2),
        explicit,
    )
    return rows


def main() -> None:
    rows = [
        row
        for name in ("period_doubling", "chaos", "ks_doubling", "ks_chaos")
        for row in rows_of(name)
    ]
    table(["Study", "Method", "Regime", "Error of std", "Exponent", "Training, s"], rows)
