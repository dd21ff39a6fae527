"""The installed wheel."""

import ast
import os
import sys
import tomllib
import venv
from importlib import metadata

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support import ROOT, SMALL, run, write

pytestmark = pytest.mark.slow


def needed(requirements, extras=()):
    """Those of some requirements that hold here, for a package that has these extras."""
    return [
        each
        for each in map(Requirement, requirements or ())
        if not each.marker or any(each.marker.evaluate({"extra": e}) for e in ("", *extras))
    ]


def link_dependencies(packages):
    """Give an environment what pip would install for its wheel, and nothing else, from this one."""
    (wheel,) = metadata.distributions(name="tipcast", path=[str(packages)])
    waiting, seen = needed(wheel.requires), set()
    while waiting:
        requirement = waiting.pop()
        found = metadata.distribution(requirement.name)
        assert found.version in requirement.specifier
        if (key := (found.name, *sorted(requirement.extras))) not in seen:
            seen.add(key)
            waiting += needed(found.requires, requirement.extras)
            for name in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
                if not (packages / name).exists():
                    (packages / name).symlink_to(found.locate_file(name))


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with a space, and the Python of an environment there with only the wheel."""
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
        "--ignore-installed",
        *folder.glob("*.whl"),
    )
    (packages,) = folder.glob("env/lib/*/site-packages")
    link_dependencies(packages)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONPATH", raising=False)
        assert "No module named pytest" in run(folder, "pytest", python=python, status=None)
        yield folder, python


def test_each_package_that_we_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    optional = [each for name in ("excel", "hdf5", "multigrid") for each in extras[name]]
    requirements = [*project["dependencies"], *optional]
    declared = {canonicalize_name(Requirement(each).name) for each in requirements}
    modules = set()
    for path in (ROOT / "workflow/tipcast").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                modules |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module.split(".")[0])
    homes = metadata.packages_distributions()
    foreign = modules - sys.stdlib_module_names - {"tipcast"}
    assert {canonicalize_name(homes[module][0]) for module in foreign} - declared == set()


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
    manual = (ROOT / "docs/howto/cluster.md").read_text("utf-8")
    (folder / "Snakefile").write_text(manual.split("```snakemake\n")[1].split("```")[0])
    run(folder, "snakemake", "--cores", 1, "results/mine/base.nc", python=python)
    assert (folder / "results/mine/base.nc").exists()
    assert "tipcast_page" in run(folder, "snakemake", "--dry-run", python=python)


def test_help_and_version_load_no_numerics(tmp_path):
    for flag in ("--help", "--version"):
        output = run(tmp_path, "tipcast", flag, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
        assert "tipcast.cli" in output and "numpy" not in output and "snakemake" not in output
