"""Predict critical transitions with optimal parameterizing manifolds.

model = tipcast.load_model("model.yaml")
data = tipcast.sweep(model, "r", [13.89, 13.90, 13.91])
reduced = tipcast.fit(model, data, control="r", at=14.0, resolved=3)
tipcast.predict(reduced).attrs["regime"]
"""

import importlib
from typing import TYPE_CHECKING, Any

from tipcast.errors import InputError
from tipcast.version import __version__

if TYPE_CHECKING:
    from tipcast.analysis.prediction import predict
    from tipcast.analysis.refinement import refine
    from tipcast.analysis.simulation import simulate, sweep
    from tipcast.api import check, fit
    from tipcast.model.base import Model
    from tipcast.model.quadratic import ArrayModel
    from tipcast.storage import load, save
    from tipcast.study.models import load_model

# Imported on first use, so that the command line and each job load only what they need.
_HOMES = {
    "ArrayModel": "model.quadratic",
    "Model": "model.base",
    "check": "api",
    "fit": "api",
    "load": "storage",
    "load_model": "study.models",
    "predict": "analysis.prediction",
    "refine": "analysis.refinement",
    "save": "storage",
    "simulate": "analysis.simulation",
    "sweep": "analysis.simulation",
}
__all__ = [
    "ArrayModel", "InputError", "Model", "__version__", "check", "fit", "load", "load_model",
    "predict", "refine", "save", "simulate", "snakefile", "sweep",
]  # fmt: skip


def snakefile() -> str:
    """The path of the workflow, for a `module` statement in another Snakefile."""
    from tipcast.locations import ROOT

    return str(ROOT / "Snakefile")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tipcast' has no attribute '{name}'")
    return getattr(importlib.import_module(f"tipcast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
