"""Tables as people have them give the clean file's samples, or an error that names the fix."""

import contextlib
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geokrige.errors import GeokrigeError, GeokrigeWarning, InputError
from geokrige.gis.describe import describe, describe_text
from geokrige.gis.vector.samples import read_features, read_samples
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.errors.GeokrigeWarning")

CLEAN = "id,x,y,zinc\n007,1000.5,20.25,1022.5\nKöln,1100.5,30.25,-14\n12,1200.5,10.25,0.25\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, name="samples.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        notes = Notes()
        samples = read_samples(path, ReadOptions(**{"value": "zinc", "crs": "local"} | options), notes)
        return samples, " ".join(notes.decisions + notes.warnings)

    return read


def assert_clean(samples):
    assert samples.xy.tolist() == [[1000.5, 20.25], [1100.5, 30.25], [1200.5, 10.25]]
    assert samples.values.tolist() == [1022.5, -14, 0.25]
    assert samples.table.iloc[:, 0].tolist() == ["007", "Köln", "12"]
    assert samples.table.index.get_level_values(0).tolist() == [1, 2, 3]


FORMS = {
    "clean": CLEAN,
    **{codec: CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "padding": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "thousands with commas": CLEAN.replace("1022.5", '"1,022.5"').replace("1000.5", '"1,000.5"'),
    "thousands with points": GERMAN.replace("1022,5", "1.022,5"),
    "thousands with spaces": GERMAN.replace("1022,5", "1\u202f022,5"),
    "typographic minus": CLEAN.replace("-", "−"),
    "title": "Soil survey, 1998, plots 1, 2, 3\nMeasured at x and y\n\n" + CLEAN,
    "title that names the coordinates": "Projection, x, y\n" + CLEAN,
    "padded title": "Soil survey;;;\n;;;\n" + GERMAN,
    "excel hint": "sep=;\n" + GERMAN,
    "commented header": "# " + CLEAN.replace(",", " "),
    "units": CLEAN.replace("zinc\n", "zinc\n,m,m,mg/kg\n"),
    "empty rows": CLEAN.replace("\nK", "\n\n,,,\nK") + ",,,\n\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "footnote": CLEAN + "\nSource: the county\n",
    "totals": CLEAN + "Total,3301.5,60.75,1008.75\n",
    "full-width digits": CLEAN.replace("1022.5", "１０２２．５"),
    "other case and spaces": CLEAN.replace("x,y,zinc", " X ,Y, ZINC "),
    "easting": CLEAN.replace("x,y", "Easting (m),Northing (m)"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(read, form):
    assert_clean(read(FORMS[form])[0])


def test_a_guessed_code_page_is_announced_and_can_be_given(read):
    assert "cp1252, which gives 'Köln'" in read(FORMS["cp1252"])[1]
    assert_clean(read(CLEAN.encode("cp850"), encoding="cp850")[0])
    russian = CLEAN.replace("Köln", "Нижний Новгород скважина").encode("cp1251")
    assert read(russian)[0].table["id"].iloc[1] == "Нижний Новгород скважина"


@pytest.mark.parametrize(
    ("codec", "name"),
    [("cp1252", "Forêt"), ("cp1252", "Peñón"), ("cp1253", "Αθήνα"), ("cp932", "観測井戸"), ("utf-16-le", "Bonn")],
)
def test_one_word_among_many_numbers_shows_the_encoding(read, codec, name):
    samples, notes = read((CLEAN.replace("Köln", name) + "13,1300.5,40.25,7\n" * 300).encode(codec))
    assert samples.table["id"].iloc[1] == name
    assert f"read as {codec}" in notes


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows of data"),
        ("x,y,zinc\n", {}, "no rows of data"),
        (FORMS["cp1252"], {"encoding": "utf-8"}, "Line 3 .* `encoding`"),
        (CLEAN, {"encoding": "hex"}, "`encoding`: 'hex' is not known"),
        (CLEAN, {"value": "zink"}, "Did you mean 'zinc'"),
        (CLEAN.replace("12,", "äöü,").encode() + b"\xff,1,2,3", {"encoding": "utf-8"}, "Line 5 .* not utf-8"),
        (CLEAN, {"value": None}, "`value`"),
        (CLEAN, {"crs": None}, "`crs`"),
        (CLEAN, {"x": "x"}, "both `x` and `y`"),
        (CLEAN.replace("x,y", "a,b"), {}, "`x` and `y`. The columns are: id, a, b, zinc"),
        (CLEAN.replace("id", "zinc"), {}, r"zinc \(1\), x, y, zinc \(4\)"),
        (CLEAN.replace("0.25\n", "0,25\n"), {}, "Line 4 .* 5 cells"),
        (CLEAN.replace("1022.5", "1022,5"), {}, "Line 2 .* 5 cells"),
        (CLEAN.replace("Köln", '"Köln'), {}, "quotation mark near line 3"),
        ("x y zinc lead\n1 2 3 4\n2 3 5\n3 1 4 4\n", {}, "Line 3 .* which is missing"),
        ("x;y;zinc\n1;2;1.234\n2;3;900\n", {}, "1.234 or 1234.* `decimal"),
        ('x,y,zinc\n1,2,"1,234"\n2,3,900\n', {}, "1234 or 1.234.* `decimal"),
        ("WKT,zinc\nPOINT (1 2),3\nPOINT (1),4\n", {}, "not WKT.* row 2"),
    ],
)
def test_errors_name_the_fix(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_other_columns_or_the_option_settle_the_decimal_mark(read):
    assert read("x;y;zinc\n1,5;2;1,234\n2;3;900\n")[0].values.tolist() == [1.234, 900]
    samples, said = read("x;y;zinc\n1,5;2;1.234\n2;3;900\n")
    assert samples.values.tolist() == [1234, 900]
    assert "Read '1.234' in 'zinc' as 1234" in said
    assert read("x;y;zinc\n1;2;1.234\n2;3;900\n", decimal="point")[0].values.tolist() == [1.234, 900]


def test_missing_values_and_positions_are_dropped_and_counted(read):
    samples, said = read("x,y,zinc\n1,1,NA\n2,1,5\n3,2,n/a\n4,1,\n,1,6\n6,2,7\n")
    assert samples.values.tolist() == [5, 7]
    assert samples.table.index.tolist() == [2, 6]
    assert "3 rows without a value of 'zinc' (rows 1, 3, 4)" in said
    assert "1 row without a position (row 5)" in said


def test_a_short_row_is_named(read):
    samples, said = read("x,y,zinc,lead\n1,2,3,4\n2,3,5\n3,1,4,4\n")
    assert samples.values.tolist() == [3, 5, 4]
    assert "fewer cells than the header" in said


def test_what_comes_late_in_a_long_file_is_seen(read):
    rows = "".join(f"{i},{i}.5,{i % 7},{i}.25\n" for i in range(1, 1000))
    samples, _ = read(f"id,x,y,zinc\n{rows}007,5.5,3,<0.5\n", censored="half")
    assert samples.values[[0, -1]].tolist() == [1.25, 0.25]
    assert samples.table["id"].tolist()[-2:] == ["999", "007"]


def test_years_can_name_columns(read):
    assert read("x,y,2019,2020,2021\n1,2,3,4,5\n2,1,6,7,8\n", value="2020")[0].values.tolist() == [4, 7]


def test_tables_without_a_header(read):
    assert read("1 2 3\n4 5 6\n", "points.xyz", value="z")[0].xy.tolist() == [[1, 2], [4, 5]]
    samples, _ = read("1,2,3\n4,5,6\n", x="field_2", y="field_1", value="field_3")
    assert samples.xy.tolist() == [[2, 1], [5, 4]]


def test_wkt_with_its_own_crs(read):
    samples, _ = read("zinc,geom\n3,SRID=32632;POINT (500000 5600000)\n4,\n", crs=None)
    assert (samples.xy.tolist(), samples.crs.to_epsg()) == ([[500000, 5600000]], 32632)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Longitude;Latitude", "-105,508;-39,255"),
        ("lon;lat", "105°30'28.8\"W;39°15'18\"S"),
        ("long_dms;lat_dms", "W 105 30 28.8;S 39 15.3"),
        ("lng;lat", "105.508W;39.255 s"),
        ("lon;lat", "-105:30:28.8;-39d15m18s"),
        ("Longitude (°W);Latitude (°S)", "105.508;39.255"),
    ],
)
def test_degrees(tmp_path, header, row):
    (tmp_path / "a.csv").write_text(f"{header};v\n{row};1\n", encoding="utf-8")
    frame = read_features(tmp_path / "a.csv", ReadOptions(), Notes())
    assert frame.crs.to_epsg() == 4326
    np.testing.assert_allclose(frame.get_coordinates(), [[-105.508, -39.255]])


def test_wrong_angles(read):
    with pytest.raises(InputError, match="taken as the longitude, but row 1 has '39.2N'"):
        read("lon,lat,zinc\n39.2N,15.5E,1\n", crs=None)
    with pytest.raises(InputError, match="39 75 00"):
        read("lon,lat,zinc\n15 30 00,39 75 00,1\n", crs=None)


def test_the_crs_picks_between_two_pairs_of_coordinates(read):
    content = "lon,lat,x,y,zinc\n9,50,400000,5600000,1\n"
    assert read(content, crs=32632)[0].xy.tolist() == [[400000, 5600000]]
    assert read(content, crs=None)[0].xy[0, 0] == pytest.approx(500000)


def test_metres_in_columns_named_as_degrees(read):
    samples, _ = read('lon,lat,zinc\n"500,000","5,600,000",1.5\n', crs=32632)
    assert samples.xy.tolist() == [[500000, 5600000]]


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    sheet = book.create_sheet("Soil")
    rows = [["Survey"], [], ["id", "x", "y", "zinc"], [None, "m", "m", "ppm"], ["007", 1000.5, 20.25, 1022.5]]
    for row in [*rows, [], ["Köln", 1100.5, 30.25, "-14,0"], [12, 1200.5, 10.25, 0.25]]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    options = {"value": "zinc", "crs": "local"}
    assert_clean(read_samples(tmp_path / "a.xlsx", ReadOptions(**options), Notes()))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="Soil, Soil Copy.* `layer`"):
        read_samples(tmp_path / "a.xlsx", ReadOptions(**options), Notes())
    assert_clean(read_samples(tmp_path / "a.xlsx", ReadOptions(layer="soil", **options), Notes()))


def test_features_keep_every_row_and_can_be_read_again_in_parts(tmp_path):
    (tmp_path / "a.csv").write_text("well;x;y;v\n007;1,5;2;<0,500\n007;2;3;-9999\n08;;;1\n007;3;1;1,250\n")
    options = ReadOptions(value="v", crs="local", censored="half", nodata=-9999, where="rowid < 9")
    frame = read_features(tmp_path / "a.csv", options, Notes())
    assert frame.geometry.isna().tolist() == [False, False, True, False]
    assert read_samples(frame[frame["well"] == "007"], options, Notes()).values.tolist() == [0.25, 1.25]
    assert read_samples(frame.loc[[4]], options, Notes()).values.tolist() == [1.25]


def test_a_plain_dataframe_keeps_its_labels():
    table = pd.DataFrame({"x": [0, 2, 3], "y": [1, 0, 2], 5: [1, None, 0]}, index=["a", "b", "c"])
    samples = read_samples(table, ReadOptions(value="5", crs="local", nodata=0), Notes())
    assert (samples.table.index.tolist(), samples.xy.tolist()) == (["a"], [[0, 1]])


NAMES = ["x", "y", "v", "lon", "lat", "wkt"]
CELLS = ["1", "2.5", "1,234", "1e999", "NA", "-9999", "POINT (1 2)", "POINT (nan 1e308)", "5 3 1N", "٣"]
PIECES = st.sampled_from([*',;\t |"\n\r#<.-0\0°\ufeff', *NAMES, *CELLS, "1,2,3\n", "4;5;6\n"])
HEADERS = st.sampled_from(["", "x,y,v\n", "lon;lat;v\n1;2;3\n", "x y v\n", "wkt,v\n"])
TEXTS = st.builds(str.__add__, HEADERS, st.lists(PIECES, max_size=30).map("".join) | st.text())


@settings(derandomize=True, max_examples=250, deadline=None, database=None)
@given(content=TEXTS.map(str.encode) | st.binary(), crs=st.sampled_from([None, "local", "local", 32632]))
def test_any_file_gives_samples_or_an_explanation(tmp_path_factory, content, crs):
    path = tmp_path_factory.getbasetemp() / "arbitrary.csv"
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", GeokrigeWarning)
        with contextlib.suppress(GeokrigeError):
            samples = read_samples(path, ReadOptions(value="v", crs=crs), Notes())
            assert np.isfinite(samples.xy).all()
            assert np.isfinite(samples.values).all()
        with contextlib.suppress(GeokrigeError):
            describe_text(describe(path, ReadOptions()))
