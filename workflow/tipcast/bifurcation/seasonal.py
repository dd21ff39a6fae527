"""The bifurcations of a large model's seasonal cycle, which are found as those of its period map.

The fixed points of that map are followed like steady states. So a pair of multipliers that leaves
the unit circle is found as a Hopf point, and so is a single one at -1.
"""

from dataclasses import replace

import numpy as np

from tipcast.bifurcation.diagram.records import Bifurcation, Diagram
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.numerics.linear import Singular

_HALF_TURN = 1e-6
"""A multiplier is -1 if its angle lies this near to π."""
_CONTROL_STEP = 1e-6
"""The relative step of the difference in the control."""


def _step_error(point: Bifurcation, dynamics: Dynamics) -> float:
    """How far a fold moves if the period is integrated exactly, from half the step of BDF2.

    At a fold, the response to any change of the map lies along the null vector. So that to the
    shorter step is a multiple of that to the control, and the factor is the shift of the fold.
    """
    time_map, x = dynamics.time_map, point.solution.states[0]
    finer = time_map and time_map.refined()
    if time_map is None or finer is None or point.kind != "fold":
        return 0.0
    p, step = {dynamics.control: point.at}, _CONTROL_STEP * (abs(point.at) or 1.0)
    image = time_map(x, p)
    try:
        solve = dynamics.linearize(0.0, x, p).solver()
        to_control = solve((time_map(x, {dynamics.control: point.at + step}) - image) / step)
        to_step = solve(finer(x, p) - image)
    except Singular:
        return 0.0
    return 4 / 3 * float(dynamics.norm(to_step) / dynamics.norm(to_control))


def of_seasonal_cycle(point: Bifurcation, dynamics: Dynamics) -> Bifurcation:
    """A bifurcation of the period map, with the kind that it has for the cycle."""
    kind, period = point.kind, dynamics.model.period or 0.0
    if kind == "hopf":
        is_flip = abs(abs(point.eigenvalue.imag) * period - np.pi) < _HALF_TURN
        kind = "doubling" if is_flip else "torus"
    return replace(point, kind=kind, on="cycle", error=point.error + _step_error(point, dynamics))


def with_seasons_named(diagram: Diagram) -> Diagram:
    """The diagram of a large model with a period, as one of cycles; any other as it is."""
    system = diagram.system
    if not (isinstance(system, Dynamics) and system.model.period):
        return diagram
    branches = [
        replace(each, bifurcations=[of_seasonal_cycle(p, system) for p in each.bifurcations])
        for each in diagram.branches
    ]
    note = "The branches are seasonal cycles. Each is given by its state as the period begins."
    return replace(diagram, branches=branches, notes=[*diagram.notes, note])
