"""The search for the closure: the smallest balanced truncation of the projection that passes.

A basis needs many vectors for the error estimate to hold, but few of their combinations matter to
the watched value. Balanced truncation (Moore, 1981) orders the directions by how far the state
goes along them, times how much the watched value responds to them. The second moments of the
states that the paths visit take the place of the controllability Gramian.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tipcast.arrays import Array
from tipcast.reduction.galerkin.closures import balanced_directions, on_subspace
from tipcast.reduction.galerkin.reduced import Projected
from tipcast.reduction.galerkin.tipping.stability import Loss, stability_checks
from tipcast.reduction.galerkin.tipping.verification import CheckedProjection, check_truncation
from tipcast.reduction.search import Reductor, Round
from tipcast.tipping.distance import Distance
from tipcast.tipping.wiener import Stream
from tipcast.verification.checks import Check, first_failed


@dataclass(frozen=True)
class TruncationSettings:
    """The choices of the search for the closure. All values are empirical."""

    sizes: tuple[int, ...] = (1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64, 80)
    """The numbers of coordinates that are tried. Each costs a trial, so the large are sparse."""
    largest_share: float = 0.85
    """A truncation that keeps more of the basis saves too little to be worth its error."""
    sampled_paths: int = 24
    """The trial paths that give the second moments, shared among the drifts."""
    fewest_sampled_paths: int = 8
    """Each drift gives at least so many."""
    states_per_path: int = 500
    """About so many states are taken from each path."""
    largest_coordinate: float = 1e3
    """The coordinates are of size 1. States beyond this are diverging, and are left out."""
    states_per_steady_state: int = 5
    """The steady states are repeated until there is one for so many states of the paths. They
    must have weight, since the truncation has to keep the loss of stability."""


TRUNCATION = TruncationSettings()


@dataclass(frozen=True)
class ClosureEstimate:
    """A candidate for the final model, with what its checks have found.

    Attributes
    ----------
    round
        Its entry in the history, with the checks `closure` and `stability` as far as it got.
    model
        The candidate.
    loss
        Where its steady state loses stability, if it does and that was checked.
    median_shift
        How far it moves the median threshold of the projection, under the first drift.
    """

    round: Round
    model: Projected
    loss: Loss | None
    median_shift: float


class BalancedTruncation(Reductor[Projected, ClosureEstimate]):
    """The steps of the search for the size of the final model, from `fewest` coordinates on."""

    goal = "size of the closure"
    error_measure = "share of the trial paths that move"

    def __init__(self, drifts: Sequence[CheckedProjection], fewest: int) -> None:
        self._drifts = drifts
        self._projection = drifts[0].ensemble.model
        sizes = [fewest, *(size for size in TRUNCATION.sizes if size > fewest)]
        largest = TRUNCATION.largest_share * self._projection.size
        self._sizes = [size for size in sizes if size <= largest]
        self.most_rounds = len(self._sizes) + 1  # so that the sizes run out first

    def candidates(self) -> Iterator[Projected]:
        """The models on the leading balanced directions, from few to many."""
        count = max(TRUNCATION.sampled_paths // len(self._drifts), TRUNCATION.fewest_sampled_paths)
        samples = [_visited_states(drift, count) for drift in self._drifts]
        states = np.vstack([states for states, _ in samples]).T
        controls = np.concatenate([controls for _, controls in samples])
        watch = self._drifts[0].problem.experiment.event.watch
        vectors, rows, hankel_values = balanced_directions(
            self._projection, watch, states, controls
        )
        for m in self._sizes:
            yield on_subspace(
                self._projection, vectors[:, :m], rows[:m], hankel_values[:m], "balanced"
            )

    def estimate(self, candidate: Projected) -> ClosureEstimate:
        """Compare a model with the projection under each drift, and then check its stability."""
        closures: list[Check] = []
        distances: list[Distance] = []
        for drift in self._drifts:
            check, distance = check_truncation(
                drift, candidate, single_drift=len(self._drifts) == 1
            )
            closures.append(check)
            distances.append(distance)
            if not check.passed:
                break
        checks, loss = [first_failed(closures)], None
        if checks[0].passed:
            stability, loss = stability_checks(self._drifts[0].problem, candidate)
            checks += stability
        moved_share = max(distance.moved_share for distance in distances)
        entry = Round(candidate.size, checks, moved_share, {"method": candidate.kind})
        return ClosureEstimate(entry, candidate, loss, distances[0].median_shift)


def untruncated(drift: CheckedProjection) -> ClosureEstimate:
    """The projection itself as the final model, for when no truncation passes."""
    model = drift.ensemble.model
    stability, loss = stability_checks(drift.problem, model)
    entry = Round(model.size, stability, 0.0, {"method": model.kind})
    return ClosureEstimate(entry, model, loss, median_shift=0.0)


def _visited_states(drift: CheckedProjection, count: int) -> tuple[Array, Array]:
    """Coordinates of shape (samples, k), and the control at each.

    They lie on `count` trial paths and on the critical paths until these are decided, and on the
    stable branch.
    """
    ensemble, branch = drift.ensemble, drift.problem.branch
    model, experiment = ensemble.model, ensemble.experiment
    states, controls = [], []
    for number in [*range(count), *drift.extended_trial.critical_paths]:
        path = ensemble.record(Stream.TRIAL, number)
        stride = max(len(path.times) // TRUNCATION.states_per_path, 1)
        times, coordinates = path.times[::stride], path.coordinates[::stride]
        bounded = (np.abs(coordinates) < TRUNCATION.largest_coordinate).all(axis=1)
        kept = bounded & (times < path.end(experiment))
        states.append(coordinates[kept])
        controls.append(experiment.controls(times[kept]))
    on_paths = sum(len(part) for part in states)
    copies = max(on_paths // (TRUNCATION.states_per_steady_state * branch.stable), 1)
    for x, c in zip(branch.state[: branch.stable], branch.values, strict=False):
        states.append(np.tile(model.project(x, {model.control: c}), (copies, 1)))
        controls.append(np.full(copies, c))
    return np.vstack(states), np.concatenate(controls)
