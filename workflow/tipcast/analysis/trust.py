"""Whether to trust a reduced model, judged from the training range alone."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tipcast.analysis.base_state import base_state
from tipcast.analysis.orbits import survey_schedule
from tipcast.analysis.prediction import full_model, reduced_scheme, subject
from tipcast.analysis.problem import Problem
from tipcast.analysis.steps import Options, fit_at
from tipcast.analysis.stored import manifold_of
from tipcast.analysis.verdict import Check, closure_checks, smallest_trusted, statistics_check
from tipcast.arrays import Array
from tipcast.datasets import complex_values
from tipcast.diagnostics.attractor import settle
from tipcast.diagnostics.floquet import leading_multiplier
from tipcast.errors import InputError
from tipcast.reduction.spectrum import decompose

_MULTIPLIER = 1 / 3
_ESCAPED = 1.5
"""An orbit this many times wider or narrower than expected is another attractor."""


def _from_starts(problem: Problem, reduced: xr.Dataset) -> tuple[list[str], Array]:
    """The regime from each start along the training orbit, and (mean, std) of each run."""
    model, manifold, numerics = full_model(reduced), manifold_of(reduced), problem.numerics
    subjects = [subject(model, manifold, start) for start in problem.starts]
    labels, statistics = [], []
    with np.errstate(all="ignore"):
        for orbit in settle(
            subjects, reduced_scheme(model, manifold, numerics), survey_schedule(numerics)
        ):
            labels.append(orbit.regime.label)
            statistics.append([orbit.states.mean(axis=0), orbit.states.std(axis=0)])
    return labels, np.array(statistics)


def _agreement(
    name: str, where: str, labels: list[str], widths: Array, label: str, width: float
) -> Check:
    """Whether all starts reach one regime and width. It names those that do not."""
    with np.errstate(all="ignore"):
        ratios = np.ones(len(labels)) if label == "steady" else widths / width
    escaped = [
        found != "diverged" and not 1 / _ESCAPED < r < _ESCAPED
        for found, r in zip(labels, ratios, strict=True)
    ]
    odd = [
        i for i, found in enumerate(labels) if escaped[i] or found != label or found == "diverged"
    ]
    if not odd and label != "undecided":
        return Check(
            name, True, f"{where} the reduced model is {label} from all {len(labels)} starts."
        )
    parts = []
    for (found, spurious), count in Counter(
        (labels[i], escaped[i]) for i in odd or range(len(labels))
    ).items():
        group = [i for i in odd if (labels[i], escaped[i]) == (found, spurious)]
        some = f"{count} of {len(labels)} starts"
        if spurious:
            size = f"{np.median(ratios[group]):.2g} times as wide"
            kind = "steady state" if found == "steady" else f"{found} orbit {size}"
            parts.append(f"{some} escape to a spurious {kind}")
        else:
            parts.append(f"{some} diverge" if found == "diverged" else f"{some} are {found}")
        if 0 < len(group) <= 8:
            parts[-1] += f" (start {', '.join(str(i + 1) for i in group)})"
    expected = "" if label in ("diverged", "undecided") else f", where {label} is expected"
    return Check(name, False, f"{where} {' and '.join(parts)}{expected}.")


def _stability_check(
    problem: Problem, reduced: xr.Dataset, expected: complex, where: str
) -> list[Check]:
    """Compare the leading Floquet multipliers, if both orbits are periodic.

    A model can trace the training orbit and still lack the direction in which it will give way.
    """
    model, manifold, numerics = full_model(reduced), manifold_of(reduced), problem.numerics
    run, scheme = (
        subject(model, manifold, problem.starts[0]),
        reduced_scheme(model, manifold, numerics),
    )
    (orbit,) = settle([run], scheme, survey_schedule(numerics))
    if not np.isfinite(orbit.regime.period * expected):
        return []
    state = manifold.project(orbit.states[-1])
    found = leading_multiplier(
        run.field, scheme, state, orbit.regime.period, numerics.scales.amplitude
    )
    own, true = (
        f"{z.real:.2f}" + (f" ± {z.imag:.2f}i" if z.imag else "") for z in (found, expected)
    )
    reason = (
        f"{where} the orbit's leading Floquet multiplier is {own}, and the full model's {true}; "
        f"they may differ by {_MULTIPLIER:.2f}."
    )
    return [Check("orbit stability", abs(found - expected) <= _MULTIPLIER, reason)]


def training_checks(
    problem: Problem, means: xr.Dataset, surveyed: xr.Dataset, options: Options
) -> list[Check]:
    """Does the reduced model built at r_D reproduce what the data show there?"""
    where = f"At the training value {problem.control} = {problem.trained_at:g}"
    try:
        reduced = fit_at(problem, problem.trained_at, options, means)
    except InputError as error:
        return [Check("regime", False, f"{where} the reduced model cannot be built: {error}")]
    labels, statistics = _from_starts(problem, reduced)
    seen, here = (
        each.sel(control=problem.trained_at, method="nearest") for each in (surveyed, means)
    )
    label, data = str(seen["regime"].item()), np.array([here["mean"], here["std"]])
    widths, typical = np.linalg.norm(statistics[:, 1], axis=1), np.median(statistics, axis=0)
    if label == "steady":  # the data are a transient, and only their mean is the attractor's
        typical[1] = data[1]
    return [
        _agreement("regime", where, labels, widths, label, float(np.linalg.norm(data[1]))),
        statistics_check(problem.model.variables, data, typical, where),
        *_stability_check(problem, reduced, complex(complex_values(seen, "multiplier")), where),
    ]


def model_checks(
    problem: Problem, means: xr.Dataset, surveyed: xr.Dataset, options: Options, at: float
) -> list[Check]:
    """The checks that depend on the reduced model, built at r_D and at r_P = `at`."""
    reduced = fit_at(problem, at, options, means)
    labels, statistics = _from_starts(problem, reduced)
    widths, usual = np.linalg.norm(statistics[:, 1], axis=1), Counter(labels).most_common(1)[0][0]
    typical = float(np.median(widths[np.isfinite(widths)])) if np.isfinite(widths).any() else 1.0
    return [
        *training_checks(problem, means, surveyed, options),
        _agreement(
            "one prediction", f"At {problem.control} = {at:g}", labels, widths, usual, typical
        ),
        *closure_checks(reduced),
    ]


def choose_resolved(
    problem: Problem, means: xr.Dataset, surveyed: xr.Dataset, options: Options, at: float
) -> dict[str, Any]:
    """The smallest m that splits no pair and passes `model_checks`, with the evidence for each."""
    cutoffs = decompose(problem.model_at(at), base_state(means, at)["base"].values).cutoffs
    return smallest_trusted(
        cutoffs, lambda m: model_checks(problem, means, surveyed, replace(options, resolved=m), at)
    )
