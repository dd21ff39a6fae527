"""Print expressions as source that both NumPy and the compiled kernels can run."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

NUMPY_NAMES = {
    name: name
    for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "fabs", "sign")
} | {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "power": "float_power"}


def source(expression: sympy.Expr, names: Mapping[sympy.Symbol, str]) -> str:
    """Source for the expression, with each symbol written as in `names`.

    Symbols written as `p[…]` are parameters. A product gathers them in its first factor, so that
    a compiler can take that factor out of the time loop, divisions included.
    """

    def text(e: sympy.Expr) -> str:
        if e.is_Symbol:
            return names[e]
        if e.is_number:
            return f"({float(e)!r})" if float(e) < 0 else repr(float(e))
        if e.is_Add:
            return "(" + " + ".join(map(text, e.args)) + ")"
        if e.is_Mul:
            fixed = [f for f in e.args if all(names[s][:2] == "p[" for s in f.free_symbols)]
            rest = [text(f) for f in e.args if f not in fixed]
            head = ["(" + " * ".join(map(text, fixed)) + ")"] if fixed else []
            return "(" + " * ".join(head + rest) + ")"
        if e.is_Pow:
            if e.exp.is_number and float(e.exp) < 0:
                return f"(1.0 / {text(e.base**-e.exp)})"
            if e.exp.is_Integer and e.exp <= (8 if e.base.is_Symbol else 3):
                return "(" + " * ".join([text(e.base)] * int(e.exp)) + ")"
            if e.exp == sympy.S.Half:
                return f"sqrt({text(e.base)})"
            return f"power({text(e.base)}, {text(e.exp)})"
        if isinstance(e, sympy.DiracDelta):  # from abs, which is smooth away from its kink
            return "0.0"
        name = "fabs" if isinstance(e, sympy.Abs) else type(e).__name__
        if name == "cot":  # SymPy's own rewriting of a shifted tangent
            return f"(1.0 / tan({text(e.args[0])}))"
        return f"{name}({text(e.args[0])})"

    return text(expression)


def numpy_function(
    expressions: Sequence[sympy.Expr], names: Mapping[sympy.Symbol, str]
) -> Callable[..., list[Any]]:
    """A function of (t, x, p) that lists the values of the expressions."""
    body = ", ".join(source(e, names) for e in expressions)
    scope = {name: getattr(np, attribute) for name, attribute in NUMPY_NAMES.items()}
    return eval(f"lambda t, x, p: [{body}]", scope)  # printed above; it holds no text of the user's
