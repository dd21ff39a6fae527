"""Large models at a small size, as objects with the names that a user's file has."""

import json
import warnings
from types import SimpleNamespace

import numpy as np
from scipy import sparse

import tipcast
from tipcast.api.evidence import study_settings
from tipcast.api.scenarios import scenario_settings
from tipcast.models.sparse.dynamics import Dynamics
from tipcast.reduction.galerkin.consistency import dynamics_for
from tipcast.reduction.galerkin.tipping.branch import steady_states
from tipcast.tipping.experiment import Experiment
from tipcast.tipping.monitoring import CrossingMonitor, block_times


def laplacian(n):
    """On n inner points of (0, 1), with zero at both ends."""
    return sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)).tocsr() * (n + 1) ** 2


def loaded(**names):
    return tipcast.load_model(SimpleNamespace(**names))


def dynamics(at=0.0, **names):
    return Dynamics(loaded(parameters={"c": at}, **names), "c", at)


def settings(model, control="c", **study):
    return study_settings(model, {"control": control, **study})


def first_bifurcations(model, drift):
    """Those on the branch of a drift of `c`."""
    study = scenario_settings(model, {"control": "c", "train": {}, "drift": drift})
    return json.loads(steady_states(dynamics_for(model, study), study).attrs["steady"])


def unit_ramp(event, noise=None):
    """The experiment in which the control is the time, from 0 to 1."""
    plan = {"drift.from": 0, "drift.to": 1, "drift.rate": 1}
    return Experiment.dyadic("c", plan, noise or {}, event)


def outcome_of(series, event):
    """The status and the time of a path that has the watched values series(t) on that ramp."""
    experiment = unit_ramp(event).refined(1)
    monitor = CrossingMonitor(experiment, 1)
    for times in block_times(experiment):
        if len(monitor.open):
            monitor.take(times, series(times)[:, None])
    return monitor.outcomes().status[0], monitor.outcomes().time[0]


def verdict_of(reduced):
    return json.loads(reduced.attrs["verdict"])


def failed(checks):
    return {check.name for check in checks if not check.passed}


def fit(model, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return tipcast.fit(model, **{"control": "c", "method": "best"} | arguments)


class Brusselator:
    """Its ends are constraints that hold the control. The Hopf point is known."""

    def __init__(self, n=40, unit=1.0):
        self.n, self.units = n, np.repeat([1.0, unit], n + 2)
        self.inner = np.tile(np.r_[0.0, np.ones(n), 0.0], 2)
        second = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n + 2, n + 2))
        self.diffusion = sparse.block_diag([0.02 * second, 0.01 * second], "csr") * (n + 1) ** 2
        self.hopf = 5 + 0.03 * (2 * (n + 1) * np.sin(np.pi / (2 * n + 2))) ** 2
        self.parameters, self.mass = {"c": 5.0}, sparse.diags_array(self.inner)
        self.initial = np.repeat([2.0, 2.5], n + 2) * self.units
        self.observables = {"u": np.eye(2 * n + 4)[n // 2], "energy": lambda x: x[:n] @ x[:n] / n}

    def rhs(self, x, p):
        (u, v), b = np.split(x := x / self.units, 2), p["c"]
        reaction = np.append(2 - (b + 1) * u + u**2 * v, b * u - u**2 * v)
        ends = np.append(2 - u, b / 2 - v)
        return np.where(self.inner, self.diffusion @ x + reaction, ends) * self.units


def budworm_parts(n):
    """A population under predation, which is no polynomial. It has an outbreak at a fold."""
    x, diffusion = np.linspace(0, 1, n), 0.02 * laplacian(n).tolil()
    diffusion[0, 0] = diffusion[-1, -1] = diffusion[0, 0] / 2
    diffusion, habitat = diffusion.tocsr(), 1 + 0.2 * np.cos(np.pi * x)
    return dict(  # noqa: C408
        parameters={"c": 0.42},
        initial=np.full(n, 0.5),
        rhs=lambda u, p: diffusion @ u + p["c"] * habitat * u * (1 - u / 10) - u**2 / (1 + u**2),
        observables={"mean": np.full(n, 1 / n)},
        patterns={"even": np.ones(n), "tilt": np.cos(np.pi * x)},
    )


def budworm(n=60):
    return loaded(**budworm_parts(n))


def runaway(n=60):
    """A quadratic field that runs away at a fold."""
    x, diffusion = np.linspace(0, 1, n), 0.1 * laplacian(n)
    return loaded(
        parameters={"c": 0.1},
        initial=np.zeros(n),
        rhs=lambda u, p: diffusion @ u + p["c"] * (1 + x) + u**2,
        jacobian=lambda u, p: diffusion + sparse.diags_array(2 * u),
        observables={"left": (x < 0.3) / (x < 0.3).sum()},
        patterns={"even": np.ones(n), "ripple": np.sin(3 * np.pi * x)},
    )
