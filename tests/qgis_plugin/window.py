"""Opening QGIS's real window under Xvfb. Each scene leaves screenshots in its temporary folder."""

import json
import os
import signal
import subprocess
import zipfile
from contextlib import contextmanager, suppress
from pathlib import Path

import geopandas as gpd

from geokrige.qgis_plugin import write_plugin
from tests.support import DATA

STATIONS = DATA / "colorado/stations.shp"
GROUP = [
    "tmax map",
    [["tmax samples", True], ["tmax contours", True], ["tmax prediction", True], ["tmax std error", False]],
]


@contextmanager
def window(tool, folder, scenes, *, handed_on=False, **variables):
    """Open QGIS with a new profile. A zip that is ``handed_on`` does not find the geokrige that wrote it."""
    write_plugin(folder / "own.zip")
    with zipfile.ZipFile(folder / "own.zip") as own, zipfile.ZipFile(folder / "plugin.zip", "w") as given:
        for name in own.namelist():
            content = own.read(name)
            if handed_on and name.endswith("settings.json"):
                content = json.dumps(json.loads(content) | {"package": str(folder / "gone")})
            given.writestr(name, content)
    # The welcome page's news is not to be fetched.
    (settings := folder / "profiles/default/QGIS").mkdir(parents=True)
    (settings / "QGIS3.ini").write_text(
        "[core]\nNewsFeed\\httpsfeedqgisorg\\disabled=true\n[app]\nnews-feed\\items\\httpsfeedqgisorg\\disabled=true\n"
    )
    here = Path(__file__).parent
    environment = {"HOME": folder, "PATH": os.defpath, "LANG": "C.UTF-8", "OPENBLAS_NUM_THREADS": "1"}
    environment |= {"WORK": folder, "DATA": DATA, "TESTS": here, "SCENES": scenes}
    words = [tool("xvfb-run"), "-a", "-s", "-screen 0 1400x1000x24", tool("qgis"), "--nologo", "--noversioncheck"]
    words += ["--profiles-path", folder, "--code", here / "in_window.py"]
    with (folder / "log.txt").open("w") as log:
        qgis = subprocess.Popen(words, env=environment | variables, stdout=log, stderr=log, start_new_session=True)
    try:
        yield qgis
    finally:
        with suppress(ProcessLookupError):
            os.killpg(qgis.pid, signal.SIGTERM)
        qgis.wait()


def findings(qgis, folder):
    assert qgis.wait(1800) == 0, (folder / "log.txt").read_text()
    return json.loads((folder / "findings.json").read_text())


def write_stations(folder):
    """Write the stations with keys that are not their order, and return those that the scenes use."""
    stations = gpd.read_file(STATIONS)
    stations = stations.assign(fid=1000 + 3 * stations.index)
    stations.to_file(folder / "stations.gpkg")
    return stations.query("elev > 1800").dropna(subset="tmax")
