import json
import os
import shutil
import signal
import subprocess
import sys
import time

import geopandas as gpd
import numpy as np
import pandas as pd
import psutil
import pytest
import shapely

import geokrige
from geokrige import InputError
from geokrige.gis.raster.sampling import Raster
from geokrige.jobs.folders import safe_name
from tests.jobs.support import make_agency, rasters, write_job
from tests.support import DATA, ROOT, UTM, read_raster, slow, wells

COUNTIES = {"regions": "counties.gpkg", "region_field": "NAME", "out": "maps/{region}/{value}-{by}"}


@pytest.fixture
def table(tmp_path):
    return make_agency(tmp_path)


def statuses(job, **options):
    return list(geokrige.run_job(job, **{"workers": 1, **options})["status"])


def single_map(folder, value, where, **grid):
    options = {"crs": UTM, "where": where, "variogram": "exponential", "covariates": {"elev": folder / "dem.tif"}}
    return geokrige.fit(folder / "heads.csv", value, **options).predict_grid(**grid)


@pytest.mark.parametrize("workers", slow([1, 2], but=[1]))
def test_regions_equal_single_maps_and_meet_without_a_seam(table, tmp_path, workers):
    summary = geokrige.run_job(write_job(tmp_path, value=["head", "depth"], **COUNTIES), workers=workers)
    assert (len(summary), set(summary["status"])) == (12, {"done"})
    counties = gpd.read_file(tmp_path / "counties.gpkg").set_index("NAME")
    for row in summary.iloc[[0, 3, 11]].itertuples():
        expected = single_map(tmp_path, row.value, f"month = {row.by}", cell_size=25, mask=counties.loc[[row.region]])
        for name in ("prediction", "std_error"):
            np.testing.assert_allclose(
                read_raster(tmp_path / "maps" / row.folder / f"{name}.tif")[0], expected[name], rtol=2e-7
            )
        assert row.n == 61 - int(row.by)
    cells = [
        pd.Series(values.ravel(), [x.ravel(), y.ravel()]).dropna()
        for values, x, y in (read_raster(tmp_path / f"maps/{name}/head-2/prediction.tif") for name in counties.index)
    ]
    both = pd.concat(cells, axis=1)
    assert (len(both), len(both.dropna()) >= 40) == (1600, True)
    np.testing.assert_allclose(*both.dropna().T.to_numpy(), rtol=2e-7)


def test_a_region_can_be_fitted_by_itself(table, tmp_path):
    summary = geokrige.run_job(write_job(tmp_path, where="month = 1", region_buffer="0.1km", **COUNTIES), workers=1)
    first = table[table["month"] == 1]
    points = gpd.GeoSeries.from_xy(first["x"], first["y"], crs=UTM)
    counties = gpd.read_file(tmp_path / "counties.gpkg").geometry
    assert list(summary["n"]) == [(points.distance(county) <= 100).sum() for county in counties]
    assert summary["variogram"].nunique() == 2


def test_months_share_their_grid_covariates_and_scale(table, tmp_path, monkeypatch):
    sizes, sample = [], Raster.sample
    monkeypatch.setattr(Raster, "sample", lambda self, xy, crs: sizes.append(len(xy)) or sample(self, xy, crs))
    job = write_job(tmp_path, shared_scale=True, outputs=["prediction", "contours"])
    summary = geokrige.run_job(job, workers=1)
    assert len(summary.groupby(["width", "height"])) == 1
    assert sum(size > 1000 for size in sizes) == 1
    assert len({path.read_text() for path in tmp_path.glob("maps/*/prediction.qml")}) == 1
    levels = [
        np.unique(gpd.read_file(path, layer="contours")["level"]) for path in tmp_path.glob("maps/*/contours.gpkg")
    ]
    assert len({round(step, 9) for each in levels for step in np.diff(each)}) == 1
    expected = single_map(tmp_path, "head", "month = 3", like=tmp_path / "maps/head-1/prediction.tif")
    np.testing.assert_allclose(read_raster(tmp_path / "maps/head-3/prediction.tif")[0], expected.prediction, rtol=2e-7)


@pytest.mark.slow
def test_a_rerun_redoes_only_what_changed(table, tmp_path):
    job = write_job(tmp_path)
    first = geokrige.run_job(job, workers=1)
    (tmp_path / "dem.tif").touch()
    second = geokrige.run_job(job, workers=2)
    assert list(second["status"]) == ["skipped"] * 3
    pd.testing.assert_frame_equal(first[["n", "rmse", "variogram"]], second[["n", "rmse", "variogram"]])
    table["head"] += 0.5 * (table["month"] == 2)
    table.assign(depth=0).to_csv(tmp_path / "heads.csv", index=False)
    assert statuses(job) == ["skipped", "done", "skipped"]
    (tmp_path / "maps/head-1/std_error.tif").unlink()
    (tmp_path / "maps/head-3/prediction.tif").write_text("cut")
    assert statuses(job) == ["done", "skipped", "done"]
    with (tmp_path / "dem.tif").open("ab") as file:
        file.write(b"\0")
    assert statuses(job) == statuses(job, force=True) == ["done"] * 3
    assert statuses(write_job(tmp_path, outputs=["prediction"])) == ["done"] * 3
    assert not list(tmp_path.glob("maps/*/std_error.*"))


def test_a_job_replaces_only_its_own_files(table, tmp_path):
    job, mine = write_job(tmp_path), tmp_path / "maps/head-2/prediction.tif"
    mine.parent.mkdir(parents=True)
    for path in (mine, mine.with_name("notes.txt"), tmp_path / "maps/index.html"):
        path.write_text("mine")
    with pytest.raises(InputError, match="index.html was not written by a job"):
        statuses(job)
    (tmp_path / "maps/index.html").unlink()
    assert (statuses(job), mine.read_text()) == (["done", "failed", "done"], "mine")
    assert statuses(job, overwrite=True) == ["skipped", "done", "skipped"]
    assert mine.with_name("notes.txt").read_text() == "mine"


def test_a_failed_map_is_recorded_and_the_rest_go_on(table, cli, tmp_path):
    table["head"] = table["head"].where(table["month"] != 2, "<b>dry</b>")
    table.to_csv(tmp_path / "heads.csv", index=False)
    run = cli("run", write_job(tmp_path, **COUNTIES), "--workers", "1", "--quiet", status=1)
    assert run.out == "4 done, 2 failed\n"
    assert [line.split()[1:3] for line in run.err.splitlines()] == [
        ["failed", f"{n}/head-2:"] for n in ("West", "East")
    ]
    summary = pd.read_csv(tmp_path / "maps/summary.csv")
    assert summary.loc[summary["status"] == "failed", "reason"].str.contains("dry").sum() == 2
    page = (tmp_path / "maps/index.html").read_text()
    assert (page.count("<img"), "<b>dry" in page) == (4, False)
    assert (tmp_path / "maps/East/head-3/thumbnail.png").exists()
    quiet = cli("run", write_job(tmp_path, where="month = 1"), "--quiet")
    assert quiet.out + quiet.err == ""


def test_a_dry_run_writes_nothing(table, cli, tmp_path):
    lines = cli("run", write_job(tmp_path, **COUNTIES), "--dry-run").out.splitlines()
    assert (lines[1].split(), lines[-1]) == (["West/head-1", "planned", "23", "40", "920"], "6 planned")
    assert not (tmp_path / "maps").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cellsize": 10}, "Did you mean 'cell_size'"),
        ({"source": "nowhere.csv"}, "nowhere.csv"),
        ({"mask": "nowhere.shp"}, "nowhere.shp"),
        ({"value": ["head", "dept"]}, "Did you mean 'depth'"),
        ({"by": "mnth"}, "Did you mean 'month'"),
        ({**COUNTIES, "region_field": "NAM"}, "Did you mean 'NAME'"),
        ({"regions": "counties.gpkg"}, "go together"),
        ({"out": "maps/{value}"}, "would share the folder"),
        ({"out": "maps/{region}"}, "cannot fill"),
        ({"out": "maps/{value.__class__}"}, "cannot fill"),
        ({"out": "maps/{by}/../../x"}, "would leave"),
        ({"out": None}, "'out' is missing"),
        ({"value": 3}, "must be text"),
        ({"trend": "wavy"}, "--trend"),
        ({"variogram": "__import__('os')"}, "variogram"),
        ({"search": "global", "neighbors": 4}, "moving window"),
    ],
)
def test_the_whole_job_is_checked_first(table, cli, tmp_path, keys, message):
    assert message in cli("run", write_job(tmp_path, **keys), status=2).err
    assert not (tmp_path / "maps").exists()


def test_names_from_the_data_stay_inside_and_stay_text(tmp_path):
    make_agency(tmp_path, 1, regions=("../../escape", "=cmd|' /C calc'!A0"))
    geokrige.run_job(write_job(tmp_path, **COUNTIES), workers=1)
    assert sorted(path.name for path in (tmp_path / "maps").iterdir() if path.is_dir()) == [
        "=cmd_' _C calc'!A0",
        "_.._escape",
    ]
    assert ",=cmd" not in (tmp_path / "maps/summary.csv").read_text()
    assert [safe_name(name) for name in ("..", "NUL", "Doña Ana", "a:b.", "é" * 99)] == [
        "_",
        "_NUL",
        "Doña Ana",
        "a_b",
        "é" * 40,
    ]


def running(folder, job, workers):
    """Start a job, and return once two maps are done and another is being written."""
    process = subprocess.Popen([sys.executable, "-m", "geokrige", "run", job, "--workers", str(workers), "-q"])
    while len(list(folder.glob("maps/*/thumbnail.png"))) < 2 or not list(folder.glob("maps/*/.gk-*/.????????")):
        assert process.poll() is None
        time.sleep(0.01)
    return process


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    make_agency(folder, 8)
    geokrige.run_job(write_job(folder, cell_size=3), workers=1)
    return rasters(folder / "maps")


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
@pytest.mark.xdist_group("kills")
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_a_killed_job_reruns_to_the_same_result(whole, tmp_path, workers):
    make_agency(tmp_path, 8)
    job = write_job(tmp_path, cell_size=3)
    process = running(tmp_path, job, workers)
    children = psutil.Process(process.pid).children()
    process.kill()
    process.wait()
    deadline = time.monotonic() + 30
    while any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children):
        assert time.monotonic() < deadline, "workers outlived the job"
        time.sleep(0.05)
    assert set(statuses(job)) == {"done", "skipped"}
    assert rasters(tmp_path / "maps") == whole
    assert {path.name for path in tmp_path.rglob(".*")} == {".geokrige-job.json"}


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
@pytest.mark.xdist_group("kills")
@pytest.mark.slow
def test_a_job_outlives_a_local_worker(whole, tmp_path):
    make_agency(tmp_path, 8)
    process = running(tmp_path, write_job(tmp_path, cell_size=3), 2)
    workers = [child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())]
    os.kill(workers[0].pid, signal.SIGKILL)
    assert process.wait(120) == 0
    assert rasters(tmp_path / "maps") == whole


@pytest.mark.slow
def test_a_kill_between_the_files_of_a_swap_needs_no_flag(table, tmp_path):
    job = write_job(tmp_path, where="month = 1")
    dying = """if True:
        import os, pathlib, sys, geokrige
        replace = pathlib.Path.replace
        def dying(source, target):
            replace(source, target)
            if target.name == "prediction.tif":
                os._exit(9)
        pathlib.Path.replace = dying
        geokrige.run_job(sys.argv[1])"""
    assert subprocess.run([sys.executable, "-c", dying, job]).returncode == 9
    assert (tmp_path / "maps/head-1/INCOMPLETE.txt").exists()
    assert statuses(job) == ["done"]
    assert not (tmp_path / "maps/head-1/INCOMPLETE.txt").exists()


@pytest.mark.slow
def test_a_script_needs_no_main_guard(table, tmp_path):
    write_job(tmp_path)
    (tmp_path / "script.py").write_text("import geokrige\nprint(*geokrige.run_job('job.toml', workers=2).status)")
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True) == "done done done\n"


@pytest.mark.slow
def test_the_example_job(tmp_path):
    shutil.copytree(DATA / "colorado", tmp_path / "data/colorado")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    summary = geokrige.run_job(tmp_path / "examples/months.toml")
    assert list(summary["by"]) == [str(month) for month in range(1, 13)]
    means = [
        np.nanmean(read_raster(tmp_path / "out/months" / folder / "prediction.tif")[0]) for folder in summary["folder"]
    ]
    assert (np.argmin(means), np.argmax(means)) == (0, 6)
    assert json.loads((tmp_path / "out/months/tmax-7/model.json").read_text())["crs"] == UTM


def test_one_map_of_heights_straight_into_out(cli, tmp_path):
    samples = wells()
    samples.set_geometry(shapely.force_3d(samples.geometry.to_numpy(), samples["head"].to_numpy()), crs=samples.crs)[
        ["geometry"]
    ].to_file(tmp_path / "wells.gpkg")
    (tmp_path / "job.toml").write_text('source = "wells.gpkg"\nvalue = "z"\nout = "map"\ncell_size = 50\nquiet = true')
    assert [(run.out, run.err) for run in (cli("run", "job.toml"), cli("run", "job.toml"))] == [
        ("1 done\n", ""),
        ("1 skipped\n", ""),
    ]
    expected = geokrige.fit(samples, "head").predict_grid(cell_size=50).prediction
    np.testing.assert_allclose(read_raster(tmp_path / "map/prediction.tif")[0], expected, rtol=1e-6)


def test_a_key_below_the_covariates_is_named(table, cli, tmp_path):
    job = write_job(tmp_path)
    job.write_text(job.read_text() + '\ntrend = "linear"')
    assert "move it above [covariates]" in cli("run", job, status=2).err
