"""Scans of reduced models."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

import xarray as xr

from tipcast.analysis.base_state import mean_sweep
from tipcast.analysis.bifurcations import Plan, scan_method
from tipcast.analysis.prediction import reduced_scheme, subject
from tipcast.analysis.problem import Problem
from tipcast.analysis.steps import Options, fit_at
from tipcast.analysis.stored import manifold_of
from tipcast.diagnostics.attractor import Subject
from tipcast.errors import InputError
from tipcast.integrators.flow import Scheme
from tipcast.reduction.manifold import Manifold


def scan_manifolds(
    problem: Problem,
    method: str,
    plan: Plan,
    manifold_at: Callable[[float], Manifold],
    step: float | None,
) -> xr.Dataset:
    """The regimes of the reduced equation on a manifold that depends on the control."""
    start, schemes, manifold_at = problem.starts[0], [], cache(manifold_at)
    for end in (problem.trained_at, plan.to):
        with suppress(InputError):
            schemes.append(
                reduced_scheme(problem.model_at(end), manifold_at(end), problem.numerics, step)
            )
    # One scheme for all values, so that it moves no transition.
    scheme = min(schemes, key=lambda s: s.step, default=problem.numerics.scheme)

    def build(value: float) -> tuple[Subject, Scheme]:
        return subject(problem.model_at(value), manifold_at(value), start), scheme

    return scan_method(problem, method, plan, build)


def scan_reduced(
    problem: Problem, options: Options, plan: Plan, step: float | None = None
) -> xr.Dataset:
    """The OPM's regimes. At each value it is derived and trained anew, from the same data."""
    means = mean_sweep(problem)
    return scan_manifolds(
        problem, "opm", plan, lambda v: manifold_of(fit_at(problem, v, options, means)), step
    )
