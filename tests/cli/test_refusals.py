"""What needs no fit is refused before it, and no output replaces an input."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely
from rasterio import Affine

import geokrige
from tests.jobs.support import FIXED, make_agency, write_job
from tests.support import UTM, points, wells, write_raster


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    make_agency(folder, 1)
    wells().assign(soil=["clay", "sand"] * 40).to_file(folder / "wells.gpkg")
    far = points([[1500, 500]], head=20.0)
    far.to_file(folder / "far.gpkg")
    far.set_geometry(far.buffer(50)).to_file(folder / "far_area.gpkg")
    far.set_geometry([shapely.LineString(wells(2).get_coordinates())], crs=far.crs).to_file(folder / "line.gpkg")
    geokrige.fit(wells(), "head", variogram=FIXED, transform="log").save(folder / "model.json")
    write_raster(folder / "west.tif", np.hypot, UTM, Affine(50, 0, 500_000, 0, -50, 4_401_000), (20, 12))
    write_job(folder, transform="log", block=True)
    for copy, original in (("prediction.tif", "dem.tif"), ("realizations.tif", "dem.tif")):
        shutil.copy(folder / original, folder / copy)
    for copy, original in (("zones", "counties"), ("contours", "counties"), ("realizations", "far")):
        shutil.copy(folder / f"{original}.gpkg", folder / f"{copy}.gpkg")
    return folder


WELLS, DEM, REPLACES = "wells.gpkg --value head", "--covariate elev=dem.tif", "would replace an input"


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"map {WELLS} --discretization 4 --out o", "Add --block"),
        (f"map {WELLS} --block --transform log --out o", "not the area's mean"),
        (f"map {WELLS} --indicator 20 --exceed 1 --out o", "Drop --exceed"),
        (f"map {WELLS} --neighbors 3 --local-trend --trend linear --out o", "more than 3 samples"),
        (f"map {WELLS} --covariate e=west.tif --bounds 500610 4400000 501000 4400300 --out o", "no value of 'e'"),
        (f"predict {WELLS} --indicator 20 --exceed 1 --at far.gpkg --out o.csv", "Drop --exceed"),
        (f"predict {WELLS} --at line.gpkg --out o.csv", "not single points"),
        (f"predict {WELLS} {DEM} --at far.gpkg --out o.csv", "no value of 'elev'"),
        (f"predict {WELLS} {DEM} --at far_area.gpkg --out o.csv", "no value of 'elev'"),
        (f"predict {WELLS} --covariate soil --at far.gpkg --out o.csv", "no column 'soil'"),
        (f"validate {WELLS} --folds 81", "more than the 80 samples"),
        (f"validate {WELLS} --spatial-blocks 5km", "holds all the samples"),
        (f"validate {WELLS} {DEM} --holdout far.gpkg", "has all the covariates"),
        (f"variogram {WELLS} --method ml --plot o.doc", "picture format"),
        (f"simulate {WELLS} --indicator 20 --out o", "not a Gaussian field"),
        (f"simulate {WELLS} --neighbors 9 --local-trend --out o", "one trend"),
        (f"simulate {WELLS} --at counties.gpkg --out o", "not single points"),
        (f"simulate {WELLS} --covariate soil --out o", "cannot be mapped"),
        (f"simulate {WELLS} --zones counties.gpkg --zone-field nam --out o", "Did you mean 'NAME'"),
        (f"simulate {WELLS} --zone-field NAME --out o", "Add --zones"),
        ("map model.json --neighbors cv --block --out o", "not the area's mean"),
        ("run job.toml", "not the area's mean"),
        (f"predict {WELLS} --at far.gpkg --out far.gpkg --overwrite", REPLACES),
        (f"validate {WELLS} --holdout far.gpkg --out far.gpkg --overwrite", REPLACES),
        (f"map {WELLS} --covariate e=prediction.tif --out . --overwrite", REPLACES),
        (f"map {WELLS} --like prediction.tif --out . --overwrite", REPLACES),
        (f"map {WELLS} --mask contours.gpkg --out . --overwrite", REPLACES),
        (f"simulate {WELLS} --zones zones.gpkg --out . --overwrite", REPLACES),
        (f"simulate {WELLS} --at realizations.gpkg --out . --overwrite", REPLACES),
        ("simulate --variogram 'nugget(1)' --like realizations.tif --out . --overwrite", REPLACES),
        ("fit model.json --neighbors cv --out model.json --overwrite", REPLACES),
    ],
)
def test_it_stops_before_the_fit_and_touches_nothing(cli, files, monkeypatch, no_fit, command, words):
    monkeypatch.chdir(files)
    before = {path: path.stat().st_mtime_ns for path in Path().iterdir()}
    assert words in cli(*shlex.split(command), status=2).err.partition("Error:")[2]
    assert {path: path.stat().st_mtime_ns for path in Path().iterdir()} == before


def test_an_option_of_another_command_is_sent_there(cli):
    assert "It belongs to: predict." in cli("map", "wells.gpkg", "--total", "--out", "o", status=2).err
