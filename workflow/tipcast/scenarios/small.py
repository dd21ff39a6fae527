"""The points of a map for a small model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.best_tipping.checks import equation_checks
from tipcast.best_tipping.search import Attempt, Search, most_promising, searched
from tipcast.integrators.numerics import Noise
from tipcast.model.base import Model
from tipcast.model.noise import reddened
from tipcast.problems.noisy import reference_state
from tipcast.problems.totals import with_totals_held
from tipcast.scenarios.points import split
from tipcast.tipping.branch import Branch, branch_for, start_at
from tipcast.tipping.drift import Drift
from tipcast.tipping.ensemble import Ensemble
from tipcast.tipping.plan import Point, planned, varied

_VERIFIED, _FAILED_SEARCHES = 4, 2


class SmallPoints:
    """Drifts of one row share a branch and a manifold, as long as that passes the checks."""

    def __init__(
        self, model: Model, training: Noise, s: Mapping[str, Any], row: Sequence[Point]
    ) -> None:
        self._model, self._training, self._s, self._row = model, training, s, row
        self._branches: dict[str, tuple[Model, Branch]] = {}
        self._known: dict[str, list[tuple[Point, Attempt]]] = {}
        self._own, self._failed = split(row[0], model, s)[0], 0

    def _key(self, point: Point) -> str:
        """The same for points that can share a manifold. Its grid ends where a ramp does."""
        own = (name for name in point if name in self._own or name in ("from", "to"))
        return str([point[name] for name in own])

    def _branch(self, point: Point) -> tuple[Model, Branch]:
        """One over all the drifts of the row that have this point's model."""
        s, control = self._s, self._s["control"]
        model = varied(self._model, point)
        if s["drift.correlation_time"]:
            model = reddened(model, s["drift.noise"], s["drift.correlation_time"])
        model = with_totals_held(model.at({control: s["train.at"]}), control)[0]
        alike = [point, *(p for p in self._row if self._key(p) == self._key(point))]
        plans = [planned(s, self._model, each) for each in alike]
        widest = max(plans, key=lambda plan: abs(plan["drift.to"] - plan["drift.from"]))
        branch = branch_for(model, control, reference_state(model, control), widest)
        ends = [plan[f"drift.{key}"] for plan in plans for key in ("from", "to", "other")]
        ends = sorted((c for c in ends if c is not None), reverse=branch.end < branch.begin)
        return model, replace(branch, other=ends[0], end=ends[-1])

    def drift(self, point: Point) -> Drift:
        """That at a point."""
        if (key := self._key(point)) not in self._branches:
            self._branches[key] = self._branch(point)
        (model, branch), plan = self._branches[key], planned(self._s, self._model, point)
        start = start_at(model, branch, plan["drift.from"])
        branch = replace(branch, start=start, begin=plan["drift.from"])
        if not plan.get("course"):
            branch = replace(branch, end=plan["drift.to"], other=None)
        drift = Drift.of(model, branch, self._training, plan)
        return replace(drift, timed=not drift.course)

    def chosen(self, row: Sequence[Point]) -> list[int]:
        """The points that are verified in any case: a few, or each that has a model of its own."""
        if len({self._key(point) for point in row}) > 1:
            return list(range(len(row)))
        return sorted({*np.linspace(0, len(row) - 1, _VERIFIED).round().astype(int).tolist()})

    def verify(self, point: Point) -> str:
        """Check a model there, and keep it. The result says why it fails, if it does."""
        drift, known = self.drift(point), self._known.setdefault(self._key(point), [])
        tried, seed = list[Attempt](), self._s["seed"]
        for before in [a for _, a in sorted(known, key=lambda each: each[1].verified)][-1:]:
            assert before.surface
            with np.errstate(all="ignore"):
                surface = replace(before.surface, drift=drift)
                tried.append(Search(drift, seed).attempt(surface, before.model.directions))
        if not tried or (not tried[0].verified and self._failed < _FAILED_SEARCHES):
            tried += searched(drift, seed)
            self._failed += not tried[-1].verified
        known.append((point, best := most_promising(tried)))
        return next((c.reason for c in (*equation_checks(drift), *best.checks) if not c.passed), "")

    def tip(self, point: Point, paths: int, methods: Sequence[str]) -> xr.Dataset:
        """The outcomes there, by the model of the nearest point that was checked."""
        drift, models = self.drift(point), []
        if "best" in methods:
            if self._key(point) not in self._known:
                self.verify(point)
            known = self._known[self._key(point)]
            distances: Array = np.abs(
                [[*p.values()] for p, _ in known] - np.array([*point.values()])
            )
            models = [known[int(distances.sum(axis=1).argmin())][1].model]
        s = {"truth": "full" in methods, "slow": None, "seed": self._s["seed"]}
        return Ensemble.of(models, drift, s).tip(range(paths))

    def loss(self, point: Point) -> float:
        """The value of the control at which the steady state loses its stability."""
        b = self.drift(point).branch
        return np.nan if b.loss is None else float(b.values[b.loss])
