"""The method `opm_refined`: the OPM's coordinates, with Φ refitted to be invariant."""

import math
import warnings

import numpy as np
import xarray as xr

from tipcast.analysis.base_state import mean_sweep
from tipcast.analysis.bifurcations import Plan
from tipcast.analysis.numerics import TRANSIENT, numerics_of
from tipcast.analysis.prediction import full_model, reduced_scheme, subject
from tipcast.analysis.problem import Problem
from tipcast.analysis.reduced_scans import scan_manifolds
from tipcast.analysis.steps import Options, fit_at
from tipcast.analysis.stored import manifold_dataset, manifold_of
from tipcast.arrays import Array, bounded, spread
from tipcast.datasets import combined, dataset
from tipcast.errors import InputError
from tipcast.integrators.flow import integrate
from tipcast.model.base import Model
from tipcast.model.embedded import model_of
from tipcast.reduction.invariance import affordable_degree, least_residual
from tipcast.reduction.manifold import Manifold
from tipcast.reduction.spectrum import decompose

KICK = 0.2
"""The size of the perturbations, in standard deviations of each variable."""
_RUNS, _POINTS, _MOST_UNKNOWNS = 256, 3000, 4000
_KEPT = ("start", "probe", "slow_period", "fast_period", "amplitude", "model")


def transients(reduced: xr.Dataset, seed: int = 0, kick: float = KICK) -> Array:
    """States around the training attractor, from the full model at r_D and nowhere else.

    The orbit alone says nothing about Φ beside it, where its stability is decided. So training
    states are perturbed, left to relax for five e-folding times of the slowest unresolved mode,
    and followed for one period.
    """
    numerics, starts = numerics_of(reduced), reduced["start"].values
    model = model_of(reduced).at({reduced.attrs["control"]: float(reduced.attrs["trained_at"])})
    scheme, period = numerics.scheme, numerics.scales.period
    wait = 5 / max(-float(reduced["eigenvalue_real"][0]), 1 / period)
    noise = np.random.default_rng(seed).standard_normal((_RUNS, starts.shape[1]))
    kicked = starts[np.arange(_RUNS) % len(starts)] + kick * starts.std(axis=0) * noise
    runs = integrate(
        [model.field()] * _RUNS, kicked, scheme, scheme.samples(period), scheme.samples(wait)
    )
    # Runs that leave for another attractor, or blow up, are no part of the neighbourhood.
    with np.errstate(all="ignore"):
        reach = np.linalg.norm(runs - starts.mean(axis=0), axis=2).max(axis=1)
    near = reach < 2 * np.linalg.norm(starts - starts.mean(axis=0), axis=1).max()
    if near.sum() < _RUNS // 4:
        raise InputError("refine: most perturbed runs leave the training attractor. Turn it off.")
    states = runs[near].reshape(-1, starts.shape[1])
    return states[spread(_POINTS, len(states))]


def _stays_bounded(model: Model, manifold: Manifold, reduced: xr.Dataset) -> bool:
    """A polynomial of high degree is wild outside the points that it was fitted on."""
    numerics, run = numerics_of(reduced), subject(model, manifold, reduced["start"].values[0])
    scheme = reduced_scheme(model, manifold, numerics)
    skip = scheme.samples(numerics.duration(None, TRANSIENT))
    return bool(bounded(integrate([run.field], run.start[None], scheme, 1, skip)).all())


def refine(
    reduced: xr.Dataset, degree: int | None = None, *, seed: int = 0, states: Array | None = None
) -> xr.Dataset:
    """Refit a reduced model's Φ as a polynomial that minimizes the invariance residual.

    The default degree is the highest that is cheap and whose run stays bounded. `states` are the
    points of the fit; by default, transients at r_D drawn with `seed`.
    The result runs in `predict` like the original.
    """
    model, frame = full_model(reduced), manifold_of(reduced)
    degrees = [degree] if degree else range(affordable_degree(frame), 1, -1)
    degree = degrees[0]
    unknowns = len(frame.closure) * math.comb(frame.resolved + degree, degree)
    if unknowns > _MOST_UNKNOWNS:
        raise InputError(
            f"refine: degree {degree} means {unknowns} coefficients, over the limit of "
            f"{_MOST_UNKNOWNS}. Lower the degree, or `parameterized`."
        )
    spectrum, kept = decompose(model, frame.base), frame.modes - 1
    rates = np.abs(spectrum.values[kept[frame.resolved :]])
    points = transients(reduced, seed) if states is None else states
    for degree in degrees:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # monomials are nearly dependent; the ridge sees to it
            fitted = least_residual(model, frame, spectrum.projector[kept], rates, points, degree)
        if degree == degrees[-1] or _stays_bounded(model, fitted, reduced):
            break
    header = reduced[[name for name in reduced.data_vars if str(name).startswith(_KEPT)]]
    own = dataset(
        {}, {"method": "opm_refined"}, fit_state=("fit_point variable", points, "point of the fit")
    )
    return combined(header, manifold_dataset(fitted), own)


def scan_refined(
    problem: Problem, options: Options, plan: Plan, refined: xr.Dataset, step: float | None = None
) -> xr.Dataset:
    """The regimes of `opm_refined`, with the degree and the points of one refined model."""
    means, degree, states = (
        mean_sweep(problem),
        int(refined.attrs["order"]),
        refined["fit_state"].values,
    )

    def manifold_at(value: float) -> Manifold:
        return manifold_of(refine(fit_at(problem, value, options, means), degree, states=states))

    return scan_manifolds(problem, "opm_refined", plan, manifold_at, step)
