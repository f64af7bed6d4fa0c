"""What users stored with any release opens in this one. Add to tests/formats; never change what is there."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import geokrige
from geokrige.jobs import records
from geokrige.model.storage import model_file as storage
from tests.support import DATA, PEERS, ROOT, TARGETS, assert_equals_peer, points

FORMATS = ROOT / "tests/formats"


@pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))
def test_a_model_of_each_version_predicts_as_gstat(version):
    path = FORMATS / f"model-{version}.json"
    assert json.loads(path.read_text())["format_version"] == version
    result = geokrige.load(path).predict(points(TARGETS, 28992, 0, dist=PEERS["targets"]["dist"]))
    spread = np.log(result["upper"] / result["lower"]) / (2 * 1.959963984540054)
    assert_equals_peer((np.log(result["upper"] * result["lower"]) / 2, spread**2), PEERS["kriging"]["window_drift"])


@pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))
def test_a_model_with_every_part_opens_whole(version):
    path = FORMATS / f"model-{version}-full.json"
    stored, model = json.loads(path.read_text()), geokrige.load(path)
    found = model.to_dict()
    for key in ("n", "crs", "method", "transform", "search", "ranking", "window_curve", "decisions", "warnings"):
        assert found[key] == stored[key]
    assert list(model.coefficients["estimate"]) == pytest.approx([row["estimate"] for row in stored["coefficients"]])
    assert np.isfinite(model.predict_grid(cell_size=200, mask=DATA / "meuse/area.shp").prediction).sum() > 100


@pytest.mark.parametrize("name", ["model-2-calibrated", "model-2-full"])
def test_a_calibrated_model_predicts_as_when_it_was_stored(name):
    """Only the errors of validation are stored, so another way to learn from them needs another format version."""
    stored, columns = pd.read_csv(FORMATS / f"{name}.csv"), ["prediction", "std_error", "lower", "upper"]
    found = geokrige.load(FORMATS / f"{name}.json").predict(points(stored[["x", "y"]], 28992, 0, dist=stored["dist"]))
    np.testing.assert_allclose(found[columns], stored[columns], rtol=1e-6)


def test_a_model_whose_secondary_has_every_part_predicts_as_when_it_was_stored():
    """It has a time, a covariate, errors, repeats and non-detects, and the value has a table of normal scores."""
    stored, columns = pd.read_csv(FORMATS / "model-3-secondary.csv"), ["prediction", "std_error", "lower", "upper"]
    found = geokrige.load(FORMATS / "model-3-secondary.json").predict(stored[["x", "y", "t"]])
    np.testing.assert_allclose(found[columns], stored[columns], rtol=1e-6)


@pytest.mark.parametrize("version", range(2, records.FORMAT_VERSION + 1))
def test_a_job_of_each_version_resumes(version, tmp_path, monkeypatch):
    shutil.copytree(FORMATS / f"job-{version}", tmp_path, dirs_exist_ok=True)
    stored = json.loads((tmp_path / "maps/tmax-1" / records.NAME).read_text())
    assert stored["format_version"] == version
    monkeypatch.setattr(records, "RESULTS_REVISION", stored["revision"])
    summary = geokrige.run_job(tmp_path / "job.toml", workers=1)
    assert (list(summary["status"]), list(summary["n"])) == (["skipped", "skipped"], [12, 12])


def test_a_job_of_version_2_can_start_to_append(tmp_path, monkeypatch):
    shutil.copytree(FORMATS / "job-2", tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(records, "RESULTS_REVISION", 1)
    job, source = tmp_path / "job.toml", tmp_path / "months.csv"
    job.write_text(f"{job.read_text()}append = true\n")
    source.write_text("".join(line for line in source.read_text().splitlines(True) if line.split(",")[2] != "1"))
    summary = geokrige.run_job(job, workers=1)
    assert list(summary["reason"]) == ["its rows have left the source", "unchanged"]
    assert (list(summary["by"]), list(summary["n"])) == (["1", "2"], [12, 12])
    source.write_text(source.read_text() + "-100,39,3,5\n-103,40,3,5\n")
    assert list(geokrige.run_job(job, workers=1)["status"][:2]) == ["skipped"] * 2


def test_a_job_of_version_1_is_out_of_date_once_and_knows_its_files(cli, tmp_path):
    shutil.copytree(FORMATS / "job-1", tmp_path, dirs_exist_ok=True)
    first, second = (cli("run", "job.toml", "--workers", "1") for _ in range(2))
    assert (first.out, second.out) == ("2 done\n", "2 skipped\n")
    assert "out of date: 2 maps made by another release" in first.err
    assert "out of date" not in second.err
