"""Names and folders that GDAL or pyogrio would read a meaning into, and files that must not be replaced."""

import os
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely

import geokrige
from geokrige.errors import InputError, OutputError
from geokrige.gis.vector.layers import read_layer
from geokrige.gis.vector.writing import check_vector_path, write_layer
from geokrige.runtime.staging import check_outputs, staged, staged_file
from tests.made.files import UTM, north_up, write_raster

posix = pytest.mark.skipif(os.name != "posix", reason="other systems refuse such names")
FIT = ("--value", "z", "--variogram", "exponential(psill=1, scale=300)")


def wells():
    rng = np.random.default_rng(5)
    points = shapely.points(rng.uniform(0, 1000, (12, 2)) + np.array([500_000, 4e6]))
    return gpd.GeoDataFrame({"z": rng.normal(size=12)}, geometry=points, crs=UTM)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@posix
@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".SHP", ".FGB", ".GeoJSON"])
def test_any_name_is_written_and_read_as_it_stands(tmp_path, suffix):
    for i, name in enumerate(["UP", "v2!wells", "a;b", "new!/a", "gpkg_out", "(1) a.zip!#%20?"]):
        (path := tmp_path / str(i) / (name + suffix)).parent.mkdir(parents=True)
        write_layer(wells(), path)
        write_layer(wells(), path, append=True)
        assert list(read_layer(path)["z"]) == pytest.approx(2 * list(wells()["z"]))
        assert path.name in os.listdir(path.parent)  # noqa: PTH208
        assert {file.stem for file in path.parent.iterdir()} == {path.stem}


def test_a_name_with_a_bang_leaves_the_input_alone(cli, tmp_path):
    wells().to_file("wells.shp")
    before = contents(tmp_path)
    cli("predict", "wells.shp", *FIT, "--at", "wells.shp", "--out", "v2!wells.shp")
    assert {name: data for name, data in contents(tmp_path).items() if not name.startswith("v2!")} == before
    assert list(read_layer("v2!wells.shp")["prediction"]) == pytest.approx(list(wells()["z"]))


def test_a_map_from_and_into_such_a_folder_without_links(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("A required privilege is not held by the client")

    monkeypatch.setattr(Path, "symlink_to", refuse)
    (folder := tmp_path / "new!;#1").mkdir()
    write_layer(wells(), folder / "a;b.gpkg")
    dem = write_raster(tmp_path / "a.tif", np.arange(16.0).reshape(4, 4), north_up(500_000, 4_001_000, 250))
    options = {"covariates": {"dem": dem.rename(folder / "d!e;m.tif")}, "variogram": FIT[-1], "cell_size": 100}
    geokrige.make_map(folder / "a;b.gpkg", folder / "map!", value="z", outputs="prediction,contours", **options)
    assert len(read_layer(folder / "map!" / "contours.gpkg", layer="samples")) == 12
    assert not list(folder.rglob(".*"))


def test_names_that_cannot_be_written_are_refused_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp!"))
    for name, words in {"a.Shp": "End the name in .shp", "é" * 125 + ".gpkg": "Shorten", "a!.shp": "TMPDIR"}.items():
        with pytest.raises(InputError, match=words):
            check_vector_path(name)
    monkeypatch.setattr(sys, "platform", "win32")
    for folder, name in (("maps", "a?.csv"), ("maps", "nul.gpkg"), ("12:30", "a.csv")):
        with pytest.raises(InputError, match="Windows does not allow"):
            check_outputs(tmp_path / folder, [name], overwrite=True)


@posix
@pytest.mark.parametrize("out", ["wells.SHP", "link/wells.shp", "new/../wells.shp", "twin.shp"])
def test_no_spelling_of_an_input_replaces_it(cli, tmp_path, out):
    wells().to_file("wells.shp")
    Path("link").symlink_to(tmp_path)
    Path("twin.dbf").hardlink_to("wells.dbf")
    before = contents(tmp_path)
    run = cli("predict", "wells.shp", *FIT, "--at", "wells.shp", "--overwrite", "--out", out, status=2)
    assert "would replace an input" in run.err
    assert "Variogram" not in run.err
    assert contents(tmp_path) == before


def test_a_file_that_was_not_announced_cannot_replace_an_input(tmp_path):
    (source := tmp_path / "notes.txt").write_text("mine")
    staging = staged(tmp_path, ["a.tif"], overwrite=True, inputs=[source])
    with pytest.raises(InputError, match="would replace an input"), staging as new:
        (new / "notes.txt").write_text("new")
    assert source.read_text() == "mine"


def test_a_shapefile_in_capitals_replaces_all_parts_of_the_old_one(tmp_path):
    wells()[:3].to_file(tmp_path / "UP.shp")
    with staged_file(tmp_path / "UP.SHP", overwrite=True) as path:
        write_layer(wells(), path)
    assert set(contents(tmp_path)) == {"UP.SHP", "UP.SHX", "UP.DBF", "UP.PRJ", "UP.CPG"}
    assert len(gpd.read_file(tmp_path / "UP.SHP")) == 12


@pytest.mark.parametrize("held", ["prediction.tif", "contours.gpkg", "contours.gpkg-wal"])
def test_an_output_that_is_open_elsewhere_is_found_before_the_samples_are_read(tmp_path, monkeypatch, held):
    rename = Path.rename

    def as_on_windows(source, target):
        if source.name == held:
            raise PermissionError(13, "The process cannot access the file because it is being used by another process")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", as_on_windows)
    (tmp_path / held).write_text("old")
    with pytest.raises(OutputError, match=f"{held} cannot be replaced: it is open in another program.*Close it"):
        geokrige.make_map("absent.gpkg", tmp_path, value="z", overwrite=True)
    assert contents(tmp_path) == {held: b"old"}


def test_staging_adds_twelve_characters_to_a_path(tmp_path):
    with staged_file(tmp_path / "a.csv", overwrite=False) as path:
        path.touch()
        assert max(len(str(each)) for each in tmp_path.rglob("*")) <= len(str(tmp_path / "a.csv")) + 12
