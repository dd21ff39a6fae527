"""The equations that a plain Python function computes.

Its arguments are found by name: variables, parameters and `t`. Of the others, the first is the
vector of all variables, as in SciPy, and a second one the mapping of the parameters.
"""

import inspect
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import sympy

from tipcast.errors import InputError
from tipcast.model.printing import NumpyFunction
from tipcast.notation.traced import Traced, TracedArray, branches, expression_of, traceable

Function = Callable[..., Any]
_TIME = ("t", "_t", "_", "time")


def _arguments(function: Function) -> list[inspect.Parameter]:
    try:
        found = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    except (TypeError, ValueError):
        raise InputError("its arguments have no names. Wrap it in a `def` or a `lambda`.") from None
    return [a for a in found if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)]


def defaults(function: Function) -> dict[str, Any]:
    """The arguments whose default is a number, other than a flag. They are parameters."""
    given = {a.name: a.default for a in _arguments(function) if a.name not in _TIME}
    return {n: v for n, v in given.items() if isinstance(v, Real) and not isinstance(v, bool)}


def free_arguments(function: Function, parameters: Iterable[str]) -> list[str]:
    """The arguments that are neither parameters nor the time."""
    needed = (a.name for a in _arguments(function) if a.default is a.empty)
    return [name for name in needed if name not in (*_TIME, *parameters)]


def variables(function: Function, parameters: Iterable[str], initial: Iterable[str]) -> list[str]:
    """Their names in order: the free arguments, unless `initial` has others."""
    free = free_arguments(function, parameters)
    return free if set(initial) <= set(free) else list(initial)


class _Parameters(dict[str, Any]):
    """Also by attribute, as in `p.sigma`."""

    __getattr__ = dict.__getitem__


def _called(function: Function, names: Sequence[str], values: Mapping[str, Any], own: Any) -> Any:
    """The function at the values of `t`, the variables `names` and the parameters."""
    parameters = _Parameters({k: v for k, v in values.items() if k not in ("t", *names)})
    free, others = free_arguments(function, parameters), {}
    if not set(names) <= set(free) or (len(free) > len(names) and len(names) == 1):
        state = np.array([values[name] for name in names])
        state = state.view(TracedArray) if state.dtype == object else state
        if len(free) not in (1, 2):
            raise InputError(
                f"its arguments {', '.join(free)} are not the variables {', '.join(names)}. Name "
                "each under `initial` or `parameters`, or take one vector, as in f(t, y, a, b)."
            )
        others = dict(zip(free, (state, parameters), strict=False))
    given = dict.fromkeys(_TIME, values.get("t")) | dict(values) | others
    if missing := [name for name in free if name not in given]:
        raise InputError(f"its argument {missing[0]} has no value. Add it to `parameters`.")
    return own(**{a.name: given[a.name] for a in _arguments(function) if a.name in given})


def _traced(function: Function, run: Callable[[], list[sympy.Expr]]) -> list[sympy.Expr]:
    try:
        return branches(run)
    except InputError:
        raise
    except Exception as error:
        file = getattr(getattr(function, "__code__", None), "co_filename", None)
        lines = [
            f"line {f.lineno}: "
            for f in traceback.extract_tb(error.__traceback__)
            if f.filename == file
        ]
        raise InputError(
            f"{''.join(lines[-1:])}the function fails on symbols ({type(error).__name__}: "
            f"{str(error)[:120]}). It may use arithmetic, `if`, and the elementary functions of "
            "NumPy and math. Give any other as a large model, with `rhs`."
        ) from None


def _symbols(names: Iterable[str]) -> dict[str, Traced]:
    return {name: Traced(sympy.Symbol(name, real=True)) for name in names}


def _listed(result: Any, names: Sequence[str]) -> list[Any]:
    if isinstance(result, Mapping) and set(result) == set(names):
        return [result[name] for name in names]
    if len(found := list(np.ravel(np.array(result, object)))) != len(names):
        raise InputError(
            f"it returns {len(found)} rates for the variables {', '.join(names[:12])}. Give the "
            "start of every variable under `initial`, in order."
        )
    return found


def _confirm(
    function: Function, names: Sequence[str], symbols: Sequence[str], found: list[sympy.Expr]
) -> None:
    """Refuse a function that gives other values on numbers, as one with noise or a memory does."""
    places = {sympy.Symbol(name, real=True): f"x[{i}]" for i, name in enumerate(symbols)}
    try:
        evaluate = NumpyFunction(found, places)
        for point in np.random.default_rng(0).uniform(0.2, 1.2, (3, len(symbols))):
            with np.errstate(all="ignore"):
                given = _called(function, names, dict(zip(symbols, point, strict=True)), function)
                true, own = np.array([_listed(given, names), evaluate(0, point, None)], float)
            if (np.abs(true - own) > 1e-6 * np.abs(true).max()).any():
                raise InputError("it gives other rates when called again. Make it deterministic.")
    except InputError:
        raise
    except (ArithmeticError, ValueError, TypeError, KeyError, NameError):
        return  # outside its domain, or it computes in SymPy


def rates(function: Function, names: Sequence[str], parameters: Iterable[str]) -> dict[str, Any]:
    """The expression of each variable's rate."""
    values, own = _symbols(dict.fromkeys(["t", *names, *parameters])), traceable(function)

    def run() -> list[sympy.Expr]:
        return [*map(expression_of, _listed(_called(function, names, values, own), names))]

    _confirm(function, names, list(values), found := _traced(function, run))
    return dict(zip(names, found, strict=True))


def expression(function: Function, parameters: Iterable[str]) -> sympy.Expr:
    """That of a function of named things. A default stands, unless a parameter has its name."""
    names = [a.name for a in _arguments(function) if a.default is a.empty or a.name in parameters]
    own, values = traceable(function), _symbols(names)
    return _traced(function, lambda: [expression_of(own(**values))])[0]
