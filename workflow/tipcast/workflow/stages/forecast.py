"""The forecast from the full model, and its bifurcation diagram. Each imports its own part."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tipcast.files import plain
from tipcast.forecast.result import Forecast
from tipcast.reduction.evidence import Evidence
from tipcast.report.forecast_findings import early_answer
from tipcast.workflow.stages.evidence import evidence_of
from tipcast.workflow.stages.job import Job


def _publish(job: Job, forecast: Forecast) -> None:
    """Store a forecast, and tell the user at once: the reduction takes much longer.

    Of a large model, the job of the branch has told all that a withheld forecast holds.
    """
    content = json.loads(json.dumps(plain(forecast.to_json())))
    job.save("forecast", content)
    job.save("dataset", forecast.dataset)
    is_told = forecast.withheld and job.input.get("branch")
    if not is_told and (words := early_answer(content)):
        job.say(words, "forecast")


def _settings(evidence: Evidence, job: Job) -> Mapping[str, Any]:
    """The job's settings. If the study has the user's data, these say where the training ends."""
    if not job.input.get("runs"):
        return evidence.settings
    trained_at = evidence.problem.trained_at
    return defaultdict(lambda: None, {**evidence.settings, "train.at": trained_at})


def transition(job: Job) -> None:
    """With the user's data, the attractor is the one on which they end.

    Data that do not obey the equations cast doubt on these, and so on their forecast.
    """
    from tipcast.forecast.transition import transition_forecast
    from tipcast.reduction.training.misfit import data_check, misfit

    evidence, start, of_data = evidence_of(job), None, []
    if job.input.get("runs"):
        start, of_data = evidence.problem.starts[0], [data_check(misfit(evidence.problem))]
    forecast = transition_forecast(evidence.model, _settings(evidence, job), start)
    _publish(job, replace(forecast, checks=[*of_data, *forecast.checks]))


def drift(job: Job) -> None:
    """The user's data serve only to check the equations."""
    from tipcast.forecast.drift import drift_forecast
    from tipcast.forecast.full_drift import FullDrifts
    from tipcast.reduction.training.agreement import agreement_checks

    evidence = evidence_of(job)
    of_data = agreement_checks(evidence.problem.noise) if job.input.get("runs") else []
    forecast = drift_forecast(FullDrifts(evidence.model, evidence.settings))
    _publish(job, replace(forecast, checks=[*of_data, *forecast.checks]))


def diagram(job: Job) -> None:
    from tipcast.forecast.diagram import study_diagram
    from tipcast.forecast.route_in_diagram import StoredRoute

    evidence, scan = evidence_of(job), job.load("route")
    route = None if scan is None else StoredRoute(scan, job.load("forecast")["transitions"])
    job.save("bifurcations", study_diagram(evidence.model, _settings(evidence, job), route))


def large_transition(job: Job) -> None:
    from tipcast.forecast.large_transition import large_transition_forecast

    evidence = evidence_of(job)
    _publish(job, large_transition_forecast(evidence.model, evidence.settings, job.load("branch")))


def large_drift(job: Job) -> None:
    from tipcast.reduction.galerkin.tipping.full_method import forecast_of

    evidence = evidence_of(job)
    _publish(job, forecast_of(evidence.model, evidence.settings, job.load("branch")))


def large_diagram(job: Job) -> None:
    from tipcast.forecast.large_diagram import large_study_diagram

    evidence = evidence_of(job)
    data = large_study_diagram(evidence.model, evidence.settings, job.load("branch"))
    job.save("bifurcations", data)


def large_cycles(job: Job) -> None:
    """There is nothing to correct if the full model has given the whole forecast."""
    from tipcast.forecast.large_cycles import corrected_cycles
    from tipcast.models.sparse.dynamics import Dynamics

    entries = []
    if job.load("forecast")["withheld"]:
        dynamics = Dynamics(evidence_of(job).model, job["control"], job["train.at"])
        entries = corrected_cycles(dynamics, job.load("starts"))
    job.save("cycles", entries)
