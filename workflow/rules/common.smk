# What all rules share.
#
# A rule's `stage` names its module in tipcast.stages and the settings that it may read.

from tipcast.locations import ROOT
from tipcast.study.project import Project

project = Project(config)
stage, command = project.stage, project.command

STUDY = f"{project.results}/{{study}}"
PAPER = f"{project.results}/paper"
TRANSITION, TIPPING = project.pattern("transition"), project.pattern("tipping")
ENVIRONMENT = str(ROOT / "envs/tipcast.yaml")
RUN = "{params.command:q} {params.stage:q} {log:q}"

CLOSURE = ("order", "parameterized", "tau")
LENGTHS = ("run.transient", "run.length")
SCAN = ("scan.to", "scan.points", "scan.resolution", "scan.watch", *LENGTHS)
DRIFT = ("drift.rate", "drift.noise", "slow", "truth", "seed")
BASELINES = [
    f"{kind}_{about}" for kind in ("im", "fmt", "galerkin") for about in ("steady", "mean")
]


wildcard_constraints:
    study=f"{TRANSITION}|{TIPPING}",
    chunk=r"\d+",


def path(wildcards, name):
    return f"{project.results}/{wildcards.study}/{name}"


def when(name, *keys):
    """An input that a study has only if all these settings are on."""
    return lambda wildcards: (
        path(wildcards, name) if all(project.get(wildcards.study, key) for key in keys) else []
    )


def automatic(wildcards):
    is_auto = project.get(wildcards.study, "resolved") == "auto"
    return path(wildcards, "resolved.json") if is_auto else []


def trajectories(wildcards):
    methods = ["opm", "galerkin"]
    methods += ["opm_refined"] if project.get(wildcards.study, "refine") else []
    methods += ["full", *BASELINES] if project.get(wildcards.study, "truth") else []
    return [path(wildcards, f"trajectories/{method}.nc") for method in methods]


def scans(wildcards):
    methods = ["full"] if project.get(wildcards.study, "truth") else []
    methods += ["opm", "opm_refined"] if project.get(wildcards.study, "refine") else ["opm"]
    return [path(wildcards, f"scans/{method}.nc") for method in methods]


def chunks(wildcards):
    return [path(wildcards, f"chunks/{number}.nc") for number in project.chunks(wildcards.study)]


def figures(wildcards):
    if project.studies[wildcards.study].kind == "tipping":
        names = ["thresholds", "drift", "noisy_training"]
    else:
        wanted = {"scan": "scan", "overview": "control", "field": "field"}
        wanted |= {"correlation": "control", "baselines": "truth"}
        names = [name for name, key in wanted.items() if project.get(wildcards.study, key)]
    return [path(wildcards, f"figures/{name}.png") for name in names]


def figure_files(name, folder=STUDY, category="{study}"):
    caption = str(ROOT / f"workflow/report/{name}.rst")
    png = f"{folder}/figures/{name}.png"
    return {
        "png": report(png, caption=caption, category=category, labels={"figure": name}),
        "pdf": f"{folder}/figures/{name}.pdf",
    }


def experiment_files():
    """The inputs of the five-panel figure, from both Rayleigh-Bénard studies."""
    names = {"training": "training", "means": "means", "comparison": "comparison", "scan": "scan"}
    names |= {"opm": "trajectories/opm", "full": "trajectories/full", "base": "base"}
    return {
        f"{study}_{key}": f"{project.results}/{study}/{name}.nc"
        for study in ("period_doubling", "chaos")
        for key, name in names.items()
    }


def paper_targets():
    both = {"period_doubling", "chaos"} <= set(project.paper)
    return [f"{PAPER}/check.md"] * bool(project.paper) + [f"{PAPER}/figures/five_panels.png"] * both
