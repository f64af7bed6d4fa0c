"""The habits of other programs and agencies give the right numbers and dates, or an error that names the fix."""

import zipfile
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from geokrige.errors import GeokrigeWarning, InputError
from geokrige.gis.tables.coordinate_columns import coordinate_columns
from geokrige.gis.tables.dates.columns import read_dates
from geokrige.gis.vector.samples import read_samples
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes


@pytest.fixture
def read(tmp_path):
    def read(name, text=None, **options):
        if text is not None:
            (tmp_path / name).write_text(text, encoding="utf-8")
        return read_samples(tmp_path / name, ReadOptions(**{"value": "z", "crs": "local"} | options), Notes())

    return read


def with_values(*cells):
    return "x;y;z\n" + "".join(f"{i};{i % 3};{cell}\n" for i, cell in enumerate(cells))


def dates_in(table, column="date", **options):
    return read_dates(table, column, ReadOptions(**options), Notes()).tolist()


@pytest.mark.parametrize("code", ["-9966699", "-999000000", "-6999", "-99999.9", "-999999999", "9999.99", "1e+20"])
def test_a_code_for_missing_is_refused_with_the_option_that_drops_it(read, code):
    text = with_values(9.5, 10.5, code, 11.5)
    with pytest.raises(InputError, match=r"\(row 3\).*code for missing") as error:
        read("a.csv", text)
    assert f"`nodata` {code} " in str(error.value)
    assert read("a.csv", nodata=(code,)).values.tolist() == [9.5, 10.5, 11.5]


@pytest.mark.parametrize("values", [(10, 2000, 3e5, 1e8), (-7200, -6999, -6500, -6100), (-900, -888, -700, -20)])
def test_measurements_that_resemble_codes_are_kept(read, values):
    assert read("a.csv", with_values(*values)).values.tolist() == list(values)


@pytest.mark.parametrize("cell", ["ND<0.5", "nd <0.5", "N.D. (<0.5)", "ND(0.5)", "BDL<0,5", "ND≤0.5"])
def test_a_non_detect_with_its_limit(read, cell):
    assert read("a.csv", with_values(cell, 2, ">8"), censored="half").values.tolist() == [0.25, 2, 8]
    modelled = read("a.csv", censored="model")
    assert (modelled.values.tolist(), modelled.censoring.tolist()) == ([0.5, 2, 8], [-1, 0, 1])
    assert read("a.csv", censored="half", where="z < 1").values.tolist() == [0.25]


def test_a_non_detect_whose_limit_is_a_word_states_none(read):
    with pytest.raises(InputError, match="states no limit"):
        read("a.csv", with_values("ND<LOD", 2, 3), censored="half")


def test_fortrans_exponents_are_numbers_but_wells_keep_their_names(read):
    samples = read("a.dat", "well x y z\n12D-3 0.15D+03 2.D0 -.25d-01\n1D1 0.25D+03 3.D0 1.5E+00\n")
    assert samples.xy.tolist() == [[150, 2], [250, 3]]
    assert samples.values.tolist() == [-0.025, 1.5]
    assert samples.table["well"].tolist() == ["12D-3", "1D1"]


@pytest.mark.parametrize(
    "names",
    ["XCOLLAR YCOLLAR", "collarx collary", "X_COLLAR Y_COLLAR", "XPT YPT", "LOCATIONX LOCATIONY", "HOLELONG HOLELAT"],
)
def test_coordinates_joined_to_a_word(names):
    x, y = names.split()
    table = pd.DataFrame(1.0, [0], ["BHID", "YEAR", "XRF", y, x, "ZCOLLAR"])
    assert coordinate_columns(table, ReadOptions()) == (x, y)


@pytest.mark.parametrize("names", ["XVEL YVEL", "FLUXX FLUXY", "XLOCERR YEAR"])
def test_other_joined_words_are_no_coordinates(names):
    with pytest.raises(InputError, match="No columns have the usual names"):
        coordinate_columns(pd.DataFrame(1.0, [0], names.split()), ReadOptions())


@pytest.mark.parametrize(
    ("steps", "years"),
    [(1000, (1948, 1970, 1974, 2020)), (1000, (1950, 1965)), (1000, (1971, 1975, 1985)), (1, (1960, 1973, 2020))],
)
def test_early_counts_since_1970(steps, years):
    counts = [int(datetime(year, 1, 1, tzinfo=UTC).timestamp()) * steps for year in years]
    assert dates_in(pd.DataFrame({"date": counts})) == [datetime(year, 1, 1) for year in years]


@pytest.mark.parametrize(
    "counts", [(1679616000000, 0), (1679616000000, -9999), (1679616000000, 1679616017), (240320231430, 250320231400)]
)
def test_placeholders_and_packed_digits_are_no_early_counts(counts):
    with pytest.raises(InputError, match="not known as a date"):
        dates_in(pd.DataFrame({"date": counts}))


RDB = "x\ty\tdatetime\ttz_cd\tz\n8n\t8n\t20d\t6s\t8n\n"


def test_the_zone_column_puts_all_times_on_one_clock(read):
    rows = [("13:00", "EDT"), ("11:00", "CST"), ("13:00", "AST"), ("17:00", "UTC")]
    text = RDB + "".join(f"{i}\t1\t2023-06-01 {clock}\t{zone}\t{i}\n" for i, (clock, zone) in enumerate(rows))
    assert dates_in(read("a.rdb", text).table, "datetime") == [datetime(2023, 6, 1, 17)] * 4
    as_csv = text.replace("8n\t8n\t20d\t6s\t8n\n", "").replace("\t", ",")
    assert dates_in(read("a.csv", as_csv).table, "datetime") == [datetime(2023, 6, 1, 17)] * 4


def test_the_zone_column_may_stand_anywhere_and_spares_times_in_utc(read):
    table = read("a.csv", "TZ_CD,x,y,z,local,time_utc\nEDT,1,2,3,1 Jun 2023 1:00 PM,2023-06-01 17:00\n").table
    assert dates_in(table, "local") == dates_in(table, "time_utc") == [datetime(2023, 6, 1, 17)]


def test_a_zone_leaves_a_day_alone_and_an_unknown_one_is_named(read):
    with pytest.warns(GeokrigeWarning, match="unknown zone 'XYZ'"):
        table = read("a.rdb", RDB + "1\t1\t2023-06-01\tEDT\t1\n2\t1\t2023-06-01 13:00\tXYZ\t2\n").table
    assert dates_in(table, "datetime") == [datetime(2023, 6, 1), datetime(2023, 6, 1, 13)]


SERIALS = [("x", "y", "z", "date"), (1, 2, 3, 42369), (2, 3, 4, 42370.5)]


def save_new_workbook(path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in SERIALS:
        book.active.append(row)
    book.save(path)


def save_old_workbook(path):
    book = xlwt.Workbook()
    book.dates_1904 = True
    sheet = book.add_sheet("wells")
    for i, j in np.ndindex(3, 4):
        sheet.write(i, j, SERIALS[i][j])
    book.save(path)


@pytest.mark.parametrize(("name", "save"), [("a.xlsx", save_new_workbook), ("a.xls", save_old_workbook)])
def test_serial_dates_count_from_the_workbooks_own_start(read, tmp_path, name, save):
    save(tmp_path / name)
    assert dates_in(read(name).table, date_format="excel") == [datetime(2020, 1, 1), datetime(2020, 1, 2, 12)]
    assert read(name, where="date >= '2020-01-02'").values.tolist() == [4]


def test_a_strict_workbook_is_refused_with_the_fix(read, tmp_path):
    save_new_workbook(tmp_path / "usual.xlsx")
    usual, strict = b"schemas.openxmlformats.org/spreadsheetml/2006/main", b"purl.oclc.org/ooxml/spreadsheetml/main"
    with zipfile.ZipFile(tmp_path / "usual.xlsx") as source, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as copy:
        for part in source.namelist():
            copy.writestr(part, source.read(part).replace(usual, strict))
    with pytest.raises(InputError, match=r"^a.xlsx is a Strict Open XML workbook.*'Excel Workbook \(.xlsx\)'"):
        read("a.xlsx")


STATIONS = [
    ("OLD MILL LANE WEST", "40100"),
    ("ASH", ""),
    ("UPPER WEIR FARM EAST", "40102"),
    ("OLD QUARRY ROAD", "40103"),
]


@pytest.mark.parametrize("first", range(4))
@pytest.mark.parametrize(
    ("pattern", "columns"),
    [
        ("S{0} {1:8.3f} {2:8.3f} {3:6.1f}  {4:22} {5}", (2, 3, 4)),
        ("{4:22} {1:8.3f} {2:8.3f} {3:6.1f} {5}", (2, 3, 4)),
        ("S{0},{4},a,b,c,{1},{2},{3}", (6, 7, 8)),
    ],
)
def test_the_first_station_of_a_list_without_a_header_is_a_sample(read, first, pattern, columns):
    stations = STATIONS[first:] + STATIONS[:first]
    text = "".join(pattern.format(i, 9.5 + i, 50.25 - i, 1.5 * i, *each) + "\n" for i, each in enumerate(stations))
    samples = read("a.txt", text, **{key: f"field_{i}" for key, i in zip(("x", "y", "value"), columns, strict=True)})
    assert samples.xy.tolist() == [[9.5 + i, 50.25 - i] for i in range(4)]
    assert samples.values.tolist() == [0, 1.5, 3, 4.5]


def test_an_empty_cell_in_aligned_columns_without_a_header_shifts_nothing(read):
    text = "  1.5   2.5   3.5   9\n  2.5   3.5         8\n  3.5   4.5   5.5   7\n"
    assert read("a.xyz", text).values.tolist() == [3.5, 5.5]
