"""A study file, checked as far as is possible without running anything."""

import json
import math
import os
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
from tipcast.model.parser import normalized, number
from tipcast.model.sparse import SparseModel
from tipcast.notation.indexed import plain_name
from tipcast.problems.requirements import require_behind
from tipcast.study.large import check_large
from tipcast.study.models import load_model
from tipcast.study.outline import beside, outline
from tipcast.study.schema import conform, schema

_INLINE_BYTES = 60_000
_MOST_CHUNKS = 10_000


def flattened(settings: Mapping[str, Any]) -> defaultdict[str, Any]:
    """Settings by dotted key, sections too, with None for any that is left out."""
    flat = defaultdict(lambda: None, settings)
    for section in ("train", "scan", "run", "drift"):
        flat |= {f"{section}.{key}": value for key, value in (flat[section] or {}).items()}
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
        """The settings by dotted key.

        `towards` is r_P where the user's data need it to tell which end of their range is r_D.
        """
        flat = flattened(self.settings)
        if None in (flat["train.from"], flat["train.at"]):
            flat["towards"] = flat["predict"]
        if self.large:
            flat |= {"large": True, "fields": bool(self.model.pictures)}
        return flat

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


def intensities(model: Model, noise: Mapping[str, Any], key: str) -> dict[str, float]:
    """A noise setting as numbers, in the order of the variables. `model` is at F_ref."""
    found = {}
    for name, text in noise.items():
        with located(f"{key}.{name}"):
            intensity = number(text, model.parameters)
        found[variable(model, name, key)] = intensity
    return {name: found[name] for name in model.variables if name in found}


def require_noise(model: Model, noise: Mapping[str, float], run: str = "run") -> None:
    """Refuse a training that nothing drives."""
    if model.autonomous and not any(noise.values()):
        raise InputError(
            f"train.noise: without noise the {run} sits on a steady state, which carries no signal "
            "for τ. Add `train.noise: {variable: intensity}`."
        )


def default_tolerances(span: float) -> list[float]:
    """The errors of a threshold that count as success, for a drift of this length."""
    return [float(f"{abs(span) * part:.3g}") for part in (0.002, 0.01, 0.02)]


def check_ramp(drift: dict[str, Any]) -> None:
    """Check and complete those keys of `drift` that need no model."""
    span = drift["to"] - drift["from"]
    if span == 0 or drift["rate"] == 0 or (drift["rate"] < 0 < span):
        raise InputError(
            "drift.rate: at this rate the control never gets from `from` to `to`. Correct "
            "one of them."
        )
    drift["rate"] = abs(drift["rate"]) * (1 if span > 0 else -1)
    drift.setdefault("tolerances", default_tolerances(span))
    if drift.get("paths", 0) > _MOST_CHUNKS * drift.get("chunk", math.inf):
        raise InputError(
            f"drift.chunk: this makes more jobs than the limit of {_MOST_CHUNKS}. Raise it."
        )


def check_drift(drift: dict[str, Any], slow: Mapping[str, str] | None, model: Model) -> None:
    """Check and complete the section `drift`. `model` is at F_ref."""
    drift["noise"] = intensities(model, drift["noise"], "drift.noise")
    check_ramp(drift)
    drift["watch"] = watched(model, drift["watch"], "drift.watch")
    if slow:
        with located("slow"):
            submodel(model, slow, drift["watch"]).require_watchable(drift["watch"])


def _check_tipping(settings: dict[str, Any], model: Model) -> None:
    train, drift = settings["train"], settings["drift"]
    model = model.at({settings["control"]: train["at"]})
    drift.setdefault("noise", train["noise"])
    train["noise"] = intensities(model, train["noise"], "train.noise")
    require_noise(model, train["noise"], "validation run" if "data" in train else "run")
    check_drift(drift, settings.get("slow"), model)


def complete_large(
    settings: dict[str, Any], model: SparseModel, given: Container[str] = ()
) -> None:
    """Check and complete the settings of a large model."""
    check_large(settings, model, given)
    if "drift" in settings:
        check_ramp(settings["drift"])
    else:
        check_range(settings, sweeps=False)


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
        if not isinstance(model, SparseModel):
            _check_choices(settings)
        given = {
            f"{section}.{key}".casefold()
            for section, entries in document.items() if isinstance(entries, dict)
            for key, value in entries.items() if value is not None
        }  # fmt: skip
        _check_data(path, settings["train"])
        if isinstance(model, SparseModel):
            complete_large(settings, model, given)
        else:
            if "data" in settings["train"] and "train.points" not in given:
                settings["train"].pop("points", None)
            (_check_tipping if kind == "tipping" else _check_transition)(settings, model)
    return Study(path, kind, settings, model)
