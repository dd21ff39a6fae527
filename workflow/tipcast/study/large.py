"""The settings of a study of a large model."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from tipcast.errors import InputError, located
from tipcast.model.parser import number
from tipcast.model.sparse import SparseModel
from tipcast.study.schema import schema

TWINS, SCAN_POINTS = 16, 4
_WITHOUT = {
    "is for the paper's method, which a large model does not get": (
        "order parameterized tau methods refine slow reduced_step train.zeta train.validation"
    ),
    "has no meaning here, since a large model has one scheme": "integrator",
    "is for a small model's data; a large one takes whole states": "train.columns train.time_unit",
    "is for small models; a large one gives its own `fields`": "field",
}


def _refuse_unused(settings: Mapping[str, Any], kind: str) -> None:
    for why, keys in _WITHOUT.items():
        for key in keys.split():
            value: Any
            rule, value = schema(kind), settings
            for part in key.split("."):
                rule, value = rule.get("properties", {}).get(part, {}), (value or {}).get(part)
            if value and value not in (rule.get("default"), ["best"]):
                raise InputError(f"{key}: this key {why}. Remove it.")


def _observable(model: SparseModel, name: str, key: str) -> str:
    with located(key):
        if not np.isfinite(model.observe(name, model.initial[:, None])).all():
            raise InputError(f"'{name}' is not finite at `initial`. Correct its function.")
    return name


def intensities(model: SparseModel, noise: Mapping[str, Any], key: str) -> dict[str, float]:
    """A noise setting as numbers, in the order of the model's patterns."""
    found = {}
    for name, text in noise.items():
        with located(f"{key}.{name}"):
            model.pattern(name)
            found[name] = number(str(text), model.numbers)
    return {name: found[name] for name in [*model.patterns, *sorted(found)] if name in found}


def names_of(model: SparseModel, s: Mapping[str, Any]) -> list[str]:
    """The observables of a study with these dotted settings, the watched one first."""
    asked = [s[key] for key in ("drift.watch", "scan.watch") if s.get(key)] + (s.get("show") or [])
    return list(dict.fromkeys([*asked, *model.observables]))


def check_large(settings: dict[str, Any], model: SparseModel, given: Container[str]) -> None:
    """Check and complete the keys that differ from a small model's. `given` has the user's."""
    train, drift, scan = settings["train"], settings.get("drift"), settings.get("scan")
    _refuse_unused(settings, "tipping" if drift else "transition")
    for key in {key for entry in train.get("data", ()) for key in entry} - {"file", "control"}:
        raise InputError(f"train.data: `{key}` is for a small model's data. Remove it.")
    if "at" not in train:
        raise InputError("train.at: this key is missing. Give the value to train at.")
    for name in [*model.observables, *settings.get("show", ())]:
        _observable(model, name, "show" if name not in model.observables else "observables")
    if drift:
        there = model.at({settings["control"]: train["at"]})
        train["noise"] = intensities(there, train["noise"], "train.noise")
        drift["noise"] = intensities(there, drift.get("noise", train["noise"]), "drift.noise")
        _observable(model, drift["watch"], "drift.watch")
        settings["budget"] = min(settings.get("budget", TWINS), drift["paths"]) * settings["truth"]
        return
    if scan and "watch" in scan:
        _observable(model, scan["watch"], "scan.watch")
    if settings["seed"]:
        raise InputError("seed: this key has no effect on a large model without noise. Remove it.")
    if "scan.ranges" in given:
        raise InputError("scan.ranges: this key is for the paper's method. Remove it.")
    if (points_given := "train.points" in given) and "from" not in train:
        raise InputError("train.points: it counts the runs from `train.from`. Give that too.")
    train["points"] = train["points"] if points_given else 2
    most = scan["points"] - 1 if scan else 0
    settings["budget"] = min(settings.get("budget", SCAN_POINTS), most) * settings["truth"]
