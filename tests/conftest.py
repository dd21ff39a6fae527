import gc
import importlib
import os
from pathlib import Path

import pytest

gc.set_threshold(100_000)  # the compiler makes many objects that stay

# The test processes share the cores; the workflow limits its jobs in the same way.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

SLOWEST = (
    "large_examples", "workflow", "tipping_workflow", "large_workflow", "scenarios",
    "released_f653c8d", "running", "released", "every_transition", "package",
    "kuramoto_sivashinsky", "manual", "extension", "best_tipping", "best",
)  # fmt: skip
FROZEN = "test_released", "test_released_f653c8d"
"""The promises of each release. These files are not edited, so they get their mark here."""


@pytest.hookimpl(tryfirst=True)  # before the selection by marks
def pytest_collection_modifyitems(items):
    """The slowest files go first, so that the processes finish together."""
    for item in items:
        if item.path.stem in FROZEN:
            item.add_marker(pytest.mark.slow)
    order = {f"test_{name}": place for place, name in enumerate(SLOWEST)}
    items.sort(key=lambda item: order.get(item.path.stem, len(order)))


@pytest.fixture
def kolmogorov(monkeypatch):
    """The benchmarks' solver of the backward Kolmogorov equation, which uses nothing of tipcast."""
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module("kolmogorov")
