"""What is known about a large transition study before any reduction.

That is the attractor at the training value, its branch if it is a steady state, the norm in which
errors are measured, the affine decomposition of the equations, and the values to scan.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.bifurcation.branch import SteadyStates
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.models.sparse.weighting import echo, weighted
from tipcast.reduction.galerkin.given_states import given_states
from tipcast.reduction.galerkin.structure import Structure
from tipcast.reduction.galerkin.transitions.branch import reach_of, widened
from tipcast.reduction.galerkin.transitions.snapshot_sets import SteadyPoint
from tipcast.reduction.galerkin.transitions.training import Training, trained


@dataclass(frozen=True)
class RangeSettings:
    """The ranges of the control, as shares of the scan. All values are empirical."""

    structure_margins: tuple[float, float] = (0.6, 0.2)
    """The affine decomposition reaches somewhat further on both sides than the training branch."""
    bisection_parts: int = 4000
    """Without `scan.resolution`, a transition is bracketed within one of so many parts."""
    default_points: int = 9
    """The points of a scan without `scan.points`: two to a subinterval, and the training value."""
    same_value: float = 1e-6
    """A point of the scan so near to the value to predict is replaced by it."""
    typical_mode: float = 0.01
    """The weights of the norm come from the two strongest POD modes of a training run, if they
    exceed this share of its size."""


RANGES = RangeSettings()


@dataclass(frozen=True)
class ScanProblem:
    """What all subintervals of a study share.

    Attributes
    ----------
    structure
        The full model in the norm of the errors, with its affine decomposition.
    training
        Its attractor at the training value.
    other_training
        Those at other training values, and the user's states.
    branch
        The full model's steady states, continued from the training state. It is empty if the
        training run oscillates.
    values
        The values of the control at which an attractor is wanted, from the training value outwards
        and without it.
    predict
        The value at which the final model is wanted.
    span
        The length of the scan, with the sign of its direction.
    resolution
        The width to which a transition of a reduced model is bracketed.
    verify_interior
        Whether the study asks for a scan, so that values within a subinterval matter too.
    mean_spectra
        A cache of the full model's eigenvalues at the mean of the attractor, by the control.
    """

    structure: Structure
    training: Training
    other_training: Sequence[Training]
    branch: SteadyStates
    values: Sequence[float]
    predict: float
    span: float
    resolution: float
    verify_interior: bool
    mean_spectra: dict[float, Array] = field(default_factory=dict)

    @property
    def dynamics(self) -> Dynamics:
        """The full model."""
        return self.structure.dynamics

    @cached_property
    def shifts(self) -> Array:
        """The directions in which a symmetry moves the steady pattern of the training, or the one
        that sets in where the training branch ends; shape (N, directions)."""
        branch, symmetries = self.branch, self.dynamics.symmetries
        if not (branch.stable and symmetries.generators):
            return np.zeros((self.dynamics.size, 0))
        pattern = branch.state[0]
        if branch.loss is not None and branch.kind[branch.loss] != "hopf":
            state, mode = branch.state[branch.loss], branch.eigenvector[branch.loss, 0].real
            size = max(self.dynamics.norm(state), self.dynamics.typical_norm)
            if not symmetries.split(pattern)[0].size:
                pattern = state + size * mode
        return symmetries.tangents(pattern) @ symmetries.split(pattern)[0]

    def branch_point(self, index: int) -> SteadyPoint:
        """A point of the training branch, up to its first loss of stability."""
        branch = self.branch
        eigenpairs = branch.eigenvalue[index], branch.eigenvector[index]
        return SteadyPoint(branch.state[index], branch.values[index], *eigenpairs)


def scan_problem(dynamics: Dynamics, study: Mapping[str, Any], stored: xr.Dataset) -> ScanProblem:
    """Prepare the scan of a study, from the result of `training_branch`."""
    at, predict = dynamics.at, study["predict"]
    end, span = reach_of(study, at)
    branch = SteadyStates.from_dataset(stored)

    dynamics, training = _in_fair_norm(dynamics, study, Training.from_dataset(dynamics, stored))
    others = [trained(dynamics, study, c, training.state) for c in _other_values(study, at)]
    if len(branch.values):
        dynamics = _weighted_along(dynamics, training.state, branch)
    given = given_states(dynamics, study, training.state)
    if len(given):
        others.append(Training(training.state, given))

    low, high = sorted(widened(at, end, span, RANGES.structure_margins))
    return ScanProblem(
        structure=Structure.of(dynamics, training.state, low, high),
        training=training,
        other_training=others,
        branch=branch,
        values=_scan_values(study, at, end, span),
        predict=predict,
        span=span,
        resolution=study["scan.resolution"] or abs(span) / RANGES.bisection_parts,
        verify_interior=study["scan.to"] is not None,
    )


def _other_values(study: Mapping[str, Any], at: float) -> list[float]:
    """The training values besides the main one."""
    if study["train.from"] is None:
        return []
    return list(np.linspace(at, study["train.from"], study["train.points"])[1:])


def _in_fair_norm(
    dynamics: Dynamics, study: Mapping[str, Any], training: Training
) -> tuple[Dynamics, Training]:
    """The training, and the model in a norm in which no field of its oscillation is faint.

    Snapshots are compressed in the norm, so the run is repeated if the norm has changed.
    """
    if training.settled is None:
        return dynamics, training
    modes = training.settled.modes(RANGES.typical_mode * training.settled.size)
    reweighted = weighted(dynamics, training.state, dynamics.at, list(modes.T[-2:]))
    if reweighted is dynamics:
        return dynamics, training
    return reweighted, trained(reweighted, study, dynamics.at, training.state)


def _weighted_along(dynamics: Dynamics, state: Array, branch: SteadyStates) -> Dynamics:
    """The model in a norm in which no field is faint both along a branch and in its last mode."""
    change = branch.state[-1] - state
    response = echo(dynamics, state, dynamics.at, change, abs(branch.eigenvalue[0, 0]))
    return weighted(dynamics, state, dynamics.at, [response, branch.eigenvector[-1, 0]])


def _scan_values(study: Mapping[str, Any], at: float, end: float, span: float) -> list[float]:
    """The grid of the scan, continued to the value to predict if that lies further, and with it."""
    predict = study["predict"]
    last = end if study["scan.to"] is None else study["scan.to"]
    grid = np.linspace(at, last, study["scan.points"] or RANGES.default_points)[1:]
    if last != end:
        grid = np.append(grid, np.linspace(last, end, RANGES.default_points)[1:])
    others = grid[np.abs(grid - predict) > RANGES.same_value * abs(span)]
    return sorted({predict, *others} - {at}, reverse=span < 0)
