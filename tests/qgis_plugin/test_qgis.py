"""The outputs and the plugin in the real QGIS, without a screen."""

import configparser
import json
import os
import subprocess
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
from click.testing import CliRunner
from matplotlib import colormaps
from PIL import Image

import geokrige
from geokrige.cli import main
from geokrige.options import FIT_GROUPS, MAP_GROUPS
from tests.made.archives import IN_TIME, by_times, network, sites_of
from tests.qgis_plugin import untidy_layers
from tests.support import DATA, read_raster

pytestmark = [pytest.mark.xdist_group("qgis"), pytest.mark.slow]
STATIONS, DEM = DATA / "colorado/stations.shp", {"elev": DATA / "colorado/dem.tif"}


@pytest.fixture(scope="module")
def work(tool, tmp_path_factory):
    python = Path(tool("qgis")).with_name("python3")
    folder = tmp_path_factory.mktemp("qgis")
    model = geokrige.fit(STATIONS, "tmax", covariates=DEM)
    area = {"mask": DATA / "colorado/state.shp", "cell_size": "5km"}
    geokrige.make_map(model, folder / "map", exceed=15, **area)
    geokrige.make_map(model, folder / "shapes", outputs="contours", contour_format="shp", **area)
    untidy_layers.write(folder / "untidy")
    assert CliRunner().invoke(main, ["qgis-plugin", "--out", str(folder / "plugin.zip")]).exit_code == 0
    zipfile.ZipFile(folder / "plugin.zip").extractall(folder / "plugins")
    # A GDAL_DRIVER_PATH or PYTHONPATH of QGIS's own must not reach geokrige; this one would break it.
    (folder / "poison").mkdir()
    (folder / "poison/click.py").write_text("raise SystemExit('the environment leaked')")
    environment = {
        "QT_QPA_PLATFORM": "offscreen",
        "HOME": str(folder),
        "PATH": os.defpath,
        "PYTHONPATH": str(folder / "poison"),
    }
    script = [python, Path(__file__).with_name("inside_qgis.py"), folder, DATA]
    done = subprocess.run(script, env=environment, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    return folder, environment


@pytest.fixture(scope="module")
def findings(work):
    return json.loads((work[0] / "findings.json").read_text())


def test_each_output_opens_with_its_crs_and_style(findings, work):
    renderers = {"contours": "categorizedSymbol", "std_error_contours": "categorizedSymbol"}
    renderers |= {"bands": "graduatedSymbol", "samples": "graduatedSymbol"}
    assert len(findings["outputs"]) == 11
    for name, found in findings["outputs"].items():
        assert found["crs"] == "EPSG:32613"
        assert found["renderer"] == renderers.get(name.removesuffix(".shp"), "singlebandpseudocolor")
        assert np.mean(np.array(Image.open(work[0] / f"{name}.png").convert("L")) < 240) > 0.005, name
    contours = findings["outputs"]["contours"]
    assert contours["labelled"] == "level"
    assert contours["widths"][0] > 2 * contours["widths"][1]


@pytest.mark.parametrize(("name", "tolerance"), [("prediction", 4), ("bands", 22)])
def test_the_picture_has_the_ramps_colour_at_each_cell(findings, work, name, tolerance):
    values, x, y = read_raster(work[0] / "map/prediction.tif")
    west, north, size = findings["outputs"][name]["view"]
    known, image = np.isfinite(values), np.array(Image.open(work[0] / f"{name}.png").convert("RGB"))
    shown = image[((north - y[known]) / size).astype(int), ((x[known] - west) / size).astype(int)]
    share = (values[known] - np.nanmin(values)) / (np.nanmax(values) - np.nanmin(values))
    differences = np.abs(shown - 255 * colormaps["viridis"](0.1 + 0.9 * share)[:, :3]).max(axis=1)
    assert np.quantile(differences, 0.75) < tolerance


def test_the_plugin_makes_the_same_map_and_loads_it_styled(findings, work):
    found = findings["plugin"]
    with rasterio.open(found["map"]["PREDICTION"]) as made:
        np.testing.assert_allclose(made.read(1), read_raster(work[0] / "map/prediction.tif")[0], atol=1e-4)
    assert Path(found["map"]["REPORT"]).is_file()
    assert {name: layer["renderer"] for name, layer in found["loaded"].items()} == {
        "tmax prediction": "singlebandpseudocolor",
        "tmax std error": "singlebandpseudocolor",
        "tmax contours": "categorizedSymbol",
        "tmax samples": "graduatedSymbol",
    }
    assert len(set(found["progress"])) > 5
    assert found["progress"] == sorted(found["progress"])


@pytest.mark.parametrize(
    ("case", "where", "options"),
    [
        ("scratch", "elev > 2000", {}),
        ("selected", "elev < 1800", {}),
        ("filtered", "elev < 2500", {"transform": "sqrt"}),
    ],
)
def test_the_plugin_uses_the_features_that_qgis_shows(findings, case, where, options):
    expected = geokrige.fit(STATIONS, "tmax", covariates=DEM, where=where, **options).validate(
        folds=5 if options else None
    )
    found = findings["plugin"][case]
    assert (found["N"], found["RMSE"]) == (expected.n, pytest.approx(expected.rmse, rel=1e-4))


def test_the_plugin_cokriges_with_picked_and_written_secondaries(findings):
    secondary = [f"tmin={STATIONS}", "log(precip)"]
    model = geokrige.fit(STATIONS, "tmax", where="elev > 2000", secondary=secondary, variogram="exponential")
    expected = model.validate()
    assert findings["plugin"]["cokriged"]["RMSE"] == pytest.approx(expected.rmse, rel=1e-4)
    assert expected.rmse < 0.9 * expected.without_secondary["rmse"]
    assert "both a layer and some of its fields" in findings["plugin"]["half picked"]


def test_the_plugin_predicts_at_features(findings):
    model = geokrige.fit(STATIONS, "tmax", covariates=DEM, where="elev < 2500", variogram="exponential")
    expected = model.predict(gpd.read_file(STATIONS).query("elev > 2000")).set_index("id")["prediction"]
    assert findings["plugin"]["predicted"] == pytest.approx(expected.to_dict(), abs=1e-4)


def test_the_plugin_honours_what_is_set_in_qgis_and_takes_any_field_name(findings, work):
    assert isinstance(findings["plugin"]["untidy"], dict), findings["plugin"]["untidy"]
    found = gpd.read_file(work[0] / "untidy/predicted.gpkg")
    np.testing.assert_allclose(found["prediction"], untidy_layers.expected(), atol=1e-4)
    assert found.crs.equals(untidy_layers.CRS)
    assert [set(found[name]) for name in ("geom", "geometry_", "fid")] == [{"well"}, {"round"}, {1}]


def test_the_dialog_follows_the_declarations(findings):
    shown = findings["plugin"]["parameters"]
    declared = {option.name.upper(): option.kind for group in (*FIT_GROUPS, *MAP_GROUPS) for option in group.options()}
    assert declared.keys() - shown.keys() == {"LAYER", "ENCODING", "CONTOUR_FORMAT", "SCHEDULER"}
    assert {shown[name] for name in shown.keys() & declared.keys() if declared[name].metavar == "COLUMN"} == {"field"}
    assert (shown["TREND"], shown["BLOCK"], shown["CELL_SIZE"]) == ("enum", "boolean", "string")


def test_the_plugin_is_offered_to_qgis_3_and_4(cli):
    cli("qgis-plugin", "--out", "plugin.zip")
    metadata = configparser.ConfigParser()
    with zipfile.ZipFile("plugin.zip") as archive:
        metadata.read_string(archive.read("geokrige_qgis/metadata.txt").decode())
    assert (metadata["general"]["qgisMinimumVersion"], metadata["general"]["qgisMaximumVersion"]) == ("3.22", "4.99")
    assert metadata["general"].getboolean("supportsQt6")


def test_the_plugin_cancels_and_explains(findings, work):
    found = findings["plugin"]
    assert "Cancelled" in found["cancelled"]
    assert not list(work[0].glob("cancelled/*"))
    assert "unknown unit" in found["refused"]
    assert "not found" in found["missing"]
    assert "Correct or empty that path" in found["missing"]


def test_qgis_process_finds_the_plugin(work, tool):
    folder, environment = work
    program = Path(tool("qgis_process"))
    program = next(path for path in (program.with_suffix(".bin"), program) if path.exists())
    settings = {"env": environment | {"QGIS_PLUGINPATH": str(folder / "plugins")}, "capture_output": True, "text": True}
    subprocess.run([program, "plugins", "enable", "geokrige_qgis"], check=True, **settings)
    done = subprocess.run([program, "run", "geokrige:validate", "--", f"INPUT={STATIONS}", "VALUE=tmax"], **settings)
    assert "N:\t213" in done.stdout, done.stderr


def test_the_plugin_designs_a_network_and_loads_it_styled(findings, work):
    model = geokrige.fit(STATIONS, "tmax", covariates=DEM, variogram="exponential(psill=2, range=200km)")
    found = findings["plugin"]["sites"]
    assert found["rows"] == model.design(drop=4, mask=DATA / "colorado/state.shp", cell_size="25km").index.tolist()
    assert (found["renderer"], found["labelled"]) == ("categorizedSymbol", "rank")
    red, green, _ = np.array(Image.open(work[0] / "sites.png").convert("RGB")).T
    assert np.sum((red > 200) & (green < 60)) > 50


@pytest.mark.parametrize("wide", [False, True])
def test_the_plugin_joins_readings_to_their_sites(work, tool, wide):
    folder, environment = work
    program = Path(tool("qgis_process"))
    program = next(path for path in (program.with_suffix(".bin"), program) if path.exists())
    settings = {"env": environment | {"QGIS_PLUGINPATH": str(folder / "plugins")}, "capture_output": True, "text": True}
    subprocess.run([program, "plugins", "enable", "geokrige_qgis"], **settings)
    table = network().assign(hour=6)
    readings = by_times(table, ["station"]) if wide else table[["station", "date", "hour", "z"]]
    readings.to_csv(folder / "readings.csv", index=False)
    sites_of(table).to_csv(folder / "sites.csv", index=False)
    words = [f"INPUT={folder / 'readings.csv'}", f"SITES={folder / 'sites.csv'}", "ID=station", f"VARIOGRAM={IN_TIME}"]
    words += ["WIDE=1"] if wide else ["VALUE=z", "TIME=date;hour"]
    done = subprocess.run([program, "run", "geokrige:validate", "--", *words], **settings)
    assert f"N:\t{len(table)}" in done.stdout, done.stderr
