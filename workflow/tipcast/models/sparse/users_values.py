"""Calling the user's functions, and checking what they and the model's attributes hold."""

import sysconfig
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from tipcast.arrays import Array
from tipcast.errors import InputError, described
from tipcast.locations import PACKAGE
from tipcast.numerics.linear import NoTranspose
from tipcast.numerics.operators import on_any

Observable = Array | Callable[[Array], float]
_LIBRARIES = [PACKAGE, *(Path(sysconfig.get_path(k)) for k in ("stdlib", "purelib", "platlib"))]


def is_users(file: str | Path) -> bool:
    """Whether a file is the user's own, and no part of Python or of an installed package."""
    path = Path(file).absolute()
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return path.is_file() and not installed and not any(map(path.is_relative_to, _LIBRARIES))


@contextmanager
def users_code(what: str) -> Iterator[None]:
    """Turn an exception into a message that shows the user's own line."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except SyntaxError as error:
        place = f"{Path(error.filename or what).name}, line {error.lineno}"
        line = (error.text or "").strip()
        raise InputError(f"{place}: {error.msg}. Correct it:\n    {line}") from None
    except (Exception, SystemExit) as error:
        own = [f for f in traceback.extract_tb(error.__traceback__) if is_users(f.filename)]
        cause = f"{type(error).__name__}: {str(error)[:300].rstrip('.')}"
        if not own:
            of_state = what.startswith(("observables", "fields", "symmetries"))
            arguments = "x, p, shift" if what == "preconditioner" else "x, p"
            form = "f(x)" if of_state else f"{what}({arguments})"
            fix = f"Write it as {form}" if "argument" in cause else "Correct it"
            raise InputError(f"{what}: it fails with {cause}. {fix}.") from error
        place = f"{Path(own[-1].filename).name}, line {own[-1].lineno}"
        raise InputError(f"{place}: {cause}. Correct it:\n    {own[-1].line}") from error


def as_vector(key: str, value: Any, size: int | None = None) -> Array:
    """A value of the user's as a flat array of floats. A row or a column is accepted too."""
    array = np.zeros(0, object)
    with suppress(ValueError):
        array = np.asarray(value.toarray() if sparse.issparse(value) else value)
    if array.dtype.kind == "c":
        raise InputError(f"{key}: it is complex. Make the real and imaginary parts two unknowns.")
    if array.dtype.kind not in "fiub":
        raise InputError(f"{key}: found {described(value)}. Give an array of real numbers.")
    if array.size != max(array.shape, default=0) or size not in (None, array.size):
        wanted = "a flat array" if size is None else f"shape ({size},), like `initial`"
        raise InputError(f"{key}: it has shape {array.shape}. Give {wanted}.")
    return array.astype(float).ravel()


def finite(key: str, values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InputError(f"{key}: it holds NaN or infinity. Give finite numbers.")
    return values


def as_matrix(key: str, value: Any, size: int) -> Any:
    """A value of the user's as a sparse real matrix of shape (size, size), which is a copy."""
    if not (sparse.issparse(value) or isinstance(value, np.ndarray | list)):
        raise InputError(f"{key}: found {described(value)}. Give a SciPy sparse or dense matrix.")
    if np.shape(value) != (size, size) or np.iscomplexobj(value):
        raise InputError(
            f"{key}: it has shape {np.shape(value)}. Give a real matrix of ({size}, {size})."
        )
    return sparse.csr_array(value, dtype=float, copy=True)


def as_operator(key: str, value: Any, size: int) -> LinearOperator:
    """A `LinearOperator` of the user's, whose faults are reported like those of a function."""
    if value.shape != (size, size):
        raise InputError(f"{key}: it has shape {value.shape}. Give one of ({size}, {size}).")

    def product(function: Callable[[Array], Array], v: Array) -> Array:
        with users_code(key.partition(":")[0]), suppress(NotImplementedError):
            return as_vector(key, function(np.array(v, float)), size)
        raise NoTranspose

    forward, backward = (
        partial(on_any, partial(product, function)) for function in (value.matvec, value.rmatvec)
    )
    return LinearOperator((size, size), forward, backward, forward, float, backward)


def named(source: Any, key: str) -> dict[str, Any]:
    """An optional attribute that maps names to values."""
    found = getattr(source, key, None)
    if found is not None and not (
        isinstance(found, Mapping) and all(isinstance(name, str) for name in found)
    ):
        raise InputError(f"{key}: found {described(found)}. Give a mapping such as {{'name': …}}.")
    return dict(found or {})


def mass_matrix(mass: Any, size: int) -> Any:
    """The sparse mass matrix, from a matrix, its diagonal, or None for the identity."""
    if mass is None or np.shape(mass) == (size,):
        mass = sparse.diags_array(np.ones(size) if mass is None else as_vector("mass", mass))
    matrix = as_matrix("mass", mass, size)
    matrix.eliminate_zeros()
    if not finite("mass", matrix.data).size:
        raise InputError("mass: it is zero, so nothing evolves. Correct it, or leave it out.")
    return matrix


def patterns_of(source: Any, size: int) -> dict[str, Any]:
    """The user's patterns of noise, each as a vector or as a sparse matrix of several columns."""
    patterns = {}
    for name, value in named(source, "patterns").items():
        key, shape = f"patterns.{name}", list(getattr(value, "shape", ()))
        if len(shape) != 2 or min(shape) == 1:
            patterns[name] = finite(key, as_vector(key, value, size))
            continue
        if shape[0] != size or value.dtype.kind not in "fiub":
            raise InputError(
                f"{key}: it has shape {value.shape}. Give a real matrix with {size} rows, and one "
                "column for each Wiener process."
            )
        patterns[name] = matrix = sparse.csc_array(value, dtype=float, copy=True)
        finite(key, matrix.data)
    return patterns


def observables_of(source: Any, size: int) -> dict[str, Observable]:
    """The user's observables, each as weights or a function; by default the root mean square."""
    observables: dict[str, Observable] = {}
    for name, how in named(source, "observables").items():
        key = f"observables.{name}"
        observables[name] = how if callable(how) else finite(key, as_vector(key, how, size))
    return observables or {"rms": lambda x: float(np.mean(x**2) ** 0.5)}
