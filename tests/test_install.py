"""The wheel and the source package hold all that the package needs, and no one else's data."""

import os
import subprocess
import sys
import tarfile
import zipfile
from pathlib import PurePosixPath

from hatchling.builders.sdist import SdistBuilder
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


def test_the_source_package_has_only_the_code_and_builds_the_same_wheel(tmp_path):
    (source,) = SdistBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with tarfile.open(source) as archive:
        paths = [PurePosixPath(name) for name in archive.getnames()]
        for path in paths:
            (file := tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(archive.extractfile(str(path)).read())
    assert {path.parts[1] for path in paths} <= {"geokrige", "README.md", "pyproject.toml", "PKG-INFO", ".gitignore"}
    kinds = {".py", ".typed", ".html", ".css", ".qml", ".xml"}
    assert {path.suffix for path in paths if path.parts[1] == "geokrige"} <= kinds
    wheels = (
        next(WheelBuilder(str(root)).build(directory=str(tmp_path))) for root in (ROOT, tmp_path / paths[0].parts[0])
    )
    direct, rebuilt = (zipfile.ZipFile(wheel).namelist() for wheel in wheels)
    assert direct == rebuilt
