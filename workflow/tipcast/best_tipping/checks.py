"""The checks of a tipping model that evaluate the full equations at single states."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eig, null_space
from scipy.optimize import fsolve

from tipcast.arrays import Array, spread
from tipcast.best_tipping.errors import second_order
from tipcast.best_tipping.fate import no_return, runs_away
from tipcast.best_tipping.runs import Runs, Sample
from tipcast.best_tipping.surface import Surface, batches
from tipcast.best_tipping.tabulated import Tabulated
from tipcast.integrators.paths import DIVERGED, TIPPED
from tipcast.tipping.drift import Drift
from tipcast.verification.checks import Check

_FOLLOWED = [3.0, 6.0]
"""A path that runs away is checked up to 10 and up to 200 times its way to the fold."""
_ASIDE = 0.1
"""How far the jump may stray from the full equations', as a share of its length."""
_FARTHER, _SOFTER = 1.25, 0.8
"""Some path strays this much farther than those recorded; the restoring rate may change so much."""
_NAMES = {"fold": "fold", "hopf": "Hopf point", "branch": "branch point"}


def _leading(model: Tabulated, y: Array, value: float) -> complex:
    """The reduced model's eigenvalue with the largest real part."""
    moves = 1e-5 * np.diag(model.sizes)
    rates = model.rates(y + np.vstack([moves, -moves]), np.full(2 * len(y), value))
    if not np.isfinite(rates).all():
        return complex(np.nan)
    values = np.linalg.eigvals((rates[: len(y)] - rates[len(y) :]).T / (2e-5 * model.sizes))
    return complex(values[values.real.argmax()])


def branch_check(drift: Drift, model: Tabulated, allowed: float) -> Check:
    """Does it have the full model's stable states, and lose the first where that does?"""
    b, name = drift.branch, drift.branch.control
    way = b.way[b.within(b.values[b.way]) & (b.kind[b.way] == "")]
    way = way[spread(24, len(way))]
    values, states = np.append(b.begin, b.values[way]), np.vstack([b.start, b.state[way]])
    y = model.project(states, values)
    off = np.abs((model.lift(y, values) - states) / drift.units).max(axis=1)
    growth = np.array([_leading(model, *each).real for each in zip(y, values, strict=True)])
    clear = np.abs(values - drift.critical.control) > allowed
    if (wrong := ~(off < 0.01) | (~(growth < 0) & clear)).any():
        where = f"{name} = {values[wrong][0]:.6g}"
        return Check(
            "steady states",
            False,
            f"Its coordinates do not reproduce the stable steady state at {where}.",
        )
    if b.loss is None or not b.within(b.values[b.loss]):
        return Check("steady states", True, "It has the steady states, which stay stable.")
    mode, kind, span = drift.critical, _NAMES[b.kind[b.loss]], b.end - b.begin
    start, found = model.project(mode.state[None], np.array([mode.control]))[0], np.nan

    def conditions(z: Array) -> Array:
        point, value = start + z[:-1], mode.control + span * z[-1]
        rates = model.rates(point[None], np.array([value]))[0]
        return np.append(rates, _leading(model, point, value).real) * drift.pace

    if b.kind[b.loss] == "branch":  # where branches cross, Newton's method has no foothold
        sides = [_leading(model, start, mode.control + d * span).real for d in (0, 1e-4)]
        found = mode.control - 1e-4 * span * sides[0] / (sides[1] - sides[0])
    else:
        z = fsolve(conditions, np.full(len(start) + 1, 1e-4), epsfcn=1e-6, full_output=True)[0]
        found = mode.control + span * z[-1] if np.abs(conditions(z)).max() < 1e-6 else np.nan
    alike = bool(_leading(model, start, mode.control).imag) == bool(mode.rate.imag)
    own = f"its own is at {found:.6g}" if np.isfinite(found) and alike else "it has none there"
    reason = f"The full model's first {kind} is at {name} = {mode.control:.6g}; {own}."
    return Check("steady states", alike and abs(found - mode.control) <= allowed, reason)


def _jump(runs: Runs, model: Tabulated, sample: Sample, path: int) -> tuple[Array, Array]:
    """Unknowns and controls of a path from its last time inside, with its fastest part resolved."""
    system, e = model.system(runs.drift.branch.start, sample.experiment), sample.experiment
    first = max(int(np.searchsorted(sample.time, sample.last[path])) - 1, 0)
    sample = replace(sample, time=sample.time[first:], states=sample.states[first:, :, [path]])
    pieces = [(sample.states[:, :, 0], sample.controls)]
    for _ in range(3):
        y = sample.states[:, :, 0]
        moves = np.nan_to_num(np.abs(np.diff(y, axis=0) / model.sizes).max(axis=1), nan=np.inf)
        if not len(moves) or moves[k := int(moves.argmax())] < 0.05:
            break
        if sample.time[-1] - sample.time[0] < 1e-7 * e.step:
            break
        sample = runs.zoomed(system, sample, 0, k, k + 3)
        pieces.append((sample.states[:, :, 0], sample.controls))
    y, values = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    kept = np.isfinite(y).all(axis=1)
    # One for each small box, so that the jump counts as much as the rest after it.
    first_in_box = np.unique(np.floor(y[kept] / model.sizes * 20), axis=0, return_index=True)[1]
    chosen = np.flatnonzero(kept)[first_in_box[spread(100, len(first_in_box))]]
    return y[chosen], values[chosen]


def _aside(surface: Surface, model: Tabulated, y: Array, values: Array) -> float:
    """The correction across the manifold that the residual calls for, over the path's way."""
    drift, chart = surface.drift, model.chart
    states, speed = model.lift(y, values), model.rates(y, values, drift.rate)
    dt = 1e-6 / np.maximum(np.abs(speed / model.sizes).max(axis=1), 1e-3 / drift.pace)
    velocity = (model.lift(y + dt[:, None] * speed, values + dt * drift.rate) - states) / dt[
        :, None
    ]
    residual = drift.model.sampled(model.control, values, states) - velocity
    ways = np.linalg.norm((states - drift.branch.start) / drift.units, axis=1)
    if not (good := np.isfinite(residual).all(axis=1)).any():
        return np.inf
    way = ways[good].max()
    points = np.column_stack([y[good, : chart.resolved], values[good]])
    tangents = chart.grid.at(chart.grid.continued(surface.slopes), points)[:, :, :-1]
    # An error has no longer to grow than the jump takes at this speed.
    shift = np.linalg.norm(velocity[good] / drift.units, axis=1) / way
    shift += abs(drift.rate / (drift.branch.end - drift.branch.begin))
    z = surface.across(values[good], states[good], residual[good, :, None], tangents, shift)
    sizes = np.linalg.norm(z[:, :, 0] / drift.units, axis=1)
    return float(np.quantile(np.nan_to_num(sizes, nan=1e9), 0.95) / way)


def domain_check(drift: Drift, model: Tabulated, sample: Sample) -> Check:
    """Do all paths stay where the manifold is known, or leave it only when they cannot return?"""
    lost, gone = sample.status == DIVERGED, ~sample.bounded & (sample.status == TIPPED)
    reason = "All paths stay where the manifold is known."
    if gone.any() and runs_away(drift, model):
        reason, gone = "The paths that tip run away, with no steady state to stop them.", lost
    elif gone.any() and no_return(drift, model, sample):
        reason, gone = "Paths leave the manifold only where the equations allow no return.", lost
    if (share := (lost | gone).mean()) > 0.01:
        return Check("domain", False, f"{share:.0%} of the paths go where no manifold is found.")
    return Check("domain", True, reason)


def jump_check(runs: Runs, surface: Surface, model: Tabulated, sample: Sample) -> Check:
    """Beyond the level, do paths obey the full equations well enough to say that they stay?"""
    shown = np.arange(sample.states.shape[2])
    tipped, worst = shown[sample.status[shown] == TIPPED][:2], 0.0
    last = no_return(runs.drift, model, sample)
    for path in tipped if len(tipped) else shown[:1]:
        whole = sample if len(tipped) else replace(sample, last=0 * sample.last)
        y, values = _jump(runs, model, whole, path)
        gone = not sample.bounded[path] and model.chart.resolved == 1
        for end in [last] if last else _FOLLOWED if gone else [np.inf]:
            near = y[:, 0] <= end
            found = _aside(surface, model, y[near], values[near]) if near.any() else np.inf
            worst = max(worst, found)
    where = "Beyond the level" if len(tipped) else "Along the whole path"
    where += ", up to where the equations allow no return" * bool(last)
    reason = (
        f"{where}, the residual of the full equations amounts to {min(worst, 9.99):.1%} of the way "
        f"from the start; {_ASIDE:.0%} is allowed."
    )
    return Check("residual", worst <= _ASIDE, reason)


def _excursions(drift: Drift, model: Tabulated, sample: Sample) -> tuple[Array, Array, Array]:
    """Controls, points of the manifold and ways off it, where the linearized paths go farthest.

    Only slow stretches count, since the residual judges a jump.
    """
    x = np.vstack(list(sample.states.transpose(2, 0, 1)))
    values = np.tile(sample.controls, sample.states.shape[2])
    y = model.project(x, values)
    slow = np.abs(model.rates(y, values) / model.sizes).max(axis=1) * drift.pace < 0.05
    y[:, model.chart.resolved :] = 0
    values, feet = values[slow], model.lift(y[slow], values[slow])
    moves, chosen = _FARTHER * (x[slow] - feet), set[int]()
    bends = np.abs(np.nan_to_num(second_order(drift, values, feet, moves), nan=1e100))
    own = np.abs(np.diag(drift.at(drift.branch.begin).jacobian(drift.branch.start)))
    for part in np.array_split(np.argsort(values), 6) if len(values) >= 6 else ():
        sizes = np.abs(moves[part]).max(axis=0) * (own + 0.01 / drift.pace)
        for i in np.argsort(-bends[part].max(axis=0) / (sizes + 1e-300))[
            : 12 if len(own) <= 60 else 3
        ]:
            chosen |= {part[f(moves[part, i])] for f in (np.argmin, np.argmax)}
    return values[list(chosen)], feet[list(chosen)], moves[list(chosen)]


def escape_check(surface: Surface, model: Tabulated, sample: Sample) -> Check:
    """Is the pull back to the manifold still linear where paths stray from it?

    If not, a direction that the model takes as linear may have a tipping point of its own.
    """
    drift, name, worst, where = surface.drift, model.control, 0.0, ""
    values, feet, moves = _excursions(drift, model, sample)
    free = null_space(model.chart.projector * drift.units) * drift.units[:, None]
    for part in batches(len(values), len(drift.units)):
        here, there = (
            drift.model.jacobians(name, values[part], feet[part] + s * moves[part]) for s in (0, 1)
        )
        changes = surface.across(
            values[part], feet[part], (there - here) @ free, model.chart.normal
        )
        changes = np.nan_to_num(
            np.linalg.pinv(free / drift.units[:, None]) @ (changes / drift.units[:, None]), nan=1e3
        )
        sizes = np.abs(np.linalg.eigvals(changes)).max(axis=1)
        if sizes.max() > worst:
            worst, where = float(sizes.max()), f" at {name} = {values[part][sizes.argmax()]:.6g}"
    reason = (
        f"Where paths stray farthest from the manifold{where}, the pull back to it differs from the "
        f"linear one by {min(worst, 9.99):.0%}; {_SOFTER:.0%} is allowed."
    )
    return Check("escape", worst <= _SOFTER, reason)


def excitation_check(drift: Drift, sample: Sample) -> Check:
    """Does a path of the linearized equations end on an unstable state that nothing disturbs?"""
    end, value = sample.states[-1, :, 0], float(sample.controls[-1])
    if np.isfinite(end).all():
        rates, left = eig((there := drift.at(value)).jacobian(end), left=True, right=False)
        left = left.conj().T / np.linalg.norm(left.T * drift.units, axis=1, keepdims=True)
        pushes = np.abs(left @ there.rhs(end)) / np.abs(rates)
        pushes += np.abs(left @ drift.sigma).sum(axis=1) / np.abs(rates) ** 0.5
        if ((rates.real > 0) & (pushes < 1e-7)).any():
            reason = (
                "The paths end on an unstable state, and no noise acts on its growing direction. "
                "The least disturbance would change the outcome; add one to `drift.noise`."
            )
            return Check("excitation", False, reason)
    return Check("excitation", True, "No path rests on an unstable state for want of noise.")
