"""A database's table without geometries is joined to its sites as any other is."""

import pytest

from tests.made.archives import network, score, sites_of

pytestmark = [pytest.mark.xdist_group("postgres"), pytest.mark.slow]


@pytest.mark.parametrize("where", [None, "date > '2023-05-11' AND \"height\" > 100", "z < 5 OR height > 300"])
def test_readings_in_a_database_are_joined_to_a_table_or_a_file(postgres, where, tmp_path):
    table = network()
    sites_of(table).to_csv(tmp_path / "sites.csv", index=False)
    postgres.run("CREATE TABLE readings (station char(8), date date, z numeric)")
    postgres.run("CREATE TABLE stations (station text, height float8, place gis.geometry(Point, 4326))")
    postgres.run("INSERT INTO readings VALUES (%s, %s, %s)", table[["station", "date", "z"]].to_numpy().tolist())
    sites = [(s.station, s.height, f"SRID=4326;POINT({s.lon} {s.lat})") for s in sites_of(table).itertuples()]
    postgres.run("INSERT INTO stations VALUES (%s, %s, %s)", sites)
    for layer in (tmp_path / "sites.csv", f"{postgres.url()}|layername=stations"):
        found = score(postgres.url(), layer="readings", sites=layer, id="station", where=where, allow_remote=True)
        assert found == pytest.approx(score(table, where=where))
