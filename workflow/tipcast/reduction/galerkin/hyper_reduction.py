"""Hyper-reduction by regression: projected rates and observables at a cost independent of N.

Unless f is quadratic, W f(x₀ + V X) is evaluated at samples of X around the snapshots, and fitted
by monomials and ridge functions. The fit needs no bound of its own, since the a posteriori error
estimate takes the residual in the original equations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import comb
from typing import NamedTuple

import numpy as np

from tipcast.arrays import Array
from tipcast.reduction.galerkin import monomials, ridge_functions
from tipcast.reduction.galerkin.monomials import FIT
from tipcast.reduction.galerkin.rational_terms import Profiles, profiles_of
from tipcast.reduction.galerkin.structure import Structure


@dataclass(frozen=True)
class HyperReductionSettings:
    """The samples, and the choice among sets of terms. All values are empirical."""

    samples_per_term: int = 3
    """The regression is overdetermined by this factor."""
    held_out: int = 200
    """So many samples are kept out of the fit, to compare the sets of terms."""
    batch: int = 64
    """About so many full states are in memory at once."""
    smaller_tables: tuple[int, ...] = (60, 170, 500)
    """If f is no polynomial, tables of so many monomials are tried besides the largest."""
    degree_with_ridges: int = 3
    """The degree of the polynomial beside ridge functions."""
    error_slack: float = 1.5
    """Each term costs time in every step, so the fewest are taken whose error is within this
    factor of the least."""
    outlier_quantile: float = 0.9
    """Rates are compared with this quantile of their norms."""
    outlier_factor: float = 30.0
    """A sample whose rate is so many times larger lies beside a pole of f, and is left out."""
    linearity_samples: int = 8
    """An observable is tested for linearity at so many samples."""
    linearity_tolerance: float = 1e-7
    """It is linear if its secant misses at most this share of its range there."""
    observable_rounding: float = 1e-13
    """This share of its value at the origin is allowed for rounding in that test."""


HYPER_REDUCTION = HyperReductionSettings()


class ModelTerms(NamedTuple):
    """The functions of X that a model is a sum of: monomials in X and in some ridge functions."""

    table: Array
    ridges: Array
    odd: int = 0
    """How many of the ridge functions, at the end, are odd."""

    @classmethod
    def polynomial(cls, table: Array, size: int) -> "ModelTerms":
        """Monomials in `size` coordinates, without ridge functions."""
        return cls(table, ridge_functions.empty(size))


def samples_around(cloud: Array, degree: float) -> Array:
    """Enough samples around the columns of `cloud` to fit a right-hand side of some degree."""
    size, terms = len(cloud), FIT.max_terms
    if np.isfinite(degree):
        terms = min(comb(size + int(np.clip(degree, 2, FIT.max_degree)), size), terms)
    count = HYPER_REDUCTION.samples_per_term * terms + 2 * HYPER_REDUCTION.held_out
    return monomials.jittered(cloud, count, np.random.default_rng(6))


def fitted_rates(
    structure: Structure, tests: Array, vectors: Array, sizes: Array, samples: Array
) -> tuple[ModelTerms, Array]:
    """Terms for the projected rates, and their coefficients of shape (nodes, m, terms).

    `tests` is W, of shape (m, N), and `vectors` is V, of shape (N, m), with the norms `sizes`.
    """
    targets = _sampled_rates(structure, tests, vectors, samples)
    choices = _choices_of_terms(structure, tests, vectors, sizes, samples)
    fits = [_validated_fit(terms, samples, targets) for terms in choices]
    if len(_cheapest(fits).terms.ridges):  # No polynomial follows f, so it may be steep.
        profiles = profiles_of(structure, tests, vectors, samples)
        fits += [_rational_fit(profiles, degree, samples, targets) for degree in (1, 2)]
    chosen = _cheapest(fits)
    return chosen.terms, chosen.coefficients.reshape(len(structure.nodes), len(sizes), -1)


def fitted_observable(
    structure: Structure, name: str, vectors: Array, terms: ModelTerms, samples: Array
) -> Array:
    """The coefficients of an observable, of shape (nodes, terms). A linear one is exact."""

    def observe(states: Array) -> Array:
        return structure.dynamics.model.observe(name, states)[None]

    first = _observable_about(structure.origins[0], observe, vectors, terms, samples)
    coefficients = np.tile(first, (len(structure.nodes), 1))
    for node, origin in enumerate(structure.origins):
        if (origin != structure.origins[0]).any():
            coefficients[node] = _observable_about(origin, observe, vectors, terms, samples)
    return coefficients


def _observable_about(
    origin: Array,
    observe: Callable[[Array], Array],
    vectors: Array,
    terms: ModelTerms,
    samples: Array,
) -> Array:
    """The coefficients of one observable for one origin: its secant if it is linear, or a fit."""
    settings = HYPER_REDUCTION
    coefficients = np.zeros(len(terms.table))
    constant = observe(origin[:, None])[0, 0]
    slopes = observe(origin[:, None] + vectors)[0] - constant
    few = samples[:, : settings.linearity_samples]
    true = _at_samples(observe, origin, vectors, few)[0]
    allowed = settings.linearity_tolerance * np.ptp(true)
    allowed += settings.observable_rounding * abs(constant)
    if np.abs(true - (constant + slopes @ few)).max() <= allowed:
        coefficients[: len(slopes) + 1] = np.append(constant, slopes)
        return coefficients
    table = terms.table[: samples.shape[1] // 2]  # so that the fit stays overdetermined
    values = _at_samples(observe, origin, vectors, samples)
    inputs = ridge_functions.extended(terms.ridges, samples, terms.odd)
    coefficients[: len(table)] = monomials.regression(table, inputs, values)[0]
    return coefficients


def _at_samples(
    function: Callable[[Array], Array], origin: Array, vectors: Array, samples: Array
) -> Array:
    """A function of columns of full states, at the lifted samples; shape (outputs, samples)."""
    batches = np.array_split(samples, samples.shape[1] // HYPER_REDUCTION.batch + 1, axis=1)
    return np.hstack([function((batch.T @ vectors.T + origin).T) for batch in batches])


def _sampled_rates(structure: Structure, tests: Array, vectors: Array, samples: Array) -> Array:
    """W f at the samples, for each node in turn; shape (nodes * m, samples). Outliers are NaN."""

    def rates(c: float, t: float, states: Array) -> Array:
        return tests @ np.array([structure.dynamics.f(state, c, t) for state in states.T]).T

    places = structure.places
    targets = np.vstack(
        [_at_samples(partial(rates, c, t), x, vectors, samples) for x, c, t in places]
    )
    norms = np.linalg.norm(targets, axis=0)
    usual = np.nanquantile(norms, HYPER_REDUCTION.outlier_quantile)
    targets[:, ~(norms < HYPER_REDUCTION.outlier_factor * usual)] = np.nan
    return targets


def _choices_of_terms(
    structure: Structure, tests: Array, vectors: Array, sizes: Array, samples: Array
) -> list[ModelTerms]:
    """The monomials of f's own degree if it has one. Otherwise also fewer of them, and a low
    degree with ridge functions."""
    settings, size = HYPER_REDUCTION, len(sizes)
    largest = monomials.graded(sizes, int(min(structure.degree, FIT.max_degree)), FIT.max_terms)
    if np.isfinite(structure.degree):
        return [ModelTerms.polynomial(largest, size)]
    counts = [count for count in settings.smaller_tables if 2 * size < count < len(largest)]
    tables = [*(monomials.graded(sizes, FIT.max_degree, count) for count in counts), largest]
    ridges = ridge_functions.sampled(structure, tests, vectors, samples)
    low_degree = monomials.graded(sizes, settings.degree_with_ridges, FIT.max_terms - len(ridges))
    with_ridges = ModelTerms(ridge_functions.with_rows(low_degree, size, ridges), ridges)
    return [*(ModelTerms.polynomial(table, size) for table in tables), with_ridges]


class _Fit(NamedTuple):
    terms: ModelTerms
    coefficients: Array
    error: float


def _cheapest(fits: Sequence[_Fit]) -> _Fit:
    """The fit with the fewest terms, among those whose error is about the least."""
    allowed = HYPER_REDUCTION.error_slack * min(fit.error for fit in fits)
    return min(fits, key=lambda fit: (fit.error > allowed, len(fit.terms.table)))


def _rational_fit(profiles: Profiles, degree: int, samples: Array, targets: Array) -> _Fit:
    """The fit of some profiles and a polynomial, with the profiles written as ridge functions."""
    size, (ridges, weights) = len(samples), profiles
    polynomial, odd = monomials.graded(np.ones(size), degree, FIT.max_terms), len(ridges) // 2
    values = weights @ ridge_functions.extended(ridges, samples, odd)[size:]
    of_profiles = ModelTerms(ridge_functions.with_rows(polynomial, size, weights), ridges[:0])
    fit = _validated_fit(of_profiles, samples, targets, values)
    affine, own, others = np.hsplit(fit.coefficients, [size + 1, size + 1 + len(weights)])
    terms = ModelTerms(ridge_functions.with_rows(polynomial, size, ridges), ridges, odd)
    return _Fit(terms, np.hstack([affine, own @ weights, others]), fit.error)


def _validated_fit(
    terms: ModelTerms, samples: Array, targets: Array, further: Array | None = None
) -> _Fit:
    """The fit of some terms, with its mean relative error on the samples that were held out.

    The values of any `further` functions at the samples take the place of the ridge functions.
    """
    held, fitted = slice(HYPER_REDUCTION.held_out), slice(HYPER_REDUCTION.held_out, None)
    inputs = ridge_functions.extended(terms.ridges, samples)
    inputs = inputs if further is None else np.vstack([samples, further])
    weights = 1 / monomials.radii(samples)
    coefficients = monomials.regression(
        terms.table, inputs[:, fitted], targets[:, fitted], weights[fitted]
    )
    errors = coefficients @ monomials.values(terms.table, inputs[:, held]) - targets[:, held]
    error = np.nanmean(np.linalg.norm(errors.T, axis=1) * weights[held])
    return _Fit(terms, coefficients, float(error))
