"""A study file, checked as far as is possible without running anything."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from tipcast.errors import InputError, located
from tipcast.files import matching
from tipcast.model.base import Model
from tipcast.model.clock import clocked
from tipcast.model.equations import submodel
from tipcast.model.noise import Written, is_silent, processes
from tipcast.model.parser import normalized
from tipcast.model.sparse import SparseModel
from tipcast.notation.indexed import plain_name
from tipcast.problems.requirements import require_behind
from tipcast.scenarios.points import TARGETS, Grid
from tipcast.study import drifting
from tipcast.study.large import check_large, refuse_unused
from tipcast.study.models import load_model
from tipcast.study.outline import beside, outline
from tipcast.study.schema import conform, schema
from tipcast.tipping.plan import planned

_INLINE_BYTES = 60_000


def flattened(settings: Mapping[str, Any]) -> defaultdict[str, Any]:
    """Settings by dotted key, sections too, with None for any that is left out."""
    flat = defaultdict(lambda: None, settings)
    for section in ("train", "scan", "run", "drift", "warning"):
        flat |= {f"{section}.{key}": value for key, value in (flat[section] or {}).items()}
    return flat


def derived_keys(flat: defaultdict[str, Any], model: Any) -> defaultdict[str, Any]:
    """Dotted settings, with more that say which stages and figures there are.

    `towards` is r_P where the user's data need it to tell which end of their range is r_D.
    """
    if None in (flat["train.from"], flat["train.at"]):
        flat["towards"] = flat["predict"]
    if large := isinstance(model, SparseModel):
        flat |= {"large": True, "fields": bool(model.pictures)}
    if flat["drift"]:
        course, noisy = planned(flat, model).get("course"), not is_silent(flat["drift.noise"])
        flat["trained"] = not large and is_trained(model, flat["train.noise"])
        flat["least"] = None if flat["trained"] or flat["resolved"] == "auto" else flat["resolved"]
        flat["ramp"] = not course and (large or flat["trained"])
        flat["timeline"], flat["noisy"] = not flat["ramp"], noisy or flat["ramp"]
        flat["fixed"] = bool(course and course.fixed and noisy and flat["drift.tipped"] != "ever")
        flat["red"] = (
            flat["drift.correlation_time"] and [flat["drift.noise"], flat["drift.correlation_time"]]
        ) or None
        flat["ends"] = flat["drift.tipped"] if course else None
    if axes := flat["drift.vary"]:
        flat["map_parts"] = len(Grid(axes).parts(not noisy))
        flat["map_twins"] = min(len(TARGETS), len(Grid(axes).points())) * bool(flat["budget"])
    return flat


@dataclass(frozen=True)
class Study:
    """A study with its defaults filled in, and paths relative to the working directory."""

    path: Path
    kind: str
    settings: dict[str, Any]
    model: Any
    """A Model, or a SparseModel."""

    @property
    def large(self) -> bool:
        """Whether its model is a large one."""
        return isinstance(self.model, SparseModel)

    @property
    def name(self) -> str:
        """The stem of the file, which names the results."""
        return self.path.stem

    @cached_property
    def flat(self) -> defaultdict[str, Any]:
        """The settings by dotted key, with those that follow from them."""
        return derived_keys(flattened(self.settings), self.model)

    @property
    def methods(self) -> list[str]:
        """The closure methods that are built beside `opm`."""
        names = ["opm_refined"] * bool(self.flat["refine"]) + self.settings["methods"]
        return [name for name in dict.fromkeys(names) if name not in ("opm", "best")]


def _spelled(name: str, known: Iterable[str]) -> str:
    """The model's own spelling of a name, if only one differs from it in letter case."""
    alike = [k for k in known if normalized(k).casefold() == normalized(name).casefold()]
    return alike[0] if len(alike) == 1 else name


def variable(model: Model, name: str, key: str) -> str:
    """The variable that a setting names."""
    with located(key):
        return model.variables[model.position(_spelled(plain_name(name), model.variables))]


def watched(model: Model, name: str, key: str) -> str:
    """The variable or the definition that a setting names."""
    name = _spelled(plain_name(name), (*model.variables, *model.quantities))
    with located(key):
        if key != "show" or name not in model.quantities:
            model.require_watchable(name)
    return name


def _data_files(study: Path, given: Any) -> list[dict[str, Any]]:
    files = []
    for item in given if isinstance(given, list) else [given]:
        entry = item if isinstance(item, dict) else {"file": item}
        path = beside(study, entry["file"])
        matches = [path] if path.is_file() else matching(entry["file"], study.resolve().parent)
        if not matches:
            raise InputError(
                f"train.data: there is no file {path}. Paths are relative to the study file."
            )
        files += [entry | {"file": os.path.relpath(match)} for match in matches]
    return files


def _check_data(study: Path, train: dict[str, Any]) -> None:
    if "data" in train:
        train["data"] = _data_files(study, train["data"])
    for key in (key for key in ("columns", "time_unit") if key in train):
        if all(key in entry for entry in train.get("data", ())):
            raise InputError(f"train.{key}: no file in `train.data` needs it. Remove it.")


def check_range(settings: dict[str, Any], sweeps: bool = True) -> None:
    """Check and complete the values of a transition study. One that `sweeps` needs a range."""
    train, scan = settings["train"], settings.get("scan")
    if "predict" not in settings and not scan:
        raise InputError("predict: this key is missing. Give the value to predict at, or a `scan`.")
    predict = settings.setdefault("predict", scan and scan["to"])
    if "at" not in train and "data" not in train:
        raise InputError(
            "train.at: this key is missing. Give the value to train at, or `train.data`."
        )
    if "data" not in train and sweeps:
        train.setdefault("from", train["at"] - (predict - train["at"]) / 5)
    if "at" in train:
        at = train["at"]
        if scan and (scan["to"] == at or (scan["to"] - at) * (predict - at) < 0):
            raise InputError(
                f"scan.to: it must lie beyond `train.at`, {at:g}, on the side of `predict`."
            )
        require_behind(train.get("from", at), at, scan["to"] if scan else predict)


def _check_transition(settings: dict[str, Any], model: Model) -> None:
    model = clocked(model)
    check_range(settings)
    if (scan := settings.get("scan")) and "watch" in scan:
        scan["watch"] = watched(model, scan["watch"], "scan.watch")
    if "show" in settings:
        settings["show"] = [watched(model, name, "show") for name in settings["show"]]


def _family(model: Model, name: str) -> list[str]:
    match = re.fullmatch(r"(\w+)\s*\[\s*[^\W\d]\w*(\s*,\s*[^\W\d]\w*)*\s*\]", name)
    return [v for v in model.variables if match and re.fullmatch(rf"{match[1]}[\dm_]*\d", v)]


def noise_of(model: Model, control: str, noise: Written, key: str) -> Any:
    """A noise setting of a small model, checked. `x[i]` stands for each variable of a family."""

    def spread(entry: Mapping[str, Any]) -> dict[str, Any]:
        found = {name: text for name, text in entry.items() if not _family(model, name)}
        named = {*map(plain_name, found)}
        each = {v: text for name, text in entry.items() for v in _family(model, name)}
        return {v: text for v, text in each.items() if v not in named} | found

    noise = spread(noise) if isinstance(noise, Mapping) else [*map(spread, noise)]
    return drifting.intensities(model, control, noise, key, lambda name: variable(model, name, key))


def require_noise(model: Model, noise: Written) -> None:
    """Refuse a training that nothing drives."""
    if model.autonomous and is_silent(noise):
        raise InputError(
            "train.noise: without noise the run sits on a steady state, which carries no signal "
            "for τ. Add `train.noise: {variable: intensity}`, or use the method `best`."
        )


def check_drift(
    drift: dict[str, Any], slow: Any, model: Model, control: str, training: Written
) -> None:
    """Check and complete what of `drift` speaks of a small model's variables."""
    drift["noise"] = noise_of(model, control, drift["noise"], "drift.noise")
    drift["watch"] = watched(model, drift["watch"], "drift.watch")
    drifting.check_calculus(drift, model, control, training)
    drifting.check_points(drift, model, control)
    if slow:
        with located("slow"):
            submodel(model, slow, drift["watch"]).require_watchable(drift["watch"])
            if drift.get("correlation_time") or any(
                drifting.multiplicative(model, control, drift["noise"])
            ):
                raise InputError(
                    "a baseline takes no red noise, and none that depends on the state. Remove it."
                )


def is_trained(model: Model, noise: Written) -> bool:
    """Whether the paper's method has a training run to learn from, and a mode to leave out."""
    return len(model.variables) > 1 and not (model.autonomous and is_silent(noise))


def _check_tipping(settings: dict[str, Any], model: Model) -> None:
    train, drift, control = settings["train"], settings["drift"], settings["control"]
    drift.setdefault("noise", train["noise"])
    train["noise"] = noise_of(model, control, train["noise"], "train.noise")
    check_drift(drift, settings.get("slow"), model, control, train["noise"])
    if not is_trained(model, train["noise"]):
        keys = "order parameterized tau methods train.data train.transient train.length "
        keys += "train.validation train.zeta"
        why = "is for the paper's method, which needs `train.noise` and two variables"
        refuse_unused(settings, "tipping", {why: keys})


def _begin_tipping(
    settings: dict[str, Any], model: Any, study: Path | None, given: Container[str]
) -> None:
    """What is the same for a small and a large model."""
    train, drift, warning = settings["train"], settings["drift"], settings.get("warning", {})
    train.setdefault("at", drifting.check_form(drift, model, settings["control"], study))
    quiet = all(
        str(g) in ("0", "0.0")
        for each in processes(drift.get("noise", train["noise"]))
        for g in each.values()
    )
    if quiet and "drift.paths" not in given and ("course" in drift or is_silent(train["noise"])):
        drift["paths"] = 1
    if "series" in warning:
        warning["series"] = drifting.file_entry(warning["series"], study, "warning.series")
    elif "window" in warning:
        raise InputError("warning.window: this key is for `series`. Remove it.")


def complete(
    settings: dict[str, Any], model: Any, given: Container[str] = (), study: Path | None = None
) -> None:
    """Check and complete settings that conform to the schema. The user wrote the `given` keys."""
    if "drift" in settings:
        _begin_tipping(settings, model, study, given)
    if isinstance(model, SparseModel):
        check_large(settings, model, given)
        if "drift" not in settings:
            check_range(settings, sweeps=False)
    elif "drift" in settings:
        _check_choices(settings)
        _check_tipping(settings, model)
    else:
        _check_choices(settings)
        if "data" in settings["train"] and "train.points" not in given:
            del settings["train"]["points"]
        _check_transition(settings, model)


def _check_choices(settings: Mapping[str, Any]) -> None:
    """Refuse an unknown closure method, or modes that are named before their number is known."""
    if "budget" in settings:
        raise InputError("budget: this is for a large model; a small one runs in full. Remove it.")
    named = isinstance(settings.get("tau"), dict) or isinstance(settings["parameterized"], list)
    if named and settings["resolved"] == "auto":
        raise InputError(
            "resolved: `tau` or `parameterized` names modes, so give a number, not `auto`."
        )
    for name in set(settings.get("methods", ())) - ({"best"} if "drift" not in settings else set()):
        from tipcast.closures.methods import method_named  # most studies need no compiler here

        with located("methods"):
            method_named(name)


def load_study(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read and check a study. `overrides` replace keys of the file."""
    path = Path(path)
    kind, document = outline(path, overrides)
    with located(path):
        settings = conform(document, schema(kind))
        if isinstance(settings["model"], str):
            settings["model"] = str(beside(path, settings["model"]))
        elif len(json.dumps(settings["model"])) > _INLINE_BYTES:
            raise InputError(
                "model: it is too long to stand in a study. Move it to a file of its own."
            )
        with located("model"):
            model = load_model(settings["model"])
        settings["control"] = _spelled(settings["control"], model.parameters)
        model.require_parameter(settings["control"])
        given = {
            f"{section}.{key}".casefold()
            for section, entries in document.items() if isinstance(entries, dict)
            for key, value in entries.items() if value is not None
        }  # fmt: skip
        _check_data(path, settings["train"])
        complete(settings, model, given, path)
    return Study(path, kind, settings, model)
