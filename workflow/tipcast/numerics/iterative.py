"""Solves with shift M - J by a preconditioned Krylov method, where an LU is out of reach.

An `Iteration` says how the systems of one Jacobian are preconditioned. `IterativeFactors` then
stands for the LU factors at one shift.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from tipcast.arrays import Array
from tipcast.numerics.krylov import KRYLOV, KrylovSettings, KrylovSolver, NoConvergence, Operator
from tipcast.numerics.linear import Singular
from tipcast.numerics.operators import is_operator, on_any
from tipcast.numerics.sparse_lu import factorized, row_scale


@dataclass(frozen=True)
class IterativeSettings:
    """Residuals, as shares of the right-hand side, and limits. All values are empirical."""

    tolerance: float = 1e-8
    """That of most solves. It is a tenth of the tolerance of Arnoldi's eigenvalues."""
    newton_tolerance: float = 1e-5
    """That of Newton's method and of continuation, whose next step corrects what is left."""
    step_tolerance: float = 1e-3
    """That of a time step, whose unknown is itself only the correction of an extrapolation."""
    estimate_tolerance: float = 2e-2
    """That of a solve beside a time step, which estimates a stiffness or a neglected term."""
    slack: float = 10.0
    """A solve fails if it ends above this multiple of its tolerance."""
    kept_solutions: int = 32
    """With a preconditioner, so many earlier solutions are kept, and no other directions."""
    preconditioned_products: int = 300
    """The most products for one right-hand side with a preconditioner."""
    plain_products: int = 3000
    """The same without one."""
    slow_products: int = 25
    """After so many in one solve, a preconditioner that was made for another state is renewed."""
    least_shift: float = 1e-6
    """The preconditioner of a Jacobian that may be singular gets this share of the fastest rate."""
    work_per_entry: int = 20
    """A solve in a time step takes as long as one with LU factors of so many times J's entries."""
    entries_per_row: int = 7
    """For that, an operator counts as a matrix with so many entries in each row."""


ITERATIVE = IterativeSettings()
PRECONDITIONED = replace(
    KRYLOV,
    kept_solutions=ITERATIVE.kept_solutions,
    most_products=ITERATIVE.preconditioned_products,
)
PLAIN = replace(KRYLOV, most_products=ITERATIVE.plain_products)


@dataclass(frozen=True)
class Iteration:
    """How the systems of one Jacobian are solved without its LU factors."""

    inverse: Callable[[float, bool], Operator]
    """Given a real shift and whether to transpose, an operator near (shift M - J)⁻¹."""
    settings: KrylovSettings
    advice: str
    """What the user can do if a solve fails, as a sentence."""
    renew: Callable[[], bool] = lambda: False
    """It makes the preconditioner anew if that was made for another state, and says so."""
    falls_back: Callable[[], bool] = lambda: False
    """It is told of a failure, and says whether an LU is to be tried."""
    is_rough: bool = False
    """Whether the products are differences, which may not reach the tolerance."""


class IterativeFactors:
    """What stands for the LU factors of D (shift M - J + T Tᵀ), where D is the `row_scale`.

    The columns of T, the `border`, are multiples of the weights of conserved totals. The term moves
    their eigenvalues away from 0, and changes no solution that keeps the totals. The preconditioner
    gets a real shift: of a complex one, the sum of the moduli of both parts, and with totals at
    least `least_shift`.
    """

    def __init__(
        self,
        mass: Any,
        jacobian: Any,
        shift: complex,
        iteration: Iteration,
        tolerance: float,
        border: Array,
        least_shift: float = 0.0,
    ) -> None:
        size = mass.shape[0]
        self._iteration, self._border = iteration, border
        self._dtype = complex if np.iscomplexobj(shift) else float
        self._shift = abs(shift.real) + abs(shift.imag) if shift.imag else float(shift.real)
        if abs(self._shift) < least_shift:
            self._shift = least_shift
        sufficient = KRYLOV.sufficient if iteration.is_rough else ITERATIVE.slack * tolerance
        self._settings = replace(iteration.settings, tolerance=tolerance, sufficient=sufficient)
        self._products: dict[bool, Operator]
        if is_operator(jacobian):
            self.row_scale, entries = np.ones(size), ITERATIVE.entries_per_row * size
            self._products = {
                False: lambda v: shift * (mass @ v) - jacobian @ v,
                True: lambda v: shift * (mass.T @ v) - jacobian.T @ v,
            }
        else:
            self._matrix = matrix = sparse.csr_array(shift * mass - jacobian)
            self.row_scale, entries = row_scale(matrix), matrix.nnz
            self._products = {False: matrix.dot, True: matrix.T.dot}
        self.nnz = size if iteration.is_rough else ITERATIVE.work_per_entry * entries
        """A measure of the work of a solve, comparable with the entries of LU factors."""
        self._solvers: dict[bool, KrylovSolver] = {}
        self._direct: Any = None

    def _krylov(self, transposed: bool) -> KrylovSolver:
        """The solver of the scaled matrix or of its transpose. It holds no reference to `self`,
        since a cycle would keep its large arrays alive."""
        iteration, shift, scale, border = self._iteration, self._shift, self.row_scale, self._border
        unscaled = self._products[transposed]

        def bordered(v: Array) -> Array:
            return unscaled(v) + border @ (v @ border) if border.size else unscaled(v)

        def product(v: Array) -> Array:
            return bordered(scale * v) if transposed else scale * bordered(v)

        def preconditioner() -> Operator:
            inverse = iteration.inverse(shift, transposed)
            if transposed:
                return lambda v: on_any(inverse, v) / scale
            return lambda v: on_any(inverse, v / scale)

        def renewed(products: int) -> Operator | None:
            is_due = products == ITERATIVE.slow_products
            return preconditioner() if is_due and iteration.renew() else None

        return KrylovSolver(
            product, len(scale), self._dtype, self._settings, preconditioner(), renewed=renewed
        )

    def solve(self, b: Array, trans: str = "N") -> Array:
        """The solution, with the arguments of SuperLU's `solve`."""
        if self._direct is not None:
            return np.asarray(self._direct.solve(b, trans))
        transposed = trans == "T"
        if transposed not in self._solvers:
            self._solvers[transposed] = self._krylov(transposed)
        try:
            return self._solvers[transposed](b)
        except NoConvergence:
            if not self._iteration.falls_back():
                raise Singular(
                    f"an iterative solve with the Jacobian does not converge. "
                    f"{self._iteration.advice}"
                ) from None
        self._solvers.clear()
        self._direct = factorized(self._matrix)[0]
        return self.solve(b, trans)
