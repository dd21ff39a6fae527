"""Print expressions as source that both NumPy and the compiled kernels can run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from tipcast.model.functions import Power

NUMPY_NAMES = {
    name: name
    for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "fabs", "sign")
} | {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "power": "float_power"}
_OTHERS = {
    "floor": "floor = np.floor",
    "angle": "angle = np.arctan2",
    "erf": "from scipy.special import erf",
    "choose": "def choose(c, a, b):\n    return np.where(c > 0, a, np.where(c <= 0, b, np.nan))",
}


def preamble(code: str) -> str:
    """Source that defines, from `np`, the functions that some printed code calls."""
    lines = {name: f"{name} = np.{own}" for name, own in NUMPY_NAMES.items()} | _OTHERS
    return "".join(f"{line}\n" for name, line in lines.items() if f"{name}(" in code)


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
        if isinstance(e, Power):
            return text(sympy.Pow(*e.args, evaluate=False))
        if e.is_Pow:
            if e.exp.is_number and float(e.exp) < 0:
                return f"(1.0 / {text(sympy.Pow(e.base, -e.exp, evaluate=e.exp.is_Integer))})"
            if e.exp.is_Integer and e.exp <= (8 if e.base.is_Symbol else 3):
                return "(" + " * ".join([text(e.base)] * int(e.exp)) + ")"
            if e.exp == sympy.S.Half:
                return f"sqrt({text(e.base)})"
            return f"power({text(e.base)}, {text(e.exp)})"
        if isinstance(e, sympy.DiracDelta):  # from abs, which is smooth away from its kink
            return "0.0"
        name = "fabs" if isinstance(e, sympy.Abs) else type(e).__name__.lower()
        if name == "cot":  # SymPy's own rewriting of a shifted tangent
            return f"(1.0 / tan({text(e.args[0])}))"
        return f"{name}({', '.join(map(text, e.args))})"

    return text(expression)


class NumpyFunction:
    """A function of (t, x, p) that lists the values of expressions. It pickles as its source."""

    def __init__(
        self, expressions: Sequence[sympy.Expr], names: Mapping[sympy.Symbol, str]
    ) -> None:
        self.__setstate__({"printed": [source(e, names) for e in expressions]})

    def __getstate__(self) -> dict[str, list[str]]:
        return {"printed": self._printed}

    def __setstate__(self, state: dict[str, list[str]]) -> None:
        self._printed = state["printed"]  # by `source`; it holds no text of the user's
        code = f"function = lambda t, x, p: [{', '.join(self._printed)}]"
        scope: dict[str, Any] = {"np": np}
        exec(preamble(code) + code, scope)
        self._function = scope["function"]
        if "choose(" in code:  # the side that is not chosen may be undefined
            self._function = np.errstate(all="ignore")(self._function)

    def __call__(self, t: Any, x: Any, p: Any) -> list[Any]:
        return self._function(t, x, p)
