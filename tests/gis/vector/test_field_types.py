import datetime as dt
import json
import threading
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from pyproj import CRS

from geokrige.errors import GeokrigeWarning
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.vector.layers import read_layer
from geokrige.gis.vector.writing import write_layer
from tests.made.files import UTM

POINTS = shapely.points([(500_000, 4e6), (500_100, 4e6), (500_000, 4_000_200)])
LONG = 2**53 + 1
CELLS = {
    "count": [3, None, 5],
    "serial": [LONG, None, 7],
    "dry": [True, None, False],
    "day": ["2023-03-24", None, "1999-12-31"],
    "depth": [1.0, None, 2.0],
    "z": [1.5, 2.5, 0.5],
}


def write_targets(path):
    """Write each field with the type that a GIS would give it, through pyogrio's plain arrays."""
    kinds = ["int32", "int64", "bool", "datetime64[D]", "float64", "float64"]
    arrays = [np.array([c or 0 for c in cells], kind) for cells, kind in zip(CELLS.values(), kinds, strict=True)]
    masks = [pd.isna(cells) for cells in CELLS.values()]
    pyogrio.raw.write(str(path), shapely.to_wkb(POINTS), arrays, list(CELLS), masks, geometry_type="Point", crs=UTM.srs)


@pytest.mark.parametrize(("given", "out"), [("gpkg", "gpkg"), ("shp", "shp"), ("geojson", "gpkg"), ("gpkg", "geojson")])
def test_predict_keeps_the_types_of_the_targets_fields(cli, given, out):
    write_targets(at := f"at.{given}")
    cli("predict", at, "--value", "z", "--variogram", "nugget(1)", "--at", at, "--out", f"out.{out}")
    assert list(pyogrio.read_info(f"out.{out}")["dtypes"][:6]) == list(pyogrio.read_info(at)["dtypes"])
    found = pyogrio.read_dataframe(f"out.{out}", where="serial IS NOT NULL")
    assert found[["count", "serial", "dry"]].to_numpy(object).tolist() == [[3, LONG, True], [5, 7, False]]
    assert list(found["day"].astype(str)) == ["2023-03-24", "1999-12-31"]
    assert pyogrio.read_dataframe(f"out.{out}").iloc[1, :5].isna().all()


def test_whole_numbers_and_dates_reach_a_csv_as_they_were(tmp_path):
    write_targets(tmp_path / "at.shp")
    write_layer(read_layer(tmp_path / "at.shp"), tmp_path / "a.csv")
    first, second = (tmp_path / "a.csv").read_text().splitlines()[1:3]
    assert first.startswith(f"3,{LONG},True,2023-03-24,1.0,")
    assert second.startswith(",,,,,2.5")


def test_a_gap_in_a_table_or_parquet_file_leaves_whole_numbers_whole(cli, tmp_path):
    (tmp_path / "a.csv").write_text("x,y,z,count\n0,0,1.5,3\n9,0,2.5,\n0,9,2,5\n")
    cli(
        "predict",
        "a.csv",
        "--value",
        "z",
        "--crs",
        "local",
        "--variogram",
        "nugget(1)",
        "--at",
        "a.csv",
        "--out",
        "b.csv",
    )
    assert [line.split(",")[3] for line in (tmp_path / "b.csv").read_text().splitlines()] == ["count", "3", "", "5"]
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    parquet.write_table(pyarrow.table({"x": [0, 1], "y": [0, 1], "n": [3, None], "f": [3.0, None]}), "a.parquet")
    assert [dtype.kind for dtype in read_layer("a.parquet").dtypes[["n", "f"]]] == ["i", "f"]


def test_a_shapefiles_dates_and_booleans_name_the_classes_that_saved_models_and_jobs_have(tmp_path):
    write_targets(tmp_path / "at.shp")
    table = read_layer(tmp_path / "at.shp")
    assert Labelled.of(table["day"]).labels[0] == "2023-03-24 00:00:00"
    assert list(Labelled.of(table["dry"]).positions(["0", "1"])) == [1, -1, 0]


def test_times_keep_their_zones(tmp_path):
    berlin = pd.to_datetime(["2023-01-01 12:00", None, "2023-07-01 12:00"]).tz_localize("Europe/Berlin")
    mixed = [dt.datetime.fromisoformat("2023-01-01T12:00-03:30"), None, dt.datetime.fromisoformat("2023-01-01T12:00")]
    write_layer(gpd.GeoDataFrame({"a": berlin, "b": mixed}, geometry=POINTS, crs=UTM), path := tmp_path / "a.geojson")
    assert [list(feature["properties"].values()) for feature in json.loads(path.read_text())["features"]] == [
        ["2023-01-01T12:00:00+01:00", "2023-01-01T12:00:00-03:30"],
        [None, None],
        ["2023-07-01T12:00:00+02:00", "2023-01-01T12:00:00"],
    ]


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "fgb", "geojson"])
@pytest.mark.parametrize("shift", ["", "+towgs84=-87,-98,-121"])
def test_a_file_keeps_a_datum_shift_and_invents_none(tmp_path, suffix, shift):
    frame = gpd.GeoDataFrame(geometry=POINTS, crs=CRS(f"+proj=utm +zone=33 +ellps=intl {shift}"))
    write_layer(frame, tmp_path / f"a.{suffix}")
    found = gpd.read_file(tmp_path / f"a.{suffix}").to_crs(4326).get_coordinates().to_numpy()
    assert found == pytest.approx(frame.to_crs(4326).get_coordinates().to_numpy(), abs=1e-6)


def test_geojson_that_a_web_map_cannot_read_says_so(tmp_path):
    frame = gpd.GeoDataFrame(geometry=POINTS, crs=UTM)
    with pytest.warns(GeokrigeWarning, match="EPSG:32613.*web maps.*out_crs='EPSG:4326'"):
        write_layer(frame, tmp_path / "a.geojson")
    with warnings.catch_warnings(action="error"):
        write_layer(frame.to_crs(4326), tmp_path / "b.geojson")


@pytest.mark.parametrize("suffix", ["shp", "gpkg"])
def test_a_local_grid_is_written_quietly_whatever_other_threads_do_to_the_filters(tmp_path, monkeypatch, suffix):
    write = pyogrio.raw.write

    def interrupted(*arguments, **keywords):
        (other := threading.Thread(target=warnings.simplefilter, args=["error"])).start()
        other.join()
        write(*arguments, **keywords)

    monkeypatch.setattr(pyogrio.raw, "write", interrupted)
    write_layer(gpd.GeoDataFrame(geometry=POINTS), tmp_path / f"a.{suffix}")
    assert gpd.read_file(tmp_path / f"a.{suffix}").crs is None
