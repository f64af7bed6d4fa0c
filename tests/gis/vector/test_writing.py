import csv
import shutil
import sqlite3
import subprocess
from contextlib import closing

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

from geokrige.errors import InputError, OutputError
from geokrige.gis.vector.writing import check_vector_path, write_csv, write_layer
from tests.made.files import UTM, geopackage_faults

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The GeoJSON is in")


def sites(crs=UTM, **columns):
    columns = columns or {"name": ["Zürich", "東京", "c"], "prediction": [1.5, 1.25e12, -3.0]}
    points = shapely.points([(400_900, 4e6), (400_000, 4e6), (400_500.125, 4e6)])
    return gpd.GeoDataFrame(columns, geometry=points, crs=crs).set_axis([7, 7, 3])


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "fgb", "parquet"])
def test_rows_come_back_in_order(tmp_path, suffix):
    path = tmp_path / f"é 1.{suffix}"
    write_layer(sites(), path)
    read = gpd.read_parquet if suffix == "parquet" else gpd.read_file
    pd.testing.assert_frame_equal(read(path), sites().reset_index(drop=True))
    assert read(path).crs == UTM
    if suffix != "parquet":
        write_layer(sites(), path, append=True)
        assert list(read(path)["name"]) == 2 * list(sites()["name"])


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="ogrinfo is not installed")
@pytest.mark.parametrize("crs", [UTM, None])
def test_ogrinfo_has_no_complaint(tmp_path, crs):
    write_layer(sites(crs), tmp_path / "a.gpkg", layer="samples")
    for name in ("a.gpkg", "b.shp"):
        write_layer(
            sites(crs)[:0], tmp_path / name, layer="contours" if name == "a.gpkg" else None, geometry_type="LineString"
        )
        result = subprocess.run(["ogrinfo", "-al", tmp_path / name], capture_output=True, text=True, check=True)
        assert not result.stderr
        assert "Line String" in result.stdout
    assert sorted(pyogrio.list_layers(tmp_path / "a.gpkg")[:, 0]) == ["contours", "samples"]


def test_field_names_stay_apart(tmp_path):
    names = ["exceed_1000.5", "exceed_100", "exceed_1000", "größenklasse", "Name", "name", "fid", "geom"]
    frame = sites(**{name: [number] * 3 for number, name in enumerate(names)})
    for suffix in ("shp", "gpkg"):
        write_layer(frame, tmp_path / f"a.{suffix}")
        read = gpd.read_file(tmp_path / f"a.{suffix}")
        assert list(read.iloc[0, :-1]) == list(range(len(names)))
        assert read["exceed_100"][0] == 1
    assert (tmp_path / "a.cpg").read_text() == "UTF-8"


def test_geojson_never_loses_a_crs_without_a_code(tmp_path):
    frame = sites("+proj=laea +lat_0=10.5 +lon_0=20.5 +datum=WGS84")
    write_layer(frame, tmp_path / "a.geojson")
    back = gpd.read_file(tmp_path / "a.geojson").to_crs(frame.crs)
    assert back.distance(frame.geometry, align=False).max() < 0.01


def test_csv_has_the_coordinates_once(tmp_path):
    path = tmp_path / "a.csv"
    write_layer(sites(x=list("abc")), path)
    write_layer(sites(x=list("abc")), path, append=True)
    assert list(pd.read_csv(path)["x_2"]) == [400_900, 400_000, 400_500.125] * 2
    write_layer(sites(east=[400_900, 400_000, 400_500.125], north=[4e6] * 3), path)
    assert list(pd.read_csv(path)) == ["east", "north"]
    write_layer(sites().set_geometry(sites().buffer(1)), path)
    assert pd.read_csv(path)["WKT"][0].startswith("POLYGON")


def test_csv_text_never_runs_as_a_formula(tmp_path):
    cells = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "-2.5", "a\r=1", None]
    write_csv(pd.DataFrame({"=head": cells, "number": -1.5}), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        text, numbers = zip(*csv.reader(file), strict=True)
    assert text == ("'=head", "'=1+1", "'+A1", "'-2+3", "'@SUM(A1)", "' =1", "-2.5", "a\r=1", "")
    assert set(numbers[1:]) == {"-1.5"}


@pytest.mark.parametrize(("other", "text"), [(np.float32(0.1), "0.1"), (np.int64(2**60 + 1), "1152921504606846977")])
def test_csv_numbers_keep_every_digit(tmp_path, other, text):
    numbers = [0.1 + 0.2, -1e-320, 1e22, 4_400_000.125, 3.0, float("inf"), float("nan")]
    table = pd.DataFrame({"nan, m": numbers, "other": np.full(7, other)})
    for part, append in ((table[:3], False), (table[:0], True), (table[3:], True)):
        write_csv(part, tmp_path / "a.csv", append=append)
    doubles = ("0.30000000000000004", "-1e-320", "1e+22", "4400000.125", "3.0", "inf", "")
    rows = "".join(f"{double},{text}\r\n" for double in doubles)
    assert (tmp_path / "a.csv").read_bytes().decode() == f'"nan, m",other\r\n{rows}'


def test_refusals(tmp_path):
    with pytest.raises(InputError, match="Did you mean '.gpkg'"):
        check_vector_path("a.gpk")
    for suffix in ("gpkg", "csv", "parquet"):
        with pytest.raises(OutputError):
            write_layer(sites(), tmp_path / "absent" / f"a.{suffix}")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "fgb", "csv"])
@pytest.mark.parametrize("radius", [0, 1], ids=["points", "polygons"])
@pytest.mark.parametrize("append", [False, True])
def test_a_disk_that_fills_at_the_last_moment_is_an_error(tmp_path, suffix, radius, append):
    resource = pytest.importorskip("resource")
    frame = pd.concat([sites().set_geometry(sites().buffer(radius)) if radius else sites()] * 20)
    whole, cut = (tmp_path / name / f"a.{suffix}" for name in ("whole", "cut"))
    for path in (whole, cut):
        path.parent.mkdir()
        if append:
            write_layer(frame, path)
    write_layer(frame, whole, append=append)
    room = max(file.stat().st_size for file in whole.parent.iterdir()) - 20
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OutputError):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
        try:
            write_layer(frame, cut, append=append)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_geopackages_times_are_in_utc_and_in_the_standards_form(tool, tmp_path):
    plain = pd.to_datetime(["2023-01-01 12:00:00.0", None, "2023-07-01 00:00:00.25"])
    frame = sites(plain=plain, zoned=plain.tz_localize("Europe/Berlin"), day=plain.floor("D").astype("datetime64[s]"))
    for append in (False, True):
        write_layer(frame, path := tmp_path / "a.gpkg", layer='a "b', append=append)
    with closing(sqlite3.connect(path)) as database:
        assert database.execute('SELECT plain, zoned, day FROM "a ""b"').fetchall() == 2 * [
            ("2023-01-01T12:00:00.000Z", "2023-01-01T11:00:00.000Z", "2023-01-01"),
            (None, None, None),
            ("2023-07-01T00:00:00.250Z", "2023-06-30T22:00:00.250Z", "2023-07-01"),
        ]
    assert len(pyogrio.read_dataframe(path, bbox=(400_800, 3e6, 401_000, 5e6))) == 2  # by the spatial index
    assert geopackage_faults(tool, path) == ""
