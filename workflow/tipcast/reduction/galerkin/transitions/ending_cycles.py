"""The reduced cycles that end in a doubling, a torus or a broken symmetry, as full states.

They are stored with the starts of a scan. The forecast corrects them in the full equations, in a
job of its own, so that the reduction never sees the result.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from tipcast.bifurcation.cycles import continued
from tipcast.datasets import dataset
from tipcast.reduction.galerkin.transitions.enrichment import Subinterval
from tipcast.reduction.galerkin.transitions.problem import ScanProblem

_KINDS = ("doubling", "torus", "symmetry")
"""At these, the cycle goes on as an unstable one, and a Floquet exponent changes its sign."""
_SAMPLES = 16
"""The states that are kept of a period. Shooting needs one, and the others give its amplitude."""


def ending_cycles(problem: ScanProblem, verified: Sequence[Subinterval]) -> xr.Dataset:
    """Each such cycle of some subintervals, at the near end of its transition's interval.

    In a cascade it lies at most half way back to the transition before.
    """
    rows, previous = [], problem.dynamics.at
    for subinterval in verified:
        model = subinterval.model
        for entry, edge in zip(subinterval.transitions, subinterval.edges, strict=True):
            at, (low, high) = entry["at"], entry["interval"]
            if edge.is_periodic and entry["kind"] in _KINDS:
                value = at - np.copysign(min(high - low, abs(at - previous)) / 2, problem.span)
                cycle = continued(model, edge, value) or edge
                picked = np.linspace(0, len(cycle.orbit), _SAMPLES + 1)[1:].astype(int) - 1
                states = model.lift(cycle.orbit[picked], cycle.parameters)
                rows.append((at, value, cycle.regime.period, len(cycle.orbit), states))
            previous = at
    if not rows:
        return xr.Dataset()
    places, values, periods, steps, orbits = zip(*rows, strict=True)
    return dataset(
        {},
        {},
        cycle_end=("cycle", list(places), "control at which a reduced cycle loses its stability"),
        cycle_control=("cycle", list(values), "control somewhat before that"),
        cycle_period=("cycle", list(periods), "period there"),
        cycle_steps=("cycle", list(steps), "the reduced model's time steps in a period"),
        cycle_state=("cycle phase unknown", np.array(orbits), "evenly spaced states of a period"),
    )
