"""The installed wheel, and the order of the layers."""

import os
import venv
from pathlib import Path

import pytest
import yaml

from support import ROOT, SMALL, run, write
from tipcast.running.fingerprint import imports

LAYERS = [
    "kernels", "model", "notation", "integrators", "data", "diagnostics", "problems", "reduction",
    "training", "closures", "verification", "best",
    "transitions", "tipping", "best_tipping",
    "sparse", "projection", "large_tipping", "large_transitions", "scenarios",
    "study", "figures",
    "report", "running",
    "stages", "api",
]  # fmt: skip


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with a space, and the Python of an environment there with the wheel installed."""
    folder = tmp_path_factory.mktemp("with space")
    run(ROOT, "hatchling", "build", "--target", "wheel", "--directory", folder)
    venv.create(folder / "env", symlinks=True)
    python = str(folder / "env/bin/python")
    run(
        folder,
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        "--no-index",
        *folder.glob("*.whl"),
    )
    (packages,) = folder.glob("env/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(str(Path(yaml.__file__).parents[1]))
    return folder, python


def test_the_example_from_the_wheel(installed):
    folder, python = installed
    assert (folder / "env/bin/tipcast").exists()
    run(folder, "tipcast", "init", python=python)
    assert "exists" in run(folder, "tipcast", "init", python=python, status=2)
    assert "dw/dt = k*(-w + x)" in run(folder, "tipcast", "check", "study.yaml", python=python)
    study = yaml.safe_load((folder / "study.yaml").read_text("utf-8"))
    shorter = {"train": SMALL["train"], "run": SMALL["run"], "scan": None, "truth": False}
    write(folder / "study.yaml", study | shorter)
    output = run(folder, "tipcast", "run", "study.yaml", python=python)
    assert "is period-2, where the training data are period-1" in output and "Trusted" in output
    assert len(output.splitlines()) < 20 and "rule " not in output
    output = run(folder, "tipcast", "run", "study.yaml", "--verbose", "-R", "page", python=python)
    assert "site-packages/tipcast/bundle/Snakefile" in output and "rule page:" in output
    run(folder, "tipcast", "run", "study.yaml", "--report", "all.html", python=python)
    assert "The predicted attractor" in (folder / "all.html").read_text("utf-8")


def test_another_snakefile_imports_the_workflow(installed):
    folder, python = installed[0] / "outer", installed[1]
    write(folder / "mine.yaml", SMALL)
    manual = (ROOT / "docs/cluster.md").read_text("utf-8")
    (folder / "Snakefile").write_text(manual.split("```snakemake\n")[1].split("```")[0])
    run(folder, "snakemake", "--cores", 1, "results/mine/base.nc", python=python)
    assert (folder / "results/mine/base.nc").exists()
    assert "tipcast_page" in run(folder, "snakemake", "--dry-run", python=python)


def test_help_and_version_load_no_numerics(tmp_path):
    for flag in ("--help", "--version"):
        output = run(tmp_path, "tipcast", flag, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
        assert "tipcast.cli" in output and "numpy" not in output and "snakemake" not in output


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    modules = [
        f"tipcast.{layer}.{p.stem}" for p in (ROOT / "workflow/tipcast" / layer).glob("*.py")
    ]
    used = {name.split(".")[1] for name in imports(*modules)}
    assert not used & set(LAYERS[LAYERS.index(layer) + 1 :])
