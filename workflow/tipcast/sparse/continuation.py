"""The branch of steady states of a large model, by pseudo-arclength continuation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tipcast.arrays import Array
from tipcast.progress import counted
from tipcast.sparse.dynamics import Dynamics, Singular
from tipcast.sparse.spectrum import Spectrum, leading, tracked

_LONGEST, _STRIDE, _MOST_POINTS = 0.2, 0.1, 120


@dataclass(frozen=True)
class Point:
    """A steady state with its unit tangent (`along`, `slope`) in the state and the control.

    `kind` is fold, hopf or branch where stability is lost, or at any fold.
    """

    control: float
    state: Array
    along: Array
    slope: float
    spectrum: Spectrum | None = None
    kind: str = ""

    @property
    def growth(self) -> float:
        """The largest real part of an eigenvalue, where those were sought."""
        return np.nan if self.spectrum is None else float(self.spectrum.values[0].real)


class Continuation:
    """Steps along a branch. Lengths count the control in units of `span`."""

    def __init__(self, d: Dynamics, state: Array, control: float, span: float) -> None:
        self.d, self.span = d, abs(span)
        response = d.resolvent(d.jacobian(state, control))(self._slope(state, control))
        own = d.norm(response) * self.span
        self.scale = own if own > 1e-6 * d.norm(state) else d.norm(state) or d.norm(d.generic)
        self.first = self._unit(control, state, np.sign(span) * response, float(np.sign(span)))

    def _slope(self, x: Array, c: float) -> Array:
        step = 1e-5 * self.span
        return (self.d.f(x, c + step) - self.d.f(x, c - step)) / (2 * step)

    def _unit(self, c: float, x: Array, along: Array, slope: float) -> Point:
        length = np.hypot(self.d.norm(along) / self.scale, slope / self.span)
        return Point(c, x, along / length, slope / length)

    def _product(self, p: Point, x: Array, c: float) -> float:
        return float(p.along @ (self.d.metric @ x) / self.scale**2 + p.slope * c / self.span**2)

    def step(self, p: Point, length: float) -> Point | None:
        """The point so far along the tangent of another."""
        d, x, c = self.d, p.state + length * p.along, p.control + length * p.slope
        for _ in range(4):
            try:
                solve = d.resolvent(d.jacobian(x, c))
            except Singular:
                return None
            response, before, moved = solve(self._slope(x, c)), np.inf, 0.0
            weight = self._product(p, response, 1.0)
            for _ in range(12):
                change = solve(d.f(x, c))
                shift = -self._product(p, change, 0.0) / weight
                change += shift * response
                size = np.hypot(d.norm(change) / self.scale, shift / self.span)
                if not size < 0.5 * abs(length) + 1e-6:
                    return None
                if size > 0.3 * before:
                    break
                x, c, before, moved = x + change, c + shift, size, moved + size
                if size < 1e-10:
                    break
            if before < 1e-7 and moved < 1e-3:  # so that the tangent is that of this point
                return self._unit(c, x, response / weight, 1 / weight)
        return None

    def points(self, low: float, high: float) -> Iterator[tuple[Point, float]]:
        """Each further point with its step, until the branch leaves a range of the control."""
        p, length = self.first, _LONGEST / 2
        for _ in counted("steady states", range(_MOST_POINTS)):
            if not low < p.control < high and p is not self.first:
                return
            edge = (high if p.slope > 0 else low) - p.control
            length = min(length, abs(edge / (p.slope or 1e-300)) + 1e-3)
            while (q := self.step(p, length)) is None or self._product(p, q.along, q.slope) < 0.9:
                if (length := length / 2) < 1e-6:
                    return
            yield q, length
            room = _LONGEST * max(1.0, self.d.norm(q.state - self.first.state) / self.scale)
            p = q
            length = min(1.5 * length, room / max(abs(q.slope) * room / self.span / _STRIDE, 1))

    def judged(self, p: Point, *near: Point) -> Point:
        """A point with its spectrum: from a whole search, or from the leading values of others."""
        jacobian = self.d.jacobian(p.state, p.control)
        values = [each.spectrum.values[0] for each in near if each.spectrum]
        found = tracked(self.d, jacobian, values) if values else leading(self.d, jacobian)
        return replace(p, spectrum=found)

    def located(self, p: Point, q: Point, length: float, fold: bool) -> Point:
        """The fold, or the loss of stability, between a point and the next."""

        def test(point: Point) -> float:
            return point.slope * np.sign(-p.slope) if fold else point.growth

        (a, fa), (b, fb), found = (0.0, test(p)), (length, test(q)), q
        small, at = 1e-5 * (fb - fa), length
        for n in range(30):  # the Illinois method, with bisections for a kink between two modes
            s = a + (b - a) * (0.5 if n > 3 and n % 2 else fa / (fa - fb))
            if (point := self.step(p, s)) is None:
                break
            found, at = point if fold else self.judged(point, found, p, q), s
            if abs(value := test(found)) < small:
                break
            (a, fa), (b, fb) = ((b, fb) if value * fb < 0 else (a, fa / 2)), (s, value)
        if fold:
            return replace(found, kind="fold")
        found = self.judged(found)
        if found.growth > 100 * small and at < 0.99 * length:  # another mode has crossed before
            return self.located(p, found, at, fold=False)
        assert found.spectrum is not None
        return replace(found, kind="hopf" if found.spectrum.values[0].imag else "branch")


def follow(
    d: Dynamics, state: Array, at: float, to: float, back: float, beyond: bool = True
) -> list[Point]:
    """The branch from a steady state towards `to`, with spectra up to its first loss of stability.

    It goes on from there if asked to look `beyond`, as long as it stays between `back` and `to`.
    """
    branch = Continuation(d, state, at, to - at)
    found = [branch.judged(branch.first)]
    stable = found[0].growth < 0
    for q, length in branch.points(min(back, to), max(back, to)):
        p, q = found[-1], branch.judged(q) if stable else q
        special = None
        if p.slope * q.slope < 0:
            special = branch.located(p, q, length, fold=True)
            special = branch.judged(special) if stable else special
        if stable and q.growth > 0:
            lost = None if special is None else special.spectrum
            if lost is None or (lost.values[0].imag and lost.values[0].real > 0):
                found.append(branch.located(p, q, length, fold=False))
            stable = False
        found += [special, q] if special else [q]
        if not (stable or beyond):
            break
    return found
