"""Vector files as people have them."""

import json
import struct
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
from shapely import MultiPoint, Point, box

from geokrige.errors import InputError
from geokrige.gis.describe import describe, describe_text
from geokrige.gis.sources import source_files
from geokrige.gis.vector.layers import read_layer
from geokrige.gis.vector.samples import read_features, read_samples
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.errors.GeokrigeWarning")

XY = np.array([[500000.0, 5600000], [501000, 5600500], [500200, 5602000]])


@pytest.fixture
def wells():
    table = {"name": ["Köln", "007", "c"], "head": [1.5, 2.5, 4]}
    return gpd.GeoDataFrame(table, geometry=shapely.points(XY), crs=32632)


def read(source, **options):
    return read_samples(source, ReadOptions(**{"value": "head"} | options), Notes())


def assert_wells(samples):
    np.testing.assert_allclose(samples.xy, XY, rtol=0, atol=1e-3)
    assert samples.values.tolist() == [1.5, 2.5, 4]
    assert samples.crs.to_epsg() == 32632


def write(frame, path):
    if path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        frame.to_file(path, driver="OpenFileGDB" if path.suffix == ".gdb" else None)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def zipped(folder, archive):
    with zipfile.ZipFile(archive, "w") as opened:
        for path in contents(folder):
            opened.write(path, path.relative_to(folder.parent))
            opened.writestr(f"__MACOSX/{folder.name}/._{path.name}", "resource fork")
    return archive


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "gml", "gdb", "parquet"])
def test_formats_are_read_and_left_alone(tmp_path, wells, suffix):
    path = tmp_path / f"wells.{suffix}"
    write(wells, path)
    (tmp_path / "wells.xsd").unlink(missing_ok=True)
    before = contents(tmp_path)
    samples = read(path)
    assert_wells(samples)
    assert samples.table["name"].droplevel(1).to_dict() == {1: "Köln", 2: "007", 3: "c"}
    assert contents(tmp_path) == before


@pytest.mark.parametrize("folder", ["my wélls", "new!", "site #2", "a;b"])
def test_odd_folder_names(tmp_path, wells, folder):
    (tmp_path / "plain").mkdir()
    wells.to_file(tmp_path / "plain/wells.shp")
    assert_wells(read((tmp_path / "plain").rename(tmp_path / folder) / "wells.shp"))


@pytest.mark.parametrize("name", ["wells.shp", "wells.gdb"])
def test_zipped_in_a_folder(tmp_path, wells, name):
    (tmp_path / "data").mkdir()
    write(wells, tmp_path / "data" / name)
    assert_wells(read(zipped(tmp_path / "data", tmp_path / "wells.zip")))


def test_kml_and_kmz(tmp_path, wells):
    marks = "".join(
        f'<Placemark><ExtendedData><Data name="head"><value>{head}</value></Data></ExtendedData>'
        f"<Point><coordinates>{point.x!r},{point.y!r},0</coordinates></Point></Placemark>"
        for head, point in zip(wells["head"], wells.to_crs(4326).geometry, strict=True)
    )
    (tmp_path / "k").mkdir()
    kml = f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{marks}</Document></kml>'
    (tmp_path / "k/doc.kml").write_text(kml)
    assert_wells(read(tmp_path / "k/doc.kml"))
    assert_wells(read(zipped(tmp_path / "k", tmp_path / "wells.kmz")))


def test_shapefile_without_its_sidecars(tmp_path, wells):
    path = tmp_path / "wells.shp"
    wells.assign(head=["1,5", "2,5", " 4"]).to_file(path)
    assert sorted(file.suffix for file in source_files(path)) == [".cpg", ".dbf", ".prj", ".shp", ".shx"]
    for suffix in (".shx", ".cpg", ".prj"):
        path.with_suffix(suffix).unlink()
    with pytest.raises(InputError, match="No CRS is stated in wells.shp.* `crs`"):
        read(path)
    assert_wells(read(path, crs="EPSG:32632"))
    assert read_layer(path)["name"][1] == "Köln"
    assert len(contents(tmp_path)) == 2
    assert describe(path, ReadOptions())["layers"][0]["crs"] is None


@pytest.mark.parametrize("suffix", [".shp", ".dbf"])
def test_a_shapefile_cut_short_is_refused(tmp_path, wells, suffix):
    wells.to_file(tmp_path / "wells.shp")
    part = tmp_path / f"wells{suffix}"
    part.write_bytes(part.read_bytes()[:-10])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "wells.shp")


@pytest.mark.parametrize(
    ("codec", "text", "cpg", "option"),
    [
        ("cp932", "ひらがな", "shiftjis", None),
        ("cp1251", "Омск", "ANSI 1251", None),
        ("iso-8859-2", "Łódź", "88592", None),
        ("cp1252", "Höhe€", None, None),
        ("cp1250", "Plzeň", "UTF-8", "cp1250"),
    ],
)
def test_code_pages(tmp_path, wells, codec, text, cpg, option):
    path = tmp_path / "wells.shp"
    wells.assign(name=text).rename(columns={"head": text}).to_file(path, encoding=codec)
    path.with_suffix(".cpg").write_text(cpg) if cpg else path.with_suffix(".cpg").unlink()
    samples = read(path, value=text, encoding=option)
    assert_wells(samples)
    assert samples.table["name"][1] == text


def test_heights_as_the_value(tmp_path, wells):
    wells[["name"]].set_geometry(shapely.points(*XY.T, wells["head"]), crs=32632).to_file(tmp_path / "z.shp")
    assert_wells(read(tmp_path / "z.shp", value="Z"))


def test_measures_are_not_taken_for_heights(tmp_path, wells):
    path = tmp_path / "m.shp"
    wells.to_file(path)
    records = b"".join(struct.pack(">2i", i + 1, 14) + struct.pack("<i3d", 21, *xy, 9) for i, xy in enumerate(XY))
    head = bytearray(path.read_bytes()[:100])
    head[24:28], head[32:36] = struct.pack(">i", 50 + len(records) // 2), struct.pack("<i", 21)
    path.write_bytes(head + records)
    path.with_suffix(".shx").unlink()
    assert_wells(read(path))
    with pytest.raises(InputError, match="no column 'z'"):
        read(path, value="z")


def test_multipoints_and_missing_geometries():
    shapes = [None, MultiPoint(XY[:2]), Point(), Point(XY[2])]
    frame = gpd.GeoDataFrame({"head": [1, 2, 3, 4]}, geometry=shapes, crs=32632)
    notes = Notes()
    samples = read_samples(frame, ReadOptions(value="head"), notes)
    assert (samples.values.tolist(), samples.table.index.tolist()) == ([2, 2, 4], [1, 1, 3])
    assert notes.warnings == ["Dropped 2 rows without a position (rows 0, 2)."]
    assert read_features(frame, ReadOptions(), notes).geometry.tolist() == shapes


def test_polygons_need_centroids(wells):
    plots = wells.set_geometry(wells.buffer(10))
    with pytest.raises(InputError, match=r"3 shapes \(Polygon\).* `centroids`"):
        read(plots)
    assert_wells(read(plots, centroids=True))
    assert (plots.geom_type == "Polygon").all()


def test_any_index_and_geometry_name(wells):
    frame = wells.rename_geometry("place").astype({"head": "Float64"}).assign(geometry="text")
    frame.index = pd.MultiIndex.from_tuples([("a", 1), ("a", 1), ("b", 2)])
    assert_wells(read(frame))
    assert read(frame, where="head > 2").table.index.tolist() == [("a", 1), ("b", 2)]
    assert read_features(frame, ReadOptions(), Notes()).geometry.name == "place"


def test_many_layers(tmp_path, wells):
    path = tmp_path / "site.gpkg"
    pyogrio.write_dataframe(pd.DataFrame({"a": [1]}), path, layer="notes")
    wells.set_geometry(wells.buffer(10)).to_file(path, layer="plots")
    wells.to_file(path, layer="wells")
    assert_wells(read(path))
    assert read_layer(f"{path}|layername=plots", where="head > 2").index.tolist() == [2, 3]
    assert source_files(f"{path}|layername=plots") == (path,)
    wells.to_file(path, layer="springs")
    with pytest.raises(InputError, match="4 layers: .*springs.* `layer`"):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'wells'"):
        read(path, layer="well")
    layers = {layer["name"]: layer for layer in describe(path, ReadOptions())["layers"]}
    assert layers["notes"]["geometry_type"] is None
    assert layers["wells"]["extent"] == [500000, 5600000, 501000, 5602000]
    assert layers["wells"]["columns"][1] == {"name": "head", "type": "number", "missing": 0, "min": 1.5, "max": 4}
    assert "wells: 3 rows, Point\n  CRS: EPSG:32632" in describe_text(describe(path, ReadOptions()))


def test_data_in_memory(wells):
    assert read_layer(box(0, 0, 1, 2)).crs is None
    assert read_layer(wells.geometry).crs == wells.crs
    assert source_files(wells) == ()
    with pytest.raises(InputError, match="A list cannot be read"):
        read_layer([1, 2])


@pytest.mark.parametrize("path", ["https://example.invalid/a.gpkg", "/vsicurl/a.gpkg", "s3://bucket/a.shp"])
def test_only_local_files(path):
    with pytest.raises(InputError, match="not a local file"):
        read_layer(path)


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "zip", "xlsx", "xls", "parquet", "geojson", "kml", "what"])
def test_damaged_and_absent_files(tmp_path, suffix):
    (tmp_path / f"wells.{suffix}").write_bytes(b"not what it says")
    with pytest.raises(InputError, match=f"wells.{suffix}"):
        read_layer(tmp_path / f"wells.{suffix}")
    with pytest.raises(InputError, match=f"does not exist. Did you mean 'wells.{suffix}'"):
        read_layer(tmp_path / f"well.{suffix}")


def test_a_raster_is_described_but_is_no_layer(tmp_path):
    path = tmp_path / "dem.tif"
    grid = {"width": 3, "height": 2, "transform": rasterio.Affine(10, 0, 100, 0, 20, 500)}
    with rasterio.open(path, "w", count=1, dtype="float32", nodata=np.nan, **grid) as raster:
        raster.write(np.ones((1, 2, 3), "float32"))
    info = json.loads(json.dumps(describe(path, ReadOptions()), allow_nan=False))
    assert (info["extent"], info["cell_size"], info["crs"]) == ([100, 500, 130, 540], [10, 20], None)
    assert "3 columns and 2 rows" in describe_text(info)
    with pytest.raises(InputError, match="is a raster"):
        read_layer(path)
