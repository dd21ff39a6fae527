"""The repeats of a plan, and the checked estimate that they give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.forecast.rare.plan import Plan
from tipcast.forecast.rare.planning import PLANS, amplifications
from tipcast.forecast.rare.problem import REPEATS, RareProblem, random_numbers
from tipcast.forecast.rare.result import on_time_grid
from tipcast.progress import counted
from tipcast.tipping.rare import JOBS
from tipcast.tipping.rare.channels import CHANNELS
from tipcast.tipping.rare.multifidelity import Estimate
from tipcast.tipping.rare.pilot import PILOT
from tipcast.tipping.rare.repeats import Tally, run_repeat
from tipcast.tipping.rare.splitting import Population
from tipcast.tipping.thresholds import Z
from tipcast.verification.checks import Check


@dataclass(frozen=True)
class EstimatingSettings:
    """The limits of the checks, and what is spent on mending them. All values are empirical."""

    shown_paths: int = 3
    """Each of the first `JOBS` repeats stores so many paths that tip."""
    most_growth: int = 6
    """Repeats are added up to so many times their planned number."""
    most_amendments: int = 2
    """How often the repeats begin again, with a shorter step of the references or more strata."""
    step_share: float = 0.5
    """The step may change the probability by this share of the target, beyond chance."""
    outermost: float = 0.2
    """The last stratum may give this share of the probability. Those beyond it give far less, since
    the share that tips falls like a normal tail."""
    confirmed: float = 0.5
    """This share of the paths that tip in the sampler must do so in the reference."""
    lost_paths: float = 0.05
    """The share of the sampler's last population that may diverge. That is one in two of the least
    share that tips."""
    channel_action: float = 2.0
    """A channel must have been taken if the action of all that were is greater by this."""


ESTIMATING = EstimatingSettings()


@dataclass(frozen=True)
class Repeats:
    """The tallies of some repeats, and the paths that they show; shape (paths, times, names)."""

    tallies: Sequence[Tally]
    shown: Array

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Those of several jobs."""
        tallies = [tally for part in parts for tally in part.tallies]
        return cls(tallies, np.concatenate([part.shown for part in parts]))

    def to_dataset(self) -> xr.Dataset:
        """Their stored form."""
        tallies = [tally.to_dataset() for tally in self.tallies]
        stacked = xr.concat(tallies, "repeat") if tallies else xr.Dataset()
        meaning = {"long_name": "paths that tip"}
        return stacked.assign(shown=(("path", "time", "variable"), self.shown, meaning))

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> Self:
        """The inverse."""
        numbers = range(data.sizes.get("repeat", 0))
        return cls([Tally.from_dataset(data.isel(repeat=i)) for i in numbers], data["shown"].values)


def _repeat(
    problem: RareProblem, plan: Plan, random: np.random.Generator
) -> tuple[Tally, Population]:
    references = problem.references(plan.reference_halvings)
    if problem.is_pathwise:
        return run_repeat(problem.sampler(plan.halvings), references, plan.design, random)
    (tally, tipped), (coarse, _) = (
        run_repeat(own, [own], plan.design, random) for own in references[:2]
    )
    return replace(tally, coarse=float(coarse.mass[0])), tipped


def run_repeats(problem: RareProblem, plan: Plan, seed: int, numbers: range) -> Repeats:
    """The repeats with some numbers. Each depends on the plan, the seed and its number alone."""
    tallies, shown = [], [on_time_grid(np.zeros((2, len(problem.names))))[None][:0]]
    halvings = plan.halvings if problem.is_pathwise else plan.reference_halvings
    for number in counted("repeats", numbers):
        tally, tipped = _repeat(problem, plan, random_numbers(seed, REPEATS, number))
        tallies.append(tally)
        noise = tipped.noise[: ESTIMATING.shown_paths * (number < JOBS)]
        for normals, start in zip(noise.normals, noise.starts.tolist(), strict=True):
            shown.append(on_time_grid(problem.series(halvings, normals, start))[None])
    return Repeats(tallies, np.concatenate(shown))


def error_check(estimate: Estimate, target: float) -> Check:
    """Is the error that was asked for reached?"""
    reason = (
        f"The relative standard error is {estimate.error:.0%}, from {len(estimate.tallies)} "
        f"independent repeats; {target:.0%} was asked for."
    )
    if not estimate.value:
        reason = "No path of the repeats tips, although some of the pilot run did."
    elif not estimate.error <= target:
        reason += " The limit of work allows no more. Raise `drift.rare`."
    return Check.at_most("error", estimate.error, target, reason)


def step_check(estimate: Estimate, target: float, step: float) -> Check:
    """Do twice the step, and the fluctuations within a step, leave the probability as it is?

    A change counts only beyond its own 95 % interval.
    """
    change, chance = estimate.change
    significant, limit = max(change - Z * chance, 0.0), ESTIMATING.step_share * target
    reason = (
        f"The step of {step:.3g} changes the probability by {significant:.1%} of itself beyond "
        f"chance; {limit:.1%} is allowed."
    )
    if not significant <= limit:
        reason += " Give a shorter `step`, or raise `drift.rare`."
    return Check.at_most("step", significant, limit, reason)


def _has_margin(plan: Plan) -> bool:
    """Whether a reference may tip on paths that lie outside all strata."""
    return bool(np.isfinite(plan.design.factors[-1:]).any())


def pairing_check(estimate: Estimate) -> Check:
    """Do the sampler and the reference mostly tip on the same noise? If not, the strata fail."""
    reason = (
        f"Of the paths that tip in the sampler, {estimate.confirmed:.0%} also do in the reference."
    )
    if not estimate.confirmed >= ESTIMATING.confirmed:
        reason += " So the reference may well tip on others, and the probability may be too small."
    return Check.at_least("pairing", estimate.confirmed, ESTIMATING.confirmed, reason)


def margin_check(estimate: Estimate, plan: Plan) -> Check:
    """Do the strata hold the paths that tip? They do if they hold all paths."""
    share = estimate.outermost if _has_margin(plan) else 0.0
    reason = (
        f"The paths that the sampler puts farthest from tipping give {share:.0%} of the "
        f"probability; {ESTIMATING.outermost:.0%} is allowed."
    )
    if not share <= ESTIMATING.outermost:
        reason += " So more may tip unseen, and the probability may be too small."
    return Check.at_most("margin", share, ESTIMATING.outermost, reason)


def divergence_check(estimate: Estimate, target: float) -> Check:
    """Do the paths that come near to tipping stay finite?"""
    lost = float(np.mean([tally.lost for tally in estimate.tallies]))
    excess = max(lost / ESTIMATING.lost_paths, estimate.diverged / target)
    reason = "Next to none of the paths that come near to tipping diverge."
    if not excess <= 1:
        reason = (
            "Many of the paths that come near to tipping leave all bounds, or the domain of the "
            "equations. Check the equations where the noise takes them."
        )
    return Check.at_most("divergence", excess, 1.0, reason)


def bound_check(bound: float, action: float) -> Check:
    """Does the least action S confirm a bound, in that exp(-S) lies below it too?

    Subset simulation alone cannot tell a tiny probability from a score that leads its paths astray.
    """
    needed = -math.log(bound)
    reason = f"No path tips even among those as rare as {bound:.0e}"
    if math.isnan(action):
        reason += ", but there is no likeliest path to confirm that bound."
    elif action < needed:
        reason += f", but the likeliest path, with the action {action:.3g}, suggests that some do."
    else:
        reason += f", and the likeliest path has the action {action:.3g}."
    return Check.at_least("bound", action, needed, reason)


def channel_checks(estimate: Estimate, actions: Array) -> list[Check]:
    """Have the paths taken the channel of least action, or one that is about as likely?"""
    if not len(actions):
        return []
    taken = estimate.shares("by_channel")[0] >= CHANNELS.taken
    excess = float(actions[taken].min(initial=np.inf) - actions[0])
    reason = "The paths that tip take the channel of least action."
    if not excess <= ESTIMATING.channel_action:
        reason = (
            f"Hardly a path takes the channel of least action, {actions[0]:.3g}, so the "
            "probability may be far too small. Lower `drift.rare`, for larger populations."
        )
    return [Check.at_most("channels", excess, ESTIMATING.channel_action, reason)]


def _amended(problem: RareProblem, plan: Plan, estimate: Estimate) -> Plan | None:
    """The plan that mends a failure of the step or of the margin, if there is one."""
    step = problem.references(plan.reference_halvings)[0].experiment.step
    may_halve = plan.reference_halvings < problem.most_halvings
    if not estimate.value:
        return None
    if may_halve and not step_check(estimate, plan.target, step).passed:
        return replace(plan, reference_halvings=plan.reference_halvings + 1)
    design = plan.design
    if len(design.runs) < PLANS.most_strata and not margin_check(estimate, plan).passed:
        factors = amplifications(plan.guess, min(len(design.runs) + 2, PLANS.most_strata))
        runs = np.pad(design.runs, (0, len(factors) - len(design.factors)), "edge")
        return replace(plan, design=replace(design, factors=factors, runs=runs))
    return None


def _topped_up(
    problem: RareProblem, plan: Plan, seed: int, repeats: Repeats, first: int
) -> Repeats:
    """The repeats, which have the numbers from `first` on, and more until the error is reached."""
    most = ESTIMATING.most_growth * plan.repeats
    while (count := len(repeats.tallies)) < most:
        excess = Estimate(repeats.tallies).error / plan.target
        if excess <= 1:
            break
        # Half of what seems to be missing comes first, since the error itself is uncertain.
        missing = min(count * (excess**2 - 1), most - count)
        numbers = range(first + count, first + count + math.ceil(missing / 2))
        repeats = Repeats.joined([repeats, run_repeats(problem, plan, seed, numbers)])
    return repeats


def settled(problem: RareProblem, plan: Plan, seed: int, repeats: Repeats) -> tuple[Plan, Repeats]:
    """The final plan and its repeats, from those that the jobs have run."""
    first, shown = 0, repeats.shown
    for amendment in range(ESTIMATING.most_amendments + 1):
        amended = _amended(problem, plan, Estimate(repeats.tallies))
        if amended is None:
            repeats = _topped_up(problem, plan, seed, repeats, first)
            amended = _amended(problem, plan, Estimate(repeats.tallies))
        if amended is None or amendment == ESTIMATING.most_amendments:
            break
        plan, first = amended, first + len(repeats.tallies)
        repeats = run_repeats(problem, plan, seed, range(first, first + plan.repeats))
    return plan, replace(repeats, shown=shown)


def checks_of(problem: RareProblem, plan: Plan, estimate: Estimate | None) -> list[Check]:
    """All checks of an estimate. There is none if no path of the pilot run has tipped."""
    actions = plan.likeliest["channel_action"].values if plan.design.score.guides else np.zeros(0)
    if estimate is None and len(plan.design.levels) == PILOT.most_levels:
        return [
            bound_check(plan.guess, float(actions[0]) if len(actions) else math.nan),
            *plan.checks,
        ]
    if estimate is None:
        reason = (
            "No path comes nearer to tipping than the others. Check that the noise can take the "
            "watched quantity to `drift.level`."
        )
        return [Check.at_most("error", np.inf, plan.target, reason), *plan.checks]
    step = problem.references(plan.reference_halvings)[0].experiment.step
    return [
        error_check(estimate, plan.target),
        step_check(estimate, plan.target, step),
        pairing_check(estimate),
        margin_check(estimate, plan),
        divergence_check(estimate, plan.target),
        *channel_checks(estimate, actions),
        *problem.resolution(plan.reference_halvings),
        *plan.checks,
    ]
