"""Thermal runaway in a cube: its fold beside a script with pyamg, and a noisy forecast.

The model is T' = ∇²T + fuel exp(T), with T = 0 on the walls. Each row runs in a fresh process, so
that the peak memory is its own. The arguments `fold N …` or `forecast N …` run one table, on grids
of N³ points.
"""

import resource
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

import tipcast
from common import Row, optional_peer, table, timed
from first_loss import Case, told_loss
from tipcast.api.evidence import study_settings
from tipcast.arrays import Array
from tipcast.reduction.galerkin.consistency import dynamics_for
from tipcast.reduction.galerkin.tipping.branch import steady_states
from tipcast.reduction.galerkin.tipping.search import reduce_for_study

START, END = 8.0, 10.5
DRIFT = {"rate": 0.2, "watch": "mean", "tipped": "ever"}


def laplacian(side: int) -> sparse.csr_array:
    line = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csr_array(sparse.kronsum(sparse.kronsum(line, line), line) * (side + 1) ** 2)


def cube(side: int) -> SimpleNamespace:
    """The model on a grid of side³ points."""
    diffusion, size = laplacian(side), side**3
    return SimpleNamespace(
        parameters={"fuel": START},
        initial=np.zeros(size),
        observables={"mean": np.full(size, 1 / size)},
        patterns={"all": np.ones(size)},
        rhs=lambda x, p: diffusion @ x + p["fuel"] * np.exp(x),
        jacobian=lambda x, p: diffusion + sparse.diags_array(p["fuel"] * np.exp(x)),
    )


class PlainFold:
    """The fold as a script for this one model finds it, with no eigenvalue.

    It knows that the mean temperature rises along the branch, and prescribes that. Newton's method
    solves the bordered system by GMRES, with one multigrid hierarchy of the Laplacian. The secant
    method then finds the mean at which the fuel turns back.
    """

    SOLVE, NEWTON, LOCATION = 1e-5, 1e-8, 1e-3
    """The tolerances of GMRES, of Newton's steps, and of the slope as a share of the first."""

    def __init__(self, side: int) -> None:
        from pyamg import ruge_stuben_solver

        self.diffusion = laplacian(side)
        self.cycle = ruge_stuben_solver(-self.diffusion).aspreconditioner()

    def solve(self, point: Array, b: Array) -> Array:
        """The solution with the bordered Jacobian at a point (T, fuel)."""
        source, shape = np.exp(point[:-1]), (len(point), len(point))

        def product(v: Array) -> Array:
            change = self.diffusion @ v[:-1] + source * (point[-1] * v[:-1] + v[-1])
            return np.append(-change, v[:-1].mean())

        matrix = LinearOperator(shape, product, dtype=float)
        inverse = LinearOperator(
            shape, lambda v: np.append(self.cycle @ v[:-1], v[-1]), dtype=float
        )
        # The last row is weighted like the N others together.
        weights = sparse.diags_array(np.append(np.ones(len(source)), 30 * len(source) ** 0.5))
        weighted = LinearOperator(shape, lambda v: weights @ (matrix @ (inverse @ v)), dtype=float)
        solution, failed = gmres(weighted, weights @ b, rtol=self.SOLVE, maxiter=10)
        if failed:
            raise RuntimeError("GMRES does not converge.")
        return inverse @ solution

    def corrected(self, point: Array, mean: float) -> Array:
        """The steady state with a mean temperature."""
        for _ in range(20):
            rate = self.diffusion @ point[:-1] + point[-1] * np.exp(point[:-1])
            step = self.solve(point, np.append(rate, mean - point[:-1].mean()))
            point = point + step
            if np.abs(step).max() ** 2 < self.NEWTON:  # The error is about the step's square.
                return point
        raise RuntimeError("Newton's method does not converge.")

    def tangent(self, point: Array) -> Array:
        """The derivative of a point by the mean."""
        return self.solve(point, np.append(np.zeros(len(point) - 1), 1.0))

    def fold(self) -> float:
        point, mean, step = np.zeros(self.diffusion.shape[0] + 1), 0.0, 0.15
        tangent = self.tangent(point)
        first, is_past = tangent[-1], False
        while abs(tangent[-1]) > self.LOCATION * first:
            mean, before = mean + step, tangent[-1]
            point = self.corrected(point + step * tangent, mean)
            tangent = self.tangent(point)
            is_past = is_past or tangent[-1] < 0
            if is_past:
                step *= tangent[-1] / (before - tangent[-1])
        return float(point[-1])


def peak_memory() -> float:
    """That of this process, in GB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def fold_row(side: int) -> Row:
    model, case = tipcast.load_model(cube(side)), Case(Path(), "fuel", START, END, 0, 0, DRIFT)
    ours, loss = timed(lambda: told_loss(model, case))
    memory = peak_memory()
    theirs, fold = timed(lambda: PlainFold(side).fold())
    places = f"{loss['at']:.6f}", f"{fold:.6f}"
    return [f"{side**3:,}", loss["kind"], *places, ours, theirs, ours / theirs, memory]


def forecast_row(side: int) -> Row:
    model = tipcast.load_model(cube(side))
    train, drift = {"at": START, "noise": {"all": 0.05}}, {"from": START, "to": END, **DRIFT}
    settings = study_settings(model, {"control": "fuel", "train": train, "drift": drift})
    branch_seconds, branch = timed(lambda: steady_states(dynamics_for(model, settings), settings))
    search_seconds, reduction = timed(lambda: reduce_for_study(model, settings, branch))
    verdict = reduction.verdict
    trusted = "yes" if verdict["trusted"] else "no"
    sizes = verdict["basis"], verdict["resolved"]
    return [f"{side**3:,}", trusted, *sizes, branch_seconds, search_seconds, peak_memory()]


def _table(header: Sequence[str], row: Callable[[int], Row], sides: Sequence[int]) -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        table(["Unknowns", *header, "Peak, GB"], pool.map(row, sides))
    print(flush=True)


def folds(sides: Sequence[int]) -> None:
    _table(["Kind", "tipcast", "Script", "tipcast, s", "Script, s", "Ratio"], fold_row, sides)


def forecasts(sides: Sequence[int]) -> None:
    _table(["Trusted", "k", "m", "Branch, s", "Search, s"], forecast_row, sides)


def main(toy: bool = False) -> None:
    if optional_peer("pyamg"):
        folds([20] if toy else [22, 47, 100])
        forecasts([3] if toy else [22, 47])


if __name__ == "__main__":
    if len(sys.argv) > 2:
        {"fold": folds, "forecast": forecasts}[sys.argv[1]]([int(side) for side in sys.argv[2:]])
    else:
        main()
