"""The checks that both kinds of study share, and the search for the smallest trusted model."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from tipcast.arrays import Array
from tipcast.errors import InputError

CORRELATION = 0.8
CONDITION = 1e4
DEVIATION = 0.2
"""How far standard deviations and means may be off, as a fraction of the data's spread."""
_MOST_RESOLVED = 16


@dataclass(frozen=True)
class Check:
    """One question about trust, with its answer in a sentence."""

    name: str
    passed: bool
    reason: str


def verdict(checks: Sequence[Check]) -> dict[str, Any]:
    """`trusted`, with the reasons: the failed checks, or all of them if none failed."""
    failed = [check for check in checks if not check.passed]
    return {
        "trusted": not failed,
        "reasons": [check.reason for check in failed or checks],
        "checks": [asdict(check) | {"passed": bool(check.passed)} for check in checks],
    }


def _fit_checks(reduced: xr.Dataset) -> list[Check]:
    share = reduced["energy_share"].values
    if share.sum() < 1e-10:
        return [Check("defects", True, "The unresolved modes are at rest in the training data.")]
    matter = reduced.isel(mode=share >= min(0.02 * share.sum(), share.max()))
    worst = matter.isel(mode=int(matter["chosen_defect"].fillna(0).values.argmax()))
    defect, correlation = float(worst["chosen_defect"]), float(reduced["overall_correlation"])
    return [
        Check(
            "defects",
            not defect >= 0.999,
            f"The largest defect among the unresolved modes that carry energy is {defect:.3g} "
            f"(mode {int(worst['mode'])}); below 1, the closure beats dropping the mode.",
        ),
        Check(
            "correlation",
            correlation >= CORRELATION,
            "Over the training data, Φ and the unresolved modes have correlation "
            f"{correlation:.3f}; it should be at least {CORRELATION}.",
        ),
    ]


def closure_checks(reduced: xr.Dataset) -> list[Check]:
    """Checks of the training alone: defects, correlation, conditioning and stability."""
    rate, condition = float(reduced["eigenvalue_real"][0]), float(reduced["condition"])
    return [
        *_fit_checks(reduced),
        Check(
            "conditioning",
            condition <= CONDITION,
            f"The eigenbasis has condition number {condition:.3g}; it should be at most "
            f"{CONDITION:g}.",
        ),
        Check(
            "stability",
            rate < 0,
            f"The slowest unresolved mode decays at the rate {-rate:.3g}."
            if rate < 0
            else f"Mode {int(reduced['mode'][0])} is unstable (Re λ = {rate:.3g}) but unresolved; "
            "raise `resolved`.",
        ),
    ]


def statistics_check(variables: Sequence[str], data: Array, model: Array, where: str) -> Check:
    """Compare (mean, std) of shape (2, variables), for the variables that move visibly."""
    visible = data[1] >= 0.05 * data[1].max()
    with np.errstate(all="ignore"):
        errors = np.where(visible, np.abs(model - data) / data[1], 0)
    if not np.isfinite(errors).all():
        return Check(
            "statistics", False, f"{where} the reduced model diverges, so it has no statistics."
        )
    shift = float(np.linalg.norm(model[0] - data[0]) / np.linalg.norm(data[1]))
    return Check(
        "statistics",
        max(errors[1].max(), shift) <= DEVIATION,
        f"{where} the standard deviations are off by at most {errors[1].max():.0%} "
        f"({variables[int(errors[1].argmax())]}) and the mean by {shift:.0%} of the amplitude; "
        f"{DEVIATION:.0%} is allowed.",
    )


def smallest_trusted(
    cutoffs: Sequence[int], checks: Callable[[int], list[Check]]
) -> dict[str, Any]:
    """Try each number of resolved modes until one passes; else take the one nearest to it."""
    evidence: list[dict[str, Any]] = []
    for m in [m for m in cutoffs if m <= _MOST_RESOLVED] or cutoffs[:1]:
        try:
            found = checks(m)
        except InputError as error:
            found = [Check("construction", False, str(error))]
        evidence.append({"resolved": m} | verdict(found))
        if evidence[-1]["trusted"]:
            break
    if not evidence:
        raise InputError(
            "resolved: this model cannot be reduced, since it has one variable, or two that form a "
            "conjugate pair. The method needs at least one mode left over."
        )
    passes = [sum(check["passed"] for check in entry["checks"]) for entry in evidence]
    best = evidence[len(passes) - 1 - int(np.argmax(passes[::-1]))]
    return {"resolved": best["resolved"], "passed": best["trusted"], "evidence": evidence}
