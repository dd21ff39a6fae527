"""What the search for τ needs to know of a closure formula."""

from collections.abc import Callable
from dataclasses import dataclass

from tipcast.arrays import Array
from tipcast.reduction.expansion import Expansion


@dataclass(frozen=True)
class Family:
    """One mode's Φ_n for every τ, and how it changes with τ."""

    coefficients: Callable[[Array], Array]
    """Of the monomials of X, one row per τ. They are not finite where Φ_n does not exist."""
    margin: float
    """Positive if it exists at τ = ∞."""
    fastest: float
    """The fastest rate at which it changes."""
    horizon: float
    """The τ beyond which nothing new happens."""
    frequency: float = 0.0
    """Of its fastest oscillation."""
    decay: float = 0.0
    """The rate at which it nears its limit, if it does so exponentially."""


Formula = Callable[[Expansion, int], Family]
"""The family of the mode with this index, counted from 0."""
