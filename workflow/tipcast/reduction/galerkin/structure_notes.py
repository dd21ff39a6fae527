"""What probing finds out about a large model, in words."""

from collections.abc import Mapping
from typing import Any

from tipcast.models.sparse.dynamics import Dynamics
from tipcast.reduction.galerkin.consistency import last_control
from tipcast.reduction.galerkin.given_states import first_guess
from tipcast.reduction.galerkin.structure import Structure
from tipcast.reduction.galerkin.tipping.branch import resting_state, under_drift


def _nonlinearity(degree: float) -> str:
    """The kind of a right-hand side of this polynomial degree, and how it will be projected."""
    if degree == 1:
        return "linear"
    if degree == 2:
        return "quadratic, and is projected exactly"
    kind = f"a polynomial of degree {degree:g}" if degree < 99 else "no polynomial"
    return f"{kind}, and is expanded on the basis"


def structure_notes(dynamics: Dynamics, settings: Mapping[str, Any]) -> list[str]:
    """Probe a model over the range of a study with dotted `settings`, and say what was found."""
    state = first_guess(dynamics, settings)
    if settings["drift"]:
        dynamics = under_drift(dynamics, settings)
        state = resting_state(dynamics, state)
    end = last_control(dynamics.model, settings)
    if end == dynamics.at:  # the dependence on the control shows only over some range
        end += 0.01 * (abs(end) or 1)
    structure = Structure.of(dynamics, state, *sorted((dynamics.at, end)))
    functions = len(structure.nodes) - 1
    notes = [
        f"{dynamics.model.function_name} is {_nonlinearity(structure.degree)}",
        f"{dynamics.control} enters through {functions} function{'s' if functions > 1 else ''}",
    ]
    if not dynamics.model.dt:  # Those of a stepper are kept without being known.
        notes.append(f"conserved totals: {dynamics.conserved.shape[1]}")
    if dynamics.model.has_jacobian:  # `dynamics_for` has compared them
        notes.append("the Jacobian agrees with rhs")
    return notes
