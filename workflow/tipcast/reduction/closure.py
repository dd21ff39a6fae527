"""The parameterization Φ_n(τ, X): the end value of the backward-forward system, in closed form.

    p' = Λ_c p + F_c          backward from p(0) = X
    q' = λ_n q + G_n(p) + F_n   forward from q(-τ) = 0,      Φ_n = q(0)

Each factor p_i of a term of G_n has a free part, e^(λ_i s) X_i, and a forced part. Choosing the
forced part for the factors j1, j2, … in turn, and the free part for the rest, contributes

    (-F_j1) (-F_j2) … exp[0, a, a - λ_j1, a - λ_j1 - λ_j2, …],    a = λ_n - Σ λ_rest,

where the bracket is the divided difference of z ↦ exp(z τ). No, one and two forced factors give
the paper's D, V and U. The same rule covers F_n and cubic terms.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from tipcast import limits
from tipcast.arrays import Array
from tipcast.errors import InputError
from tipcast.model.base import Model
from tipcast.model.polynomials import monomials
from tipcast.reduction.divided import exp_divided
from tipcast.reduction.spectrum import Spectrum


@dataclass(frozen=True)
class Expansion:
    """The model in its eigenbasis, as a function of the resolved amplitudes.

    `interaction[n]` holds F_n + G_n(X) as coefficients of the monomials of X up to `order`.
    """

    spectrum: Spectrum
    resolved: int
    order: int
    interaction: Array

    def closure(self, mode: int) -> "ModeClosure":
        """Φ for the mode of this index, counted from 0."""
        values, m = self.spectrum.values, self.resolved
        return ModeClosure(
            values[:m], self.interaction[:m, 0], values[mode], self.interaction[mode], self.order
        )


def expand(
    model: Model, spectrum: Spectrum, resolved: int, order: int, forcing: bool = True
) -> Expansion:
    """Project the Taylor terms up to `order`, and the residual f(base) if `forcing`."""
    spectrum.check_cutoff(resolved)
    if (count := math.comb(resolved + order, order)) > limits.MONOMIALS:
        raise InputError(
            f"resolved: {resolved} modes have {count} monomials of order {order}, over the limit "
            f"of {limits.MONOMIALS}. Resolve fewer modes."
        )
    interaction = np.zeros((len(spectrum.base), count), complex)
    for k in range(2, order + 1):
        terms = model.taylor(spectrum.base, k).along(spectrum.vectors[:, :resolved], order)
        part = spectrum.adjoints @ terms
        # An interaction that vanishes must not come back as rounding and count as a resonance.
        interaction += np.where(np.abs(part) > 1e-13 * np.abs(part).max(), part, 0)
    if forcing:
        interaction[:, 0] = spectrum.adjoints @ model.rhs(spectrum.base)
    return Expansion(spectrum, resolved, order, interaction)


def leading_order(model: Model, base: Array, states: Array) -> int:
    """3 where the cubic terms outweigh the quadratic ones tenfold on these states, else 2."""
    if model.degree <= 2:
        return 2
    terms = [model.taylor(base, order) for order in (2, 3)]
    quadratic, cubic = (np.linalg.norm([g(x - base) for x in states]) for g in terms)
    return 3 if cubic > 10 * quadratic else 2


@cache
def _choices(resolved: int, order: int, forced: int) -> tuple[Array, Array, Array]:
    """For each ordered choice of forced factors: the term, the monomial left, and the factors."""
    positions = monomials(resolved, order)
    rows = []
    for term, source in positions.items():
        for slots in itertools.permutations(range(len(term)), forced):
            rest = tuple(factor for slot, factor in enumerate(term) if slot not in slots)
            rows.append([source, positions[rest], *(term[slot] for slot in slots)])
    table = np.array(rows, int)
    return table[:, 0], table[:, 1], table[:, 2:]


class ModeClosure:
    """Φ_n for resolved eigenvalues `rates` and forcing `forcing`, and one unresolved mode."""

    def __init__(
        self, rates: Array, forcing: Array, rate: complex, interaction: Array, order: int
    ) -> None:
        self._size, self._groups = len(interaction), []
        sums = np.array([rates[list(term)].sum() for term in monomials(len(rates), order)])
        for forced in range(order + 1):
            source, target, factors = _choices(len(rates), order, forced)
            weights = interaction[source] * (-forcing[factors]).prod(axis=1)
            steps = np.column_stack([rate - sums[target], -rates[factors]])
            if (active := weights != 0).any():
                nodes = np.cumsum(steps[active], axis=1).astype(complex)
                self._groups.append((target[active], weights[active], nodes))
        exponents = [nodes.ravel() for *_, nodes in self._groups]
        self.exponents = np.concatenate(exponents) if exponents else np.array([complex(rate)])
        """Φ_n is a combination of exp(z τ) over these z, which are the paper's -δ."""

    @property
    def margin(self) -> float:
        """min Re δ. The limit τ → ∞ exists if it is positive: the non-resonance condition."""
        return float(-self.exponents.real.max())

    def limit(self) -> Array:
        """The formula for τ = ∞, whether or not Φ_n tends to it; shape (monomials,)."""
        result = np.zeros(self._size, complex)
        with np.errstate(all="ignore"):
            for target, weights, nodes in self._groups:
                np.add.at(result, target, weights * (-1 / nodes).prod(axis=1))
        return result

    def __call__(self, tau: Array) -> Array:
        """Coefficients of the monomials of X, shape (len(tau), monomials).

        They are NaN at τ = ∞ if that limit does not exist, and not finite where they overflow.
        """
        finite = np.isfinite(tau)
        result = np.zeros((self._size, len(tau)), complex)
        with np.errstate(all="ignore"):
            for target, weights, nodes in self._groups:
                values = exp_divided(np.pad(nodes, ((0, 0), (1, 0))), np.where(finite, tau, 0))
                np.add.at(result, target, weights[:, None] * values)
        if not finite.all():
            result[:, ~finite] = self.limit()[:, None] if self.margin > 0 else np.nan
        return result.T
