import json
import time
from datetime import UTC, date, datetime, timedelta

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import geokrige
from geokrige import GeokrigeError, InputError
from geokrige.gis.vector.layers import read_layer, read_rows
from geokrige.options import ReadOptions
from geokrige.options.permission import permitted
from geokrige.runtime.notes import Notes

pytestmark = pytest.mark.xdist_group("postgres")
slow = pytest.mark.slow
VARIOGRAM = "nugget(0.1) + exponential(psill=1, range=2000)"


def read(url, layer=None, **choice):
    with permitted(True):
        return read_layer(url, layer=layer, **choice)


@slow
def test_a_table_gives_the_map_of_the_same_file_and_its_password_is_kept_nowhere(postgres, gauges, cli, tmp_path):
    area = shapely.box(500_500, 5_000_500, 503_000, 5_003_000)
    postgres.run(f"CREATE TABLE other.area AS SELECT 'SRID=32632;{area}'::gis.geometry AS shape")
    gauges.to_file("gauges.gpkg")
    gpd.GeoSeries([area], crs=32632).to_file("area.gpkg")
    common = ["--value", "rain", "--variogram", VARIOGRAM, "--cell-size", 200, "--where", "rain > 1"]
    cli("map", "gauges.gpkg", *common, "--mask", "area.gpkg", "--out", "file", "--outputs", "prediction")
    remote = ["map", postgres.url(), "--layer", "gauges", *common, "--mask", f"{postgres.url()}|layername=other.area"]
    refused = cli(*remote, "--out", "db", status=2)
    assert "--allow-remote" in refused.err
    run = cli(*remote, "--out", "db", "--allow-remote")
    with rasterio.open("file/prediction.tif") as file, rasterio.open("db/prediction.tif") as database:
        np.testing.assert_array_equal(database.read(), file.read())
    written = b"".join(path.read_bytes() for path in (tmp_path / "db").iterdir())
    assert postgres.password not in written.decode("latin-1") + run.out + run.err + refused.err
    assert json.loads((tmp_path / "db/model.json").read_text())["source"] == postgres.url(password="")


@pytest.fixture
def readings(postgres):
    """The same rows as a table with an awkward name, and as a frame that is filtered without any database."""
    rng = np.random.default_rng(0)

    def some(values):
        return [None if rng.random() < 0.1 else values[i] for i in rng.integers(len(values), size=200)]

    start = datetime(2023, 3, 1, tzinfo=UTC)
    cells = {
        "n": some([-3, 0, 2, 10]),
        "Rain %s": some([-0.5, 0.1, 0.3, 2.0]),
        "name": some(["a", " a ", "A", "ab", "o'k", "", "10", "50%"]),
        "day": some([date(2023, 3, 1) + timedelta(i) for i in range(20)]),
        "at": some([start + timedelta(hours=7 * i) for i in range(60)]),
        "ok": some([True, False]),
    }
    name = '"my ""data""; 5%"'
    postgres.run(
        f'CREATE TABLE {name} (n int, "Rain %s" real, name text, day date, at timestamptz, ok bool, x int, y int)'
    )
    postgres.run(
        f"INSERT INTO {name.replace('%', '%%')} VALUES ({'%s, ' * 6} 1, 2)", list(zip(*cells.values(), strict=True))
    )
    frame = pd.DataFrame(cells, index=range(1, 201)).assign(x=1, y=2)
    return 'my "data"; 5%', frame.astype({"n": "Int64", "day": "datetime64[s]", "ok": "boolean"})


PUSHED = [
    *("n > 0", "n BETWEEN -3 AND 0", "n IN (2, 10)", "n <> 2", '"Rain %s" = 0.1', '"rain %s" <= .3', "name = 'a'"),
    *("name IN ('o''k', '50%')", "day = '2023-03-05'", "day > '2023-03-10'", "at <= '2023-03-04 01:00+09:00'"),
    *("day BETWEEN '2023-03-03' AND '2023-03-06'", "at IS NOT NULL"),
]
KEPT_HERE = [
    *("name LIKE 'A%'", "name IS NULL", "n / 4 = 0", "rowid < 90", "name = 'a' || 'b'", "day >= '2023-03'", "n = '2'"),
    *("n NOT BETWEEN 0 AND 2", "NOT n > 0", "name <> 'a'", "ok", "n > 0 = 0", "n IS 2", "n - 1 > 0", "n > 1 - 2"),
    *("CASE WHEN n = 2 AND n = 10 AND ok THEN 0 ELSE 1 END", "name <> '''; DROP TABLE gauges; --'"),
]


def test_where_sends_fewer_rows_and_keeps_their_numbers(postgres, readings):
    name, frame = readings
    found = read(postgres.url(), name, where="n = 2 AND name LIKE 'a%'", notes=(notes := Notes()))
    assert list(found.index) == list(
        frame.index[(frame.n == 2).fillna(False) & frame.name.isin(["a", " a ", "A", "ab"])]
    )
    assert f"sent the {(frame.n == 2).sum()} rows" in notes.decisions[0]


@slow
def test_any_condition_keeps_the_rows_that_it_keeps_without_a_database(postgres, readings):
    (name, frame), rng = readings, np.random.default_rng(1)
    forms = ["{} AND {} AND {}", "{} OR {} AND {}", "({} OR {}) AND {}", "NOT ({} AND {}) AND {}", "({}) OR ({}) OR {}"]
    mixed = [rng.choice(forms).format(*rng.choice(PUSHED * 2 + KEPT_HERE, 3)) for _ in range(30)]
    for where in [*PUSHED, *KEPT_HERE, *mixed]:
        try:
            expected = list(read_layer(frame, where=where).index)
        except InputError:
            with pytest.raises(InputError, match="matches `where`"):
                read(postgres.url(), name, where=where)
            continue
        assert list(read(postgres.url(), name, where=where, notes=(notes := Notes())).index) == expected, where
        assert where not in PUSHED or "database sent" in notes.decisions[0], where


@slow
def test_layers_are_named_by_schema_and_geometry_column(postgres, gauges, cli):
    postgres.run("""
        CREATE VIEW other.gauges AS SELECT rain::numeric, gis.ST_Transform(geom, 4326)::gis.geography FROM gauges;
        CREATE TABLE two AS SELECT geom AS a, gis.ST_Buffer(geom, 5) AS b, 'x'::bytea AS photo, day FROM gauges;
        CREATE TABLE mixed AS SELECT geom::gis.geometry FROM gauges UNION ALL SELECT 'SRID=4326;POINT(1 2)';
        CREATE TABLE arcs AS SELECT 'CURVEPOLYGON(CIRCULARSTRING(0 0, 2 0, 0 0))'::gis.geometry AS g;
        CREATE TABLE spans AS SELECT 1 x, 2 y, unnest('{infinity,-infinity,2020-01-01}'::date[]) AS until;
        CREATE TABLE empty (g gis.geometry); DELETE FROM gauges WHERE fid = 1""")
    url = postgres.url()
    view = read(url, "other.gauges").sort_values("rain")
    assert view.crs == 4326
    assert view.to_crs(32632).distance(gauges[1:].sort_values("rain"), align=False).max() < 1e-6
    assert list(read(url, "public.gauges").index) == list(range(2, 31))
    assert list(read(url, "two(b)").columns) == ["day", "b"]
    assert shapely.area(read(url, "arcs").geometry.iloc[0]) == pytest.approx(np.pi, rel=1e-3)
    assert list(read(url, "spans", where="until > '2021-01-01'").index) == [1]
    assert read(url, "empty").empty
    with pytest.raises(InputError, match="mixes the SRIDs 4326, 32632"):
        read(url, "mixed")
    with pytest.raises(InputError, match=r"no layer.*two\(a\), two\(b\)"):
        read(url, "gauges; DROP TABLE gauges")
    listing = cli("info", url, "--allow-remote").out
    assert "other.gauges" in listing and "spatial_ref_sys" not in listing
    assert "29 rows, Point" in cli("info", url, "--layer", "gauges", "--allow-remote").out


@slow
def test_a_view_cannot_write(postgres):
    postgres.run("""
        CREATE FUNCTION wipe() RETURNS int LANGUAGE sql AS 'DELETE FROM gauges; SELECT 1';
        CREATE VIEW wiping AS SELECT wipe() AS x, 2 AS y""")
    with pytest.raises(GeokrigeError, match="read-only transaction"):
        read(postgres.url(), "wiping")
    assert postgres.run("SELECT count(*) FROM gauges") == [(30,)]


@slow
def test_a_server_that_fails_is_reported_in_time(postgres, relay, closed_port, monkeypatch):
    monkeypatch.setenv("GEOKRIGE_REMOTE_TIMEOUT", "2")
    postgres.run("CREATE VIEW many AS SELECT i AS x, i AS y FROM generate_series(1, 50000) i")
    for url, words in [
        (postgres.url(password="wrong-sesame"), "password authentication failed"),
        (postgres.url(closed_port), "refused"),
        (postgres.url(relay(0, hang_up=False)), "timeout"),
        (postgres.url(relay(900_000, hang_up=True)), "closed the connection"),
        (postgres.url(relay(900_000, hang_up=False)), "no answer came within 2 s"),
    ]:
        start = time.monotonic()
        with pytest.raises(GeokrigeError, match=words) as caught:
            read(url, "many")
        assert time.monotonic() - start < 4
        assert "sesame" not in str(caught.value) and caught.value.__suppress_context__


@slow
def test_the_password_may_come_from_libpqs_variable(postgres, monkeypatch):
    monkeypatch.setenv("PGPASSWORD", postgres.password)
    model = geokrige.fit(postgres.url(password=""), "rain", variogram=VARIOGRAM, allow_remote=True)
    targets = f"{postgres.url(password='')}|layername=gauges"
    assert len(model.predict(targets, allow_remote=True)) == 30
    with pytest.raises(InputError, match="allow_remote"):
        model.predict(targets)


@slow
def test_where_finds_a_station_by_the_spelling_of_its_site(postgres):
    postgres.run("CREATE TABLE readings AS SELECT unnest('{ab,AB,cd}'::text[]) AS station, 1 AS rain")
    sites = gpd.GeoDataFrame({"station": ["AB", "CD"]}, geometry=shapely.points([1, 2], [1, 2]), crs=4326)
    options = ReadOptions(layer="readings", sites=sites, id="station", where="station = 'AB'")
    with permitted(True):
        assert list(read_rows(postgres.url(), options, Notes()).table.station) == ["AB", "AB"]
