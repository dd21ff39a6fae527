"""What commit f653c8d promised: its names, keys, flags and targets, and the results that it stored.

The archive holds seven small studies, their results, and the record that `freezing.py` made of that
release. Later releases may add to all of it.
"""

import inspect
import json
import pickle
import re
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import freezing
import tipcast
from support import ROOT, run

ARCHIVE = ROOT / "tests/data/results_f653c8d.tar.xz"
with tarfile.open(ARCHIVE) as packed:
    RECORD = json.load(packed.extractfile("record.json"))
STUDIES = sorted({Path(target).parts[1] for target in RECORD["targets"]})


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    folder = tmp_path_factory.mktemp("f653c8d")
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(folder, filter="data")
    return folder


def stored_files(folder, study):
    """The datasets and JSON files of a study, by their paths within it."""
    own = folder / "results" / study
    found = (path.relative_to(own) for path in sorted(own.rglob("*")))
    return [p for p in found if p.suffix in (".nc", ".json") and p.parts[0] != "logs"]


def test_names_remain():
    assert set(RECORD["names"]) <= set(tipcast.__all__)
    assert all(hasattr(tipcast, name) for name in RECORD["names"])
    assert issubclass(tipcast.InputError, ValueError)
    assert issubclass(tipcast.ArrayModel, tipcast.Model)


@pytest.mark.parametrize("name", RECORD["signatures"])
def test_arguments_keep_their_name_place_and_default(name):
    then = inspect.signature(eval(f"lambda {RECORD['signatures'][name]}: None")).parameters
    now = inspect.signature(freezing.public(name)).parameters
    for place, was in enumerate(then.values()):
        assert was.default is was.empty or now[was.name].default == was.default
        assert was.kind is was.KEYWORD_ONLY or list(now)[place] == was.name
        assert now[was.name].kind in (was.kind, was.POSITIONAL_OR_KEYWORD)
    for added in (now[name] for name in now.keys() - then):
        collects = added.kind in (added.VAR_POSITIONAL, added.VAR_KEYWORD)
        assert collects or added.default is not added.empty


def test_keys_keep_their_types_words_and_defaults():
    then, now = RECORD["configuration"], freezing.configuration()
    assert sorted(set(then["accepted"]) - set(now["accepted"])) == []
    mappings = {fact.split()[0] for fact in then["accepted"] if fact.endswith("takes object")}
    demanded = [pair for pair in now["required"] if pair[0] in mappings]
    assert [pair for pair in demanded if pair not in then["required"]] == []


def test_commands_and_flags_remain(tmp_path):
    now = freezing.flags()
    for command, flags in RECORD["flags"].items():
        assert set(flags) <= set(now[command])
    assert tipcast.__version__ in run(tmp_path, "tipcast", "--version")
    for kind, key in (("transition", "predict:"), ("tipping", "drift:")):
        run(tmp_path, "tipcast", "init", f"{kind}.yaml", "--kind", kind)
        assert key in (tmp_path / f"{kind}.yaml").read_text("utf-8")


def test_targets_remain(old, tmp_path):
    """A rule is public if it can be a target, for want of wildcards, or if the manual names it."""
    folder = shutil.copytree(old, tmp_path / "copy")
    rules = {"all", "paper_check", "figure_five_panels", "scan_full"}
    assert rules <= set(RECORD["rules"]) & set(freezing.rule_names(folder))
    files = [name for name in RECORD["targets"] if Path(name).parts[2] not in freezing.PARTS]
    plan = freezing.snakemake(folder, *files, "--dry-run", "--forceall")
    made = re.findall(r"^ +output: (.*)$", plan, re.MULTILINE)
    assert set(files) <= set(", ".join(made).split(", "))


@pytest.mark.parametrize("study", STUDIES)
def test_stored_results_open_whole(old, study):
    results = tipcast.Results(old / "results" / study)
    for file in stored_files(old, study):
        name, path = str(file.with_suffix("")), results.folder / file
        assert name in results or file.parts[0] in freezing.PARTS
        if file.suffix == ".json":
            assert results[str(file)] == json.loads(path.read_bytes())
            continue
        for data in (results[name], tipcast.load(path)):
            xr.testing.assert_identical(data, xr.load_dataset(path))
    assert results.answer == results.summary["answer"] and results.answer in repr(results)
    assert pickle.loads(pickle.dumps(results["models/best"])).identical(results["models/best"])


def test_each_figure_can_be_drawn_from_stored_results(old, tmp_path):
    folder = shutil.copytree(old, tmp_path / "copy")
    pictures = [Path(target) for target in RECORD["targets"] if target.endswith(".png")]
    kinds = {(path.stem, "large" in path.parts[1]): folder / path for path in pictures}
    for (name, _), path in kinds.items():
        path.parent.mkdir(exist_ok=True)
        path.touch()  # the archive leaves the pictures out
        assert tipcast.plot(tipcast.Results(path.parents[1]), name).axes


@pytest.mark.parametrize("name", RECORD["programs"])
def test_a_program_gets_the_fields_and_values_that_the_release_gave(old, tmp_path, name):
    then, now = RECORD["programs"][name], freezing.outcome(name, old, tmp_path)
    assert sorted(set(then["fields"]) - set(now["fields"])) == []
    for key, value in then["values"].items():
        if np.asarray(value).dtype.kind == "f":
            # Another step or scheme may move a number this far; a misread model moves it farther.
            small = 1e-6 * np.abs(value).max()
            np.testing.assert_allclose(now["values"][key], value, 2e-3, small, err_msg=key)
        else:
            assert now["values"][key] == value, key


def test_a_rebuild_over_stored_results_has_all_their_fields(old, tmp_path):
    """The other studies are rebuilt in test_released.py, or by a program above."""

    def fields(folder, study):
        results = tipcast.Results(folder / "results" / study)
        files = [p for p in stored_files(old, study) if p.parts[0] not in freezing.PARTS]
        return {field for p in files for field in freezing.fields(results[str(p)], str(p))}

    folder = shutil.copytree(old, tmp_path / "copy")
    studies = ("large_tipping", "large_transition", "switching")
    targets = [f"results/{study}/summary.json" for study in studies]
    freezing.snakemake(folder, *targets, "--cores", "2", "--forceall")
    for study in studies:
        assert sorted(fields(old, study) - fields(folder, study)) == []
        then, now = (tipcast.Results(each / "results" / study).summary for each in (old, folder))
        assert now["trusted"] == then["trusted"]
