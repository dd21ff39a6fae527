"""The paper's Stommel-Cessi study at its default size, and a model of three variables."""

import json

import numpy as np
import pytest
import xarray as xr

from support import ROOT, planned, run, write

CESSI = ROOT / "config/studies/cessi.yaml"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cessi")
    run(folder, "tipcast", "run", CESSI, "--cores", 2, "--config", "paper=true")
    return folder


def stored(folder, name):
    path = folder / "results" / name
    return json.loads(path.read_text("utf-8")) if path.suffix == ".json" else xr.load_dataset(path)


def test_the_reference_values(built):
    summary, spectrum = stored(built, "cessi/summary.json"), stored(built, "cessi/spectrum.nc")
    found = [
        *sorted(point["at"] for point in summary["bifurcations"]), summary["level"],
        *spectrum["base"].values, *spectrum["eigenvalue_real"].values,
        *spectrum["sigma_real"].values[:, 0],
    ]  # fmt: skip
    expected = [
        0.851242,
        0.882065,
        0.532446,
        0.412953,
        0.828469,
        -0.516774,
        -15.765039,
        0.339864,
        -0.089322,
    ]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert spectrum["interaction_real"].sel(mode=2, monomial="y1*y1") == pytest.approx(
        -2.31355, abs=1e-5
    )
    assert summary["tau"] == {"2": "inf"} and 0.07 < summary["defect"]["2"] < 0.09
    assert stored(built, "cessi/validation.nc").attrs["tracking"] > 0.998
    assert summary["trusted"]


def test_the_thresholds(built):
    full, opm, printed, slow, best = stored(built, "cessi/tipping.nc")["threshold"].values
    assert len(full) == 10_000
    assert (full.mean(), full.std()) == (
        pytest.approx(0.88505, abs=1e-4),
        pytest.approx(0.00122, abs=1e-4),
    )
    assert abs((opm - full).mean()) <= 5e-5 and (abs(opm - full) <= 1e-4).mean() >= 0.98
    assert (printed - full).mean() == pytest.approx(-1.05e-3, abs=5e-5)
    assert np.isnan(slow).all()
    (change,) = stored(built, "cessi/summary.json")["best"]["transitions"]
    assert change["interval"][0] < np.median(full) < change["interval"][1] < np.median(full) + 4e-4
    assert change["kind"] == "fold" and change["at"] == np.median(best)
    outcomes = stored(built, "cessi/summary.json")["thresholds"]
    assert outcomes["opm"]["ks"] <= 0.02 and outcomes["slow"]["not_tipped"] == 10_000


def test_the_paper_check_can_differ(built):
    differing = {
        row["quantity"] for row in stored(built, "paper/check.json") if row["result"] == "differs"
    }
    assert differing == {"histogram of `opm_paper`", "success rate of `opm_paper`"}


def test_chunks_and_cores_change_no_number_and_finished_chunks_are_kept(built):
    more = write(built / "more.yaml", {"overrides": {"cessi": {"drift": {"paths": 15_000}}}})
    output = run(built, "tipcast", "run", CESSI, "--dry-run", "--configfile", more)
    assert output.count("rule chunk:") == 1
    few = write(
        built / "few.yaml",
        {"results": "few", "overrides": {"cessi": {"drift": {"paths": 50, "chunk": 27}}}},
    )
    run(built, "tipcast", "run", CESSI, "few/cessi/tipping.nc", "--cores", 1, "--configfile", few)
    expected = stored(built, "cessi/tipping.nc")["threshold"][:, :50]
    xr.testing.assert_equal(xr.load_dataset(built / "few/cessi/tipping.nc")["threshold"], expected)


def test_without_noise_the_full_model_tips_at_0_88497(built):
    changes = {
        "results": "quiet",
        "overrides": {"cessi": {"drift": {"paths": 1, "noise": {"y": 0}}}},
    }
    run(
        built,
        "tipcast",
        "run",
        CESSI,
        "quiet/cessi/tipping.nc",
        "--configfile",
        write(built / "quiet.yaml", changes),
    )
    assert xr.load_dataset(built / "quiet/cessi/tipping.nc")["threshold"][0, 0] == pytest.approx(
        0.88497, abs=1e-5
    )


def test_three_variables_drifting_down_with_forcing(tmp_path):
    run(tmp_path, "tipcast", "init", "--kind", "tipping")
    assert "valid tipping study" in run(tmp_path, "tipcast", "check", "study.yaml")
    changes = {
        "model": {
            "equations": {"w": "6*(c - u) - 4*w + g*v^2 + 0.1*sin(2*t)"},
            "initial": {"v": 0.4, "u": 2.4},
        },
        "resolved": "auto",
        "train": {"at": 2.4, "noise": {"v": 0.05, "u": 0.1}},
        "drift": {"from": 2.4, "to": 1.5, "noise": {"v": 0.005}, "paths": 64},
    }
    config = write(tmp_path / "down.yaml", {"overrides": {"study": changes}})
    arguments = "study.yaml", "results/study/summary.json", "--configfile", config
    run(tmp_path, "tipcast", "run", *arguments)
    full, opm, _, best = stored(tmp_path, "study/tipping.nc")["threshold"].values
    fold = min(point["at"] for point in stored(tmp_path, "study/summary.json")["bifurcations"])
    assert fold - 0.08 < full.mean() < fold
    assert abs(opm - full).mean() < 0.003 and abs(np.median(best - full)) < 0.3 * full.std()
    assert stored(tmp_path, "study/summary.json")["best"]["trusted"]
    assert planned(tmp_path, *arguments) == set()
