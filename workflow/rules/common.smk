# What all rules share.
#
# `reads` takes the name of a rule's log, and its inputs within the study's folder. `stage` takes a
# function in tipcast.workflow.stages, and the settings that it may read. Among them, "method" and
# "closure" hand it a method of reduction: the wildcard's, or else `best` and `opm`.

from tipcast.locations import ROOT
from tipcast.reduction.registry import extensions
from tipcast.report.figures import catalogue
from tipcast.tipping.rare import JOBS as RARE_JOBS
from tipcast.workflow.running.project import Project

project = Project(config)
reads, stage, command = project.jobs.reads, project.jobs.stage, project.jobs.command

TRANSITION, TIPPING = project.folder("transition"), project.folder("tipping")
LARGE_TRANSITION, LARGE_TIPPING = map(project.folder, ("large_transition", "large_tipping"))
ANY_TRANSITION = project.folder("transition", "large_transition")
ANY = project.folder("transition", "tipping", "large_transition", "large_tipping")
LARGE = project.folder("large_transition", "large_tipping")
ANY_TIPPING = project.folder("tipping", "large_tipping")
STUDY, PAPER = project.folder("transition", "tipping"), f"{project.results}/paper"
ENVIRONMENT = str(ROOT / "envs/tipcast.yaml")
SHORT, MEDIUM, LONG = ({"mem_mb": 2000, "runtime": minutes} for minutes in (10, 60, 120))
sized = project.resources.sized
HOURS = {"mem_mb": 2000, "runtime": 480}
HEAVY = sized(HOURS, small={"mem_mb": 8000, "runtime": 480})
RUN = (
    r"printf '%s\n' {params.stage:q} {params.command[1]:q} "
    "| {params.command[0]:q} -P -m tipcast.workflow.stages {log:q}"
)

PROBLEM = ("model.nc", "runs.nc")
DATA = ("train.transient", "train.length", "train.data", "train.columns", "train.time_unit")
RUNS = ("kind", "model", "control", "step", "integrator", "train.at", *DATA)
NOISY = ("train.noise", "seed", "trained", "red", "origin", "drift.calculus")
CLOSURE = ("order", "parameterized", "tau", "train.zeta")
VALIDATION = ("seed", "train.validation", "drift.watch")
LENGTHS = ("run.transient", "run.length")
SCAN = ("scan.to", "scan.points", "scan.resolution", "scan.watch", *LENGTHS)
COURSE = ("control", "drift.from", "drift.to", "drift.course", "drift.time", "drift.parameters")
BRANCH = (*COURSE, "drift.watch", "drift.level")
PATHS = ("drift.rate", "drift.noise", "drift.calculus", "drift.correlation_time", "drift.tipped")
DRIFT = (*COURSE, *PATHS, "slow", "truth", "seed")
WARNING = ("drift.watch", "warning.series", "warning.window", "warning.lag")
EQUATIONS = ("model", "control", "train.at")
TRAINING = ("train.transient", "train.length", "train.data", "resolved")
LARGE_DRIFT = (*EQUATIONS, *TRAINING, *BRANCH, *PATHS, "train.noise", "drift.vary", "step", "seed")
LARGE_DRIFT += ("rare_map", "drift.forcing")
MAP = (*LARGE_DRIFT, "red", "origin", "drift.paths", "truth")
FULL_DRIFT = (*EQUATIONS, *BRANCH, *PATHS, "drift.paths", "red", "origin", "ends", "watches")
FULL_DRIFT += ("drift.forcing", "step", "integrator", "seed", "reduce", "unreduced", "moving")
LARGE_FULL_DRIFT = (*LARGE_DRIFT, "drift.paths", "ends", "unreduced")
FOLLOWING = ("train.from", "train.points", "predict", "show", *SCAN[:4])
BASELINES = "im_steady im_mean fmt_steady fmt_mean galerkin_steady galerkin_mean".split()
EXPERIMENTS = {
    f"{study}_{name.rpartition('/')[2]}": f"../{study}/{name}.nc"
    for study in ("period_doubling", "chaos")
    for name in "training means base comparison scan trajectories/opm trajectories/full".split()
}


wildcard_constraints:
    chunk=r"\d+",
    twin=r"\d+",
    point=r"\d+",
    part=r"\d+",
    method=r"\w+",
    figure="|".join(catalogue.FIGURES),


def other_than(*methods):
    return rf"(?!(?:{'|'.join(methods)})\.)\w+"


def reported(path, caption, category, label):
    caption = str(ROOT / f"workflow/report/{caption}.rst")
    return report(path, caption=caption, category=category, labels={"figure": label})


def caption(wildcards):
    return (ROOT / f"workflow/report/{wildcards.figure}.rst").read_text("utf-8")


def paper_targets():
    both = {"period_doubling", "chaos"} <= set(project.paper)
    return [f"{PAPER}/check.md"] * bool(project.paper) + [f"{PAPER}/figures/five_panels.png"] * both


def model_file(method):
    return {"opm": "training.nc", "opm_refined": "refined.nc"}.get(method, f"models/{method}.nc")


# Inputs that depend on the study.


def when(name, key):
    return lambda study, wildcards: None if study.flat[key] is None else name


def automatic(study, wildcards):
    return "resolved.json" if study.flat["resolved"] == "auto" else None


def own_model(study, wildcards):
    """The OPM's scan takes its recipe from the settings, so that a change of r_P spares it."""
    return None if wildcards.method == "opm" else model_file(wildcards.method)


def models(study, wildcards):
    return [model_file(method) for method in ("opm", *study.methods) if study.flat["trained"]]


def by_size(small, large):
    return lambda study, wildcards: large if study.large else small


def forcing_keys(study, wildcards):
    """The keys by which `drift.forcing` becomes part of the model, if the study has it."""
    return ["drift.forcing", *COURSE, "drift.rate"] if study.flat["drift.forcing"] else []


def if_alone(full, otherwise=None):
    """An input or some keys of a small tipping study without a reduction, and those of any other."""

    def chosen(study, wildcards):
        entry = full if study.flat["alone"] else otherwise
        return (entry(study, wildcards) if callable(entry) else entry) or []

    return chosen


def map_parts(study, wildcards):
    kind = "rare_" if study.flat["rare_map"] else ""
    return [f"maps/{kind}{number}.json" for number in range(study.flat["map_parts"])]


def map_twins(study, wildcards):
    return [f"maps/full_{n}.json" for n in range(study.flat["map_twins"])]


def questions(study):
    keys = {"warning.nc": "warns", "map.nc": "drift.vary", "switching.nc": "fixed"}
    return [name for name, key in keys.items() if study.flat[key]]


def is_reduced(study):
    return not study.flat["unreduced"]


def if_reduced(name):
    return lambda study, wildcards: name if is_reduced(study) else None


def has_opm(study):
    return is_reduced(study) and not study.large and study.flat["trained"] is not False


def of_opm(study, wildcards):
    return ["training.nc", "trust.json", *filter(None, [automatic(study, wildcards)])] * has_opm(
        study
    )


def trajectories(study, wildcards):
    methods = [
        "best",
        "opm",
        "galerkin",
        *study.methods,
        *["full", *BASELINES] * study.flat["truth"],
    ]
    return [f"trajectories/{method}.nc" for method in dict.fromkeys(methods)]


def scans(study, wildcards):
    if not has_opm(study):
        return ["scans/best.nc"]
    methods = *["full"] * study.flat["truth"], "best", "opm", *study.methods
    return [f"scans/{method}.nc" for method in methods]


def chunks(study, wildcards):
    if study.flat["alone"]:
        return ["forecast.nc"]
    firsts = range(0, study.flat["drift.paths"], study.flat["drift.chunk"])
    return [f"chunks/{number}.nc" for number in range(len(firsts))]


def findings(study, wildcards):
    """The results that a summary reads, besides those of the OPM."""
    if study.kind == "transition" and not is_reduced(study):
        return ["branch.nc"] if study.large else list(PROBLEM[:1]) * bool(study.flat["train.data"])
    if study.kind == "tipping":
        files = ["path.nc", "tipping.nc", *questions(study)]
        files += [] if study.flat["moving"] else ["branch.nc"]
        if study.flat["drift.rare"]:
            files.append("rare.nc")
        elif study.large and is_reduced(study):
            files.append("correction.nc")
    else:
        files = ["branch.nc"] if study.large else ["base.nc", "comparison.nc", "survey.nc"]
        if study.large and study.flat["truth"]:
            files.append("cycles.json")
    if not (study.large or study.flat["alone"]):
        files.append("model.nc")
    if study.flat["scan"]:
        files.append("scan.nc")
        if study.flat["scan.ranges"] and has_opm(study):
            files.append("alternatives.json")
    return files


def observed(study, wildcards):
    """The runs at r_P that hold observables, and of which there is no comparison.nc."""
    if not study.large or study.kind == "tipping" or not is_reduced(study):
        return None
    methods = ["best", "full"] if study.flat["truth"] else ["best"]
    return [f"trajectories/{method}.nc" for method in methods]


def budgeted(folder):
    return lambda study, wildcards: [f"{folder}/{n}.nc" for n in range(study.flat["budget"] or 0)]


def first_twin(study, wildcards):
    return budgeted("twins")(study, wildcards)[:1]


def further_models(study, wildcards):
    if not is_reduced(study):
        return []
    return [model_file(method) for method in study.methods if method in extensions()]


def written(name):
    return lambda study, wildcards: name if has_opm(study) else None


def figure_inputs(study, wildcards):
    return catalogue.files(wildcards.figure, study.flat["truth"])


def figures(study, wildcards):
    return [f"figures/{name}.png" for name in catalogue.wanted(study.flat)]


def given_runs(study, wildcards):
    return list(PROBLEM) if study.kind == "transition" and study.flat["train.data"] else None


def given_noisy_run(study, wildcards):
    """The user's run, which is read about a steady state."""
    return list(PROBLEM) if study.flat["train.data"] and not study.flat["moving"] else None


def of_route(suffix):
    return lambda study, wildcards: f"forecast.{suffix}" if study.kind == "transition" else None


def branch_keys(study, wildcards):
    if study.kind == "tipping":
        return [
            *BRANCH,
            "ends",
            "drift.noise",
            "drift.vary",
            "rare_map",
            *forcing_keys(study, wildcards),
        ]
    return ["train.transient", "train.length", "predict", "scan.to", "scan.watch", "show"]


def has_budget(study, wildcards):
    """`budget` counts only if it is 0, so that more twins spare the forecast."""
    return ["budget"] if not study.flat["budget"] else []


def rare_keys(study, wildcards):
    """Those of the drift, but not the number of an ordinary ensemble's paths."""
    keys = (*LARGE_DRIFT, "ends", "unreduced", "may_run", "large") if study.large else FULL_DRIFT
    return [key for key in (*keys, "drift.rare") if key not in ("drift.paths", "watches")]


def rare_parts(study, wildcards):
    return [f"repeats/{number}.nc" for number in range(RARE_JOBS)]
