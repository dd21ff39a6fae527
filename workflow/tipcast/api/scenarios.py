"""A whole tipping study in memory: any course and noise, its map and its early warning."""

import json
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from tipcast.api.arguments import Settings, require_model, with_progress
from tipcast.api.tipping import ensemble_with_twins
from tipcast.errors import InputError, described, warn
from tipcast.files import plain
from tipcast.forecast.drift import drift_forecast
from tipcast.models.sparse.model import SparseModel
from tipcast.reduction.evidence import Evidence
from tipcast.reduction.full_method import full_drifts
from tipcast.reduction.galerkin.tipping.full_method import forecast_of
from tipcast.reduction.rare_method import rare_map_part, rare_method
from tipcast.reduction.registry import method_in, module_of
from tipcast.reduction.result import warn_unless_trusted
from tipcast.reduction.tipping_method import ScenarioMethod, ScenarioQuestions
from tipcast.report.results import StudyResults
from tipcast.report.summary import study_summary
from tipcast.tipping import maps
from tipcast.tipping.points import Grid, points_by_job
from tipcast.tipping.warning import early_warning
from tipcast.workflow.study.derived import derived_keys, flattened
from tipcast.workflow.study.loading import complete
from tipcast.workflow.study.problems import problem_for
from tipcast.workflow.study.schema import conform, schema


def _table_places(study: Mapping[str, Any]) -> list[tuple[Any, Any]]:
    """The sections, each with a key, that may hold a table in memory where a study names a file."""
    drift = study["drift"]
    forcing = drift.get("forcing")
    places = [(drift, "course"), (study.get("warning"), "series")]
    if isinstance(forcing, dict):
        places += [(forcing, name) for name in forcing]
    return places


def _copied(section: Any) -> Any:
    """A mapping as a dictionary that may be changed."""
    return dict(section) if isinstance(section, Mapping) else section


def scenario_settings(model: Any, study: Mapping[str, Any]) -> Settings:
    """A study's keys, checked and completed. A table in memory passes the schema under a name."""
    study = {key: _copied(value) for key, value in study.items()}
    if "forcing" in study["drift"]:
        study["drift"]["forcing"] = _copied(study["drift"]["forcing"])
    tables = {}
    for number, (entries, key) in enumerate(_table_places(study)):
        if isinstance(entries, dict) and not isinstance(entries.get(key), str | Real | None):
            tables[number] = entries[key]
            entries[key] = "table.csv"
    settings = conform(plain({"model": "", **study}), schema("tipping"))
    for number, table in tables.items():
        entries, key = _table_places(settings)[number]
        entries[key] = table
    model.require_parameter(settings["control"])
    complete(settings, model, {f"drift.{key}" for key in study["drift"]})
    return derived_keys(flattened(settings), model) | {"trained": False}


def _as_stored(content: Any) -> Any:
    """Some results as they would come back from a JSON file."""
    return json.loads(json.dumps(plain(content)))


def _further_answers(method: ScenarioQuestions, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The results of the stages that follow the ensemble, but for the map."""
    answers = {"path": method.first_path()}
    if settings["warns"]:
        answers["warning"] = early_warning(method.quiet_path(), settings)
    if settings["fixed"]:
        answers["switching"] = method.switching()
    return answers


def _map_parts(method: ScenarioQuestions, settings: Mapping[str, Any]) -> list[maps.Json]:
    return [method.map_part(row) for row in points_by_job(settings)]


def _rare_answers(evidence: Evidence) -> dict[str, Any]:
    """The results that `drift.rare` asks for: the rare event, and any map of it."""
    settings = evidence.settings
    answers = {"rare": rare_method(evidence).answer()} if settings["drift.rare"] else {}
    if settings["rare_map"]:
        points = Grid(settings["drift.vary"]).points()
        answers["map"] = maps.joined(settings, [rare_map_part(evidence, points)])
    return answers


def _reduced_answers(
    method: ScenarioMethod, is_withheld: bool
) -> tuple[dict[str, Any], StudyResults]:
    """The datasets of a study with a reduced model, and all that its summary reads.

    `is_withheld` says that the full model leaves the forecast to the reduced one.
    """
    settings, evidence = method.settings, method.evidence
    if "branch" not in evidence.results:
        evidence.results["branch"] = method.branch()
    answers: dict[str, Any] = {"branch": evidence.results["branch"]}
    reduction = method.reduce()
    stored = reduction.to_dataset()
    evidence.results |= {"best": stored, **reduction.products()}
    answers["tipping"] = ensemble_with_twins(method)
    if settings["large"] and is_withheld:
        answers["correction"] = method.correction(answers["tipping"])
    answers |= _further_answers(method, settings)
    if settings["drift.vary"] and not settings["rare_map"]:
        parts, numbers = _map_parts(method, settings), range(settings["map_twins"])
        twins = [maps.twin_point(method.map_points([]), settings, parts, n) for n in numbers]
        answers["map"] = maps.joined(settings, parts, twins)
    header = evidence.problem.header() if method.uses_training_runs else None
    return answers | {"reduced": stored}, StudyResults(reduction.verdict, model=header, **answers)


def _full_answers(
    method: ScenarioQuestions, settings: Mapping[str, Any]
) -> tuple[dict[str, Any], StudyResults]:
    """The same for a study that the full model answers alone."""
    answers: dict[str, Any] = {} if settings["moving"] else {"branch": method.branch()}
    answers["tipping"] = method.paths(range(settings["drift.paths"]))
    answers |= _further_answers(method, settings)
    if settings["drift.vary"] and not settings["rare_map"]:
        answers["map"] = maps.joined(settings, _map_parts(method, settings))
    return answers, StudyResults(unreduced=settings["unreduced"], **answers)


def _answers(best: Any, evidence: Evidence) -> dict[str, Any]:
    """The results of the stages of a study, in their order, with the summary."""
    settings = evidence.settings
    if settings["large"]:
        evidence.results["branch"] = best("best", evidence).branch()
        found = forecast_of(evidence.model, settings, evidence.results["branch"])
    else:
        found = drift_forecast(full_drifts(evidence))
    forecast, evidence.results["forecast"] = _as_stored(found.to_json()), found.dataset
    rare = _rare_answers(evidence)
    if settings["alone"]:
        full: Any = method_in(module_of("full", "tipping", bool(settings["large"])))
        answers, results = _full_answers(full("full", evidence), settings)
    else:
        is_withheld = bool(found.withheld) and not rare
        answers, results = _reduced_answers(best("best", evidence), is_withheld)
    summary = _as_stored(
        study_summary(replace(results, forecast=forecast, **rare), settings["drift.tolerances"])
    )
    return answers | rare | {"summary": summary, "forecast": summary["forecast"]}


@with_progress
def scenario(
    model: Any,
    control: str,
    drift: Mapping[str, Any],
    *,
    at: float | None = None,
    warning: Mapping[str, Any] | None = None,
    truth: bool = False,
    reduce: bool = True,
    step: float | None = None,
    seed: int = 0,
) -> dict[str, Any]:
    """Reduce a model for a drift of its control, and forecast whether and when it tips.

    This is a whole tipping study in memory, with the method "best". It continues the steady states,
    derives and verifies a reduced model, runs a Monte Carlo ensemble of that, and predicts the
    early-warning indicators. It needs no training data.

    Parameters
    ----------
    model : Model or large model
        The full model.
    control : str
        The name of the parameter that drifts.
    drift : mapping
        The keys of a study's `drift`. A ramp has `from`, `to` and `rate`. Any other drift has a
        `course`, which is an expression in `t`, a file or a table in memory. `watch` is required.
        `noise`, `level`, `tipped` and `paths` are as in `tip`, but by default there is no noise,
        and a noise gets 10,000 paths. `vary` asks for a map over one or two parameters, and
        `forcing` gives further parameters a course each. With a list under `watch`, a forecast
        from the full model has the `order` in which they tip. `rare` asks for the probability with
        that relative standard error, however small it is; a small model then runs in full.
    at : float, optional
        The value of the control at which the steady state is found. By default where the drift
        starts.
    warning : mapping, optional
        The keys of a study's `warning`: an observed `series`, as a file or a table in memory, the
        `window` over which its indicators are estimated, and the `lag` of the autocorrelation.
    truth : bool, default False
        Whether the full model runs. It then gives the forecast, and judges the reduced model on
        the same noise. If a large model's paths cost too much, a few of them correct the reduced
        ensemble; without `truth`, its linearized equations do.
    reduce : bool, default True
        If False, the full model answers alone, whatever `truth` is. It also does if `initial`
        leads to no stable steady state, as on a limit cycle or in chaos.
    step : float, optional
        The time step of the full model. By default it follows from the model's time scales.
    seed : int, default 0
        The seed of all random numbers.

    Returns
    -------
    dict
        `"summary"` is a dictionary like a study's summary.json, with the `answer` in words and the
        verdict under `best`. `"forecast"` is its entry of that name, which has the answer as
        numbers. The others are datasets like a study's files of the same names:

        - `"tipping"`: `threshold`, `time` and `status` by `(method, path)`.
        - `"path"`: the first path.
        - `"branch"`: the steady states along `point`, with the `kind` of each bifurcation. Like
          the warning, it is missing if there is no steady state to start from.
        - `"warning"`: `variance` and `autocorrelation` by `(time, name)`, and `recovery_rate`.
        - `"reduced"`: the reduced model, if there is one.
        - `"correction"`, if a large model's forecast is `corrected`: the paths that correct it.
        - `"rare"`, with `rare`: the `probability`, paths that tip, and the `likeliest` of them
          with its `action`.
        - `"map"`, with `vary`: the `probability` of tipping, by `method` and the varied parameters.
          With `rare` as well, each point has that relative error, and its `action`.
        - `"switching"`, if the control is fixed: `transitions` and `residence` by `(method, side)`.

    Raises
    ------
    InputError
        If a key is unknown or invalid, or if a `level` is needed.

    Warns
    -----
    UserWarning
        If the reduced model is not trusted, or without one the forecast, or if a table needed a
        repair.

    See Also
    --------
    tip : An ensemble of a model that is fitted already.
    plot : Draw any of the datasets.
    run : The same study with stored results and a report.

    Examples
    --------
    >>> import tipcast
    >>> rates = {"x": "c + x - x^3 + 0.2*(y - x)", "y": "10*(x - y)"}
    >>> model = tipcast.load_model(
    ...     {"equations": rates, "parameters": {"c": 0}, "initial": {"x": -1, "y": -1}}
    ... )
    >>> ramp = {"from": 0, "to": 0.6, "rate": 0.002, "watch": "x"}
    >>> result = tipcast.scenario(model, "c", ramp | {"noise": {"x": 0.01}, "paths": 100})
    >>> best = result["summary"]["best"]
    >>> best["trusted"], best["loss"]["kind"], round(best["loss"]["at"], 3)
    (True, 'fold', 0.385)
    >>> tipcast.summarize(result["tipping"])["best"]["tipped"]
    100
    >>> alone = tipcast.scenario(model, "c", ramp, reduce=False)["forecast"]
    >>> alone["source"], alone["trusted"], round(alone["transitions"][0]["at"], 2)
    ('full', True, 0.4)
    """
    is_large = isinstance(model, SparseModel)
    if not is_large:
        require_model(model)
    if not isinstance(drift, Mapping):
        raise InputError(f"drift: found {described(drift)}. Give a mapping with a study's keys.")
    best: Any = method_in(module_of("best", "tipping", is_large))
    # Training runs would only serve the OPM. A method that makes its own needs their noise.
    train = {"at": at, "noise": None if best.uses_training_runs else drift.get("noise")}
    study = {"control": control, "train": train, "drift": drift, "warning": warning}
    options = {"truth": truth or reduce is False, "reduce": reduce, "step": step, "seed": seed}
    settings = scenario_settings(model, study | options)
    evidence = Evidence(settings, lambda: model, lambda: problem_for("tipping", model, settings))
    answers = _answers(best, evidence)
    for note in answers["summary"]["data_notes"]:
        warn(note)
    if settings["drift.rare"]:
        warn_unless_trusted(answers["forecast"], "rare")
    else:
        warn_unless_trusted(answers["summary"], "full" if settings["alone"] else "best")
    return answers
