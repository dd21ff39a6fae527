"""A model written as equations."""

import copy
import graphlib
import json
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import sympy
import xarray as xr

from tipcast import limits
from tipcast.arrays import Array
from tipcast.errors import InputError, located
from tipcast.model.base import Model, VectorField
from tipcast.model.loops import kernel_source
from tipcast.model.parser import is_name, normalized, number, parse
from tipcast.model.polynomials import Terms
from tipcast.model.printing import NUMPY_NAMES, NumpyFunction, source

TIME = sympy.Symbol("t", real=True)
Text = Mapping[str, str | float]


class EquationModel(Model):
    """x' = f(x, t) from one expression per variable.

    Parameters may be expressions in other parameters. Variables missing from `initial` start at 0.
    """

    def __init__(
        self, equations: Text, parameters: Text | None = None, initial: Text | None = None
    ) -> None:
        self._text = {
            "equations": dict(equations),
            "parameters": dict(parameters or {}),
            "initial": dict(initial or {}),
        }
        self.variables = tuple(equations)
        _check_names(self.variables, tuple(self._text["parameters"]))
        self._x = [sympy.Symbol(f"x{i}", real=True) for i in range(len(equations))]
        self._p = {
            name: sympy.Symbol(f"p{i}", real=True)
            for i, name in enumerate(self._text["parameters"])
        }
        self._written = {TIME: "t"} | {s: f"x[{i}]" for i, s in enumerate(self._x)}
        self._written |= {s: f"p[{i}]" for i, s in enumerate(self._p.values())}

        constant = {normalized(name): symbol for name, symbol in self._p.items()}
        known = {"t": TIME} | constant | dict(zip(map(normalized, equations), self._x, strict=True))
        self.expressions = list(self._parsed("equations", known).values())
        self._definitions = self._in_order(self._parsed("parameters", constant))
        self._formulas = {
            name: NumpyFunction([e], self._written) for name, e in self._definitions.items()
        }
        self._rhs = NumpyFunction(self.expressions, self._written)
        self._derivatives: dict[int, tuple[list[Any], NumpyFunction]] = {}
        self._kernel = kernel_source(self.expressions, self._written)
        self.autonomous = not any(e.has(TIME) for e in self.expressions)
        self.degree = max(_degree(e, set(self._x)) for e in self.expressions)
        self._fixed: dict[str, float] = {}
        self._evaluate_parameters()
        self.initial = np.zeros(len(equations))
        for name, text in self._text["initial"].items():
            with located(f"initial.{name}"):
                self.initial[self.position(name)] = number(text, self.parameters)

    def _parsed(self, section: str, symbols: Mapping[str, sympy.Expr]) -> dict[str, sympy.Expr]:
        result = {}
        for name, text in self._text[section].items():
            with located(f"{section}.{name}"):
                result[name] = parse(text, symbols)
        return result

    def _in_order(self, definitions: dict[str, sympy.Expr]) -> dict[str, sympy.Expr]:
        names = {symbol: name for name, symbol in self._p.items()}
        needs = {name: sorted(names[s] for s in e.free_symbols) for name, e in definitions.items()}
        try:
            return {
                name: definitions[name] for name in graphlib.TopologicalSorter(needs).static_order()
            }
        except graphlib.CycleError as error:
            raise InputError(
                f"parameters: the definitions go in a circle, {' → '.join(error.args[1])}. "
                "Give one of them a number."
            ) from None

    def _evaluate_parameters(self) -> None:
        position = {name: i for i, name in enumerate(self._p)}
        self._values = np.zeros(max(len(position), 1))
        for name, formula in self._formulas.items():
            with np.errstate(all="ignore"):
                value = self._fixed.get(name, formula(0.0, None, self._values)[0])
            if not math.isfinite(value):
                raise InputError(f"parameters.{name}: its value is {value}. Make it finite.")
            self._values[position[name]] = value
        self.parameters = {name: float(self._values[i]) for name, i in position.items()}

    def at(self, values: Mapping[str, float]) -> Self:
        other = copy.copy(self)
        other._fixed = self._fixed | self.numbers(values)
        other._evaluate_parameters()
        return other

    def rhs(self, x: Array, t: float = 0.0) -> Array:
        return np.array(self._rhs(np.float64(t), x, self._values), float)

    def rhs_many(self, states: Array, t: float | Array = 0.0) -> Array:
        rows = self._rhs(np.asarray(t, float), states.T, self._values)
        return np.column_stack([np.broadcast_to(row, len(states)) for row in rows])

    def _derivative(self, order: int) -> tuple[list[Any], NumpyFunction]:
        """The partial derivatives as (row, sorted variables, expression), and their evaluator."""
        if order not in self._derivatives:
            lower = [(row, (), e) for row, e in enumerate(self.expressions)]
            position = {symbol: i for i, symbol in enumerate(self._x)}
            entries = [
                (row, (*factors, i), e.diff(self._x[i]))
                for row, factors, e in (self._derivative(order - 1)[0] if order > 1 else lower)
                for i in sorted(position[s] for s in e.free_symbols if s in position)
                if i >= max(factors, default=0)
            ]
            function = NumpyFunction([e for *_, e in entries], self._written)
            self._derivatives[order] = entries, function
        return self._derivatives[order]

    def taylor(self, x: Array, order: int) -> Terms:
        entries, function = self._derivative(order)
        repeats = [math.prod(map(math.factorial, Counter(f).values())) for _, f, _ in entries]
        return Terms(
            len(x),
            np.array([row for row, *_ in entries], int),
            np.array([factors for _, factors, _ in entries], int).reshape(-1, order),
            np.array(function(np.float64(0), x, self._values), float) / repeats,
        )

    def _entries(self) -> tuple[list[int], list[int]]:
        """The rows and the columns of the first derivatives."""
        entries = self._derivative(1)[0]
        return [row for row, *_ in entries], [factors[0] for _, factors, _ in entries]

    def jacobian(self, x: Array) -> Array:
        matrix = np.zeros((len(x), len(x)))
        matrix[self._entries()] = self._derivative(1)[1](np.float64(0), x, self._values)
        return matrix

    def _along(self, function: NumpyFunction, control: str, values: Array, states: Array) -> Array:
        """Expressions at many states and values of the control; shape (samples, expressions)."""
        p: list[Any] = list(self._values)
        names = list(self._p)
        p[names.index(control)] = values
        for name in self._followers(control):
            p[names.index(name)] = self._formulas[name](0.0, None, p)[0]
        found = function(np.float64(0), np.ascontiguousarray(states.T), p)
        result = np.empty((len(found), len(states)))
        for row, each in zip(result, found, strict=True):
            row[:] = each
        return result.T

    def sampled(self, control: str, values: Array, states: Array) -> Array:
        return self._along(self._rhs, control, values, states)

    def jacobians(self, control: str, values: Array, states: Array) -> Array:
        matrices = np.zeros((*states.shape, len(self._x)))
        matrices[:, *self._entries()] = self._along(self._derivative(1)[1], control, values, states)
        return matrices

    def couplings(self) -> Array:
        pattern = np.zeros((len(self._x),) * 2, bool)
        pattern[self._entries()] = True
        return pattern

    def relaxing(self, row: int, weights: Array, total: float) -> Self:
        pairs, name = zip(weights.tolist(), self.variables, strict=True), self.variables[row]
        added = f"{float(total)!r}" + "".join(f" - ({w!r})*{v}" for w, v in pairs if w)
        equations = self._text["equations"] | {name: f"({self._text['equations'][name]}) + {added}"}
        initial = dict(zip(self.variables, self.initial.tolist(), strict=True))
        return type(self)(equations, self.parameter_text, initial)

    def field(self) -> VectorField:
        return VectorField(len(self._x), self._kernel, self._values.copy(), self.jacobian)

    def _followers(self, control: str) -> list[str]:
        """The parameters that change with the control, each after those that define it."""
        moving = {self._p[control]: control}
        for name, e in self._definitions.items():
            if name not in self._fixed and e.free_symbols & moving.keys():
                moving[self._p[name]] = name
        return list(moving.values())[1:]

    def depends_on(self, control: str) -> bool:
        """Whether a parameter enters the equations, itself or through others."""
        symbols = [self._p[name] for name in (control, *self._followers(control))]
        return any(e.has(*symbols) for e in self.expressions)

    def control_source(self, control: str) -> str:
        values = {n: source(self._definitions[n], self._written) for n in self._followers(control)}
        lines = [
            f"{self._written[self._p[n]]} = {v}" for n, v in ({control: "value"} | values).items()
        ]
        return "@inlined\ndef set_control(p, value):\n" + "".join(f"    {s}\n" for s in lines)

    def numpy_source(self, control: str) -> str:
        setter = self.control_source(control).removeprefix("@inlined\n")
        body = "".join(
            f"    out[{i}] = {source(e, self._written)}\n" for i, e in enumerate(self.expressions)
        )
        used = [f"{n} = np.{v}\n" for n, v in NUMPY_NAMES.items() if f"{n}(" in body + setter]
        return (
            f"{''.join(used)}PARAMETERS = {self.parameters!r}\n\n\n{setter}\n\n"
            "def full_rhs(t, x, control=None):\n    p = list(PARAMETERS.values())\n"
            "    if control is not None:\n        set_control(p, control)\n"
            f"    out = np.empty(len(x))\n{body}    return out\n"
        )

    @property
    def parameter_text(self) -> Text:
        """The parameters as they were written, or as they were set since."""
        return self._text["parameters"] | self._fixed

    def to_dataset(self) -> xr.Dataset:
        text = self._text | {"parameters": self.parameter_text}
        text["initial"] = dict(zip(self.variables, self.initial.tolist(), strict=True))
        return xr.Dataset(attrs={"model": json.dumps(text, default=float)})

    @property
    def symbols(self) -> Mapping[str, sympy.Symbol]:
        """Those of the parameters, by name."""
        return self._p

    def _named(self) -> dict[sympy.Expr, sympy.Expr]:
        names = dict(zip(self.variables, self._x, strict=True)) | self._p
        return {symbol: sympy.Symbol(name) for name, symbol in names.items()}

    def text(self, expression: sympy.Expr) -> str:
        """An expression in the model's symbols, as a user would write it."""
        numbers = {c: sympy.Float(c, 17) for c in expression.atoms(sympy.NumberSymbol, sympy.Float)}
        plain = expression.xreplace(numbers | self._named()).replace(
            sympy.Abs, sympy.Function("abs")
        )
        return str(sympy.sstr(plain))

    def describe(self) -> str:
        shown = self._named()
        lines = [
            f"d{name}/dt = {sympy.sstr(e.xreplace(shown | _short_floats(e)), full_prec=False)}"
            for name, e in zip(self.variables, self.expressions, strict=True)
        ]
        lines += [f"{name} = {value:.10g}" for name, value in self.parameters.items()]
        start = (f"{n} = {v:g}" for n, v in zip(self.variables, self.initial, strict=True))
        return "\n".join([*lines, "at t = 0: " + ", ".join(start)]).replace("**", "^")


def submodel(model: Model, equations: Text) -> EquationModel:
    """Other equations for some of a model's variables, with the model's parameters."""
    for name in equations:
        model.position(name)
    parameters = model.parameter_text if isinstance(model, EquationModel) else model.parameters
    return EquationModel(equations, parameters)


def _short_floats(expression: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
    return {value: sympy.Float(value, 12) for value in expression.atoms(sympy.Float)}


def _check_names(variables: tuple[str, ...], parameters: tuple[str, ...]) -> None:
    if not 1 <= len(variables) <= limits.EQUATIONS:
        raise InputError(
            f"equations: there are {len(variables)}, and the limit is 1 to {limits.EQUATIONS}. "
            "Give a larger model as arrays."
        )
    seen = set()
    for section, names in (("equations", variables), ("parameters", parameters)):
        for name in names:
            if not is_name(name):
                raise InputError(
                    f"{section}: '{name}' cannot be a name. Start with a letter, and use only "
                    "letters, digits and underscores."
                )
            if normalized(name) in seen:
                raise InputError(f"{section}.{name}: this name is already in use. Choose another.")
            seen.add(normalized(name))


def _degree(expression: sympy.Expr, variables: set[sympy.Symbol]) -> float:
    """An upper bound of the polynomial degree, found without expanding."""
    if not expression.free_symbols & variables:
        return 0
    if expression.is_Symbol:
        return 1
    degrees = [_degree(part, variables) for part in expression.args]
    if expression.is_Add:
        return max(degrees)
    if expression.is_Mul:
        return sum(degrees)
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return degrees[0] * int(expression.exp)
    return math.inf
