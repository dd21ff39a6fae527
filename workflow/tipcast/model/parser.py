"""Read an expression into SymPy without ever evaluating it as Python.

    sum     = product (("+" | "-") product)*
    product = signed (("*" | "/") signed)*
    signed  = ("+" | "-")* power
    power   = atom (("^" | "**") signed)?
    atom    = number | name | function "(" sum ")" | "(" sum ")"

The caller says which symbol each name stands for, so no name of the user's reaches generated code.
"""

import math
import re
import unicodedata
from collections.abc import Mapping

import sympy

from tipcast import limits
from tipcast.errors import InputError, suggestion

FUNCTIONS = {
    name: getattr(sympy, name)
    for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")
} | {"asin": sympy.asin, "acos": sympy.acos, "atan": sympy.atan, "ln": sympy.log, "abs": sympy.Abs}

_PASTED = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "‑": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/"}
)
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{_NAME}|\*\*|\S")


def normalized(text: str) -> str:
    """Text with look-alike characters made one: the micro sign and mu, a pasted minus and '-'."""
    text = _SUPERSCRIPT.sub(lambda match: f"^({match[0]})", text)
    return unicodedata.normalize("NFKC", text).translate(_PASTED).strip()


def is_name(text: str) -> bool:
    """Whether an expression can refer to something of this name."""
    return re.fullmatch(_NAME, normalized(text)) is not None


def parse(text: str | float, symbols: Mapping[str, sympy.Expr]) -> sympy.Expr:
    """The expression, in terms of `symbols`, whose keys are normalized names."""
    text = str(text)
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"the expression has {len(text)} characters, over the limit of "
            f"{limits.EXPRESSION_LENGTH}. Give a model of this size as arrays."
        )
    reader = _Reader(_TOKEN.findall(normalized(text)), symbols)
    expression = reader.sum()
    if reader.next:
        raise reader.unexpected("an operator such as * or +")
    if not all(math.isfinite(_real(n)) for n in expression.atoms(sympy.Number)):
        raise InputError(_NOT_FINITE)
    return expression


def number(text: str | float, values: Mapping[str, float] | None = None) -> float:
    """The value of a constant expression such as `8/3` or `sqrt(eps)`."""
    names = {normalized(name): sympy.Float(value, 17) for name, value in (values or {}).items()}
    return _real(parse(text, names))


_NOT_FINITE = (
    "part of the expression is not a finite real number. Look for a division by zero, "
    "a root of a negative number, or a power that overflows."
)


def _real(constant: sympy.Expr) -> float:
    try:
        return float(constant)
    except (TypeError, OverflowError):
        return math.nan


def _checked(expression: sympy.Expr) -> sympy.Expr:
    """Stop at the first constant that is too large, before it can feed a larger one."""
    if expression.free_symbols:
        if expression.has(sympy.zoo, sympy.nan, sympy.I):
            raise InputError(_NOT_FINITE)
    elif not math.isfinite(_real(expression)):
        raise InputError(_NOT_FINITE)
    return expression


def _constant(value: float) -> sympy.Expr:
    if not math.isfinite(value):
        raise InputError(_NOT_FINITE)
    whole = value.is_integer() and abs(value) < 1e9
    return sympy.Integer(int(value)) if whole else sympy.Float(value, 17)


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if not base.free_symbols and not exponent.free_symbols:
        try:
            return _constant(math.pow(_real(base), _real(exponent)))
        except (OverflowError, ValueError):
            raise InputError(_NOT_FINITE) from None
    inner = max((abs(_real(p.exp)) for p in base.atoms(sympy.Pow) if p.exp.is_number), default=1)
    if exponent.is_number and abs(_real(exponent)) * max(inner, 1) > limits.EXPONENT:
        raise InputError(f"a power exceeds the limit of {limits.EXPONENT}. Use a smaller exponent.")
    return _checked(base**exponent)


class _Reader:
    """Recursive descent over a list of tokens, one method per rule of the grammar."""

    def __init__(self, tokens: list[str], symbols: Mapping[str, sympy.Expr]) -> None:
        self.tokens, self.symbols = tokens, symbols
        self.position = self.depth = 0

    @property
    def next(self) -> str:
        return self.tokens[self.position] if self.position < len(self.tokens) else ""

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1]

    def unexpected(self, expected: str) -> InputError:
        before = "".join(self.tokens[: self.position])[-30:]
        found = f"'{self.next[:30]}'" if self.next else "the end"
        hint = " Write decimals with a point." if self.next == "," else ""
        place = f"after '{before}'" if before else "at the start"
        return InputError(f"expected {expected} {place}, but found {found}.{hint}")

    def sum(self) -> sympy.Expr:
        terms = [self.product()]
        while self.next in ("+", "-"):
            terms.append(self.product() if self.take() == "+" else -self.product())
        return _checked(sympy.Add(*terms))

    def product(self) -> sympy.Expr:
        factors = [self.signed()]
        while self.next in ("*", "/"):
            factors.append(self.signed() if self.take() == "*" else _checked(1 / self.signed()))
        return _checked(sympy.Mul(*factors))

    def signed(self) -> sympy.Expr:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise InputError(
                f"the expression nests deeper than the limit of {limits.NESTING} levels. "
                "Remove parentheses, or move constant parts into parameters."
            )
        negative = False
        while self.next in ("+", "-"):
            negative ^= self.take() == "-"
        value = self.atom()
        if self.next in ("^", "**"):
            self.take()
            value = _power(value, self.signed())
        self.depth -= 1
        return -value if negative else value

    def atom(self) -> sympy.Expr:
        if re.fullmatch(_NUMBER, self.next):
            return _constant(float(self.take()))
        if self.next == "(":
            return self.parenthesized()
        if not re.fullmatch(_NAME, self.next):
            raise self.unexpected("a number, a name or '('")
        name = self.take()
        if self.next == "(" and name in FUNCTIONS:
            return _checked(FUNCTIONS[name](self.parenthesized()))
        if name in self.symbols:
            return self.symbols[name]
        if name in ("pi", "π"):
            return sympy.pi
        if self.next == "(":
            raise InputError(f"unknown function '{name}'. {suggestion(name, FUNCTIONS)}")
        raise InputError(
            f"unknown symbol '{name}'. {suggestion(name, self.symbols)} "
            "A new constant goes under `parameters`."
        )

    def parenthesized(self) -> sympy.Expr:
        self.take()
        value = self.sum()
        if self.next != ")":
            raise self.unexpected("an operator or ')'")
        self.take()
        return value
