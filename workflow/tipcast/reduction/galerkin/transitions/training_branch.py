"""Whether a predicted steady state is the one to which the training state leads.

The error estimate confirms any stable steady state of the full equations. But a reduced model can
step from its branch onto a separate one, as beside an imperfect pitchfork. Where the full model's
own branch is still stable, that branch is the answer.
"""

import numpy as np

from tipcast.bifurcation.attractor import Attractor
from tipcast.models.sparse.frozen import resting_state
from tipcast.reduction.galerkin.reduced import Projected
from tipcast.reduction.galerkin.transitions.problem import ScanProblem
from tipcast.reduction.galerkin.transitions.tolerances import TOLERANCES
from tipcast.verification.checks import Check


def training_branch_check(
    problem: ScanProblem, model: Projected, attractor: Attractor
) -> Check | None:
    """Does Newton's method lead to one full state, from the prediction and from the branch?

    There is no check for other regimes, nor from the last step before a loss of stability on.
    """
    branch, dynamics, c = problem.branch, problem.dynamics, attractor.value
    values = branch.values[: branch.stable if branch.loss is None else branch.loss]
    steps = np.flatnonzero((values[:-1] - c) * (values[1:] - c) <= 0)
    if attractor.label != "steady" or not len(steps):
        return None
    i, parameters = int(steps[0]), {dynamics.control: c}
    share = (c - values[i]) / (values[i + 1] - values[i])
    on_chord = branch.state[i] + share * (branch.state[i + 1] - branch.state[i])
    true = resting_state(dynamics, on_chord, parameters)
    predicted = resting_state(dynamics, model.lift(attractor.state, parameters), parameters)
    if true is None or predicted is None:
        return None
    scale = max(dynamics.norm(true), dynamics.norm(predicted), dynamics.typical_norm)
    distance = dynamics.norm(true - predicted) / scale
    reason = (
        f"At {dynamics.control} = {c:.6g} the predicted steady state is {distance:.2%} from the "
        "one on the full model's branch, which is still stable."
    )
    return Check.at_most("training branch", distance, TOLERANCES.steady_error, reason)
