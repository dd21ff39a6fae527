"""The gallery of tipping, for the forecast and for `best`.

The forecast is judged by a plain integrator on other noise (`plain_paths.py`), and `best` by the
full model on the same 1,000 noise paths. The error is that of the median threshold, in standard
deviations of the thresholds. Right means that it is at most 0.5, and that the shares of paths that
tip differ by at most 10 %. The gallery fails if a case is trusted and wrong.

To run a part only: python benchmarks/tipping.py [--forecast | --best] [CASE ...]
"""

import argparse
import warnings

import numpy as np
import xarray as xr

import tipcast
from common import timed
from plain_paths import thresholds
from scoring import Gallery, Outcome, Study, result_label
from tipcast.forecast.drift import drift_forecast
from tipcast.forecast.full_drift import FullDrifts
from tipcast.workflow.study.derived import derived_keys, flattened
from tipcast.workflow.study.loading import complete
from tipcast.workflow.study.schema import conform, schema
from tipping_cases import HELD_OUT, TUNED

PATHS = 1000
PLAIN_PATHS = 250
"""The paths of the plain integrator. Their median has a standard error of 0.08 deviations."""
LARGE, PLAIN_PATHS_IF_LARGE = 100, 100
"""With over so many variables it runs so many paths, with an error of 0.13 deviations."""
PLAIN_REFINEMENT = 4
"""The plain integrator has no control of its error. It takes the forecast's step, and if they then
disagree, a step that is so much shorter decides."""
LARGEST_ERROR = 0.5
"""Of the median threshold of an answer that is right, in standard deviations."""
LARGEST_SHARE_ERROR = 0.1
"""Of the share of paths that tip, in an answer that is right."""
TOY_CASES = ("Cessi, slow tracer",)


def fitted(study: Study) -> xr.Dataset:
    """The model of `best`, with the defaults."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the table shows the verdict
        return tipcast.fit(
            tipcast.load_model(study["model"]),
            control=study["control"],
            at=study["train"]["at"],
            noise=study["train"]["noise"],
            method="best",
            drift=study["drift"],
        )


def compare(study: Study) -> Outcome:
    """Run one case."""
    seconds, reduced = timed(lambda: fitted(study))
    drift = dict(study["drift"])
    start = drift.pop("from")
    summary = tipcast.summarize(tipcast.tip(reduced, start=start, paths=PATHS, truth=True, **drift))
    best, full = summary["best"], summary["full"]

    right = abs(best["tipped"] - full["tipped"]) <= LARGEST_SHARE_ERROR * PATHS
    error_cell = stated_cell = ""
    if best["tipped"] and full["tipped"]:
        error = abs(best["median"] - full["median"]) / full["std"]
        right = right and error <= LARGEST_ERROR
        error_cell = f"{error:.2f}"
        if best["error"] is not None:
            stated_cell = f"{best['error'] / full['std']:.2f}"
    cells = [
        reduced.sizes["variable"],
        f"{reduced.sizes['resolved']} + {reduced.sizes['memory']}",
        f"{full['median']:.5g} ± {full['std']:.2g}" if full["tipped"] else "none",
        error_cell,
        stated_cell,
        result_label(right, best["trusted"]),
        f"{seconds:.0f}",
    ]
    return Outcome(right, best["trusted"], cells)


def forecast_of(model: tipcast.Model, study: Study) -> dict:
    """The content of the study's forecast.json, with the defaults."""
    keys = study | {"model": "", "drift": study["drift"] | {"paths": PATHS}}
    settings = conform(keys, schema("tipping"))
    complete(settings, model, {"drift.paths"})
    return drift_forecast(FullDrifts(model, derived_keys(flattened(settings), model))).to_json()


def judge_forecast(study: Study) -> Outcome:
    """Run one case. An interval holds if it meets the 95 % interval of the plain median."""
    model = tipcast.load_model(study["model"])
    seconds, forecast = timed(lambda: forecast_of(model, study))
    (transition,) = forecast["transitions"]
    paths = PLAIN_PATHS_IF_LARGE if len(model.variables) > LARGE else PLAIN_PATHS
    for step in (forecast["step"], forecast["step"] / PLAIN_REFINEMENT):
        plain = thresholds(model, study, forecast["level"], step, paths)
        tipped = plain[np.isfinite(plain)]
        median, spread = np.median(tipped), tipped.std()
        error = abs(transition["at"] - median) / spread
        share_error = abs(forecast["probability"]["value"] - len(tipped) / paths)
        if right := error <= LARGEST_ERROR and share_error <= LARGEST_SHARE_ERROR:
            break

    low, high = transition["interval"]
    chance = 1.96 * spread * (np.pi / 2 / len(tipped)) ** 0.5
    cells = [
        f"{forecast['step']:.3g}",
        f"{transition['at']:.6g} ± {forecast['outcome']['std']:.2g}",
        f"{median:.6g} ± {spread:.2g}" + (f" (step {step:.3g})" if step < forecast["step"] else ""),
        f"{error:.2f}",
        f"{(high - low) / 2 / spread:.2f}",
        result_label(right, forecast["trusted"]),
        f"{seconds:.1f}",
    ]
    return Outcome(right, forecast["trusted"], cells, [low - chance <= median <= high + chance])


FORECASTS = Gallery(
    {"Forecast": TUNED | HELD_OUT},
    ["Step", "Forecast", "Plain integrator", "Error", "Stated", "Result", "Forecast, s"],
    judge_forecast,
)
GALLERY = Gallery(
    {"Tuned": TUNED, "Held out": HELD_OUT},
    ["N", "m + memories", "Full model", "Error", "Stated", "Result", "Fit, s"],
    compare,
)


def main(toy: bool = False) -> None:
    for gallery in (FORECASTS, GALLERY):
        gallery.run(TOY_CASES if toy else ())


def command() -> None:
    """Run the galleries and the cases that the command line names."""
    parser = argparse.ArgumentParser(add_help=False)
    part = parser.add_mutually_exclusive_group()
    part.add_argument("--forecast", action="store_true")
    part.add_argument("--best", action="store_true")
    chosen, cases = parser.parse_known_args()
    if not chosen.best and not set(cases) & set(GALLERY.halves):
        FORECASTS.command(cases)
    if not chosen.forecast:
        GALLERY.command(cases)


if __name__ == "__main__":
    command()
