"""The key `drift.forcing`, which moves further parameters beside the control."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tipcast.errors import InputError, located, suggestion
from tipcast.models.driven import driven
from tipcast.models.equations import EquationModel
from tipcast.models.expressions.formulas import TIME
from tipcast.models.expressions.parser import parse, tokens_of
from tipcast.models.noise import Written, processes
from tipcast.models.notation.indexed import plain_name
from tipcast.models.sparse.model import SparseModel
from tipcast.tipping.plan import forcings, planned
from tipcast.tipping.points import nudged
from tipcast.workflow.study.drift import file_entry, is_table
from tipcast.workflow.study.forms import spelled
from tipcast.workflow.study.maps import dotted


def _parameter(written: str, model: EquationModel, control: str) -> str:
    """The model's name of a parameter that may be forced."""
    name = spelled(plain_name(written), model.parameters)
    if name not in model.parameters:
        raise InputError(f"it is no parameter of the model. {suggestion(name, model.parameters)}")
    if name == control:
        raise InputError("this is the control. Give its course as `drift.course`.")
    if {name, *model.followers(name)} & {*model.plain.get("sizes", ())}:
        raise InputError("it sets the number of variables, so it cannot move. Remove it.")
    if model.at({name: nudged(model.parameters[name])}).delays != model.delays:
        raise InputError("it sets a delay, and delays must be constant in time. Remove it.")
    if not model.depends_on(name):
        raise InputError("no equation depends on it. Remove it.")
    return name


def _large_parameter(name: str, model: SparseModel, control: str) -> str:
    """The same for a large model."""
    if name not in model.numbers:
        raise InputError(f"it is no number in `parameters`. {suggestion(name, model.numbers)}")
    if name == control:
        raise InputError("this is the control. Give its course as `drift.course`.")
    return name


def check_forced_names(drift: dict[str, Any], model: Any, control: str, study: Path | None) -> None:
    """Give the entries of `drift.forcing` the model's names, and find the files of their tables."""
    if not drift.get("forcing"):
        return
    if not isinstance(model, EquationModel | SparseModel):
        raise InputError("drift.forcing: this key needs a model of `equations`. Remove it.")
    checked = {}
    for written, course in drift["forcing"].items():
        key = f"drift.forcing.{written}"
        with located(key):
            if isinstance(model, SparseModel):
                name = _large_parameter(written, model, control)
            else:
                name = _parameter(written, model, control)
            if name in checked:
                raise InputError("it is given twice. Remove one.")
        checked[name] = file_entry(course, study, key) if is_table(course) else course
    drift["forcing"] = checked


def _require_independent(settings: Mapping[str, Any], model: Any) -> None:
    """Refuse a course that mentions another moving parameter, which would stand still there."""
    control = settings["control"]
    moving = {name: model.parameters[name] for name in (control, *settings["drift.forcing"])}

    def courses(values: Mapping[str, float]) -> dict[str, Any]:
        variant = model.at(values)
        return {control: planned(settings, variant)["course"], **forcings(settings, variant)}

    usual = courses(moving)
    for other, value in moving.items():
        for name, course in courses(moving | {other: nudged(value)}).items():
            if name != other and course != usual[name]:
                key = "drift.course" if name == control else f"drift.forcing.{name}"
                raise InputError(
                    f"{key}: it depends on {other}, which moves too. Write it in `t` alone, or "
                    "define one parameter from the other in the model, so that it follows."
                )


def _require_fixed_intensities(noise: Written, moves: Callable[[Any], bool]) -> None:
    """Refuse a noise with an intensity that `moves`."""
    for process in processes(noise):
        for name, intensity in process.items():
            with located(f"drift.noise.{name}"):
                if moves(intensity):
                    raise InputError(
                        "an intensity cannot follow `t` or a parameter under `drift.forcing`. Give "
                        "a number, or let it depend on the control."
                    )


def check_forcing(drift: Mapping[str, Any], model: Any, control: str) -> None:
    """Check the courses, and that they reach nothing but the equations.

    The names under `watch` must be the model's already, and the noise still as it was written.
    """
    if not drift.get("forcing"):
        return
    settings = dotted(drift, control)
    _require_independent(settings, model)
    courses = forcings(settings, model)
    if isinstance(model, SparseModel):
        _require_fixed_intensities(
            drift["noise"], lambda text: bool(courses.keys() & tokens_of(text))
        )
        return
    with located("drift.forcing"):
        scope = driven(model, courses, control).scope(control)
    watched = drift["watch"] if isinstance(drift["watch"], list) else [drift["watch"]]
    for name in watched:
        if parse(name, scope).has(TIME):
            raise InputError(
                f"drift.watch: {name} depends on a parameter under `drift.forcing`. Watch a "
                "variable, or make that parameter the control."
            )
    _require_fixed_intensities(drift["noise"], lambda text: parse(text, scope).has(TIME))
