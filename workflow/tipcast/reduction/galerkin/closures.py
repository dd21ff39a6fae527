"""Closures: models with m coordinates X inside a projection with k > m amplitudes a.

A closure gives the amplitudes as a function a = Φ(X), where X = R a for some rows R. The closed
model is X' = R g(Φ(X)), where a' = g(a) is the projection. Φ is linear in `on_subspace`, and a
polynomial in `on_manifold`. Neither needs the full model.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from tipcast.arrays import Array
from tipcast.reduction.galerkin import monomials, ridge_functions
from tipcast.reduction.galerkin.hyper_reduction import ModelTerms
from tipcast.reduction.galerkin.monomials import FIT
from tipcast.reduction.galerkin.projection import PROJECTION, affine_coefficients
from tipcast.reduction.galerkin.reduced import Projected


@dataclass(frozen=True)
class ClosureFitSettings:
    """The samples and the regularization of closures. All values are empirical."""

    gramian_states: int = 40
    """The observability Gramian is averaged over the Jacobians at so many states."""
    gramian_floor: float = 1e-14
    """Eigenvalues of a Gramian are raised to this share of the largest, which is their rounding."""
    terms_per_square: int = 30
    """A fitted model on a subspace of m coordinates has at most this many times m² monomials."""
    samples_per_monomial: int = 2
    """Its fit takes so many samples for each monomial."""
    samples_per_ridge: int = 3
    """It takes so many more for each ridge function."""
    extra_samples: int = 200
    """It takes so many more in any case."""
    manifold_regularization: float = 1e-9
    """Tikhonov's term in the fit of a manifold, whose states may lie near a curve."""
    batch: int = 500
    """The terms of the projection are evaluated for about so many samples at once."""


CLOSURE_FIT = ClosureFitSettings()


def balanced_directions(model: Projected, watch: str, states: Array, c: Array) -> tuple[Array, ...]:
    """The balancing transformation of a model for one observable (Moore, 1981).

    The second moments of `states`, of shape (k, n) and at the controls `c`, stand for the
    controllability Gramian. So the directions are ordered by how far the states go along them,
    times how much that matters to the observable afterwards.

    Returns the directions as columns, the rows that give their coordinates, both of shape (k, k),
    and the Hankel singular values.
    """
    controllability = _square_root(states @ states.T / states.shape[1])
    observability = _square_root(_observability_gramian(model, watch, states, c))
    left, hankel_values, right = np.linalg.svd(observability.T @ controllability)
    return controllability @ right.T, (observability @ left / hankel_values).T, hankel_values


def _observability_gramian(model: Projected, watch: str, states: Array, c: Array) -> Array:
    """The sum, over some of the states, of the local Gramians scaled to the trace 1.

    A Gramian exists only for a stable Jacobian, so each is shifted until it decays at least at the
    median of the absolute growth rates.
    """
    readout = model.readout[:, list(model.names).index(watch)]
    picked = np.linspace(0, states.shape[1] - 1, CLOSURE_FIT.gramian_states).astype(int)
    jacobians = [model.jacobian(states[:, i], float(c[i])) for i in picked]
    growths = np.array([np.linalg.eigvals(jacobian).real.max() for jacobian in jacobians])
    least_decay = np.median(np.abs(growths))
    gramian = np.zeros((model.size, model.size))
    for i, jacobian, growth in zip(picked, jacobians, growths, strict=True):
        output = model.weights(c[i]) @ readout @ model.gradients(states[:, i])
        damped = jacobian - max(growth + least_decay, 0) * np.eye(model.size)
        local = scipy.linalg.solve_continuous_lyapunov(damped.T, -np.outer(output, output))
        gramian += local / (np.trace(local) + 1e-300)
    return gramian


def _square_root(gramian: Array) -> Array:
    """A regular matrix L with L Lᵀ equal to a Gramian, up to rounding."""
    values, vectors = np.linalg.eigh(gramian)
    return vectors * np.maximum(values, CLOSURE_FIT.gramian_floor * values.max()) ** 0.5


def on_subspace(
    model: Projected, vectors: Array, rows: Array, sizes: Array, kind: str
) -> Projected:
    """The model on a = vectors @ X, with `vectors` (k, m) and `rows` (m, k) biorthogonal.

    `sizes` rank the coordinates for the choice of monomials, and `kind` names the closure.
    """
    if model.odd_ridges:
        return _with_same_ridges(model, vectors, rows, sizes, kind)
    settings, size = CLOSURE_FIT, len(rows)
    if model.degree <= 2:
        table = monomials.quadratic(size)
    else:
        most = min(FIT.max_terms, settings.terms_per_square * size**2)
        table = monomials.graded(sizes, min(model.degree, FIT.max_degree), most)
    count = settings.samples_per_monomial * len(table) + settings.extra_samples
    count += settings.samples_per_ridge * len(model.ridges)
    random = np.random.default_rng(7)
    samples = monomials.jittered(rows @ model.cloud, count, random)
    if model.degree <= 2:  # any samples give the exact model, and these are well conditioned
        samples = random.normal(size=samples.shape)
    restricted = np.column_stack([model.ridges[:, 0], model.ridges[:, 1:] @ vectors])
    ridges = ridge_functions.independent(restricted, samples)
    terms = ModelTerms(ridge_functions.with_rows(table, size, ridges), ridges)
    closure = vectors @ np.eye(size, len(terms.table), 1)
    return _refitted(model, rows, terms, closure, samples, kind)


def _with_same_ridges(
    model: Projected, vectors: Array, rows: Array, sizes: Array, kind: str
) -> Projected:
    """`on_subspace` for rational terms. They are kept as they are, so the result is exact."""
    own, size = model.size + 1 + np.arange(len(model.ridges)), len(rows)
    polynomial = replace(
        model,
        factors=np.delete(model.factors, own, axis=0),
        ridges=model.ridges[:0],
        odd_ridges=None,
        rates=np.delete(model.rates, own, axis=2),
        readout=np.delete(model.readout, own, axis=2),
    )
    closed = on_subspace(polynomial, vectors, rows, sizes, kind)
    kept = size + 1 if polynomial.degree <= 1 else len(closed.factors)

    def joined(of_polynomial: Array, of_ridges: Array) -> Array:
        affine, others = np.split(of_polynomial[..., :kept], [size + 1], axis=-1)
        return np.concatenate([affine, of_ridges, others], axis=-1)

    ridges = np.column_stack([model.ridges[:, 0], model.ridges[:, 1:] @ vectors])
    return replace(
        closed,
        factors=ridge_functions.with_rows(closed.factors[:kept], size, ridges),
        ridges=ridges,
        odd_ridges=model.odd_ridges,
        rates=joined(closed.rates, rows @ model.rates[:, :, own]),
        readout=joined(closed.readout, model.readout[:, :, own]),
        closure=joined(closed.closure, np.zeros((len(closed.closure), len(own)))),
    )


def on_manifold(model: Projected, rows: Array, states: Array, degree: int) -> Projected:
    """The model on the polynomial graph a = Φ(X) over X = rows @ a that best fits some states.

    `rows` has shape (m, k), and `states` (k, n).
    """
    size, samples = len(rows), rows @ states
    table = monomials.graded(np.ones(size), degree, FIT.max_terms)
    closure = monomials.regression(
        table, samples, states, regularization=CLOSURE_FIT.manifold_regularization
    )
    # R Φ(X) = X must hold exactly, whatever the regularization has done.
    closure += np.linalg.pinv(rows) @ (np.eye(size, len(table), 1) - rows @ closure)
    terms = ModelTerms.polynomial(table, size)
    closed = _refitted(model, rows, terms, closure, samples, "refitted_components")
    kept = np.linspace(0, samples.shape[1] - 1, PROJECTION.cloud_size).astype(int)
    return replace(closed, cloud=samples[:, kept])


def _refitted(
    model: Projected, rows: Array, terms: ModelTerms, closure: Array, samples: Array, kind: str
) -> Projected:
    """The model with Φ(X) = closure @ terms(X). Its rates and observables are fitted on `samples`
    of X in the same terms, so that a step costs nothing that grows with k."""
    inputs = ridge_functions.extended(terms.ridges, samples)
    amplitudes = closure @ monomials.values(terms.table, inputs)

    # The rates of X and the observables are fitted together, at each node of the control.
    at_nodes = np.concatenate([rows @ model.rates, model.readout], axis=1)
    at_nodes[1:] += at_nodes[0]
    outputs = at_nodes.reshape(-1, at_nodes.shape[2])
    batches = np.array_split(amplitudes, amplitudes.shape[1] // CLOSURE_FIT.batch + 1, axis=1)
    targets = np.hstack([outputs @ model.terms(batch) for batch in batches])
    fitted = monomials.regression(terms.table, inputs, targets, 1 / monomials.radii(samples))
    rates, readout = np.split(fitted.reshape(*at_nodes.shape[:2], -1), [len(rows)], axis=1)
    return replace(
        model,
        factors=terms.table,
        ridges=terms.ridges,
        odd_ridges=None,
        rates=affine_coefficients(rates),
        readout=affine_coefficients(readout),
        closure=closure,
        noise=rows @ model.noise,
        left=rows @ model.left,
        cloud=rows @ model.cloud,
        sizes=np.linalg.norm(model.sizes[:, None] * closure[:, 1 : len(rows) + 1], axis=0),
        kind=kind,
    )
