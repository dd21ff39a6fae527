"""Reduced stochastic systems: the OPM with its memory terms, and the paper's Y-equation."""

from dataclasses import dataclass

import numpy as np

from tipcast import limits
from tipcast.arrays import Array
from tipcast.integrators.euler_maruyama import Experiment, System
from tipcast.kernels.cache import constants
from tipcast.kernels.normal import WIDTH
from tipcast.model.base import Model
from tipcast.reduction.manifold import Manifold
from tipcast.reduction.memory import Memory
from tipcast.reduction.spectrum import Spectrum
from tipcast.reduction.system import LIFT, closure_source, lifted_coefficients

# The memories are y[M:]. A pair's are the real and imaginary part of one complex number, so each
# product with a constant mixes in the partner. Impulses wait in a ring buffer for a finite τ.
_REMEMBER = """
@inlined
def remember(n, y, u, c, history):
    new = stack(CLOSED, W)
    for j in range(K):
        new[j] = c[4 * j] * y[M + j] + u[j]
        if PARTNER[j] != j:
            new[j] += c[4 * j + 1] * y[M + PARTNER[j]]
        if LAG[j] > 0:
            new[j] -= c[4 * j + 2] * history[RING[j] + n % LAG[j]]
            new[j] -= c[4 * j + 3] * history[RING[PARTNER[j]] + n % LAG[j]]
    for j in range(K):
        y[M + j] = new[j]
        if LAG[j] > 0:
            history[RING[j] + n % LAG[j]] = u[j]

@inlined
def push(t, p, index, table, c, out):
    base = stack(FULL, PLAIN)
    for i in range(FULL):
        base[i] = c[AT_BASE + i]
    rhs(t, base, p, index, table, out)
"""
_OPM = """
@inlined
def step(n, t, h, y, dw, p, index, table, c, history):
    z = stack(KEPT, W)
    x = stack(FULL, W)
    f = stack(FULL, W)
    rate = stack(M, W)
    u = stack(CLOSED, W)
    forcing = stack(FULL, PLAIN)
    close(y, c, AT_CLOSURE, z)
    for j in range(K):
        z[M + j] += y[M + j]
    lift(z, c, AT_BASE, x)
    rhs(t, x, p, index, table, f)
    project(f, c, AT_BASE + FULL * (1 + KEPT), rate)
    for i in range(M):
        for k in range(CHANNELS):
            y[i] += c[AT_NOISE + i * CHANNELS + k] * dw[k]
        y[i] += h * rate[i]
    push(t, p, index, table, c, forcing)
    for j in range(K):
        impulse = c[AT_FORCING + j * FULL] * forcing[0]
        for i in range(1, FULL):
            impulse += c[AT_FORCING + j * FULL + i] * forcing[i]
        u[j] = impulse
        for k in range(CHANNELS):
            u[j] += c[AT_NOISE + (M + j) * CHANNELS + k] * dw[k]
    remember(n, y, u, c, history)
    return x[WATCH]
"""
# y = (Y, Z). The watched variable is Y = ȳ + e1 X + γ X² + e2 Z, solved here for X.
_PRINTED = """
@inlined
def step(n, t, h, y, dw, p, index, table, c, history):
    x = stack(FULL, W)
    f = stack(FULL, W)
    u = stack(CLOSED, W)
    forcing = stack(FULL, PLAIN)
    reference = stack(COEFFICIENTS, 0)
    for i in range(COEFFICIENTS):
        reference[i] = c[AT_REFERENCE + i]
    watched, memory = y[0], y[1]
    e1, e2, square = c[AT_BASE + 2 + 2 * WATCH], c[AT_BASE + 3 + 2 * WATCH], c[AT_CLOSURE + 2]
    rest = watched - c[AT_BASE + WATCH] - e2 * memory - e2 * c[AT_CLOSURE]
    alpha = e1 * sqrt(1.0 + (4.0 * e2 * square / (e1 * e1)) * rest)
    amplitude = 2.0 * rest / (e1 + alpha)
    phi = square * amplitude * amplitude + memory + c[AT_CLOSURE]
    other = 1 - WATCH
    x[WATCH] = watched
    x[other] = c[AT_BASE + other] + c[AT_BASE + 2 + 2 * other] * amplitude
    x[other] += c[AT_BASE + 3 + 2 * other] * phi
    rhs(t, x, reference, index, table, f)
    push(t, p, index, table, c, forcing)
    change = h * (c[AT_BASE + 6] * f[0] + c[AT_BASE + 7] * f[1])
    u[0] = 0.0
    for k in range(CHANNELS):
        change += c[AT_NOISE + k] * dw[k]
        u[0] += c[AT_NOISE + CHANNELS + k] * dw[k]
    remember(n, y, u, c, history)
    drift = h * (c[AT_BASE + 6] * forcing[0] + c[AT_BASE + 7] * forcing[1])
    y[0] = watched + alpha * change + e2 * (y[1] - memory) + drift
    return watched
"""


@dataclass(frozen=True)
class Closure:
    """A trained time-dependent closure, with `model` at F_ref and `tau` by coordinate."""

    model: Model
    spectrum: Spectrum
    manifold: Manifold
    tau: Array


def _real_form(factors: list[complex], sides: Array) -> tuple[Array, Array]:
    """Multiplication by complex factors: the weight of each coordinate, and of its partner."""
    return np.real(factors), -sides * np.imag(factors)


def _system(closure: Closure, experiment: Experiment, step: str) -> tuple[str, Array, Array, Array]:
    """Source, constants, and the memories and ring buffer after a constant forcing until t = 0."""
    model, manifold, h = closure.model, closure.manifold, experiment.step
    m, kept = manifold.resolved, manifold.modes - 1
    values, count = closure.spectrum.values[kept[m:]], len(kept) - m
    sides, own = np.sign(values.imag).astype(int), np.arange(count)
    memories = [Memory(complex(v.real, abs(v.imag)), h) for v in values]
    lags = [memory.lag(tau) for memory, tau in zip(memories, closure.tau, strict=True)]
    rings = np.array([lag or 0 for lag in lags], int)
    limits.check_size(
        int(rings.sum()) * WIDTH, "tau: the delay buffer", "Use a smaller τ, or `inf`."
    )

    def matrix(factors: list[complex]) -> Array:
        same, cross = _real_form(factors, sides)
        return np.diag(same) + cross[:, None] * np.eye(count)[own + sides]

    decay = [memory.decay for memory in memories]
    fading = [memory.fading(tau) for memory, tau in zip(memories, closure.tau, strict=True)]
    gain = matrix(
        [0 if lag == 0 else memory.gain for memory, lag in zip(memories, lags, strict=True)]
    )
    driven = np.vstack([manifold.projector, gain @ closure.spectrum.projector[kept[m:]]])
    field = model.field()
    parts = {
        "MEMORY": np.column_stack([*_real_form(decay, sides), *_real_form(fading, sides)]),
        "CLOSURE": lifted_coefficients(manifold)[: manifold.closure.size],
        "BASE": lifted_coefficients(manifold)[manifold.closure.size :],
        "NOISE": driven @ experiment.increments(model.variables),
        "FORCING": h * driven[m:],
        "REFERENCE": field.coefficients,
    }
    offsets = np.cumsum([0] + [part.size for part in parts.values()])
    source = closure_source(m, count, manifold.order) + constants(
        **{f"AT_{name}": at for name, at in zip(parts, offsets, strict=False)},
        FULL=field.size, CLOSED=count, WATCH=model.position(experiment.watch),
        PARTNER=own + sides, LAG=rings, RING=np.cumsum(rings) - rings,
    )  # fmt: skip
    # An array model's kernel computes in lanes even where all paths agree.
    source += "PLAIN = W\n" if len(field.table) > 1 else "PLAIN = 0\n"
    source += field.source + model.control_source(experiment.control) + LIFT + _REMEMBER + step
    impulse = parts["FORCING"] @ model.at({experiment.control: experiment.start}).rhs(manifold.base)
    memory = matrix([(1 - f) / (1 - d) for f, d in zip(fading, decay, strict=True)]) @ impulse
    extra = np.concatenate([part.ravel() for part in parts.values()])
    return source, extra, memory, np.append(np.repeat(impulse, rings), 0.0)


def opm_system(closure: Closure, start: Array, experiment: Experiment) -> System:
    """X' = projector @ (f(x, t) + noise), with noise, drift and forcing also in the memories."""
    manifold, m = closure.manifold, closure.manifold.resolved
    source, extra, memory, history = _system(closure, experiment, _OPM)
    return System(
        source, closure.model.field(), extra, np.append(manifold.project(start), memory), history,
        lambda y: manifold.lift(y[:, :m]) + y[:, m:] @ manifold.basis[:, m:].T,
    )  # fmt: skip


def has_printed_form(model: Model, manifold: Manifold, watch: str) -> bool:
    """Whether the Y-equation exists: two variables, a quadratic Φ, and Y that depends on X."""
    shaped = manifold.basis.shape == (2, 2) and manifold.order == 2 and model.autonomous
    return shaped and abs(manifold.basis[model.position(watch), 0]) > 1e-8


def printed_system(closure: Closure, start: Array, experiment: Experiment) -> System:
    """The paper's equation for the watched variable, where the drift is added without α.

    Only noise drives its memory. The other variable is not recorded.
    """
    watch = closure.model.position(experiment.watch)
    source, extra, _, history = _system(closure, experiment, _PRINTED)
    return System(
        source, closure.model.field(), extra, np.array([start[watch], 0.0]), 0 * history,
        lambda y: np.where(np.arange(2) == watch, y[:, :1], np.nan),
    )  # fmt: skip
