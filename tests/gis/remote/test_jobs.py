import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely

import geokrige
from tests.support import read_raster

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("postgres")]
HILLS = np.random.default_rng(0).normal(100, 10, (100, 100)).astype("float32")


def write_job(path, covariates, **keys):
    keys = {"value": "rain", "variogram": "nugget(0.1) + exponential(psill=1, range=2000)", "cell_size": 400} | keys
    lines = [f"{key} = {json.dumps(value)}" for key, value in ({"outputs": ["prediction", "model"]} | keys).items()]
    lines += ["[covariates]", *(f"{name} = {json.dumps(text)}" for name, text in covariates.items())]
    path.write_text("\n".join(lines))
    return path


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_job_notices_what_changed_on_its_servers_and_outlives_their_failure(postgres, web, tmp_path):
    postgres.run("CREATE TABLE river AS SELECT 'SRID=32632;LINESTRING(5e5 5e6, 504000 5001000)'::gis.geometry")
    dem = web.raster("dem.tif", HILLS)

    def run(signature="sesame0123", **rules):
        web.rules(query=f"sig={signature}", **rules)
        covariates = {"dem": f"{dem}?sig={signature}", "river": f"distance('{postgres.url()}|layername=river')"}
        keys = {"source": postgres.url(), "layer": "gauges", "by": "day", "out": "maps/{by}"}
        job = write_job(tmp_path / "job.toml", covariates, **keys)
        return list(geokrige.run_job(job, allow_remote=True, workers=1).status)

    assert run() == ["done", "done"]
    assert run("sesame4567") == ["skipped", "skipped"]
    postgres.run("UPDATE gauges SET rain = rain + 1 WHERE fid = 2")
    assert run() == ["skipped", "done"]
    postgres.run("UPDATE river SET geometry = gis.ST_Translate(geometry, 0, 900)")
    assert run() == ["done", "done"]
    corner = HILLS.copy()
    corner[50, 50] += 1
    web.raster("dem.tif", corner)
    assert run() == ["done", "done"]
    before = contents(tmp_path / "maps")
    with pytest.raises(geokrige.GeokrigeError, match="could not be read"):
        run(fault="drop", after=20_000)
    assert contents(tmp_path / "maps") == before
    assert b"sesame" not in b"".join(before.values())


@pytest.mark.parametrize("where", ["processes", "dask"])
def test_workers_have_the_runs_leave_and_the_secrets_of_a_shared_model(web, gauges, tmp_path, where):
    halves = [shapely.box(x, 5_000_000, x + 2000, 5_004_000) for x in (500_000, 502_000)]
    gpd.GeoDataFrame({"name": ["w", "e"]}, geometry=halves, crs=32632).to_file(web.folder / "regions.gpkg")
    gauges.to_file(web.folder / "gauges.gpkg")
    web.raster("dem.tif", HILLS)
    web.rules(query="sig=sesame0123")

    def job(out, place):
        keys = {"source": place("gauges.gpkg"), "regions": place("regions.gpkg"), "region_field": "name"}
        return write_job(tmp_path / "job.toml", {"dem": place("dem.tif")}, out=f"{out}/{{region}}", **keys)

    geokrige.run_job(job("local", lambda name: str(web.folder / name)), workers=1)
    remote = job("remote", lambda name: f"{web.url}/{name}?sig=sesame0123")
    if where == "dask":
        from distributed import Client

        on_loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with Client(processes=False, n_workers=1, **on_loopback) as client:
            summary = geokrige.run_job(remote, allow_remote=True, scheduler=client)
    else:
        summary = geokrige.run_job(remote, allow_remote=True, workers=2)
    assert list(summary.status) == ["done", "done"], list(summary.reason)
    for name in "we":
        local, fetched = (read_raster(tmp_path / out / name / "prediction.tif") for out in ("local", "remote"))
        np.testing.assert_array_equal(fetched, local)
    assert b"sesame" not in b"".join(contents(tmp_path / "remote").values())


def test_each_date_has_its_own_remote_file_and_a_secondary_its_own_table(postgres, web, tmp_path):
    postgres.run("""
        CREATE TABLE survey AS SELECT rain + sin(fid) AS wet, gis.ST_Translate(geom, 50, 0) FROM gauges;
        ALTER TABLE gauges ADD date date; UPDATE gauges SET date = '2024-05-01'::date + fid % 2""")
    web.raster("radar_01.tif", HILLS)

    def run(**keys):
        keys |= {"source": f"{postgres.url()}|layername=gauges", "by": "date", "out": "maps/{by}"}
        job = write_job(tmp_path / "job.toml", {"radar": web.url + "/radar_{time:%d}.tif"}, **keys)
        return list(geokrige.run_job(job, allow_remote=True, workers=1).status)

    assert run() == ["done", "failed"]
    web.raster("radar_02.tif", HILLS.T)
    assert run() == ["skipped", "done"]
    web.raster("radar_01.tif", HILLS[::-1])
    assert run() == ["done", "skipped"]
    keys = {"variogram": "auto", "secondary": [f"wet={postgres.url()}|layername=survey"]}
    assert run(**keys) == ["done", "done"]
    assert run(**keys) == ["skipped", "skipped"]
    postgres.run("UPDATE survey SET wet = wet + 1 WHERE wet > 5")
    assert run(**keys) == ["done", "done"]


def test_readings_without_places_take_those_of_a_table_of_sites(postgres, gauges, tmp_path):
    postgres.run("""
        CREATE TABLE stations AS SELECT fid AS station, fid % 5 AS "Height m", fid % 7 AS basin, geom FROM gauges;
        CREATE TABLE readings AS SELECT fid AS station, rain + i AS rain, '2024-05-01'::date + i AS date
        FROM gauges, generate_series(0, 20) i; DROP TABLE gauges""")
    places = {"sites": f"{postgres.url()}|layername=stations", "id": "station"}
    for where, kept in [('"Height m" > 0', 24), ("basin > 0", 26)]:
        model = geokrige.fit(
            postgres.url(), "rain", where=f"date = '2024-05-01' AND {where}", allow_remote=True, **places
        )
        assert model.n == kept
    assert any("sent the 90 rows" in line for line in model.decisions)
    assert "sesame" not in model.save(tmp_path / "model.json").read_text()
    keys = {"source": postgres.url(), "layer": "readings", "where": "date < '2024-05-03'", "by": "date"}
    postgres.run("CREATE TABLE district AS SELECT 'mid' AS name, gis.ST_Buffer(geom, 500) FROM stations LIMIT 1")
    keys |= {"zones": f"{postgres.url()}|layername=district", "zone_field": "name", "append": True}
    job = write_job(tmp_path / "job.toml", {}, out="maps/{by}", **keys, **places)

    def run():
        return list(geokrige.run_job(job, allow_remote=True, workers=1).status)

    assert run() == ["done", "done"]
    postgres.run("UPDATE readings SET rain = 3 WHERE station = 4 AND date = '2024-05-02'")
    assert run() == ["skipped", "done"]
    means = (tmp_path / "maps/zones.csv").read_text()
    postgres.run("UPDATE district SET st_buffer = gis.ST_Translate(st_buffer, 300, 0)")
    run()
    assert "mid" in means and (tmp_path / "maps/zones.csv").read_text() != means
    assert b"sesame" not in b"".join(contents(tmp_path / "maps").values())
