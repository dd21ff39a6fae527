"""Where each method puts a transition, on several models.

The refinement runs with its default perturbation, and in brackets with half and twice that.
"""

from dataclasses import replace

import numpy as np

import tipcast
from common import ROOT, study, table, training_problem
from tipcast.analysis.bifurcations import Plan, scan_full
from tipcast.analysis.orbits import survey_schedule
from tipcast.analysis.problem import Problem
from tipcast.analysis.reduced_scans import scan_reduced
from tipcast.analysis.refinement import KICK, refine, scan_refined, transients
from tipcast.analysis.steps import Options, fit_at
from tipcast.analysis.survey import floquet_yardstick, survey
from tipcast.diagnostics.scanning import transitions
from tipcast.study.loading import load_study

LORENZ_96 = {
    "equations": {
        f"x{i}": f"(x{(i + 1) % 5} - x{(i - 2) % 5})*x{(i - 1) % 5} - x{i} + F" for i in range(5)
    },
    "parameters": {"F": 3.5},
    "initial": {"x0": 1},
}


def rows_of(
    name: str, problem: Problem, options: Options, to: float, labels: list[str]
) -> list[list[str]]:
    span = abs(to - problem.trained_at)
    plan = Plan(to, 8, span / 150, survey_schedule(problem.numerics))
    reduced, digits = fit_at(problem, to, options), 3 - int(np.floor(np.log10(span)))
    scans = [scan_full(problem, plan), scan_reduced(problem, options, plan)]
    for kick in (KICK, KICK / 2, KICK * 2):
        refined = refine(reduced, states=transients(reduced, kick=kick))
        scans.append(scan_refined(problem, options, plan, refined))
    found = [transitions(scan["control"].values[0], scan["regime"].values[0]) for scan in scans]
    yardstick, rows = floquet_yardstick(survey(problem), to), []
    for label in labels:
        full, opm, *others = (
            next((f"{t['at']:.{digits}f}" for t in changes if t["to"] == label), "none")
            for changes in found
        )
        first = f"{yardstick['at']:.{digits}f}" if yardstick and not rows else ""
        rows.append(
            [name, str(options.resolved), label, full, opm, "{} ({}, {})".format(*others), first]
        )
    return rows


def main() -> None:
    rossler = load_study(ROOT / "config/studies/example.yaml").model
    pde, options, _ = study("ks_doubling")
    cases = [
        ("Rayleigh-Bénard I", *study("period_doubling")[:2], 14.03, ["period-2"]),
        ("Rayleigh-Bénard II", *study("chaos")[:2], 14.2, ["period-4", "chaotic"]),
        ("Kuramoto-Sivashinsky", pde, options, 0.02995, ["period-2", "period-4", "chaotic"]),
        (
            "Kuramoto-Sivashinsky",
            pde,
            replace(options, resolved=10),
            0.02995,
            ["period-2", "chaotic"],
        ),
        (
            "Rössler with a delay",
            training_problem(rossler, "c", 2.3, 2.4),
            Options(3),
            3.4,
            ["period-2"],
        ),
        (
            "Lorenz-96, 5 variables",
            training_problem(tipcast.load_model(LORENZ_96), "F", 3.4, 3.5),
            Options(3),
            4.5,
            ["period-2"],
        ),
    ]
    header = ["Model", "m", "Onset of", "Full model", "`opm`", "`opm_refined`", "Floquet line"]
    table(header, [row for case in cases for row in rows_of(*case)])
