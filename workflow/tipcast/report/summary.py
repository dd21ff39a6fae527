"""The content of summary.json, for any study."""

import json
from collections.abc import Sequence

import xarray as xr

from tipcast.bifurcation.stored_branch import branch_note, loss_entry, normal_forms
from tipcast.data.storage import FORMAT_VERSION
from tipcast.models.clock import count_without_clock
from tipcast.report import answers
from tipcast.report.contradictions import drift_check
from tipcast.report.corrected import corrected_forecast
from tipcast.report.forecast import forecast_entry
from tipcast.report.maps import map_check
from tipcast.report.rare import rare_forecast
from tipcast.report.results import Json, StudyResults
from tipcast.report.tipping import tipping_entries
from tipcast.report.transition_corrections import with_corrected_cycles
from tipcast.report.transitions import transition_entries
from tipcast.verification.checks import Check, verdict
from tipcast.version import __version__

_VERDICT = ("trusted", "reasons", "checks")


def study_summary(
    results: StudyResults, tolerances: Sequence[float] = (), notes: Sequence[str] = ()
) -> Json:
    """The summary of a study, headed by its answer in words.

    `tolerances` are the errors of a tipping threshold that count as success. `notes` on the user's
    files join those that the results carry.
    """
    summary: Json = {"format_version": FORMAT_VERSION, "tipcast_version": __version__}
    summary |= _model_entries(results) | _input_entries(results, notes)
    if results.branch is not None:
        summary["bifurcations"] = _bifurcations(results.branch)
        summary["branch_note"] = branch_note(results.branch)
    if results.tipping is not None:
        summary |= tipping_entries(results, tolerances)
    else:
        summary |= transition_entries(results)
    summary["forecast"] = forecast_entry(results.forecast, summary, results.scan)
    if results.correction is not None and results.tipping is not None:
        summary["forecast"] = corrected_forecast(
            summary["forecast"], summary, results.tipping, results.correction
        )
    if results.cycles:
        summary["forecast"] = with_corrected_cycles(summary["forecast"], summary, results.cycles)
    if results.rare is not None:
        summary["rare"] = json.loads(results.rare.attrs["answer"])
        of_map = [] if results.map is None else [map_check(results.map)]
        summary["forecast"] = rare_forecast(summary["forecast"], summary["rare"], of_map)
    if results.training is not None:
        summary |= _opm_entries(results, summary)
        summary["opm_answer"] = answers.opm_answer(summary)
    elif results.verdict is not None:
        summary |= {key: summary["best"][key] for key in (*_VERDICT, "resolved")}
    else:
        summary |= {key: summary["forecast"][key] for key in _VERDICT}
    if results.verdict is not None:
        summary["best_answer"] = " ".join(answers.best_answer(summary, results.scan))
    else:
        summary["unreduced"] = results.unreduced
    sentences = answers.answer(summary, results.scan)
    return {"answer": " ".join(sentences), "headline": sentences[0]} | summary


def _model_entries(results: StudyResults) -> Json:
    """The control, the training value and the size, from the first result that has them."""
    if results.verdict is None and results.forecast is not None:
        about = {key: results.forecast.get(key) for key in ("control", "trained_at")}
        if "unknowns" in results.forecast:
            return about | {"variables": results.forecast["unknowns"], "large": True}
        return about | {"variables": len(results.forecast["variables"])}
    if results.model is not None:
        about = results.model.attrs
        size: Json = {"variables": count_without_clock(results.model["variable"].values.tolist())}
    else:
        branch = results.branch
        assert branch is not None
        about = branch.attrs
        size = {"variables": branch.sizes["unknown"], "large": True}
    return {"control": about["control"], "trained_at": about["trained_at"], **size}


def _input_entries(results: StudyResults, notes: Sequence[str]) -> Json:
    """How the user's files were repaired, and the unit of the time if a file has given one.

    The early warning reads the course and the observed series, so its dataset holds their notes.
    In a study without one, the first path holds those of the course.
    """
    of_runs = {} if results.model is None else results.model.attrs
    with_tables = results.path if results.warning is None else results.warning
    of_tables = {} if with_tables is None else with_tables.attrs
    lines = [
        *of_runs.get("notes", "").splitlines(),
        *notes,
        *of_tables.get("notes", "").splitlines(),
    ]
    entries: Json = {"data_notes": list(dict.fromkeys(lines))}
    if of_tables.get("time_unit"):
        entries["time_unit"] = of_tables["time_unit"]
    return entries


def _bifurcations(branch: xr.Dataset) -> list[Json]:
    """Those of the steady states, or for a forced model the loss of stability of its cycle."""
    if "cycle" in branch.attrs:
        return list(json.loads(branch.attrs["cycle"]))
    points = zip(normal_forms(branch).tolist(), branch["control"].values.tolist(), strict=True)
    return [loss_entry(kind, at) for kind, at in points if kind]


def _opm_entries(results: StudyResults, summary: Json) -> Json:
    """The paper's method: its verdict, its size, and τ and the defect of each mode.

    Under a drift it must also agree with `best`, since its training saw no drift.
    """
    training, trust = results.training, results.trust
    assert training is not None and trust is not None
    if results.tipping is not None:
        checks = [Check.from_json(check) for check in trust["checks"]]
        trust = trust | verdict([*checks, drift_check(summary)])
    parameterized = training.isel(mode=training["margin"].notnull())
    modes = parameterized["mode"].values.tolist()
    return trust | {
        "resolved": int(training.attrs["resolved"]),
        "resolved_search": results.resolved,
        "tau": dict(zip(modes, parameterized["tau"].values, strict=True)),
        "defect": dict(zip(modes, parameterized["chosen_defect"].values, strict=True)),
    }
