"""rare.nc, and the entry `rare` of a summary, which it holds as its attribute `answer`."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.datasets import combined, dataset
from tipcast.files import plain
from tipcast.forecast.rare.plan import Plan
from tipcast.forecast.rare.problem import RareProblem
from tipcast.forecast.result import Json
from tipcast.tipping.ensemble import attributes_of
from tipcast.tipping.experiment import Experiment
from tipcast.tipping.rare.action import Escape
from tipcast.tipping.rare.channels import CHANNELS
from tipcast.tipping.rare.multifidelity import Estimate, student_quantile
from tipcast.tipping.rare.repeats import TIME_BINS
from tipcast.tipping.thresholds import Z
from tipcast.verification.checks import Check, verdict


@dataclass(frozen=True)
class ResultSettings:
    """When the times of tipping are known well enough. The values are empirical."""

    most_curve_error: float = 0.5
    """The probability by a time is left out while its share of the whole has a larger relative
    standard error."""
    rate_drift: float = 0.15
    """The rate of tipping has settled if its means in the last two quarters of the time differ by
    less than this share, beyond chance."""
    alike: float = 0.01
    """A channel goes beyond the others if it does so by this share of a quantity's range."""


RESULTS = ResultSettings()
_SHARES = np.linspace(0, 1, TIME_BINS + 1)
"""The times of rare.nc, as shares of the drift."""


def on_time_grid(series: Array) -> Array:
    """Evenly spaced series (samples, names) over the whole drift, at the times of rare.nc."""
    given = np.linspace(0, 1, len(series))
    return np.column_stack([np.interp(_SHARES, given, column) for column in series.T])


def _is_fixed(experiment: Experiment) -> bool:
    """Whether nothing but the state changes in time, so that there may be a mean waiting time."""
    return bool(experiment.course and experiment.course.fixed and not experiment.forcing)


def likeliest_paths(problem: RareProblem, halvings: int, escapes: Sequence[Escape]) -> xr.Dataset:
    """The path of least action of each channel, with its noise and its saddle."""
    model = problem.steerable(halvings)
    if model is None or not escapes:
        return xr.Dataset()
    experiment = model.simulator.experiment
    nowhere = np.nan, np.full(len(problem.names), np.nan)
    steps, saddles = zip(*(model.saddle(each) or nowhere for each in escapes), strict=True)
    root_of_step = (experiment.duration / model.simulator.increments) ** 0.5
    paths = [on_time_grid(model.observed(escape)) for escape in escapes]
    noises = [on_time_grid(escape.normals / root_of_step) for escape in escapes]
    times = experiment.origin + experiment.step * np.array(steps)
    rests = [int(_is_fixed(experiment) and model.rests(escape)) for escape in escapes]
    result = dataset(
        {},
        channel_action=("channel", [escape.action for escape in escapes], "least action"),
        channel_path=("channel time variable", paths, "path of least action"),
        channel_noise=("channel time source", noises, "its standard noise"),
        channel_rests=("channel", rests, "1 if it passes another stable state at a fixed control"),
        saddle=("channel variable", saddles, "saddle that it crosses"),
        saddle_time=("channel", times, "time at which it is nearest to that"),
    )
    return combined(result, model.fields(escapes[0]))


def _cumulative(estimate: Estimate) -> tuple[Array, Array]:
    """The share of the tipping that has come by each time, and each repeat's residual of that."""
    shares, residuals = estimate.shares("by_time")
    return np.append(0, np.cumsum(shares)), np.pad(np.cumsum(residuals, axis=1), ((0, 0), (1, 0)))


@np.errstate(all="ignore")
def _by_time(estimate: Estimate) -> xr.Dataset:
    """The probability against time. Its interval joins the errors of the share and the whole."""
    shares, residuals = _cumulative(estimate)
    error = np.linalg.norm(residuals, axis=0) / shares
    values = np.where(error < RESULTS.most_curve_error, estimate.value * shares, np.nan)
    of_whole = np.log(estimate.value / estimate.interval[0])
    factor = np.exp(np.hypot(of_whole, student_quantile(len(estimate.tallies)) * error))
    return dataset(
        {},
        probability_by_time=("time", values, "probability of having tipped"),
        probability_by_time_low=("time", values / factor, "lower end of its 95 % interval"),
        probability_by_time_high=("time", np.minimum(values * factor, 1), "upper end of it"),
    )


def _median(estimate: Estimate, experiment: Experiment) -> Json:
    """The median time of the paths that tip, with its 95 % interval and the control then."""
    shares, residuals = _cumulative(estimate)
    middle = min(int(np.searchsorted(shares, 0.5)), TIME_BINS)
    error = student_quantile(len(estimate.tallies)) * np.linalg.norm(residuals[:, middle])
    low, time, high = experiment.duration * np.interp(
        0.5 + error * np.arange(-1, 2), shares, _SHARES
    )
    width = experiment.duration / TIME_BINS + experiment.step
    times = np.clip([low - width, time, high + width], 0, experiment.duration)
    controls = experiment.controls(times)
    return {
        "at": float(controls[1]),
        "interval": [float(controls.min()), float(controls.max())],
        "time": experiment.origin + float(time),
        "time_interval": (experiment.origin + times[::2]).tolist(),
    }


@np.errstate(all="ignore")
def _waiting_time(estimate: Estimate, experiment: Experiment, paths: xr.Dataset) -> Json | None:
    """The mean time between tippings at a fixed control: 1 over their rate in the later half.

    It has `settled` if that rate no longer changes. At first no path can have reached the level.
    If one of the likeliest `paths` rests in another well, the rate grows for as long as paths stay
    there. So it must then be shown to be constant, and not merely fail to show a change.

    There is none if a longer time would not settle it: if most paths have tipped early, or if
    `finally` counts only those that happen to be beyond a level within the basin.
    """
    shares, residuals = _cumulative(estimate)
    half, later = TIME_BINS // 2, 3 * TIME_BINS // 4
    survivors = 1 - np.minimum(estimate.value * shares[[half, later, -1]], 1)
    tipped = estimate.value * np.diff(shares[[half, later, -1]])
    rates = -np.log1p(-tipped / survivors[:2]) / (experiment.duration / 4)
    quantile = student_quantile(len(estimate.tallies)) / (1 - shares[half])
    chance = 2 * quantile * np.linalg.norm(2 * residuals[:, later] - residuals[:, half])
    change = abs(rates[1] - rates[0]) / rates.mean()
    of_whole = np.log(estimate.value / estimate.interval[0]) / survivors[2]
    width = np.hypot(of_whole, quantile * np.linalg.norm(residuals[:, half]))
    width += max(change - chance, 0)
    value, has_paths = 1 / rates.mean(), "saddle" in paths
    doubt = chance if has_paths and paths["channel_rests"].any() else -chance
    settled = bool(change + doubt <= RESULTS.rate_drift and width < Z)
    is_within = not experiment.event.ever and has_paths and paths["saddle"].isnull().all()
    if not settled and (survivors[0] < 0.5 or is_within):
        return None
    return {
        "value": float(value),
        "interval": (value * np.exp([-width, width])).tolist(),
        "settled": settled,
    }


def _reported_paths(paths: xr.Dataset, estimate: Estimate | None) -> xr.Dataset:
    """The likeliest paths with their shares, without the channels that have proved not to matter.

    A minimum of a far larger action guides the populations only because its prefactor might be
    large. It is left out if hardly a path has taken it.
    """
    if "channel" not in paths.dims or estimate is None or not estimate.uncorrected:
        return paths
    (shares, residuals), actions = estimate.shares("by_channel"), paths["channel_action"].values
    of_shares = dataset(
        {},
        channel_share=("channel", shares, "share of the tipping"),
        channel_share_error=("channel", np.linalg.norm(residuals, axis=0), "its standard error"),
    )
    matters = (shares >= CHANNELS.taken) | (actions - actions[0] < CHANNELS.relevant_action)
    return combined(paths, of_shares).isel(channel=matters)


def _channels(paths: xr.Dataset, names: Sequence[str]) -> list[Json]:
    """Each channel's action, share and saddle, and the quantity that tells it from the others."""
    entries = []
    curves = paths["channel_path"].values if "channel" in paths.dims else np.zeros((0, 1, 1))
    for number in range(len(curves)):
        saddle = paths["saddle"].values[number]
        entry = {
            "action": float(paths["channel_action"][number]),
            "share": float(paths["channel_share"][number]),
            "share_error": float(paths["channel_share_error"][number]),
            "saddle": dict(zip(names, saddle.tolist(), strict=True)),
        }
        if np.isnan(saddle).all():
            entry["saddle"] = None
        if len(curves) > 1:
            entry["mark"] = _mark(curves, number, names)
        entries.append(entry)
    return entries


def _mark(curves: Array, number: int, names: Sequence[str]) -> Json:
    """The quantity that goes farthest beyond its range in the other channels, and how far.

    If none does, it is the one that `stays` farthest short of that range.
    """
    lows, highs = np.nanmin(curves, axis=1), np.nanmax(curves, axis=1)
    others = np.arange(len(curves)) != number
    beyond = np.array(
        [lows[others].min(axis=0) - lows[number], highs[number] - highs[others].max(axis=0)]
    )
    ranges = highs.max(axis=0) - lows.min(axis=0)
    shares = beyond / np.where(ranges > 0, ranges, 1)
    stays = bool(shares.max() < min(RESULTS.alike, -shares.min()))
    side, name = np.unravel_index(np.argmax(-shares if stays else shares), shares.shape)
    return {
        "name": names[int(name)],
        "rises": bool(side),
        "stays": stays,
        "to": float((lows, highs)[int(side)][number, name]),
    }


def _probability(plan: Plan, estimate: Estimate | None) -> Json:
    if estimate is None:
        return {"value": 0.0, "interval": [0.0, plan.guess], "bound": True, "relative_error": None}
    return {
        "value": estimate.value,
        "interval": estimate.interval,
        "bound": not estimate.value,
        "relative_error": estimate.error if estimate.value else None,
    }


def _answer(
    problem: RareProblem,
    plan: Plan,
    estimate: Estimate | None,
    paths: xr.Dataset,
    checks: Sequence[Check],
) -> Json:
    experiment = problem.sampler(plan.halvings).experiment
    answer = {
        **problem.about(),
        **verdict(checks),
        "target": plan.target,
        "probability": _probability(plan, estimate),
        "control": experiment.control,
        "watch": experiment.event.watch,
        "level": experiment.event.level,
        "tipped": experiment.event.tipped,
        "time": [experiment.origin, experiment.origin + experiment.duration],
        "drift_to": None if experiment.course else experiment.end,
        "levels": len(plan.design.levels),
        "searches": plan.searches,
        "channels": [],
        "median": None,
        "waiting_time": None,
    }
    if estimate is None or not (estimate.value and estimate.uncorrected):
        return answer
    if _is_fixed(experiment):
        answer["waiting_time"] = _waiting_time(estimate, experiment, paths)
    return answer | {
        "channels": _channels(paths, problem.names),
        "median": _median(estimate, experiment),
        "uncorrected": estimate.uncorrected,
        "errors": {
            "splitting": estimate.splitting_error,
            "correction": estimate.correction_error,
            "step": estimate.change[0],
        },
        "repeats": len(estimate.tallies),
        "sampled_paths": sum(tally.paths for tally in estimate.tallies),
        "sampler_step": experiment.step,
        "reference_runs": estimate.reference_runs,
        "step": problem.references(plan.reference_halvings)[0].experiment.step,
    }


def rare_dataset(
    problem: RareProblem,
    plan: Plan,
    estimate: Estimate | None,
    shown: Array,
    checks: Sequence[Check],
) -> xr.Dataset:
    """rare.nc. Without an estimate, it holds only a bound."""
    experiment = problem.sampler(plan.halvings).experiment
    paths, has_path = _reported_paths(plan.likeliest, estimate), bool(plan.design.score.guides)
    answer = _answer(problem, plan, estimate, paths, checks)
    probability, times = answer["probability"], experiment.duration * _SHARES
    attributes = attributes_of(experiment) | {"source": answer["source"]}
    likeliest = paths["channel_path"].values[0] if has_path else np.full(shown.shape[1:], np.nan)
    parts = [
        paths,
        dataset(
            {"time": experiment.origin + times, "variable": list(problem.names)},
            attributes | {"answer": json.dumps(plain(answer))},
            probability=("", probability["value"], "probability of tipping"),
            probability_low=("", probability["interval"][0], "lower end of its 95 % interval"),
            probability_high=("", probability["interval"][1], "upper end of it"),
            control=("time", experiment.controls(times), "control parameter"),
            conditioned=("path time variable", shown, "paths that tip"),
            likeliest=("time variable", likeliest, "path of least action"),
            action=("", paths["channel_action"].values[0] if has_path else np.nan, "its action"),
        ),
    ]
    if estimate is not None and answer["median"]:
        parts.append(_by_time(estimate))
    if waiting := answer["waiting_time"]:
        value = waiting["value"] if waiting["settled"] else np.nan
        parts.append(dataset({}, waiting_time=("", value, "mean waiting time")))
    return combined(*parts)


def answer_of(rare: xr.Dataset) -> Json:
    """The entry `rare` of a summary."""
    return dict(json.loads(rare.attrs["answer"]))
