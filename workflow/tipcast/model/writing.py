"""A SymPy expression as a user would write it, so that the parser reads it back."""

from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from tipcast.errors import InputError

_NAMES = {
    "Abs": "abs",
    "Angle": "atan2",
    "Floor": "floor",
    "Mod": "mod",
    "Max": "max",
    "Min": "min",
}


def plain_name(symbol: Any) -> str:
    """The name of a symbol or a function, without the marks of LaTeX."""
    return str(getattr(symbol, "name", symbol)).translate(dict.fromkeys(map(ord, "\\{}")))


class _Writer(StrPrinter):
    def _called(self, name: str, arguments: Any) -> str:
        return f"{name}({self.stringify(arguments, ', ')})"

    def _print_Function(self, e: Any) -> str:
        name = type(e).__name__
        return self._called(_NAMES.get(name, plain_name(name)), e.args)

    _print_Max = _print_Min = _print_Function

    def _print_Symbol(self, e: Any) -> str:
        return plain_name(e)

    def _print_Float(self, e: Any) -> str:
        return repr(float(e))

    _print_Exp1 = _print_Pi = _print_EulerGamma = _print_GoldenRatio = _print_Float

    def _print_ImaginaryUnit(self, e: Any) -> str:
        raise InputError("it is complex. Write equations for the real and the imaginary part.")

    def _print_cot(self, e: Any) -> str:  # SymPy's own rewriting of a shifted tangent
        return f"(1/{self._called('tan', e.args)})"

    def _print_Choose(self, e: Any) -> str:
        return "if({} > 0, {}, {})".format(*map(self._print, e.args))

    def _print_Heaviside(self, e: Any) -> str:
        x, middle = map(self._print, e.args)
        return f"if({x} > 0, 1, if({x} < 0, 0, {middle}))"

    def _print_Piecewise(self, e: Any) -> str:
        *cases, (last, condition) = e.args
        if condition != sympy.true:
            raise InputError("a Piecewise has no value in some cases. End it with (value, True).")
        heads = (f"if({self._print(when)}, {self._print(value)}, " for value, when in cases)
        return "".join(heads) + self._print(last) + ")" * len(cases)

    def _print_Relational(self, e: Any) -> str:
        return f"({self._print(e.lhs)} {e.rel_op} {self._print(e.rhs)})"

    def _print_And(self, e: Any) -> str:
        return f"({self.stringify(e.args, ' and ')})"

    def _print_Or(self, e: Any) -> str:
        return f"({self.stringify(e.args, ' or ')})"

    def _print_Not(self, e: Any) -> str:
        return f"({self._print(e.args[0])} == 0)"

    def _print_Derivative(self, e: Any) -> str:
        return plain_name(e.expr) + "'" * int(e.derivative_count)


def written(expression: Any) -> str:
    """Its text."""
    return str(_Writer().doprint(expression))
