"""Runs of the full equations under a stronger noise, which tip by whatever channel they find.

The conditioned paths of a reduced model can only show what it gets wrong about its own channels.
Scouts do not depend on it. They start the basis, and in the end they look for a channel that it
lacks.
"""

from dataclasses import dataclass, replace

import numpy as np

from tipcast.arrays import Array
from tipcast.progress import counted
from tipcast.reduction.galerkin.rare.simulators import KeepingSimulator
from tipcast.reduction.galerkin.structure import Structure
from tipcast.reduction.galerkin.tipping.error_estimate import CorrectedStates
from tipcast.reduction.galerkin.tipping.problem import DriftProblem
from tipcast.reduction.galerkin.tipping.time_step import TIME_STEP
from tipcast.tipping.event import DIVERGED, NOT_TIPPED
from tipcast.tipping.rare.action import Escape
from tipcast.tipping.rare.channels import push_directions
from tipcast.tipping.rare.noise import NoiseSamples
from tipcast.tipping.rare.simulators import Simulator, run_all
from tipcast.tipping.twins import SparseFlow


@dataclass(frozen=True)
class ScoutSettings:
    """How many scouts run, and how hard they are driven. All values are empirical."""

    first_runs: int = 12
    """The most runs that start the basis."""
    first_tips: int = 4
    """They end once so many have come to the level."""
    growth: tuple[float, float] = (1.15, 3.0)
    """After a run that has not, the noise grows by the share of the way that was missing, but by a
    factor within these."""
    push: float = 1.5
    """A push has so many times the norm of the likeliest path's noise, since its shape is not the
    best for any other channel."""
    shortening: int = 8
    """Each constant push is so many times as short as the one before it. With that norm, one push
    tips a double well as rare as the likeliest path for durations that span a factor of 20."""
    shortest: float = 0.5
    """The last one lasts at least this share of the time for which the likeliest path's noise acts.
    A quicker channel is attempted more often than the known one, so random noise shows it."""
    random_runs: int = 4
    """The scouts with an amplified random noise."""
    random_action: float = 1.0
    """It is amplified until the likeliest path has this action, so that a fair share tips."""
    slack: float = 1.25
    """The reduced model misses a scout's tipping if it survives this multiple of its noise."""


SCOUTS = ScoutSettings()


def first_snapshots(
    problem: DriftProblem,
    structure: Structure,
    halvings: int,
    may_run: bool,
    random: np.random.Generator,
) -> CorrectedStates:
    """The states of full runs whose noise grows until they come to the level.

    Unless the model `may_run` under the drift, they stay at the training value, and end at the
    level. A run that diverges shows that the step is too long for such a noise, so that is halved.
    """
    experiment, start, dynamics = problem.experiment, problem.start, problem.dynamics
    if not may_run:
        at_rest = replace(experiment, start=problem.dynamics.at, rate=0.0, course=None, to=None)
        experiment, start = at_rest.with_event(ever=True), problem.training_state
        dynamics = dynamics.at_rest()
    snapshots, flow = CorrectedStates(problem.dynamics), SparseFlow(dynamics, start)
    factor, tips = 1.0, 0
    for _ in counted("scouts", range(SCOUTS.first_runs)):
        refined = experiment.refined(halvings)
        simulator = KeepingSimulator(problem, structure, flow, refined, snapshots)
        normals = random.standard_normal((1, refined.steps, refined.channels))
        runs = simulator.run(NoiseSamples.given(factor * normals))
        if runs.status[0] == DIVERGED:
            halvings = min(halvings + 1, TIME_STEP.most_halvings)
        elif runs.status[0] == NOT_TIPPED:
            covered = 1 - float(np.nanmax(runs.gaps) / runs.gaps[0, 0])
            factor *= float(np.clip(1 / max(covered, 1e-9), *SCOUTS.growth))
        elif (tips := tips + 1) == SCOUTS.first_tips:
            break
    return snapshots


def _push_profiles(likeliest: Escape) -> list[Array]:
    """The profile in time of the likeliest path's noise, and constant ones of falling duration.

    The first may act too late for a channel that the watched quantity shows only after a delay. So
    the others begin with the drift.
    """
    like = SCOUTS.push * np.linalg.norm(likeliest.normals, axis=1)
    norm, increments = float(np.linalg.norm(like)), len(like)
    acting = norm**4 / float((like**4).sum())
    profiles, length = [like], increments
    while length >= SCOUTS.shortest * acting:
        profiles.append(np.pad(np.full(length, norm / length**0.5), (0, increments - length)))
        length //= SCOUTS.shortening
    return profiles


def scout_noise(likeliest: Escape, random: np.random.Generator) -> NoiseSamples:
    """Pushes of several durations on each source of noise, and some amplified random noises."""
    increments, sources = likeliest.normals.shape
    profiles = _push_profiles(likeliest)
    pushes = [
        np.outer(profile, each) for each in push_directions(sources, random) for profile in profiles
    ]
    amplification = max(likeliest.action / SCOUTS.random_action, 1.0) ** 0.5
    noises = amplification * random.standard_normal((SCOUTS.random_runs, increments, sources))
    return NoiseSamples.given(np.array([*pushes, *noises]))


def missed_scouts(
    sampler: Simulator, reference: Simulator, noise: NoiseSamples, random: np.random.Generator
) -> Array:
    """The indices of the scouts that tip the reference, and that the sampler survives easily."""
    stronger = NoiseSamples.given(SCOUTS.slack * noise.normals)
    survived = np.flatnonzero(~(sampler.run(noise).tips | sampler.run(stronger).tips))
    if not len(survived):
        return survived
    (runs,) = run_all([reference], noise[survived], random)
    return np.asarray(survived[runs.status != NOT_TIPPED])
