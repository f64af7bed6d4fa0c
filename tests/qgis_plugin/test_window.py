"""The plugin in QGIS's real window, under Xvfb. Each test leaves screenshots in its temporary folder."""

import json
import os
import shutil
import socket
import subprocess
import zipfile
from pathlib import Path

import geopandas as gpd
import pytest
import rasterio
from pyproj import Transformer

import geokrige
from geokrige.qgis_plugin import write_plugin
from tests.support import DATA

pytestmark = [pytest.mark.xdist_group("qgis"), pytest.mark.slow]
STATIONS, RELEASED = DATA / "colorado/stations.shp", Path(__file__).parents[1] / "formats/qgis-1"
GROUP = ["tmax map", [["tmax samples", True], ["tmax contours", True], ["tmax prediction", True]]]
GROUP[1] += [["tmax std error", False]]


def start(tool, folder, scene, *, handed_on=False, **variables):
    """Open QGIS with a new profile. A zip that is ``handed_on`` does not find the Python that wrote it."""
    write_plugin(folder / "own.zip")
    with zipfile.ZipFile(folder / "own.zip") as own, zipfile.ZipFile(folder / "plugin.zip", "w") as given:
        for name in own.namelist():
            content = own.read(name)
            if handed_on and name.endswith("settings.json"):
                content = json.dumps(json.loads(content) | {"python": str(folder / "gone")})
            given.writestr(name, content)
    # Neither the welcome page's news nor the list of plugins is to be fetched.
    (settings := folder / "profiles/default/QGIS").mkdir(parents=True)
    (settings / "QGIS3.ini").write_text("[core]\nNewsFeed\\httpsfeedqgisorg\\disabled=true\n")
    environment = {"HOME": folder, "PATH": os.defpath, "LANG": "C.UTF-8", "WORK": folder, "DATA": DATA, "SCENE": scene}
    words = [tool("xvfb-run"), "-a", "-s", "-screen 0 1400x1000x24", "timeout", "1000", tool("qgis"), "--nologo"]
    words += ["--noversioncheck", "--profiles-path", folder, "--code", Path(__file__).with_name("in_window.py")]
    with (folder / "log.txt").open("w") as log:
        return subprocess.Popen(words, env=environment | variables, stdout=log, stderr=log)


def findings(qgis, folder):
    assert qgis.wait() == 0, (folder / "log.txt").read_text()
    return json.loads((folder / "findings.json").read_text())


def write_stations(folder):
    """Write the stations with keys that are not their order."""
    stations = gpd.read_file(STATIONS)
    stations = stations.assign(fid=1000 + 3 * stations.index)
    stations.to_file(folder / "stations.gpkg")
    return stations.query("elev > 1800").dropna(subset="tmax")


@pytest.fixture(scope="module")
def dialogs(tool, tmp_path_factory):
    shown = write_stations(folder := tmp_path_factory.mktemp("dialogs"))
    return findings(start(tool, folder, "dialogs"), folder), folder, shown


@pytest.fixture(scope="module")
def released(tool, tmp_path_factory):
    shutil.copytree(RELEASED, folder := tmp_path_factory.mktemp("released"), dirs_exist_ok=True)
    return findings(start(tool, folder, "released"), folder)


def test_a_map_loads_as_one_group_with_the_error_below_and_off(dialogs):
    assert dialogs[0]["legend"] == [GROUP, ["Weather stations", True]]


def test_no_value_is_chosen_for_the_user(dialogs):
    assert not any(dialogs[0][f"{command} defaults"] for command in ("map", "predict", "validate", "design"))


def test_temporary_results_load_without_a_complaint_and_the_errors_are_styled(dialogs):
    found = dialogs[0]
    assert all("not correctly generated" not in found[command] for command in ("map", "validate", "predict"))
    assert "z_score" in found["errors"]["by"]
    assert found["predicted"][:7] == ["fid", *gpd.read_file(STATIONS).columns.drop("geometry")][:7]
    assert "geokrige_row" not in found["predicted"]


def test_the_layer_and_its_filtered_samples_keep_their_names(dialogs):
    found, folder, shown = dialogs
    expected = dict(zip(shown["fid"].astype(str), shown["tmax"], strict=True))
    assert found["errors"]["rows"] == pytest.approx(expected)
    report = (folder / "map/report.html").read_text()
    assert "Weather stations" in report
    assert "input.gpkg" not in report


def test_messages_name_the_dialogs_fields(dialogs):
    assert "“Cell size”: " in dialogs[0]["mistake"]
    assert all(" --" not in dialogs[0][command] for command in ("map", "validate", "predict", "mistake"))


def test_an_extent_in_degrees_bounds_the_map(dialogs):
    with rasterio.open(dialogs[1] / "map/prediction.tif") as made:
        expected = Transformer.from_crs(4326, made.crs, always_xy=True).transform_bounds(-108, 38, -104, 40.5)
        assert tuple(made.bounds) == pytest.approx(expected, abs=made.res[0])


@pytest.mark.parametrize("command", ["map", "predict", "validate", "design"])
def test_released_names_and_values_give_the_same_flags(released, command):
    saved, found = json.loads((RELEASED / "released.json").read_text()), released[command]
    then = saved["algorithms"][command]
    assert set(then["parameters"].split()) <= set(found["parameters"])
    assert set(then["outputs"].split()) <= set(found["outputs"])
    assert found["values"] == [each for each in saved["values"] if each[0] in then["parameters"].split()]
    assert found["reopened"] == []


def test_a_released_model_runs_and_numbers_a_filtered_shapefiles_rows_as_the_file_does(released):
    model = geokrige.fit(
        STATIONS, "tmax", where="elev > 2000", transform="sqrt", variogram="exponential", work_crs="EPSG:32613"
    )
    expected = model.validate(folds=5, seed=3).residuals["prediction"]
    assert released["model"] == pytest.approx(expected.rename(str).to_dict(), rel=1e-4)


def test_what_is_picked_reaches_geokrige(released):
    given = dict(zip(released["picked"][::2], released["picked"][1::2], strict=True))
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


def test_a_set_up_that_fails_says_why_and_leaves_nothing(tool, tmp_path):
    (old := tmp_path / "old/python3").parent.mkdir()
    old.write_text("#!/bin/sh\nexit 1\n")  # as one that is too old answers
    old.chmod(0o755)
    with socket.socket() as closed:  # ours, and not listening
        closed.bind(("127.0.0.1", 0))
        pip = {"PIP_CONFIG_FILE": os.devnull, "PIP_INDEX_URL": f"http://127.0.0.1:{closed.getsockname()[1]}/simple"}
        found = findings(start(tool, tmp_path, "failures", handed_on=True, **pip), tmp_path)
    assert "not yet set up" in found["offer"][0]
    for case, words in {"no python": "Python 3.11", "cancelled": "Cancelled", "no network": "internet"}.items():
        assert words in found[case]["said"]
        assert not found[case]["left"]


@pytest.mark.skipif("GEOKRIGE_TEST_SETUP" not in os.environ, reason="downloads all libraries: set GEOKRIGE_TEST_SETUP")
def test_a_colleague_sets_up_from_the_zip_and_gets_a_map(tool, tmp_path):
    pip = {key: value for key, value in os.environ.items() if key.startswith("PIP_")}
    found = findings(start(tool, tmp_path, "colleague", handed_on=True, **pip), tmp_path)
    assert "is ready" in found["installed"]["said"]
    assert len(found["installed"]["steps"]) > 10
    assert found["afterwards"] == []
    assert found["legend"][0] == GROUP
