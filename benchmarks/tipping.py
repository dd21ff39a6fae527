"""The gallery of tipping: `best` beside the full model, on the same 1,000 noise paths.

The error is that of the median threshold, in standard deviations of the full model's.
"""

import warnings
from typing import Any

import tipcast
from common import clock, table
from tipping_cases import HELD_OUT, TUNED


def fitted(study: dict[str, Any]) -> Any:
    """The model of `best`, with the defaults."""
    model, train = tipcast.load_model(study["model"]), study["train"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the table shows the verdict
        given = {"control": study["control"], "at": train["at"], "noise": train["noise"]}
        return tipcast.fit(model, **given, method="best", drift=study["drift"])


def judged(name: str, study: dict[str, Any]) -> dict[str, Any]:
    began, drift = clock(), dict(study["drift"])
    best = fitted(study)
    seconds = clock() - began
    found = tipcast.summarize(tipcast.tip(best, start=drift.pop("from"), **drift, truth=True))
    own, full = found["best"], found["full"]
    if both := own["tipped"] and full["tipped"]:
        error = abs(own["median"] - full["median"]) / full["std"]
    right = abs(own["tipped"] - full["tipped"]) <= 100 and (not both or error <= 0.5)
    row = [
        name, best.sizes["variable"], f"{best.sizes['resolved']} + {best.sizes['memory']}",
        f"{full['median']:.5g} ± {full['std']:.2g}" if full["tipped"] else "none",
        f"{error:.2f}" if both else "",
        f"{own['error'] / full['std']:.2f}" if both and own["error"] is not None else "",
        ("right" if right else "wrong") + (", trusted" if own["trusted"] else ", **flagged**"),
        f"{seconds:.0f}",
    ]  # fmt: skip
    return {"row": row, "right": right, "trusted": own["trusted"], "reasons": own["reasons"]}


def main() -> None:
    header = ["System", "N", "m + memories", "Full model", "Error", "Stated", "Result", "Fit, s"]
    for title, cases in (("Tuned", TUNED), ("Held out", HELD_OUT)):
        results = [judged(name, study) for name, study in cases.items()]
        table(header, [each["row"] for each in results])
        trusted = [each["right"] for each in results if each["trusted"]]
        print(
            f"\n{title}: {sum(trusted)} of {len(results)} are right and trusted, "
            f"{len(trusted) - sum(trusted)} trusted and wrong.\n"
        )
