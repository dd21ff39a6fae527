"""Bifurcation diagrams by continuation, of a full or a reduced model."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from tipcast.api.arguments import Arguments, with_progress
from tipcast.api.stored import stored_model
from tipcast.errors import InputError, described, renamed, suggestion
from tipcast.forecast.diagram import LEAST_WIDTH, Bounds, Origin, diagram_dataset, origin_of
from tipcast.models.base import Model
from tipcast.models.equations import EquationModel
from tipcast.models.sparse.model import SparseModel


@with_progress
def bifurcations(
    model: Model | SparseModel | xr.Dataset,
    control: str,
    bounds: Sequence[float],
    *,
    second: Mapping[str, Sequence[float]] | None = None,
    runs: bool = True,
) -> xr.Dataset:
    """Compute a bifurcation diagram by numerical continuation.

    It starts from the model's `initial` state at its own parameters. Steady states and cycles are
    followed whether they are stable or not, and so is each branch that leaves a bifurcation. A
    branch that is connected to none of these is not found. There is no step or tolerance to set.

    Parameters
    ----------
    model : Model, large model or xarray.Dataset
        A model from `load_model` or `ArrayModel`, or a reduced model from `fit`, `scenario` or
        `load`. A reduced model keeps the manifold or the basis that it was fitted with.
    control : str
        The name of the parameter that varies.
    bounds : pair of float
        Its range, as (low, high).
    second : mapping, optional
        One other parameter and its range, as {name: (low, high)}. Each fold and Hopf point of the
        steady states is then followed in both parameters. If there is none, those of a small model
        are sought at other values within the two ranges.
    runs : bool, default True
        Whether to run the model where no branch is stable. That shows chaos and crises, and takes
        most of the time if there are any.

    Returns
    -------
    xarray.Dataset
        As a study's bifurcations.nc. Each `point` of a branch has its `control`, its `period`, the
        number of `unstable` modes, and the `minimum` and `maximum` of each `variable`. Each
        `bifurcation` has its `kind`, `at`, `error`, `on` and `criticality`. With `second`, the
        curves are `curve_control` and `curve_second`. The attribute `notes` has a line on each
        thing that was not followed to its end.

    Raises
    ------
    InputError
        If a name is no parameter on which the model depends, if a range is empty, or if no
        solution is found from `initial`. The reduction of a large model's transition is refused,
        since it holds for one value of the control.

    See Also
    --------
    summarize : List the bifurcations of the result.
    plot : Draw it.
    scan : The attractors of reduced models that are derived anew at each value.

    Examples
    --------
    The folds of this model lie at a = ±2/√27, and meet in a cusp at a = b = 0.

    >>> import tipcast
    >>> rates = {"x": "a + b*x - x^3"}
    >>> model = tipcast.load_model(
    ...     {"equations": rates, "parameters": {"a": 0, "b": 1}, "initial": {"x": 1}}
    ... )
    >>> diagram = tipcast.bifurcations(model, "a", (-1, 1), second={"b": (-1, 2)})
    >>> [(point["kind"], round(abs(point["at"]), 6)) for point in tipcast.summarize(diagram)]
    [('fold', 0.3849), ('fold', 0.3849), ('cusp', 0.0)]
    """
    arguments = Arguments(bifurcations, locals())
    limits = _range("bounds", bounds)
    if not isinstance(runs, bool | np.bool_):
        raise InputError(f"runs: found {described(runs)}. Give True or False.")
    if isinstance(model, xr.Dataset):
        origin = _reduced_origin(model, control, arguments)
    elif isinstance(model, Model | SparseModel):
        _require_effect(model, control)
        origin = origin_of(model, control)
    else:
        raise InputError(
            f"model: found {described(model)}. Give a model from `tipcast.load_model`, which takes "
            "a mapping or a path, or a reduced model from `fit`."
        )
    other = None if second is None else _second(second, model, origin, control)
    diagram = diagram_dataset(origin, control, limits, other, runs=bool(runs))
    if not diagram.sizes["point"] and not diagram.sizes.get("run"):
        raise InputError(
            f"initial: no steady state or cycle was found from it, for {control} from "
            f"{limits[0]:.6g} to {limits[1]:.6g}. Start nearer to one, or change the range."
        )
    return diagram


def _range(key: str, given: Any) -> Bounds:
    """The ends of a range in ascending order, whichever way it is given."""
    is_listed = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim)
    ends = list(given) if is_listed else []
    if len(ends) != 2 or not all(isinstance(end, Real) and math.isfinite(end) for end in ends):
        found = f"{given!r:.40}" if is_listed else described(given)
        raise InputError(f"{key}: found {found}. Give two finite numbers, as (low, high).")
    low, high = sorted(map(float, ends))
    if not LEAST_WIDTH * max(abs(low), abs(high)) < high - low < math.inf:
        raise InputError(
            f"{key}: nothing can be followed from {low:.12g} to {high:.12g}. Give ends that differ "
            "within their first nine digits, by a finite amount."
        )
    return low, high


def _require_effect(model: Model | SparseModel, name: Any) -> None:
    """Refuse a name that is no parameter, or one that the equations are known not to use."""
    model.require_parameter(name)
    if isinstance(model, EquationModel) and not model.depends_on(name):
        raise InputError(f"control: no equation depends on {name}. Name a parameter that one uses.")


def _require_varying(origin: Origin, name: Any) -> None:
    """Refuse a name that is no parameter of a reduced model."""
    known = origin.system.parameters
    if not (isinstance(name, str) and name in known):
        raise InputError(
            f"control: {described(name)} is no parameter of this reduced model. "
            f"{suggestion(str(name), known)} For any other, give the full model."
        )


def _reduced_origin(reduced: xr.Dataset, control: str, arguments: Arguments) -> Origin:
    """The start of a stored reduced model."""
    with renamed({"reduced": "model"}):
        system, state, p = stored_model(reduced, arguments).method.along_control(reduced)
    origin = Origin(system, state, math.nan)
    _require_varying(origin, control)
    return origin._replace(value={**system.parameters, **p}[control])


def _second(given: Any, model: Any, origin: Origin, control: str) -> tuple[str, Bounds]:
    """The name and the range of the second parameter."""
    if not (isinstance(given, Mapping) and len(given) == 1):
        found = f"{len(given)} names" if isinstance(given, Mapping) else described(given)
        raise InputError(f"second: found {found}. Give one parameter, as {{name: (low, high)}}.")
    ((name, ends),) = given.items()
    if name == control:
        raise InputError(f"second: {name} is the control. Name another parameter.")
    with renamed({"control": "second"}):
        if isinstance(model, xr.Dataset):
            _require_varying(origin, name)
        else:
            _require_effect(model, name)
    if isinstance(model, SparseModel) and (model.dt or model.period):
        raise InputError(
            "second: these curves need the transpose of the Jacobian, which a stepper or a model "
            "with a `period` lacks. Leave it out."
        )
    if not origin.system.autonomous:
        raise InputError(
            "second: a model that is forced in time has no steady states, whose folds and Hopf "
            "points could be followed. Leave it out."
        )
    low, high = _range(f"second.{name}", ends)
    value = origin.system.parameters[name]
    if origin.model is None and not low <= value <= high:
        raise InputError(
            f"second.{name}: the curves start at this model's {name} = {value:.6g}, which lies "
            f"outside ({low:.6g}, {high:.6g}). Widen the range, or change {name} in the model."
        )
    return name, (low, high)
