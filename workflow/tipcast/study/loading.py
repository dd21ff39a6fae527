"""A study file, checked as far as is possible without running anything."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tipcast.analysis.drifting import slow_model
from tipcast.analysis.problem import require_autonomous, require_behind
from tipcast.errors import InputError, located
from tipcast.model.base import Model
from tipcast.model.parser import normalized, number
from tipcast.study.document import read_yaml
from tipcast.study.models import load_model
from tipcast.study.schema import conform, schema

_INLINE_BYTES = 60_000
_MOST_CHUNKS = 10_000


@dataclass(frozen=True)
class Study:
    """A study with its defaults filled in, and paths relative to the working directory."""

    path: Path
    kind: str
    settings: dict[str, Any]
    model: Model

    @property
    def name(self) -> str:
        """The stem of the file, which names the results."""
        return self.path.stem

    def flat_settings(self) -> defaultdict[str, Any]:
        """The settings by dotted key, sections too, with None for any that is left out.

        `towards` is r_P where the user's data need it to tell which end of their range is r_D.
        """
        flat = defaultdict(lambda: None, self.settings)
        for section in ("train", "scan", "run", "drift"):
            flat |= {f"{section}.{key}": value for key, value in (flat[section] or {}).items()}
        if None in (flat["train.from"], flat["train.at"]):
            flat["towards"] = flat["predict"]
        return flat


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in changes.items():
        name = next((k for k in base if k == key), None) or next(
            (k for k in base if k.casefold() == key), str(key)
        )
        old = base.get(name)
        result[name] = (
            _merged(old, value) if isinstance(old, dict) and isinstance(value, Mapping) else value
        )
    return result


def _beside(study: Path, written: str) -> Path:
    return Path(
        os.path.relpath(study.resolve().parent / Path(written.replace("\\", "/")).expanduser())
    )


def _spelled(name: str, known: Iterable[str]) -> str:
    """The model's own spelling of a name, if only one differs from it in letter case."""
    alike = [k for k in known if normalized(k).casefold() == normalized(name).casefold()]
    return alike[0] if len(alike) == 1 else name


def _variable(model: Model, name: str, key: str) -> str:
    with located(key):
        return model.variables[model.position(_spelled(name, model.variables))]


def _data_files(study: Path, given: Any) -> list[dict[str, Any]]:
    files = []
    for item in given if isinstance(given, list) else [given]:
        entry = item if isinstance(item, dict) else {"file": item}
        path = _beside(study, entry["file"])
        matches = [path]
        if not path.is_file():
            pattern = Path(entry["file"])
            root = Path(pattern.anchor) if pattern.anchor else study.resolve().parent
            wildcard = str(pattern.relative_to(pattern.anchor))
            matches = [p for p in root.glob(wildcard) if p.is_file()] if "*" in wildcard else []
        if not matches:
            raise InputError(
                f"train.data: there is no file {path}. Paths are relative to the study file."
            )
        files += [entry | {"file": os.path.relpath(match)} for match in sorted(matches)]
    return files


def _check_transition(settings: dict[str, Any], model: Model) -> None:
    require_autonomous(model)
    train, scan = settings["train"], settings.get("scan")
    if "predict" not in settings and not scan:
        raise InputError("predict: this key is missing. Give the value to predict at, or a `scan`.")
    predict = settings.setdefault("predict", scan and scan["to"])
    if "at" not in train and "data" not in train:
        raise InputError(
            "train.at: this key is missing. Give the value to train at, or `train.data`."
        )
    if "data" not in train:
        train.setdefault("from", train["at"] - (predict - train["at"]) / 5)
    if "at" in train:
        at = train["at"]
        if scan and (scan["to"] == at or (scan["to"] - at) * (predict - at) < 0):
            raise InputError(
                f"scan.to: it must lie beyond `train.at`, {at:g}, on the side of `predict`."
            )
        require_behind(train.get("from", at), at, scan["to"] if scan else predict)
    if scan and "watch" in scan:
        scan["watch"] = _variable(model, scan["watch"], "scan.watch")
    if "show" in settings:
        settings["show"] = [_variable(model, name, "show") for name in settings["show"]]


def _check_tipping(settings: dict[str, Any], model: Model) -> None:
    train, drift = settings["train"], settings["drift"]
    parameters, span = (
        model.at({settings["control"]: train["at"]}).parameters,
        drift["to"] - drift["from"],
    )
    drift.setdefault("noise", train["noise"])
    for section in ("train", "drift"):
        noise = {}
        for name, text in settings[section]["noise"].items():
            with located(f"{section}.noise.{name}"):
                intensity = number(text, parameters)
            noise[_variable(model, name, f"{section}.noise")] = intensity
        settings[section]["noise"] = {v: noise[v] for v in model.variables if v in noise}
    if model.autonomous and not any(train["noise"].values()):
        run = "validation run" if "data" in train else "run"
        raise InputError(
            f"train.noise: without noise the {run} sits on a steady state, which carries no signal "
            "for τ. Add `train.noise: {variable: intensity}`."
        )
    if span == 0 or drift["rate"] == 0 or (drift["rate"] < 0 < span):
        raise InputError(
            "drift.rate: at this rate the control never gets from `from` to `to`. Correct "
            "one of them."
        )
    drift["rate"] = abs(drift["rate"]) * (1 if span > 0 else -1)
    drift["watch"] = _variable(model, drift["watch"], "drift.watch")
    drift.setdefault(
        "tolerances", [float(f"{abs(span) * part:.3g}") for part in (0.002, 0.01, 0.02)]
    )
    if drift["paths"] > _MOST_CHUNKS * drift["chunk"]:
        raise InputError(
            f"drift.chunk: this makes more jobs than the limit of {_MOST_CHUNKS}. Raise it."
        )
    if "slow" in settings:
        with located("slow"):
            slow_model(model, settings["slow"]).position(drift["watch"])


def load_study(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read and check a study. `overrides` replace keys of the file."""
    path = Path(path)
    with located(path):
        document = _merged(read_yaml(path), overrides or {})
        if re.search(r"[{}\n]", path.stem) or path.stem in ("", ".", ".."):
            raise InputError("the file's name becomes a folder, and cannot hold braces. Rename it.")
        keys = {key.casefold() for key in document}
        if "equations" in keys:
            raise InputError(
                "this is a model, not a study. Name it under `model:` in a study file."
            )
        tips = "drift" in keys or (
            not keys & {"predict", "scan"} and any(k.startswith("dr") for k in keys)
        )
        kind = "tipping" if tips else "transition"
        settings = conform(document, schema(kind))
        if isinstance(settings["model"], str):
            settings["model"] = str(_beside(path, settings["model"]))
        elif len(json.dumps(settings["model"])) > _INLINE_BYTES:
            raise InputError(
                "model: it is too long to stand in a study. Move it to a file of its own."
            )
        with located("model"):
            model = load_model(settings["model"])
        settings["control"] = _spelled(settings["control"], model.parameters)
        model.require_parameter(settings["control"])
        resolved = settings["resolved"]
        if resolved == "auto" and (
            isinstance(settings.get("tau"), dict) or isinstance(settings["parameterized"], list)
        ):
            raise InputError(
                "resolved: `tau` or `parameterized` names modes, so give a number, not `auto`."
            )
        if "data" in settings["train"]:
            settings["train"]["data"] = _data_files(path, settings["train"]["data"])
        (_check_tipping if tips else _check_transition)(settings, model)
    return Study(path, kind, settings, model)
