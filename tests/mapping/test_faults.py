"""Whatever goes wrong while writing, earlier outputs stay whole."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest

import geokrige
from geokrige import GeokrigeWarning, InputError, OutputError
from geokrige.runtime.staging import MARKER, staged
from tests.support import ROOT, read_raster, slow, wells

FIXED = "nugget(0.05) + exponential(psill=1, scale=200)"
posix = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and limits")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.startswith(".")}


@pytest.fixture
def earlier(tmp_path):
    """A finished map, and the command that replaces it."""
    wells().to_file(tmp_path / "wells.gpkg")
    geokrige.make_map(
        tmp_path / "wells.gpkg", tmp_path / "map", value="head", cell_size=100, outputs="prediction,std_error,model"
    )
    words = [
        "map",
        tmp_path / "wells.gpkg",
        "--value",
        "head",
        "--variogram",
        FIXED,
        "--overwrite",
        "--out",
        tmp_path / "map",
    ]
    return tmp_path / "map", [sys.executable, "-m", "geokrige", *map(str, words)]


def start_and_wait_for_rasters(folder, command):
    process = subprocess.Popen([*command, "--cell-size", "0.2"], stderr=subprocess.PIPE, text=True)
    deadline = time.monotonic() + 120
    while not list(folder.glob(".gk-*/.????????")):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return process


@posix
@pytest.mark.parametrize("name", slow(["SIGKILL", "SIGINT", "SIGTERM"], but=[0]))
def test_a_kill_leaves_the_earlier_map_and_a_rerun_cleans_up(earlier, name):
    folder, command = earlier
    before = contents(folder)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
    process = start_and_wait_for_rasters(folder, command)
    signal.signal(signal.SIGINT, handler)
    with pytest.raises(InputError, match="Another run is writing"):
        geokrige.make_map(wells(), folder, value="head", overwrite=True)
    process.send_signal(getattr(signal, name))
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    assert contents(folder) == before
    assert bool(list(folder.glob(".*"))) == (name == "SIGKILL")
    geokrige.make_map(wells(), folder, value="head", cell_size=200, outputs="prediction", overwrite=True)
    assert not list(folder.glob(".*"))


@posix
@pytest.mark.parametrize(("limit", "cell_size"), [(50_000, "5"), (120_000, "20")], ids=["rasters", "later files"])
def test_a_full_disk(earlier, limit, cell_size):
    import resource

    folder, command = earlier
    before = contents(folder)
    done = subprocess.run(
        [*command, "--cell-size", cell_size],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "disk has room" in done.stderr
    assert contents(folder) == before
    assert not list(folder.glob(".*"))


def swap_files(folder):
    with staged(folder, ["a.tif", "b.tif"], overwrite=True) as new:
        for name in ("a.tif", "b.tif"):
            (new / name).write_text("new")


@pytest.mark.parametrize("failing", range(5))
def test_a_swap_that_fails_is_undone_and_is_marked_meanwhile(tmp_path, monkeypatch, failing):
    for name in ("a.tif", "a.tif.aux.xml", "b.tif"):
        (tmp_path / name).write_text("old")
    before, replace, marked = contents(tmp_path), Path.replace, []

    def flaky(source, target):
        marked.append((tmp_path / MARKER).exists())
        if len(marked) == failing + 1:
            raise PermissionError(13, "The file is open in another program")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", flaky)
    with pytest.raises(OutputError, match="open in another program"):
        swap_files(tmp_path)
    assert contents(tmp_path) == before
    assert all(marked)
    swap_files(tmp_path)
    assert contents(tmp_path) == {"a.tif": b"new", "b.tif": b"new"}


def test_rasters_of_an_earlier_run_are_named(earlier):
    with pytest.warns(GeokrigeWarning, match="also holds std_error.tif.* from an earlier run"):
        geokrige.make_map(wells(), earlier[0], value="head", cell_size=200, outputs="prediction", overwrite=True)


def test_an_output_never_replaces_an_input(earlier, cli):
    folder = earlier[0]
    before, source = contents(folder), ("wells.gpkg", "--value", "head", "--overwrite")
    wells().to_file(folder.parent / "sites.shp")
    for arguments in (
        ("map", *source, "--like", "map/prediction.tif", "--out", "map"),
        ("map", *source, "--covariate", "old=map/prediction.tif", "--out", "map/../map"),
        ("predict", *source, "--at", "sites.shp", "--out", "sites.shp"),
        ("validate", *source, "--out", "wells.gpkg"),
        ("fit", *source, "--out", "wells.gpkg"),
    ):
        assert "would replace an input" in cli(*arguments, status=2).err
    cli("map", "map/model.json", "--cell-size", "50", "--out", "map", "--overwrite", "--outputs", "prediction,model")
    assert contents(folder)["model.json"] == before["model.json"]
    assert contents(folder)["prediction.tif"] != before["prediction.tif"]


@pytest.fixture
def without_privileges(tool):
    """The words that keep even root from writing where the permissions forbid it."""
    return [tool("setpriv"), "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


@posix
def test_a_read_only_folder(earlier, without_privileges):
    folder, command = earlier
    before = contents(folder)
    folder.chmod(0o555)
    done = subprocess.run([*without_privileges, *command], capture_output=True, text=True)
    folder.chmod(0o755)
    assert (done.returncode, "is read-only" in done.stderr) == (2, True)
    assert contents(folder) == before


@posix
@pytest.mark.slow
def test_a_read_only_install_and_home_with_odd_paths(tmp_path, without_privileges):
    install, work = tmp_path / "read only", tmp_path / "données d'été [1] 50%"
    shutil.copytree(ROOT / "geokrige", install / "geokrige", ignore=shutil.ignore_patterns("__pycache__"))
    work.mkdir()
    wells().to_file(work / "puits é.shp")
    folders = [install, *(path for path in install.rglob("*") if path.is_dir())]
    for path in folders:
        path.chmod(0o555)
    kept = {key: value for key, value in os.environ.items() if not key.startswith(("XDG_", "NUMBA_", "MPL"))}
    words = ["map", "puits é.shp", "--value", "head", "--variogram", FIXED, "--neighbors", "8", "--cell-size", "6"]
    done = subprocess.run(
        [*without_privileges, sys.executable, "-m", "geokrige", *words, "--out", str(work / "carte à voir")],
        env=kept | {"HOME": str(install), "PYTHONPATH": str(install)},
        cwd=work,
        capture_output=True,
        text=True,
    )
    for path in folders:
        path.chmod(0o755)
    assert done.returncode == 0, done.stderr
    assert not list(install.rglob("__pycache__"))
    expected = geokrige.fit(wells(), "head", variogram=FIXED, neighbors=8).predict_grid(cell_size=6).prediction
    np.testing.assert_allclose(read_raster(work / "carte à voir/prediction.tif")[0], expected, rtol=1e-6)
    assert len(gpd.read_file(work / "carte à voir/contours.gpkg", layer="samples")) == 80
