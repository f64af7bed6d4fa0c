"""Each layout that the field hands out gives the samples of the plain table, or an error that names the fix."""

import bz2
import gzip
import json
import lzma
import tracemalloc
import zipfile
from datetime import datetime

import openpyxl
import pytest
import xlwt

from geokrige.errors import InputError
from geokrige.gis import compression
from geokrige.gis.describe import describe
from geokrige.gis.vector.layers import read_layer
from geokrige.gis.vector.samples import read_samples
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

ROWS = [("Mill Lane 1", 9.5, 50.25, 11.5), ("Old Town West", 9.75, 50.5, -3.25), ("Ash", 10.125, 50.75, 120.0)]
NAMES = ("station", "lon", "lat", "z")
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]


def lines(pattern, rows=ROWS):
    return "".join(pattern.format(*row) + "\n" for row in rows)


CSV = lines("{},{},{},{}", [NAMES, *ROWS])
ALIGNED = lines("{:<14} {:>7} {:>6} {:>7}")
RDB = "# Levels, by site\n#  lon -- lat\nstation\tdec_long_va\tdec_lat_va\tz\n50s\t16s\t16s\t8n\n"
GPX = '<?xml version="1.0"?><gpx version="1.1" creator="a" xmlns="http://www.topografix.com/GPX/1/1">{}</gpx>'
WAYPOINTS = lines('<wpt lon="{1}" lat="{2}"><ele>{3}</ele><name>{0}</name></wpt>')
TRACK = "<trk><trkseg>" + WAYPOINTS.replace("wpt", "trkpt") + "</trkseg></trk>"


@pytest.fixture
def read(tmp_path):
    def read(name, content=None, **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        options = {"value": "z", "crs": "local"} | options
        return read_samples(tmp_path / name, ReadOptions(**options), Notes())

    return read


def assert_plain(samples):
    assert samples.xy.tolist() == [[9.5, 50.25], [9.75, 50.5], [10.125, 50.75]]
    assert samples.values.tolist() == [11.5, -3.25, 120]


LAYOUTS = {
    "a.csv.gz": gzip.compress(CSV.encode()),
    "a.CSV.XZ": lzma.compress(CSV.encode("utf-16")),
    "a.bz2": bz2.compress(CSV.encode()),
    "packed.csv": gzip.compress(CSV.encode()),
    "unpacked.csv.gz": CSV,
    "a.json.gz": gzip.compress(json.dumps(RECORDS).encode()),
    "text.xls": CSV.replace(",", "\t"),
    "gslib.dat": "Spring survey, x y and z\n3\nlon\nlat\nz\n" + lines(" {1}  {2}\t{3}"),
    "units.gslib": "\n3 10 10 1\nXlocation    m\nYlocation    m\nz       mg/kg\n" + lines("{1}, {2}, {3}"),
    "a.rdb": RDB + lines('"{}\t{}\t{}\t{}'),
    "two sites.txt": RDB + lines("{}\t{}\t{}\t{}", ROWS[:1]) + RDB + lines("{}\t{}\t{}\t{}", ROWS[1:]),
    "ruled.txt": "station        lon     lat    z\n-------------- ------- ------ -------\n"
    + ALIGNED
    + "\n(3 rows affected)",
    "one rule.txt": "Spring survey\n\nStation name       lon    lat       z\n" + "=" * 37 + "\n" + ALIGNED + "=" * 37,
    "units.prn": "station            lon    lat       z\n                   deg    deg    mg/l\n" + ALIGNED,
    "footnote.txt": "station            lon    lat       z\n" + ALIGNED + "Taken from the 2023 report on page 12 of it",
    "same words.txt": "well       lon     lat    z\n" + lines("Well 1 a   {1:<7} {2:<6} {3}"),
    "equal counts.txt": "well       lon     lat    z       soil type\n" + lines("Well 1     {1:<7} {2:<6} {3:<7} clay"),
    "set right.txt": "    lon    lat        soil       z\n" + lines("{1:>7} {2:>6}  sandy loam {3:>7}"),
    "no-break spaces.txt": ("station            lon    lat       z\n" + ALIGNED).replace(" ", "\xa0"),
    "loose header.txt": "station lon lat z\n------- --- --- -\n" + ALIGNED,
    "empty cells.txt": "note  lon     lat    depth  z\n" + lines("      {1:<7} {2:<6}        {3}"),
    "out of line.txt": "station  lon  lat  z\n" + lines("{}  {}  {}  {}"),
    "psql.txt": " station | lon | lat | z\n---------+-----+-----+---\n" + lines(" {} | {} | {} | {}"),
    "list.json": json.dumps(RECORDS),
    "key.json": json.dumps({"notes": [{"text": "a"}], "result": {"features": RECORDS}}).encode("utf-8-sig"),
    "columns.json": json.dumps({"data": {name: [record[name] for record in RECORDS] for name in NAMES}}),
    "identifiers.json": json.dumps({record["station"]: record for record in RECORDS}),
    "lines.jsonl": "\n".join(map(json.dumps, RECORDS)),
    "text.json": json.dumps([{key: str(cell) for key, cell in record.items()} for record in RECORDS]),
    "nested.json": json.dumps([{"z": z, "place": {"latitude": y, "longitude": x}} for _, x, y, z in ROWS]),
    "points.json": json.dumps([{"z": z, "at": {"type": "Point", "coordinates": [x, y]}} for _, x, y, z in ROWS]),
    "waypoints.gpx": GPX.format(WAYPOINTS),
    "track.gpx": GPX.format(TRACK),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(read, name):
    assert_plain(read(name, LAYOUTS[name]))


@pytest.mark.parametrize("name", ["ruled.txt", "one rule.txt", "out of line.txt", "key.json", "two sites.txt"])
def test_names_stay_whole(read, name):
    assert read(name, LAYOUTS[name]).table.iloc[:, 0].tolist() == [row[0] for row in ROWS]


def test_aligned_names_with_spaces_can_be_chosen(read):
    text = "Grid A  Grid B  Water level\n" + lines("{1:>6}  {2:>6}  {3:>11}")
    assert_plain(read("a.txt", text, x="Grid A", y="Grid B", value="water level"))


def test_a_table_that_starts_with_a_count_is_not_gslib(read):
    assert_plain(read("a.txt", "id lon lat z\n" + lines("2 {1} {2} {3}")))


def test_geojson_named_json_keeps_its_crs(read):
    features = [
        {"geometry": {"coordinates": [x, y], "type": "Point"}, "properties": {"z": z}, "type": "Feature"}
        for _, x, y, z in ROWS
    ]
    samples = read("a.json", json.dumps({"features": features, "type": "FeatureCollection"}), crs=None)
    assert samples.source_crs.to_epsg() == 4326
    assert samples.values.tolist() == [11.5, -3.25, 120]


def test_records_are_not_taken_for_a_saved_model(cli, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps({"format_version": 2, "rows": RECORDS}))
    assert json.loads(cli("info", "a.json", "--json").out)["layers"][0]["extent"] == [9.5, 50.25, 10.125, 50.75]


def test_a_track_is_a_line_where_a_layer_of_shapes_is_wanted(tmp_path):
    (tmp_path / "a.gpx").write_text(GPX.format(TRACK))
    assert read_layer(tmp_path / "a.gpx").total_bounds.tolist() == [9.5, 50.25, 10.125, 50.75]
    assert len(read_layer(tmp_path / "a.gpx")) == 1


def test_old_workbooks(read, tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("About").write(0, 0, "Made up")
    sheet = book.add_sheet("Data")
    sheet.write(0, 0, "Spring survey")
    for i, row in enumerate([(*NAMES, "well"), *((*row, 17) for row in ROWS), ("Elm", 9.0, 50.0)], 2):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
        sheet.write(i, 5, "date" if i == 2 else datetime(2023, 3, i), xlwt.easyxf(num_format_str="DD/MM/YY"))
    sheet.row(6).set_cell_error(3, "#DIV/0!")
    book.save(tmp_path / "a.xls")
    samples = read("a.xls")
    assert_plain(samples)
    assert samples.table["date"].tolist() == ["2023-03-03", "2023-03-04", "2023-03-05"]
    assert [layer["name"] for layer in describe(tmp_path / "a.xls", ReadOptions())["layers"]] == ["About", "Data"]


def test_a_new_workbook_under_the_old_suffix(read, tmp_path):
    book = openpyxl.Workbook()
    for row in (NAMES, *ROWS):
        book.active.append(row)
    book.save(tmp_path / "a.xls")
    assert_plain(read("a.xls"))


def test_a_compressed_table_in_a_zip(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv.gz", LAYOUTS["a.csv.gz"])
    assert_plain(read("a.zip"))


@pytest.mark.parametrize(("compress", "megabytes"), [(gzip.compress, 4), (lzma.compress, 2000), (bz2.compress, 2000)])
def test_a_file_that_unpacks_past_the_limit_is_refused_in_little_memory(read, monkeypatch, compress, megabytes):
    monkeypatch.setattr(compression, "MOST_UNPACKED_BYTES", 3_000_000)
    packed = compress(b"1" * 1_000_000) * megabytes
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="unpacks to more than 3 MB"):
            read("a.csv.gz", packed)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


REFUSED = {
    "cut.csv.gz": (LAYOUTS["a.csv.gz"][:-12], "cannot be unpacked"),
    "a.tar.gz": (LAYOUTS["a.csv.gz"], "tar archive"),
    "page.xls": ("<html><table><tr><td>1", "web page"),
    "cut.json": (LAYOUTS["list.json"][:-9], "as JSON.*line 1"),
    "error.json": ('{"status": "quota used up"}', "list of records"),
    "two.json": (json.dumps({"a": RECORDS, "b": RECORDS}), "2 layers: a, b"),
    "both.gpx": (GPX.format(WAYPOINTS + TRACK), "waypoints, tracks, track_points"),
    "short.dat": (LAYOUTS["gslib.dat"] + "1 2\n", "Line 9 "),
    "long.rdb": (RDB + "a\t1\t2\t3\t4\n", "Line 5 "),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(read, name):
    with pytest.raises(InputError, match=REFUSED[name][1]):
        read(name, REFUSED[name][0])


@pytest.mark.parametrize(
    ("x", "y", "degrees"),
    [
        ("ActivityLocation/LongitudeMeasure", "ActivityLocation/LatitudeMeasure", True),
        ("dec_long_va", "dec_lat_va", True),
        ("SAMPLELONGITUDE", "SAMPLELATITUDE", True),
        ("Longitude of site (NAD83)", "Latitude of site (NAD83)", True),
        ("geoLaenge", "geoBreite", True),
        ("sample.samplingPoint.easting", "sample.samplingPoint.northing", False),
        ("X_UTM33", "Y_UTM33", False),
    ],
)
def test_coordinates_within_longer_names(read, x, y, degrees):
    text = f"lat_error,lon_error,wind_x,wind_y,{y},{x},z,end_lon,end_lat\n" + lines("1,2,3,4,{2},{1},{3},,")
    if degrees:
        text = text.replace("end_", "gps_end_")
        assert read("a.csv", text, crs=None).source_crs.to_epsg() == 4326
    assert_plain(read("a.csv", text))


def test_decimal_degrees_come_before_packed_ones(read):
    assert_plain(read("a.csv", "lat_va,long_va,dec_lat_va,dec_long_va,z\n" + lines("501500,93000,{2},{1},{3}")))


def test_two_pairs_of_longer_names_are_not_guessed_between(read):
    with pytest.raises(InputError, match="could be any of start_lon, start_lat, end_lon, end_lat"):
        read("a.csv", "start_lon,start_lat,end_lon,end_lat,z\n" + lines("{1},{2},9,50,{3}"))


def test_an_old_datum_in_a_column_gets_a_warning(read):
    with pytest.warns(match="'dec_coord_datum_cd' gives the datum NAD27"):
        read("a.csv", "dec_long_va,dec_lat_va,z,dec_coord_datum_cd\n" + lines("{1},{2},{3},NAD27"), crs=None)
