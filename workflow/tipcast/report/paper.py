"""The numbers and claims of Chekroun, Liu and McWilliams (2023), beside the stored results.

This is the one place that knows the paper's studies. Nothing here feeds a prediction.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tipcast.arrays import Array
from tipcast.closures.methods import fit
from tipcast.problems.stored import problem_from_datasets
from tipcast.reduction.recipe import Recipe
from tipcast.reduction.reduced import ReducedModel
from tipcast.training.fits import correlation

Row = dict[str, Any]
Read = Callable[[str], Any]
_STANDARD = ("im_steady", "fmt_steady", "im_mean", "fmt_mean")


def _number(what: str, paper: str, ours: float | None, tolerance: float) -> Row:
    agrees = ours is not None and abs(ours - float(paper)) <= tolerance
    shown = "not found" if ours is None else f"{ours:.{len(paper.partition('.')[2]) + 1}f}"
    return _claim(what, paper, shown, agrees, f"{tolerance:g}")


def _claim(what: str, paper: str, ours: str, agrees: bool | None, tolerance: str = "exact") -> Row:
    result = "not tested" if agrees is None else "agrees" if agrees else "differs"
    return {
        "quantity": what,
        "paper": paper,
        "ours": ours,
        "tolerance": tolerance,
        "result": result,
    }


def _outcome(summary: Row, method: str) -> str | None:
    """A baseline's regime; None if it was not built or stayed undecided, which shows nothing."""
    return None if (label := summary["regime"][method]) == "undecided" else label


def _experiment(
    summary: Row, regime: str, onset: str, tolerance: float, error: str
) -> Iterator[Row]:
    found = next((t["at"] for t in summary["transitions"]["full"] if t["to"] == regime), None)
    yield _number(f"r* at which the full model turns {regime}", onset, found, tolerance)
    ours = 100 * summary["extrapolation_error"]
    yield _number(
        "error of the extrapolated mean's norm, %", error, ours, round(0.2 * float(error), 3)
    )
    for method, name in (("full", "full model"), ("opm", "OPM")):
        label = summary["regime"][method]
        yield _claim(f"regime of the {name} at r_P", regime, label, label == regime)


def _period_doubling(read: Read) -> Iterator[Row]:
    summary = read("summary.json")
    yield from _experiment(summary, "period-2", "13.991", 0.002, "0.03")
    for method in _STANDARD:
        label, error = _outcome(summary, method), summary["methods"][method].get("std_error")
        ours = (label or "no regime") + (f", std off by {error:.0%}" if error else "")
        poor = (error or 0) > 0.1 or (label != summary["regime"]["full"] if label else None)
        yield _claim(f"`{method}`", "inaccurate", ours, poor, "wrong regime, or 10 %")


def _cosines(reduced: ReducedModel, states: Array) -> tuple[float, float]:
    """Between Φ and the unresolved part of the data, as whole series of states and of amplitudes."""
    frame, resolved = reduced.manifold, reduced.manifold.project(states)
    flat = frame.basis.base + resolved @ frame.basis.right[:, : frame.resolved].T
    series = (np.reshape(x - flat, (1, -1)) for x in (frame.lift(resolved), states))
    assert reduced.training
    return float(correlation(*series)[0]), reduced.training.overall_correlation


def _chaos(read: Read) -> Iterator[Row]:
    summary, training = read("summary.json"), read("training.nc")
    yield from _experiment(summary, "chaotic", "14.173", 0.005, "0.27")
    if training.attrs["resolved"] == 5:
        six = training.sel(mode=6)
        taus, defects = (
            np.append(six[n].values, np.nan) for n in ("minimum_tau", "minimum_defect")
        )
        for i, (name, tau, defect) in enumerate(
            (("first", "0.65", "0.1535"), ("second", "1.80", "0.1720"))
        ):
            yield _number(f"τ of the {name} minimum of J_6", tau, taus[i], 0.03)
            yield _number(f"J_6 at its {name} minimum", defect, defects[i], 0.01)
        yield _number("τ_6 chosen by the correlation", "1.80", float(six["tau"]), 0.03)
        problem = problem_from_datasets(read("model.nc"), read("runs.nc"))
        five = ReducedModel.from_dataset(training)
        three, states = fit(problem, Recipe(3), five.at), problem.samples[0][-8000:]
        for sense, high, low in zip(
            ("states", "modal amplitudes"),
            _cosines(five, states),
            _cosines(three, states),
            strict=True,
        ):
            what = f"correlation in L² over {sense}, m = 5 against m = 3"
            yield _claim(what, "higher", f"{high:.3f} against {low:.3f}", high > low)
    for method in _STANDARD:
        label = _outcome(summary, method)
        periodic = label.startswith("period") if label else None
        yield _claim(f"regime of `{method}`", "periodic", label or "no regime", periodic)
    for about, printed in (("steady", ("0.23", "2.1")), ("mean", ("0.36", "1.5"))):
        run = read(f"trajectories/im_{about}.nc")
        for mode, share, tolerance in zip((7, 8), printed, (0.02, 0.1), strict=True):
            ours = (
                100 * float(run["energy_share"].sel(mode=mode)) if "energy_share" in run else None
            )
            yield _number(f"energy of mode {mode} about `{about}`, %", share, ours, tolerance)


def _cessi(read: Read) -> Iterator[Row]:
    summary, spectrum = read("summary.json"), read("spectrum.nc")
    folds = sorted(b["at"] for b in summary["bifurcations"] if b["kind"] == "fold")
    printed = (
        (("lower fold F_c1", "upper fold F_c2"), ("0.8513", "0.8821"), [*folds, None, None]),
        (("steady y at F_ref", "steady z at F_ref"), ("0.4130", "0.8285"), spectrum["base"].values),
        (("λ_1", "λ_2"), ("-0.5168", "-15.7650"), spectrum["eigenvalue_real"].values),
        (("σ_1", "σ_2"), ("0.3399", "-0.0893"), spectrum["sigma_real"].values[:, 0]),
    )
    for columns in printed:
        for what, paper, ours in zip(*columns, strict=False):
            yield _number(what, paper, ours, 1e-4)
    tau = summary["tau"].get("2")
    yield _claim("τ*", "∞", "∞" if tau == "inf" else str(tau), tau == "inf")
    follows = float(read("validation.nc").attrs["tracking"])
    yield _claim(
        "noise-induced transitions out of sample",
        "captured",
        f"correlation {follows:.4f}",
        follows > 0.99,
        "0.99",
    )
    outcomes = summary["thresholds"]
    if "slow" in outcomes:
        tipped, lost = outcomes["slow"]["tipped"], outcomes["slow"]["diverged"]
        none = None if lost and not tipped else not tipped
        yield _claim("paths of the slow manifold that tip", "none", str(tipped), none)
    end = read("path.nc")["state"].sel(variable="y")[:, -100:].mean("time")
    if "opm_paper" in outcomes:
        excess = float(end.sel({"method": "opm_paper"}) - end.sel({"method": "full"}))
        yield _claim(
            "`opm_paper` on the upper branch", "overshoots", f"by {excess:+.3f}", excess > 0
        )
    for method in [m for m in ("opm_paper", "opm") if m in outcomes]:
        distance, success = outcomes[method]["ks"], outcomes[method]["success"][-1]
        yield _claim(
            f"histogram of `{method}`",
            "follows closely",
            f"KS distance {distance:.3f}",
            distance <= 0.05,
            "0.05",
        )
        within = f"within {success['tolerance']:g}; the paper states none"
        yield _claim(
            f"success rate of `{method}`",
            "over 99 %",
            f"{100 * success['rate']:.2f} %",
            success["rate"] > 0.99,
            within,
        )


def paper_rows(study: str, read: Read) -> list[Row]:
    """The rows of one study; `read` opens a file of its results."""
    rows = {"period_doubling": _period_doubling, "chaos": _chaos, "cessi": _cessi}[study](read)
    return [{"study": study} | row for row in rows]


def markdown(rows: list[Row]) -> str:
    """The rows as a table."""
    lines = [[key.capitalize() for key in rows[0]], ["---"] * len(rows[0])]
    lines += [
        [f"**{v}**" if v in ("differs", "not tested") else v for v in row.values()] for row in rows
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
