"""The bifurcations of a large model's cycles, corrected in the full equations."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from large import dynamics
from tipcast.forecast import large_cycles
from tipcast.forecast.large_cycles import corrected_cycles
from tipcast.report.transition_corrections import correction_sentences, with_corrected_cycles

CELLS = 2
DECAY = 2 - 2 * np.cos(np.pi / (CELLS + 1))
"""The slowest rate of the second differences between two walls."""


def pumped(x, p):
    """A limit cycle z = √c exp(it), whose |z|² pumps a diffusing wave w of another frequency.

    The wave grows, and so makes a torus, from c = `DECAY` on.
    """
    z, w = complex(*x[:2]), x[2:].view(complex)
    diffusion = np.diff(w, 2, prepend=0, append=0)
    wave = (abs(z) ** 2 + 0.3j - np.abs(w) ** 2) * w + diffusion
    return np.append((p["c"] + 1j - abs(z) ** 2) * z, wave).view(float)


def starts(reduced_at, run_up):
    """What a reduced model would store whose cycle is 2 % too wide, and 1 % too slow."""
    value, states = reduced_at - run_up, np.zeros((1, 16, 2 + 2 * CELLS))
    phases = np.exp(2j * np.pi * np.arange(1, 17) / 16)
    states[0, :, :2] = (1.02 * value**0.5 * phases).view(float).reshape(16, 2)
    columns = {"end": reduced_at, "control": value, "period": 2.02 * np.pi, "steps": 32}
    stored = {f"cycle_{name}": ("cycle", [entry]) for name, entry in columns.items()}
    return xr.Dataset(stored | {"cycle_state": (("cycle", "phase", "unknown"), states)})


@pytest.fixture
def field():
    return dynamics(0.3, initial=np.full(2 + 2 * CELLS, 0.1), rhs=pumped)


@pytest.mark.slow
def test_a_torus_is_corrected_from_a_reduced_cycle_that_ends_too_late(field):
    (found,) = corrected_cycles(field, starts(DECAY + 0.01, 0.02))
    assert (found["outcome"], found["kind"]) == ("located", "torus")
    low, high = found["interval"]
    assert low < DECAY < high < low + 1e-3
    assert found["period"] == pytest.approx(2 * np.pi, rel=1e-3)


def test_the_work_of_a_correction_is_bounded(field, monkeypatch):
    monkeypatch.setattr(
        large_cycles, "CORRECTION", replace(large_cycles.CORRECTION, operations=1e7)
    )
    assert corrected_cycles(field, starts(0.4, 0.01)) == [
        {"reduced_at": 0.4, "outcome": "unaffordable"}
    ]


def corrected(**cycle):
    """A forecast of a doubling at c = 2 for a study that predicts at 3, after a correction."""
    change = {"at": 2.0, "from": "period-1", "to": "period-2", "kind": "doubling"}
    best = {"source": "best", "trusted": True, "checks": [], "transitions": [change]}
    located = {"outcome": "located", "kind": "doubling", "at": 2.1, "interval": [2.09, 2.11]}
    cycles = [{"reduced_at": 2.0} | located | cycle]
    return with_corrected_cycles(best, {"control": "c", "predict": 3.0}, cycles)


def test_a_forecast_takes_the_corrected_place():
    forecast = corrected()
    (change,) = forecast["transitions"]
    assert forecast["source"] == change["source"] == "corrected" and forecast["trusted"]
    assert (change["at"], change["reduced_at"], change["to"]) == (2.1, 2.0, "period-2")
    left = corrected(outcome="unaffordable")
    assert left["source"] == "best" and left["trusted"] and left["transitions"][0]["at"] == 2.0
    assert "would cost too much" in correction_sentences(left, "c")[0]


@pytest.mark.parametrize(
    "cycle", [{"kind": "torus"}, {"at": 3.1}, {"outcome": "stable"}, {"outcome": "unstable"}]
)
def test_a_full_cycle_that_ends_otherwise_fails_the_forecast(cycle):
    forecast = corrected(**cycle)
    assert not forecast["trusted"]
    assert [check["name"] for check in forecast["checks"] if not check["passed"]] == ["correction"]
