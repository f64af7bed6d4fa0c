import json
import os
import re
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import geokrige
from geokrige.cli import main
from tests.support import DATA, MEUSE, PEERS, SPHERICAL, TARGETS, read_raster, wells

STATIONS = DATA / "colorado/stations.shp"
ZINC = (MEUSE, "--value", "zinc", "--transform", "log")


def test_map_says_what_it_decided_and_a_saved_model_repeats_it(cli, tmp_path):
    run = cli("map", STATIONS, "--value", "tmax", "--cell-size", "10km", "--mask", "hull", "--out", "first")
    stored = json.loads((tmp_path / "first/model.json").read_text())
    for start in ("Dropped 163 rows", "Working in EPSG:32613", "Grid:", "Variogram (fitted by reml", "Search: global"):
        assert start in run.err
        assert any(line.startswith(start) for line in stored["decisions"] + stored["map"]["decisions"])
    assert "prediction.tif" in run.out
    again = cli("map", "first/model.json", "--cell-size", "10km", "--mask", "hull", "--out", "second")
    assert [line.split()[0] for line in again.err.splitlines()] == ["Model:", "Grid:", "Mask:"]
    np.testing.assert_array_equal(*(read_raster(tmp_path / name / "prediction.tif")[0] for name in ("first", "second")))


def test_fit_json_equals_nlme(cli):
    found = json.loads(cli("fit", *ZINC, "--covariate", "river=sqrt(dist)", "--variogram", "exponential", "--json").out)
    nlme, (structure,) = PEERS["likelihood"]["reml"], found["variogram"]["structures"]
    assert (found["n"], found["crs"], found["method"], found["converged"]) == (155, "EPSG:28992", "reml", True)
    assert [row["term"] for row in found["coefficients"]] == ["intercept", "river"]
    for key in ("estimate", "std_error"):
        assert [row[key] for row in found["coefficients"]] == pytest.approx(nlme[key], abs=1e-6)
    assert (found["log_likelihood"], found["aic"]) == pytest.approx((nlme["log_likelihood"], nlme["aic"]), abs=1e-7)
    assert (structure["scale"], found["variogram"]["sill"]) == pytest.approx((nlme["scale"], nlme["sill"]), rel=1e-5)
    assert found["variogram"]["nugget"] / found["variogram"]["sill"] == pytest.approx(nlme["nugget_share"], rel=1e-5)
    assert structure["range"] == 3 * structure["scale"]


def test_a_csv_target_is_read_like_the_source(cli, tmp_path):
    soil = gpd.read_file(MEUSE)
    pd.DataFrame({"a": soil.geometry.x, "b": soil.geometry.y, "v": np.log(soil["zinc"])}).to_csv(tmp_path / "soil.csv")
    pd.DataFrame({"id": "007", "a": TARGETS[:, 0], "b": TARGETS[:, 1]}).to_csv(tmp_path / "sites.csv", index=False)
    source = ("soil.csv", "--value", "v", "--x", "a", "--y", "b", "--crs", "EPSG:28992", "--variogram", SPHERICAL)
    cli("predict", *source, "--at", "sites.csv", "--out", "direct.csv")
    cli("fit", *source, "--out", "model.json")
    cli("predict", "model.json", "--at", "sites.csv", "--out", "saved.gpkg")
    for result in (pd.read_csv(tmp_path / "direct.csv", dtype={"id": str}), gpd.read_file(tmp_path / "saved.gpkg")):
        np.testing.assert_allclose(result["prediction"], PEERS["kriging"]["ordinary"]["prediction"], atol=1e-8)
        np.testing.assert_allclose(result["upper"] - result["lower"], 2 * 1.959964 * result["std_error"], rtol=1e-6)
        assert set(result["id"]) == {"007"}


def test_variogram_json_equals_gstat_and_plots(cli, tmp_path):
    options = ("--covariate", "river=sqrt(dist)", "--cutoff", "1km", "--lag-width", "100")
    bins = pd.DataFrame(json.loads(cli("variogram", *ZINC, *options, "--json", "--plot", "v.png").out)["bins"])
    pd.testing.assert_frame_equal(bins, pd.DataFrame(PEERS["empirical"]["residual"]), rtol=1e-10)
    assert Image.open(tmp_path / "v.png").size == (1050, 675)
    found = json.loads(cli("variogram", *ZINC, "--cloud", "--cutoff", "100", "--directions", "0,90", "--json").out)
    assert sorted(pair["semivariance"] for pair in found["cloud"]) == pytest.approx(
        PEERS["empirical"]["cloud"]["semivariance"]
    )
    assert {row["azimuth"] for row in found["bins"]} == {0, 90}


def test_validate_json_and_its_layer(cli, tmp_path):
    found = json.loads(cli("validate", *ZINC, "--variogram", SPHERICAL, "--json", "--out", "errors.gpkg").out)
    peer, layer = PEERS["leave_one_out"]["ordinary"], gpd.read_file(tmp_path / "errors.gpkg")
    z = (np.log(layer["value"]) - peer["prediction"]) / np.sqrt(peer["variance"])
    np.testing.assert_allclose(layer["z_score"], z, atol=1e-8)
    assert found["msdr"] == pytest.approx(np.mean(z**2))
    assert {"n", "rmse", "mae", "bias", "coverage", "crps"} < found.keys()


def test_info(cli):
    text = cli("info", STATIONS).out
    assert all(word in text for word in ("tmax", "EPSG:4326", "376"))
    assert "223" in cli("info", DATA / "colorado/dem.tif").out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((STATIONS, "--value", "tmaxx"), "Did you mean 'tmax'"),
        (("bare.csv", "--value", "head"), "--crs"),
        ((MEUSE, "--value", "zinc", "--covariate", f"elev={DATA / 'colorado/dem.tif'}"), "dem.tif"),
        ((MEUSE, "--value", "zinc", "--mask", DATA / "colorado/state.shp"), "misses the samples"),
        ((MEUSE, "--value", "zinc", "--outputs", "predicton"), "Did you mean 'prediction'"),
        ((MEUSE, "--value", "zinc", "--variogram", "sperical"), "Did you mean 'spherical'"),
        ((STATIONS, "--value", "tmax", "--cell-size", "0.001"), "deg"),
    ],
)
def test_bad_input_stops_before_the_fit_with_nothing_written(cli, tmp_path, no_fit, arguments, words):
    wells().get_coordinates().assign(head=1.0).to_csv(tmp_path / "bare.csv")
    run = cli("map", *arguments, "--out", "maps/out", status=2)
    assert run.err.count("Error:") == 1
    assert words in run.err.partition("Error:")[2]
    assert [path.name for path in tmp_path.iterdir()] == ["bare.csv"]


def test_a_saved_model_takes_another_search_but_not_another_trend(cli):
    cli("fit", *ZINC, "--variogram", SPHERICAL, "--out", "model.json")
    assert "already fitted, so --trend" in cli("fit", "model.json", "--trend", "linear", status=2).err
    assert json.loads(cli("fit", "model.json", "--neighbors", "8", "--json").out)["search"]["neighbors"] == 8


def test_help_and_the_array_layers_import_nothing_heavy():
    def loaded(code):
        script = f"import sys\n{code}\nprint(*sys.modules)"
        return set(
            subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
        )

    assert not {"numpy", "rich"} & loaded(
        "from geokrige.cli import main; main(['map', '--help'], standalone_mode=False)"
    )
    assert not {"pandas", "pyproj", "numba"} & loaded("import geokrige.kriging")
    program = "from geokrige.cli import framework as f; f.is_program = lambda: True\n"
    program += "with f.loading(): import geokrige.kriging\n"
    assert "numpy.testing._private" not in loaded(program)
    assert "numpy.testing._private" in loaded(program + "import numpy; numpy.testing.assert_equal(1, 1)")


def test_version(cli):
    assert cli("--version").out == f"geokrige {geokrige.__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("fit", STATIONS, "--value", "tmax", "--variogram", "spherical(range=200)"), "range=200km"),
        (("validate", STATIONS, "--value", "tmax", "--spatial-blocks", "100"), "a block to itself"),
        (("map", *ZINC, "--crs", "local", "--mask", DATA / "meuse/area.shp", "--out", "map"), "taken as they stand"),
    ],
)
def test_likely_slips_are_named(cli, arguments, words):
    assert words in cli(*arguments).err


@pytest.mark.parametrize("status", [0, 3])
def test_the_program_ends_after_the_libraries_have_tidied_up(status):
    script = f"""
import atexit, sys, geokrige.cli as cli
@cli.main.command()
def last():
    atexit.register(print, "tidied", end="")
    print("done", end=", ")
    sys.exit({status})
cli.start()
"""
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    ended = subprocess.run([sys.executable, "-c", script, "last"], capture_output=True, text=True, env=buffered)
    assert (ended.returncode, ended.stdout, ended.stderr) == (status, "done, tidied", "")


def test_the_help_lists_each_option_once_and_the_rare_ones_last(cli):
    text = cli("map", "--help").out
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE)
    declared = [option.opts[0] for option in main.commands["map"].params[1:]]
    assert sorted(listed) == sorted([*declared, "--help"])
    titles = re.findall(r"^(\w[\w ]+):$", text, re.MULTILINE)
    assert (titles[:2], titles[-1]) == (["Examples", "Most used"], "Rarely needed")
    assert listed.index("--mask") < listed.index("--known") < listed.index("--lag-width")
