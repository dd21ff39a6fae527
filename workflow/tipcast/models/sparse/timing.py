"""How a model in Python depends on the time, and the names by which it says so.

A module has many names, so each counts only where it has a meaning: `step` and `dt` if there is no
`rhs`, and `period` if the function takes the time.
"""

import inspect
import math
from collections.abc import Callable
from numbers import Real
from typing import Any

from tipcast.errors import InputError, described

_WHOLE_STEPS = 1e-6
"""A period must be a whole number of steps, up to this share of it."""


def takes_time(function: Callable[..., Any], has_period: bool) -> bool:
    """Whether a function of (x, p) has a third argument for the time.

    One with a default may be anything. It counts if it is named `t` and the model has a period.
    """
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # A compiled function may have no signature.
        return False
    positional = [
        each
        for each in parameters
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
    ]
    if len(positional) < 3:
        return False
    third = positional[2]
    return third.default is third.empty or (has_period and third.name == "t")


def duration_of(source: Any, name: str, meaning: str) -> float:
    """An attribute that must be a positive time."""
    value = getattr(source, name, None)
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < math.inf):
        found = "it is missing" if value is None else f"found {described(value)}"
        raise InputError(f"{name}: {found}. Give {meaning}, as a positive number.")
    return float(value)


def require_whole_steps(period: float, dt: float) -> None:
    """Refuse a period after which a stepper's steps do not repeat."""
    steps = max(round(period / dt), 1)
    if abs(steps * dt - period) > _WHOLE_STEPS * period:
        raise InputError(
            f"period: it is {period / dt:.7g} steps of `dt`. Make that a whole number, as with "
            f"dt = period / {steps}."
        )
