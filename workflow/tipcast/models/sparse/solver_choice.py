"""Which linear solver a large model gets: an LU, its own preconditioner, or multigrid.

| The Jacobian | The solver |
|---|---|
| A matrix whose LU pays, as in one and two dimensions | The LU |
| Any other, with a `preconditioner` | A Krylov method with that |
| Any other matrix | A Krylov method with multigrid; the LU if multigrid does not apply |
| An operator without a `preconditioner` | A Krylov method alone |
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tipcast.arrays import Array
from tipcast.errors import InputError
from tipcast.models.sparse.model import SparseModel
from tipcast.numerics import multigrid
from tipcast.numerics.iterative import PLAIN, PRECONDITIONED, Iteration
from tipcast.numerics.krylov import KRYLOV, Operator
from tipcast.numerics.linear import NoTranspose
from tipcast.numerics.operators import is_operator
from tipcast.numerics.separators import Separator


@dataclass(frozen=True)
class ChoiceSettings:
    """When a model's solver is given up. The values are empirical."""

    max_failures: int = 3
    """After so many iterations that an LU had to replace, the LU is used from the start."""
    hopeless_width: int = 6000
    """With a wider separator, as in a cube of 90³, an LU takes hours and tens of GB."""


CHOICE = ChoiceSettings()
_DETERMINED = "Check that the equations determine every unknown"


class Place(NamedTuple):
    """The arguments of a Jacobian, which the user's `preconditioner` gets too."""

    state: Array
    values: Mapping[str, float]


class SolverChoice:
    """The choice for one model, given a Jacobian with all its couplings. It keeps the multigrid."""

    def __init__(self, model: SparseModel, jacobian: Any) -> None:
        self._model = model
        self._first_jacobian = jacobian
        self._multigrids: list[multigrid.Multigrid] = []
        self._failures = 0
        self._iterates = self._lu_is_affordable = False
        if not is_operator(jacobian):
            self._choose(jacobian)

    def _choose(self, jacobian: Any) -> None:
        model = self._model
        separator = Separator.of(abs(jacobian) + abs(model.mass))
        self._lu_is_affordable = separator.lu_is_affordable
        if separator.lu_pays:
            return
        obstacle = "" if model.has_preconditioner else multigrid.obstacle(model.mass, jacobian)
        self._iterates = not obstacle
        if obstacle and separator.width > CHOICE.hopeless_width:
            raise InputError(
                f"preconditioner: an LU of these {model.size:,} unknowns is out of reach, and "
                f"{obstacle}. Define `preconditioner(x, p, shift)`, or use a coarser grid."
            )

    def iteration(self, jacobian: Any, place: Place) -> Iteration | None:
        """How to solve with a Jacobian, or None for its LU."""
        has_entries = not is_operator(jacobian)
        if has_entries and not self._iterates:
            return None
        is_stepper = bool(self._model.dt)
        if self._model.has_preconditioner:
            return Iteration(
                lambda shift, transposed: self._users(place, shift, transposed),
                PRECONDITIONED,
                f"{_DETERMINED}, and that `preconditioner` is near (shift M - J)⁻¹.",
                falls_back=lambda: has_entries and self._falls_back(),
                is_rough=is_stepper,
            )
        advice = f"{_DETERMINED}, or give a `preconditioner`."
        if not has_entries:
            settings = KRYLOV if is_stepper else PLAIN
            return Iteration(lambda *_: np.asarray, settings, advice, is_rough=is_stepper)
        return Iteration(
            lambda shift, transposed: self._levels(jacobian).cycle(abs(shift), transposed),
            PRECONDITIONED,
            f"Multigrid does not suit it, and an LU is too large. {advice}",
            renew=lambda: self._renew(jacobian),
            falls_back=self._falls_back,
        )

    def _users(self, place: Place, shift: float, transposed: bool) -> Operator:
        """The user's preconditioner. If it has no transpose, it stands for that as well."""
        operator = self._model.preconditioner(*place, shift)
        assert operator is not None

        def backward(v: Array) -> Array:
            try:
                return np.asarray(operator.rmatvec(v))
            except NoTranspose:
                return np.asarray(operator.matvec(v))

        return backward if transposed else operator.matvec

    def _levels(self, jacobian: Any) -> multigrid.Multigrid:
        """The first multigrid, or the latest if that was made for a more similar Jacobian.

        One that was made in a runaway would otherwise slow all later solves.
        """
        if not self._multigrids:
            self._multigrids = [multigrid.Multigrid(self._model.mass, self._first_jacobian)]
        if len(self._multigrids) == 1:
            return self._multigrids[0]
        return min(reversed(self._multigrids), key=lambda levels: levels.distance(jacobian))

    def _renew(self, jacobian: Any) -> bool:
        if self._levels(jacobian).distance(jacobian) == 0:
            return False
        self._multigrids[1:] = [multigrid.Multigrid(self._model.mass, jacobian)]
        return True

    def _falls_back(self) -> bool:
        self._failures += self._lu_is_affordable
        self._iterates = self._failures < CHOICE.max_failures
        return self._lu_is_affordable
