"""``sites`` and ``wide``: each way of keeping readings must give what the plain table gives."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import geokrige
from geokrige.errors import InputError
from geokrige.gis.vector.layers import read_rows
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes
from tests.made.archives import IN_TIME, by_sites, by_times, network, score, sites_of
from tests.support import slow

TABLE = network()
READINGS, SITES = TABLE[["station", "date", "z"]], sites_of(TABLE)


def read(source, time="date", **options):
    rows = read_rows(source, ReadOptions(**{"value": "z"} | options), notes := Notes(), time=time)
    return rows, " ".join(notes.decisions), " ".join(notes.warnings)


def saved(table, path):
    if path.suffix == ".xlsx":
        table.rename(columns=lambda name: pd.Timestamp(name) if str(name)[:4] == "2023" else name).to_excel(
            path, index=False
        )
    elif path.suffix == ".gpkg":
        import pyogrio

        if "lon" in table:
            points = gpd.points_from_xy(table.lon, table.lat)
            table = gpd.GeoDataFrame(table.drop(columns=["lon", "lat"]), geometry=points, crs=4326)
        pyogrio.write_dataframe(table.rename(columns=str), path)
    else:
        table.to_csv(path, index=False)
    return path


@pytest.mark.parametrize("seed", slow(range(40), but=[1, 3]))
def test_any_keeping_crossed_with_other_options(seed, tmp_path):
    random, table = np.random.default_rng(seed), network(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    options = pick({}, {"where": "height > 100 AND date > '2023-05-11'"}, {"where": "z < 18"})
    options |= pick({}, {"covariates": ["height"]}, {"transform": "log"}, {"neighbors": 9})
    if pick(False, True):
        table["station"] = table.station.str[1:].astype(int) + 1001
    if pick(False, True):
        table["z"] = table.z.astype(object).mask(table.index % 9 == 0, "<0.5").mask(table.index % 17 == 1, -9999)
        options |= {"censored": "half", "nodata": -9999}
    wide, apart, parts = [(None, True), ("times", False), ("times", True), ("sites", True)][seed % 4] + (seed % 8 > 2,)
    kept, more = table, {"wide": wide}
    if apart:
        kept, more["id"] = table[["station", "date", "z"]], pick("station", "station=code")
        sites = sites_of(table).rename(columns={"station": more["id"].split("=")[-1]})
        more["sites"] = saved(sites, tmp_path / f"sites.{pick('csv', 'gpkg', 'xlsx')}")
    if wide:
        kept = by_sites(kept) if wide == "sites" else by_times(kept, kept.columns.drop(["date", "z"]))
    if parts and wide != "times":
        kept = kept.drop(columns="date").assign(year=2023, month=5, day=kept.date.str[-2:].astype(int))
        more["time"], options["where"] = "year,month,day", options.get("where", "1").replace("date > '2023-05-11'", "1")
    source = pick(lambda: kept, *(lambda s=s: saved(kept, tmp_path / f"readings.{s}") for s in ("csv", "xlsx")))()
    assert score(source, **options, **more) == pytest.approx(score(table, **options), rel=1e-9)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["007", "010"], [10, 7]),
        ([7.0, 10.0], ["010", "007"]),
        ([" mw 1", "MW2"], ["Mw2 ", "MW1"]),
        (["7", "07"], ["07", "7"]),
    ],
)
def test_names_match_whatever_typing_did_to_them(ours, theirs):
    sites = pd.DataFrame({"well": theirs, "lon": [2.0, 1.0], "lat": 0.0})
    rows, _, warned = read(pd.DataFrame({"well": ours, "z": 1}), sites=sites)
    assert (rows.places[:, 0].tolist(), warned) == ([1, 2], "")


def test_readings_without_a_site_are_counted_and_named():
    lost = READINGS.station.isin(["S03", "S07"])
    rows, _, warned = read(READINGS, sites=SITES[~SITES.station.isin(["S03", "S07"])])
    assert len(rows.table) == (~lost).sum()
    assert all(word in warned for word in (f"Dropped {lost.sum()} readings", "'S03'", "'S07'"))
    assert "'S03'" in read(by_sites(TABLE), sites=SITES[SITES.station != "S03"], wide="sites")[2]


def test_the_readings_keep_a_name_that_both_have_and_the_sites_give_the_place():
    rows, said, _ = read(READINGS.assign(lon=0.0, lat=0.0), sites=SITES.rename(columns={"height": "Z"}), id="station")
    np.testing.assert_array_equal(rows.places, TABLE[["lon", "lat"]])
    np.testing.assert_array_equal(rows.table[["z", "site_Z"]], TABLE[["z", "height"]])
    assert "'Z' as 'site_Z'" in said


def test_a_site_may_repeat_but_not_move():
    unplaced, moved = SITES.assign(lon=np.nan), SITES[SITES.station == "S04"].assign(lon=9.0)
    np.testing.assert_array_equal(
        read(READINGS, sites=pd.concat([unplaced, SITES, SITES]))[0].places, TABLE[["lon", "lat"]]
    )
    with pytest.raises(InputError, match="more than one place for 'S04'"):
        read(READINGS, sites=pd.concat([SITES, moved]))
    assert len(read(READINGS, sites=pd.concat([SITES, moved]), where="station <> 'S04'")[0].table)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (READINGS, {}, "`sites`"),
        (by_times(TABLE), {}, "`wide='times'`"),
        (by_sites(TABLE), {}, "`wide='sites'`"),
        (by_sites(TABLE), {"sites": SITES, "id": "station"}, "`wide='sites'`"),
        (by_sites(TABLE), {"wide": "sites"}, "`sites`"),
        (TABLE, {"wide": "times"}, "no column .* is headed by a date"),
        (by_times(TABLE).assign(z=1), {"wide": "times"}, "'z' twice"),
        (READINGS, {"sites": SITES.rename(columns={"station": "code"})}, "READINGS=SITES"),
        (READINGS, {"sites": SITES.rename(columns={"station": "code"}), "id": "station"}, "READINGS=SITES"),
        (READINGS, {"sites": SITES.assign(station=range(12))}, "No 'station' of"),
        (READINGS.assign(station=7), {"sites": SITES[:2].assign(station=["07", "007"])}, "could be '007', '07'"),
    ],
)
def test_a_refusal_names_the_option(source, options, message):
    with pytest.raises(InputError, match=message):
        score(source, **options)


@pytest.mark.parametrize("pattern", ["%d.%m.%Y", "X%Y.%m.%d", "D_%Y%m%d", "%Y%m%d", "z %Y-%m-%d", "%d %b %Y"])
def test_dates_are_told_from_the_columns_among_them(pattern):
    wide = by_times(TABLE).rename(columns=lambda name: f"{pd.Timestamp(name):{pattern}}" if "-" in name else name)
    wide.insert(6, "pop2020", 5)
    wide.insert(7, "mean", 3.5)
    if pattern[0] == "%":
        wide[["2023", "May 2023"]] = 99.0
    assert score(wide, wide="times") == pytest.approx(score(TABLE))


def test_serial_numbers_in_the_header_are_dates():
    wide = by_times(TABLE).rename(columns={f"2023-05-{11 + i}": 45057 + i for i in range(5)})
    assert read(wide, wide="times")[0].table.date.astype(str).tolist() == TABLE.sort_values(["date"]).date.tolist()


def test_a_wide_table_s_fault_is_named_by_its_row_and_column():
    wide = by_times(TABLE).astype({"2023-05-12": object})
    wide.loc[3, "2023-05-12"] = "broken"
    with pytest.raises(InputError, match="3:2023-05-12"):
        score(wide, wide="times")
    assert "'2023-02-30'" in read(wide.assign(**{"2023-02-30": 1.0}), wide="times")[2]


@pytest.mark.parametrize("wide", slow([None, "times", "sites"], but=[0]))
def test_hold_outs_are_kept_as_the_source_is(wide, cli):
    held = TABLE.station.isin(["S01", "S05"])
    keep = {None: lambda t: t, "times": lambda t: by_times(t, ["station"]), "sites": by_sites}[wide]
    files = {"a": keep(READINGS[~held]), "b": keep(READINGS[held]), "sites": SITES, "c": TABLE[~held], "d": TABLE[held]}
    for name, table in files.items():
        table.to_csv(f"{name}.csv", index=False)
    words = ["validate", "--value", "z", "--time", "date", "--variogram", IN_TIME, "--json"]
    kept = ["--sites", "sites.csv", "--id", "station", *(["--wide", wide] if wide else [])]
    found, plain = cli(*words, "a.csv", "--holdout", "b.csv", *kept), cli(*words, "c.csv", "--holdout", "d.csv")
    assert json.loads(found.out)["rmse"] == pytest.approx(json.loads(plain.out)["rmse"])
    (layer,) = json.loads(cli("info", "a.csv", *kept, "--json").out)["layers"]
    assert (layer["rows"], layer["geometry_type"]) == ((~held).sum(), "Point")


def test_the_sites_are_never_overwritten(cli):
    READINGS.to_csv("readings.csv", index=False)
    SITES.to_csv("sites.csv", index=False)
    words = [
        "predict",
        "readings.csv",
        "--sites",
        "sites.csv",
        "--value",
        "z",
        "--time",
        "date",
        "--variogram",
        IN_TIME,
    ]
    cli(*words, "--at", "readings.csv", "--out", "got.csv")
    np.testing.assert_allclose(pd.read_csv("got.csv").prediction, TABLE.z)
    assert "input" in cli(*words, "--at", "readings.csv", "--out", "sites.csv", "--overwrite", status=2).err


@pytest.mark.slow
def test_secondaries_are_joined_too(tmp_path):
    day = network(stations=25, days=1, gaps=0).assign(other=lambda t: t.z + np.sin(t.height))
    readings, sites = day[["station", "z", "other"]], sites_of(day)
    options = {"variogram": "exponential(scale=20km)", "value": "z"}
    expected = geokrige.fit(day, secondary="other", **options).validate().rmse
    for secondary in ("other", {"other": saved(readings[["station", "other"]], tmp_path / "other.csv")}):
        model = geokrige.fit(readings, sites=sites, secondary=secondary, **options)
        assert model.validate().rmse == pytest.approx(expected, rel=1e-4)


def test_a_workbook_may_hold_both(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        SITES.to_excel(writer, sheet_name="sites", index=False)
        READINGS.to_excel(writer, sheet_name="readings", index=False)
    assert score(book, sites=book) == pytest.approx(score(TABLE))
