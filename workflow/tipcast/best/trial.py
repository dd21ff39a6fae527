"""The trial of one reduced model at one value of the control, against the equations there."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter

import numpy as np

from tipcast.arrays import Array, rounded, spread
from tipcast.best.fields import free_field, padded, shifted
from tipcast.best.linearization import Findings, Floquet, Linearization, steady_state
from tipcast.diagnostics.attractor import Orbit, Subject, settle
from tipcast.diagnostics.changes import ScanPoint, moments
from tipcast.diagnostics.floquet import leading_multiplier
from tipcast.diagnostics.recurrence import curve_size, loops, standardized
from tipcast.diagnostics.regime import Regime
from tipcast.integrators.flow import WIDTH, Scheme, integrate
from tipcast.integrators.numerics import Numerics, Schedule
from tipcast.integrators.scales import periods
from tipcast.integrators.tuning import choose_integrator, finer_until
from tipcast.model.base import Model, VectorField
from tipcast.reduction.manifold import Manifold
from tipcast.verification.checks import Check

ERROR = 0.003
"""The error of the state that is allowed, in amplitudes; a tenth of it for a steady state."""
_SHIFT = 1.5
"""The manifold is shifted by so many times its error."""
_SPREAD = 0.07
"""How far standard deviations may then move."""
_BRIEF = 60, 50
"""The periods that are dropped and recorded first. Most closed orbits need no more."""
_REACH = 10
"""How far a multiplier is taken to move for each error of the state."""
_MARGIN = 0.6
"""How far the two models' leading multipliers may differ, as a share of the way to instability."""


@dataclass(frozen=True)
class Outcome:
    """The checks of a reduced model, with the run that they are about if it was made."""

    checks: list[Check]
    findings: Findings | None = None
    regime: Regime = field(default_factory=lambda: Regime("undecided"))
    states: Array | None = None
    """The end of the run, in the model's variables."""
    growth: complex = complex(np.nan)
    """The logarithm of the full model's leading multiplier."""

    def point(self, value: float) -> ScanPoint:
        """The run as a point of a scan, without its extrema."""
        if self.states is None or self.findings is None:
            return ScanPoint(value, self.regime)
        statistics = moments(self.states, self.findings.cloud.units)
        return ScanPoint(value, self.regime, growth=self.growth, statistics=statistics)

    @property
    def failed(self) -> set[str]:
        """The names of the checks that it failed."""
        return {check.name for check in self.checks if not check.passed}

    @property
    def verified(self) -> bool:
        """Whether it passed all checks."""
        return not self.failed


def residual_check(findings: Findings | None) -> Check:
    """Is the lifted orbit near to a solution of the full equations?"""
    if findings is None:
        return Check("residual", False, "Its orbit diverges, or is far from solving the equations.")
    cloud, error = findings.cloud, findings.error
    allowed = ERROR if len(cloud.states) > 1 else ERROR / 10
    sizes = cloud.states.std(axis=0) / cloud.units
    small = (findings.offsets / cloud.units).std(axis=0) / np.maximum(
        sizes, 0.01 * sizes.max() + 1e-9
    )
    if error <= allowed and small.max() > 0.05:
        reason = (
            f"By the full equations, a small variable is off by {small.max():.0%}; 5% is allowed."
        )
        return Check("residual", False, reason)
    reason = (
        f"By the full equations, its states are off by {error:.1e} of their amplitude; "
        f"{allowed:g} is allowed."
    )
    return Check("residual", error <= allowed, reason)


def stability_check(own: complex, full: complex, what: str) -> Check:
    """Do the reduced model and the full Jacobian agree on the slowest decay about an attractor?"""
    ours, theirs = np.exp(own.real), np.exp(min(full.real, 50))
    reason = (
        f"Over a period, the least damped disturbance of its {what} is multiplied by {ours:.4g}, "
        f"and under the full Jacobian by {theirs:.4g}."
    )
    far = theirs < 0.6
    agree = theirs < 1 and (far or abs(theirs - ours) <= _MARGIN * (1 - min(ours, theirs)))
    lacks = " The reduced model lacks a direction that grows." * bool(theirs >= 1 > ours)
    return Check("stability", bool(agree), reason + lacks)


def orbit_check(full: Floquet, error: float) -> Check:
    """Has the full model a periodic orbit beside this one? Newton's method must be near its end."""
    before, after = abs(full.multiplier), abs(full.corrected)
    reason = (
        f"A Newton step towards the full model's orbit is {full.correction:.1e} of the amplitude, "
        f"and takes its multiplier from {before:.4g} to {after:.4g}."
    )
    steady = abs(after - before) + _REACH * error <= _MARGIN / 3 * (1 - max(before, after))
    return Check("orbit", bool(steady and full.correction <= 2 * ERROR), reason)


def growth_check(regime: Regime, findings: Findings, period: float, span: float) -> Check:
    """The same for an orbit that does not close, followed for `span` periods."""
    own, full, normal = regime.exponent * period, float(findings.growth.real.max()), findings.normal
    agree = abs(own - full) <= 0.3 * abs(own) + 3 * regime.error * period + 3 / span
    if regime.label == "quasiperiodic":  # a torus has two neutral directions
        agree &= np.sort(findings.growth.real)[-2] > -4 / span
    reason = (
        f"Per period its Lyapunov exponent is {own:.2g}, and that of the full Jacobian along it "
        f"{full:.2g}. An offset from the manifold {'decays' if normal < 0 else 'grows'} at "
        f"the rate {abs(normal):.2g}."
    )
    return Check("stability", bool(agree and normal < -2 / span), reason)


def _is_closed(regime: Regime) -> bool:
    return regime.label == "steady" or bool(np.isfinite(regime.period))


def robustness_check(orbits: list[Orbit]) -> Check:
    """Does the regime stand when the manifold is moved by its own error?"""
    first, *others = orbits
    closed = _is_closed(first.regime)
    label, sizes = first.regime.label, first.states.std(axis=0)

    def differs(orbit: Orbit) -> bool:
        if closed and orbit.regime.label in ("undecided", "diverged"):
            return False  # the multipliers vouch for it, and these runs say nothing against it
        if np.isfinite(first.regime.period):
            same = abs(orbit.regime.period / first.regime.period - 1) < 0.05
        else:
            same = orbit.regime.label == label
        change = np.abs(orbit.states.std(axis=0) - sizes) / np.maximum(
            sizes, 0.1 * sizes.max() + 1e-6
        )
        return not (same and (label == "steady" or change.max() <= _SPREAD))

    odd = [orbit.regime.label for orbit in others if differs(orbit)]
    moved = f"With the manifold moved by its error in {len(others)} ways"
    if not odd:
        return Check("robustness", True, f"{moved}, the regime and the statistics stay.")
    kinds = " or ".join(dict.fromkeys(odd))
    return Check("robustness", False, f"{moved}, {len(odd)} runs differ, and are {kinds}.")


@dataclass
class Trial:
    """A manifold on trial. `numerics` are the full model's, for the motion that is expected."""

    model: Model
    manifold: Manifold
    numerics: Numerics
    probes: Array
    """States at which the step is tested."""
    amplitude: float

    @cached_property
    def field(self) -> VectorField:
        return free_field(self.model, self.manifold, self.numerics.scales.units)

    def _scheme(self, probes: Array) -> Scheme:
        assert self.field.units is not None
        scales = self.numerics.scales
        own = replace(scales, states=probes, units=self.field.units * self.amplitude)
        if self.numerics.scheme.integrator == "adaptive":
            return Scheme("adaptive", scales.interval)
        name = "rk4" if choose_integrator(self.field, own) == "rk4" else "etdrk4_dense"
        return finer_until(self.field, Scheme(name, scales.interval), own, 1e-5)

    @cached_property
    def scheme(self) -> Scheme:
        """For the reduced equation."""
        return self._scheme(padded(self.manifold.project(self.probes[spread(8, len(self.probes))])))

    def linearization(self, resolved: Array) -> Linearization:
        """The full model, linearized about the orbit from these coordinates."""
        name = self.numerics.scheme.integrator
        hint = replace(self.scheme, integrator="rk4" if name == "rk8" else name)
        start = resolved[: self.manifold.resolved]
        return Linearization(
            self.model, self.manifold, start, self.numerics.scales, self.amplitude, hint
        )

    def _adapt(self, run: Array, x: Array, size: float) -> None:
        """Take the scales of a run that swings. `x` are its states in units."""
        if np.linalg.norm(x[-1] - x[0]) < 0.2 * np.linalg.norm(np.diff(x, axis=0), axis=1).sum():
            slow, fast = periods(self.scheme.interval * np.arange(len(x)), x)
            scales = replace(self.numerics.scales, period=rounded(slow), fast_period=fast)
            self.numerics, self.amplitude = replace(self.numerics, scales=scales), size
            self.scheme = self._scheme(run[spread(8, len(run))])

    def _converged(self, start: Array) -> tuple[Array, float] | None:
        """A short run once its size has stopped changing, or has had its time, and its trend."""
        period, units = self.numerics.scales.period, self.manifold.units(self.numerics.scales.units)
        skip, count = (self.scheme.samples(n * period) for n in (40, 12))
        run, sizes = padded(self.manifold.project(start))[None], [np.inf]
        for _ in range(6):
            run = integrate([self.field], run[-1:], self.scheme, count, skip)[0]
            x = run[:, : len(units)] / units
            if not np.abs(x).max() < 30 * max(self.amplitude, 0.1):
                return None
            sizes.append(float(np.linalg.norm(np.ptp(x, axis=0))) + 1e-7)
            if 0.8 < (trend := sizes[-1] / sizes[-2]) < 1.2:
                break
        return run, trend

    def examine(self, start: Array) -> Findings | None:
        """Run from a state, and ask the equations about the motion that it leads to."""
        if (found := self._converged(start)) is None:
            return None
        (run, trend), scales = found, self.numerics.scales
        states = self.manifold.lift(run[:, : self.manifold.resolved])
        size = float(np.linalg.norm(states.std(axis=0) / scales.units))
        if size < 1e-5 * max(self.amplitude, 1):
            return steady_state(self.model, states[-1], scales)
        fades = trend < 0.95 and size < 0.01
        rest = steady_state(self.model, states[-1], scales) if fades else None
        if rest and rest.growth[0].real < 0 and rest.error < 3 * size:
            return replace(rest, error=0.0, offsets=0 * rest.offsets)
        self._adapt(run, states / scales.units, size)
        return self.linearization(run[-1]).settled(10)

    def _settled(self, start: Array, offsets: Array, schedule: Schedule) -> list[Orbit]:
        frame, m = self.manifold, self.manifold.resolved
        picked = offsets[np.resize(spread(WIDTH // 2, len(offsets)), WIDTH // 2)]
        picked = picked - picked @ frame.projector.T @ frame.basis.right[:, :m].T
        shifts = _SHIFT * np.vstack([0 * picked[:1], picked[:-1], -picked])
        starts = padded(
            frame.project(
                self.numerics.scales.kicked(np.tile(start, (WIDTH, 1)), 1e-3 * self.amplitude)
            )
        )
        resolved = itemgetter((slice(None), slice(m)))
        runs = [
            Subject(shifted(self.field, s), x, resolved)
            for s, x in zip(shifts, starts, strict=True)
        ]
        units = frame.units(self.numerics.scales.units)
        wait, length = (n * self.numerics.scales.period for n in _BRIEF)
        brief = Schedule(wait, length, units, 0)
        orbits = list(settle(runs, self.scheme, brief))
        if not _is_closed(orbits[0].regime):
            orbits = list(settle(runs, self.scheme, replace(schedule, units=units, patience=0)))
        return [replace(orbit, states=orbit.states / units) for orbit in orbits]

    def judge(self, findings: Findings, schedule: Schedule) -> Outcome:
        """All checks, on long runs from the end of what `examine` found."""
        frame, scales = self.manifold, self.numerics.scales
        orbits = self._settled(findings.end, findings.offsets, schedule)
        regime, run = orbits[0].regime, orbits[0].states * frame.units(scales.units)
        if regime.label == "diverged":
            return Outcome([residual_check(None)])
        states, linear, growth = (
            frame.lift(run[-12000:]),
            self.linearization(run[-1]),
            complex(np.nan),
        )
        found: Findings | None
        checks = []
        if regime.label == "steady":
            if found := steady_state(self.model, states[-1], scales):
                rates = np.linalg.eigvals(
                    self.field.jacobian(padded(run[-1]))[: run.shape[1], : run.shape[1]]
                )
                growth = complex(found.growth[0])
                checks.append(
                    stability_check(rates.real.max() * scales.period, growth, "steady state")
                )
        elif np.isfinite(period := regime.period):
            count = (
                loops(standardized(states / scales.units), period / self.scheme.interval)
                if 4 * period < len(states) * self.scheme.interval
                else regime.label.removeprefix("period-")
            )
            regime = replace(regime, label=f"period-{count}")
            full = linear.floquet(period)
            own = leading_multiplier(self.field, self.scheme, padded(run[-1]), period)
            growth = complex(np.log(full.corrected + 1e-30))
            checks += [
                stability_check(np.log(own + 1e-30), growth, "orbit"),
                orbit_check(full, findings.error),
            ]
            found = linear.settled(max(12, 2 * period / scales.period), full.directions)
        else:
            span = 20 if regime.label == "undecided" else 100
            if (found := linear.settled(span)) and regime.label != "undecided":
                checks.append(growth_check(regime, found, scales.period, span))
        thin = regime.label == "quasiperiodic" and (
            curve_size(standardized(orbits[0].states)) < 0.01 + 20 * findings.error
        )
        if regime.label == "undecided" or thin:
            checks.append(Check("regime", False, "It settles on no clear regime."))
        else:
            checks += [Check("regime", True, f"It is {regime.label}."), robustness_check(orbits)]
        return Outcome([residual_check(found), *checks], found, regime, states, growth)
