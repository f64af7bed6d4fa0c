"""The wheel holds all that the package needs."""

import os
import subprocess
import sys
import zipfile

from hatchling.builders.wheel import WheelBuilder

from tests.support import DATA, ROOT


def test_the_wheel_is_pure_and_makes_the_colorado_map_outside_the_checkout(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    assert wheel.endswith("py3-none-any.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    script = f"import geokrige.cli as cli; assert cli.__file__.startswith({str(tmp_path)!r}); cli.start()"
    data = DATA / "colorado"
    options = [
        "--value",
        "tmax",
        "--covariate",
        f"elev={data / 'dem.tif'}",
        "--mask",
        data / "state.shp",
        "--out",
        "map",
    ]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run(
        [sys.executable, "-c", script, "map", data / "stations.shp", *options],
        cwd=tmp_path,
        env=environment,
        check=True,
    )
    rasters = {f"{name}.{suffix}" for name in ("prediction", "std_error") for suffix in ("tif", "qml")}
    assert {path.name for path in (tmp_path / "map").iterdir()} == {
        "contours.gpkg",
        "model.json",
        "report.html",
        *rasters,
    }
