"""QGIS's time slider on a map's layers, and the plugin with a time.

GEOKRIGE_QGIS_PYTHON names the Python of another QGIS than the system's.
"""

import json
import os
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from matplotlib import colormaps
from PIL import Image

import geokrige
from geokrige.qgis_plugin import write_plugin
from tests.made.stations import VARIOGRAM, readings
from tests.support import ORIGIN, points

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slider")]
TABLE = readings(16, 8)
DAYS, HOURS = ["2020-01-03", "2020-01-10", "2020-01-17"], ["2020-01-02T23:00:00", "2020-01-03T00:00:00"]
MAPS = {"days": (DAYS, "gpkg"), "shapes": (DAYS, "shp"), "hours": (HOURS, "gpkg"), "hourly shapes": (HOURS, "shp")}


@pytest.fixture(scope="module")
def work(tool, tmp_path_factory):
    other, folder = os.environ.get("GEOKRIGE_QGIS_PYTHON"), tmp_path_factory.mktemp("slider")
    dates = pd.to_datetime(TABLE["t"], unit="D", origin="2020-01-01")
    layer = points(TABLE[["x", "y"]], v=TABLE["v"], t=TABLE["t"], date=dates)
    layer.to_file(folder / "heads.gpkg")
    variogram, frames = VARIOGRAM.replace("scale=4)", "scale=4d)"), {}
    area = {"bounds": (*ORIGIN, *ORIGIN + 1000), "cell_size": 50, "outputs": "prediction,contours"}
    model = geokrige.fit(layer, "v", time="date", variogram=variogram)
    for name, (times, kind) in MAPS.items():
        geokrige.make_map(model, folder / name, times=times, contour_format=kind, **area)
        starts = pd.to_datetime(times)
        frames[name] = [[each.isoformat(), (each + (starts[1] - starts[0])).isoformat()] for each in starts]
    deep = geokrige.fit(layer, "v", depth="t", variogram=VARIOGRAM.replace("time", "depth"))
    geokrige.make_map(deep, folder / "depth", depths=[0.1, 5], **area)
    parameters = {"TIME": "date", "TIMES": ",".join(DAYS), "CHANGE": " ".join(DAYS[:2]), "VARIOGRAM": variogram}
    parameters |= {"CELL_SIZE": "50", "BOUNDS": " ".join(map(str, area["bounds"]))}
    for name, content in (("frames", frames), ("parameters", parameters)):
        (folder / f"{name}.json").write_text(json.dumps(content))
    write_plugin(folder / "plugin.zip")
    zipfile.ZipFile(folder / "plugin.zip").extractall(folder / "plugins")
    environment = {
        **(os.environ if other else {"PATH": os.defpath}),
        "QT_QPA_PLATFORM": "offscreen",
        "HOME": str(folder),
    }
    script = [other or Path(tool("qgis")).with_name("python3"), Path(__file__).with_name("slider_in_qgis.py"), folder]
    # Far from UTC, a time that QGIS took for local would fall in another frame.
    done = subprocess.run(
        script, env=environment | {"TZ": "America/Denver"}, capture_output=True, text=True, timeout=280
    )
    assert done.returncode == 0, done.stderr
    return folder, json.loads((folder / "findings.json").read_text())


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("layer", ["contours", "bands"])
def test_the_slider_shows_the_contours_of_one_time(work, name, layer):
    assert [[each[:19] for each in frame] for frame in work[1][f"{name} {layer}"]] == [[time] for time in MAPS[name][0]]


def test_the_slider_shows_the_samples_within_its_frame(work):
    assert [each[:10] for each in work[1]["days samples"][1]] == [f"2020-01-{day}" for day in range(10, 17)]
    for name in ("hours", "hourly shapes"):
        assert [[each[:13] for each in frame] for frame in work[1][f"{name} samples"]] == [[], ["2020-01-03T00"]]


@pytest.mark.parametrize("name", ["days", "hours"])
def test_the_slider_steps_through_the_bands_where_qgis_can(work, name):
    folder, findings = work
    with rasterio.open(folder / name / "prediction.tif") as raster:
        values = raster.read()
    colours = 255 * colormaps["viridis"](0.1 + 0.9 * (values - values.min()) / np.ptp(values))[..., :3]
    for frame in range(len(values)):
        image = np.array(Image.open(folder / f"{name} raster {frame}.png").convert("RGB"))[10::20, 10::20]
        differences = np.abs(image - colours).mean(axis=(1, 2, 3))
        assert differences.min() < 2
        assert np.argmin(differences) == (frame if findings["version"] >= 33800 else 0)


def test_of_several_depths_the_first_is_ticked(work):
    assert work[1]["depth contours"] == work[1]["depth bands"] == [0.1]


def test_the_plugin_maps_times_and_their_change(work):
    folder, found = work[0], work[1]["plugin"]
    with rasterio.open(folder / "days/prediction.tif") as raster, rasterio.open(found["results"]["CHANGE"]) as change:
        np.testing.assert_allclose(change.read(1), raster.read(2) - raster.read(1), atol=1e-5)
    assert (found["temporal"]["v contours"], found["temporal"]["v change"]) == (True, False)
    assert found["predicted"] == 3 * len(TABLE)
