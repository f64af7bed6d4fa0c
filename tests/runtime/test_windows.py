"""The ways of Windows: simulated on other systems, and real under .ci/windows."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from affine import Affine

import geokrige
from geokrige.cli import start
from geokrige.jobs.processes import Processes
from geokrige.options import ModelOptions, ReadOptions
from geokrige.options.command_line import command_line
from tests.jobs.support import FIXED, make_agency, write_job
from tests.support import ORIGIN, UTM, wells, write_raster

#: The os module, as one other module is to see it. Changing os.name itself would break pathlib.
WINDOWS = SimpleNamespace(**vars(os) | {"name": "nt"})
CELLS = Affine(100, 0, ORIGIN[0] - 100, 0, -100, ORIGIN[1] + 1100)


def test_a_pool_takes_a_machine_with_many_cores(monkeypatch):
    with Processes(1):  # imports what differs by platform
        monkeypatch.setattr(sys, "platform", "win32")
    with Processes(128) as pool:  # the standard library refuses more than 61
        assert list(pool.run([])) == []


def test_only_a_tilde_that_begins_a_path_is_expanded(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.setattr("click.core.os", WINDOWS)
    monkeypatch.setattr("geokrige.cli.gc", SimpleNamespace(set_threshold=int, freeze=int))
    monkeypatch.setattr("geokrige.cli.atexit", SimpleNamespace(register=lambda *_: None))  # or pytest exits with 0
    (tmp_path / "home").mkdir()
    wells(25).rename(columns={"head": "~"}).to_file(tmp_path / "home/wells.gpkg")
    (tmp_path / "xy=x and y").touch()  # what the expression would match as a pattern
    words = ["~/wells.gpkg", "--value", "~", "--covariate", "xy=x*y", "--variogram", FIXED, "--out=~/model.json"]
    monkeypatch.setattr(sys, "argv", ["geokrige", "fit", *words])
    with pytest.raises(SystemExit, match="0"):
        start()
    model = geokrige.load(tmp_path / "home/model.json")
    assert model.value == "~"
    assert "xy" in model.coefficients.index


def test_the_reports_command_is_safe_to_paste(monkeypatch):
    monkeypatch.setattr("geokrige.options.command_line.os", WINDOWS)
    options = ReadOptions(where="depth<50"), ModelOptions(covariates={"a": "x^2"})
    line = command_line(["map", r"C:\a\wells.shp", "R&D\\"], *options)
    assert line == r'geokrige map C:\a\wells.shp "R&D\\" --where "depth<50" --covariate "a=x^2"'


def test_no_file_is_renamed_or_deleted_while_it_is_open(monkeypatch, cli, tmp_path):
    make_agency(tmp_path, 2)
    wells(25).to_file(tmp_path / "wells.shp")
    touched, held = [], []

    def watching(function):
        def watched(*paths, **keywords):
            folder = keywords.get("dir_fd")
            base = Path(f"/proc/self/fd/{folder}").readlink() if folder is not None else Path.cwd()
            opened = [Path(file.path) for file in psutil.Process().open_files() if not file.path.endswith(".lock")]
            touched.extend(paths)
            held.extend(file for file in opened for path in paths if file.is_relative_to(base / path))
            return function(*paths, **keywords)

        return watched

    for name in ("replace", "rename", "unlink", "remove"):
        monkeypatch.setattr(os, name, watching(getattr(os, name)))
    model = ["wells.shp", "--value", "head", "--variogram", FIXED, "--covariate", "elev=dem.tif", "--overwrite"]
    for _ in range(2):
        cli("map", *model, "--cell-size", 10, "--outputs", "prediction,contours,model", "--out", "map")
    cli("predict", *model, "--at", "wells.shp", "--out", "sites.shp")
    cli("run", write_job(tmp_path), "--workers", 1)
    assert {"prediction.tif", "contours.gpkg", "sites.dbf", "summary.csv"} <= {Path(path).name for path in touched}
    assert held == []


def held_open(name):
    return [file.path for file in psutil.Process().open_files() if Path(file.path).name == name]


def refused(model):
    with pytest.raises(geokrige.InputError, match="would replace an input") as refusal:
        geokrige.make_map(model, ".", cell_size=200, overwrite=True)
    return refusal


USES = {
    "fit": lambda model: model,
    "load": lambda model: geokrige.load(model.save("model.json")),
    "summary": lambda model: (model.summary(), model.to_dict(), model._repr_html_()),
    "predict": lambda model: model.predict(wells(3)),
    "predict_grid": lambda model: model.predict_grid(cell_size=200),
    "simulate": lambda model: model.simulate(cell_size=200, realizations=2),
    "validate": lambda model: model.validate(),
    "design": lambda model: model.design(add=1, cell_size=200),
    "effect": lambda model: model.effect("elev", wells(3)),
    "weights": lambda model: model.weights(wells(1)),
    "make_map": lambda model: geokrige.make_map(model, "map", cell_size=200, outputs="prediction"),
    "make_simulation": lambda model: geokrige.make_simulation(model, "drawn", cell_size=200, realizations=2),
    "refusal": refused,
}


@pytest.mark.parametrize("use", USES)
def test_a_model_lets_go_of_its_raster_after_each_use(use, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dem = write_raster(tmp_path / "prediction.tif", lambda x, y: (x + y) % 700, UTM, CELLS, (12, 12))
    model = geokrige.fit(wells(25), "head", covariates={"elev": dem}, variogram=FIXED, uncertainty="calibrated")
    _kept = USES[use](model)
    assert held_open(dem.name) == []
    dem.unlink()


@pytest.mark.parametrize("definition", ["coded.tif", "raster('coded.tif', band=2)"])
def test_a_raster_that_is_refused_can_be_replaced(definition, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raster("coded.tif", lambda x, y: 0 * x - 9999, UTM, CELLS, (12, 12))
    with pytest.raises(geokrige.InputError, match="coded.tif") as _kept:
        geokrige.fit(wells(25), "head", covariates={"elev": definition})
    assert held_open("coded.tif") == []


def test_a_job_lets_go_of_its_raster(tmp_path):
    make_agency(tmp_path, 2)
    geokrige.run_job(write_job(tmp_path), workers=1)
    assert held_open("dem.tif") == []


def test_redirected_output_keeps_every_letter(tmp_path):
    (tmp_path / "δ.csv").write_text("x,y,δ18O\n0,0,1\n", encoding="utf-8")
    # The streams of a redirected program on Windows.
    script = (
        "import sys; from geokrige.cli import start\n"
        "for stream in sys.stdout, sys.stderr: stream.reconfigure(encoding='cp1252')\n"
        "start()"
    )
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONIOENCODING"}
    shown, refused = (
        subprocess.run([sys.executable, "-c", script, "info", tmp_path / name], env=environment, capture_output=True)
        for name in ("δ.csv", "水.csv")
    )
    assert "δ18O" in shown.stdout.decode()
    assert "水.csv" in refused.stderr.decode()


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows has drives")
def test_an_output_on_a_missing_drive_is_refused(cli, no_fit):
    drive = next(f"{letter}:" for letter in "QRSTUVW" if not Path(f"{letter}:/").exists())
    wells(25).to_file("wells.gpkg")
    for command, out in (("map", "maps"), ("fit", "model.json"), ("simulate", "drawn"), ("validate", "a.csv")):
        refusal = cli(command, "wells.gpkg", "--value", "head", "--out", f"{drive}/{out}", status=2).err
        assert f"no drive or share {drive}" in refusal
    make_agency(Path(), 1)
    assert f"no drive or share {drive}" in cli("run", write_job(Path(), out=drive + "/maps/{by}"), status=2).err
