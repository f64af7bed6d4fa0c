"""The plugin's dialogs and its menu in QGIS's real window.

tests/formats/qgis-1 was written by the released plugin: a saved model, its names, and the flags for its values.
"""

import json
import shutil
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from pyproj import Transformer

import geokrige
from tests.qgis_plugin.window import GROUP, STATIONS, findings, window, write_stations
from tests.support import DATA, read_raster

pytestmark = [pytest.mark.xdist_group("qgis"), pytest.mark.slow]
RELEASED, SITES, UTM = Path(__file__).parents[1] / "formats/qgis-1", DATA / "sites", "EPSG:32614"
IN_TIME = "exponential(psill=4, scale=9km) * exponential(over=time, range=3000d) + nugget(0.1) * nugget(over=time)"
#: What is typed in each of the predictions. The scene picks their layers.
TYPED = {
    "change": {"value": "head", "crs": UTM, "variogram": IN_TIME, "change": "2010-04-01 2020-04-01"},
    "along": {"value": "z", "crs": UTM, "variogram": "exponential"},
    "learn": {"value": "head", "crs": UTM, "variogram": "exponential"},
    "class": {"value": "landuse", "indicator": "W", "variogram": "exponential"},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    shutil.copytree(RELEASED, folder := tmp_path_factory.mktemp("window"), dirs_exist_ok=True)
    write_stations(folder)
    wells = pd.read_csv(SITES / "wells.csv")
    wells.loc[7, "head"] /= 10
    wells[["well", "head"]].to_csv(folder / "readings.csv", index=False)
    places = gpd.points_from_xy(wells["x"], wells["y"], crs=UTM)
    gpd.GeoDataFrame({"code": wells["well"]}, geometry=places).to_file(folder / "wells.gpkg")
    with rasterio.open(SITES / "dem.tif") as dem, rasterio.open(folder / "base.tif", "w", **dem.profile) as base:
        base.write(dem.read() - 15)
    cases = {name: {key.upper(): value for key, value in typed.items()} for name, typed in TYPED.items()}
    (folder / "cases.json").write_text(json.dumps(cases))
    return folder


@pytest.fixture(scope="module")
def found(tool, folder):
    with window(tool, folder, "dialogs released options") as qgis:
        return findings(qgis, folder)


def test_the_advanced_fields_are_in_closed_sections(found):
    assert found["open sections"] == []
    assert found["sections"]["Search"][1] == "Number of nearest samples [optional]"
    assert max(map(len, found["sections"].values())) < 12


def test_a_map_loads_as_one_group_with_the_error_below_and_off(found):
    assert found["legend"] == [GROUP, ["Weather stations", True]]


def test_a_replaced_map_takes_the_place_of_the_one_that_was_loaded(found):
    assert (found["replaced"]["groups"], found["replaced"]["cell"]) == (2, 10_000)
    assert set(np.diff(found["replaced"]["levels"])) == {2}


def test_no_value_is_chosen_for_the_user(found):
    assert not any(found[f"{command} defaults"] for command in ("map", "predict", "validate", "design"))


def test_temporary_results_load_without_a_complaint_and_the_errors_are_styled(found):
    assert all("not correctly generated" not in found[command] for command in ("map", "validate", "predict"))
    assert "z_score" in found["errors"]["by"]
    assert found["predicted"][:7] == ["fid", *gpd.read_file(STATIONS).columns.drop("geometry")][:7]
    assert "geokrige_row" not in found["predicted"]


def test_the_layer_and_its_filtered_samples_keep_their_names(found, folder, tmp_path):
    shown = write_stations(tmp_path)
    expected = dict(zip(shown["fid"].astype(str), shown["tmax"], strict=True))
    assert found["errors"]["rows"] == pytest.approx(expected)
    report = (folder / "map/report.html").read_text()
    assert "Weather stations" in report
    assert "input.gpkg" not in report


def test_messages_name_the_dialogs_fields(found):
    assert "“Cell size”: " in found["mistake"]
    assert "wrong”, as in EPSG:4326" in found["no crs"] and "or tick “The samples are on a site grid" in found["no crs"]
    assert all(" --" not in found[command] for command in ("map", "validate", "predict", "mistake"))


def test_an_extent_in_degrees_bounds_the_map(found, folder):
    with rasterio.open(folder / "map/prediction.tif") as made:
        expected = Transformer.from_crs(4326, made.crs, always_xy=True).transform_bounds(-108, 38, -104, 40.5)
        assert tuple(made.bounds) == pytest.approx(expected, abs=made.res[0])


@pytest.mark.parametrize("command", ["map", "predict", "validate", "design"])
def test_released_names_and_values_give_the_same_flags(found, command):
    saved, found = json.loads((RELEASED / "released.json").read_text()), found[f"released {command}"]
    then = saved["algorithms"][command]
    assert set(then["parameters"].split()) <= set(found["parameters"])
    assert set(then["outputs"].split()) <= set(found["outputs"])
    assert found["values"] == [each for each in saved["values"] if each[0] in then["parameters"].split()]
    assert found["reopened"] == found["faults"] == []


def test_a_released_model_runs_and_numbers_a_filtered_shapefiles_rows_as_the_file_does(found):
    model = geokrige.fit(
        STATIONS, "tmax", where="elev > 2000", transform="sqrt", variogram="exponential", work_crs="EPSG:32613"
    )
    expected = model.validate(folds=5, seed=3).residuals["prediction"]
    assert found["model faults"] == []
    assert found["model"] == pytest.approx(expected.rename(str).to_dict(), rel=1e-4)


def test_what_is_picked_reaches_geokrige(found):
    given = dict(zip(found["picked"][::2], found["picked"][1::2], strict=True))
    assert {flag: Path(word).name for flag, word in given.items()} == {
        "--out-crs": "EPSG:32613",
        "--work-crs": "sphere",
        "--outputs": "prediction,figure",
        "--sectors": "4",
        "--contour-interval": "0.25",
        "--below": "dem.tif",
        "--overlay": "State line.gpkg",
        "--known": "State line.gpkg=0",
    }


def test_a_depth_to_water_from_picked_layers_is_that_of_the_library(found, folder):
    dem = SITES / "dem.tif"
    given = {"sites": folder / "wells.gpkg", "id": "well=code", "screen": True}
    given |= {"variogram": "nugget(0.1) + exponential(psill=25, scale=3km)"}
    given |= {"known": {SITES / "stream.geojson": dem}, "floor": folder / "base.tif", "ceiling": dem}
    model = geokrige.fit(folder / "readings.csv", "head", **given)
    geokrige.make_map(model, folder / "expected", below=dem, like=dem, outputs="prediction")
    made, expected = (read_raster(folder / name / "prediction.tif")[0] for name in ("depth", "expected"))
    np.testing.assert_allclose(made, expected, atol=1e-4)
    assert gpd.read_file(folder / "depth/contours.gpkg", layer="screened")["id"].tolist() == ["MW-8"]
    assert found["depth legend"][1][0] == ["head below dem screened", True]
    assert "Depth &amp; &lt;water&gt;" in (folder / "depth/report.html").read_text()
    assert (folder / "depth/map.pdf").is_file()


@pytest.mark.parametrize("case", TYPED)
def test_predictions_from_picked_layers_are_those_of_the_library(found, folder, case):
    wells, soil = folder / "wells.gpkg", DATA / "meuse/samples.shp"
    source, picked, targets, asked = {
        "change": (DATA / "aquifer/heads.csv", {"time": "date"}, SITES / "districts.geojson", {"total": True}),
        "along": (SITES / "sections.csv", {"along": SITES / "centre.geojson"}, wells, {"above": folder / "base.tif"}),
        "learn": (SITES / "wells.csv", {"learn_from": SITES / "dem.tif"}, wells, {}),
        "class": (soil, {}, soil, {}),
    }[case]
    typed = dict(TYPED[case])
    asked |= {"change": typed.pop("change").split()} if case == "change" else {}
    expected = geokrige.fit(source, **typed, **picked).predict(targets, **asked)
    assert "Execution completed" in found[case], found[case]
    column = "total" if case == "change" else "prediction"
    assert expected[column].notna().any()
    np.testing.assert_allclose(gpd.read_file(folder / f"{case}.gpkg")[column], expected[column], 1e-4, 1e-6)


def test_the_menu_opens_a_layer_in_the_page_and_loads_its_map(tool, tmp_path):
    browsers, chromium = pytest.importorskip("playwright.sync_api"), tool("chromium")
    shown, address = write_stations(tmp_path), tmp_path / "address.txt"
    with window(tool, tmp_path, "explore") as qgis, browsers.sync_playwright() as playwright:
        while not address.exists():
            assert qgis.poll() is None, (tmp_path / "log.txt").read_text()
            time.sleep(0.1)
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_default_timeout(300_000)
        page.goto(address.read_text())
        value = page.locator(".value select")
        value.select_option("tmax")
        assert "geokrige_row" not in value.locator("option").all_inner_texts()
        page.locator(".command pre", has_text="tmax").wait_for()
        page.screenshot(path=tmp_path / "page.png", full_page=True)
        page.get_by_role("button", name="Write the map").click()
        found = findings(qgis, tmp_path)
    assert "Select the layer" in found["no layer"][0]
    assert found["legend"] == found["again"] == [GROUP, ["Weather stations", True]]
    assert (found["layers"], found["running"], found["status"]) == (5, False, 0)
    samples = gpd.read_file(tmp_path / "Weather stations map/contours.gpkg", layer="samples")
    assert samples["row"].astype(int).tolist() == shown["fid"].tolist()
