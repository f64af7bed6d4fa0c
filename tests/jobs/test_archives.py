"""Jobs on readings that are kept apart from their sites, and wide."""

import numpy as np
import pytest

import geokrige
from tests.made.archives import IN_SPACE, by_sites, by_times, network, sites_of
from tests.support import read_raster, slow


@pytest.mark.parametrize("wide", slow(["times", "sites"], but=[0]))
def test_only_the_maps_of_a_moved_site_are_remade(wide, tmp_path):
    table = network(days=2, gaps=0)[:-1]  # the last station has no reading on the second day
    (by_sites(table) if wide == "sites" else by_times(table, ["station"])).to_csv(
        tmp_path / "readings.csv", index=False
    )
    sites = sites_of(table).rename(columns={"station": "code"})
    sites.to_csv(tmp_path / "sites.csv", index=False)
    table.to_csv(tmp_path / "plain.csv", index=False)
    common = (
        f'value = "z"\nby = "date"\nvariogram = "{IN_SPACE}"\noutputs = "prediction"\nworkers = 1\n'
        'out_crs = "EPSG:4326"\nbounds = [9, 50, 10, 51]\ncell_size = "0.1deg"\n'
    )
    kept = f'source = "readings.csv"\nsites = "sites.csv"\nid = "station=code"\nwide = "{wide}"\nout = "kept/{{by}}"\n'
    (tmp_path / "kept.toml").write_text(common + kept)
    (tmp_path / "plain.toml").write_text(common + 'source = "plain.csv"\nout = "plain/{by}"\n')
    for name in ("kept", "plain"):
        geokrige.run_job(tmp_path / f"{name}.toml")
    maps = sorted(tmp_path.glob("kept/*/prediction.tif"))
    for ours, theirs in zip(maps, sorted(tmp_path.glob("plain/*/prediction.tif")), strict=True):
        np.testing.assert_allclose(read_raster(ours)[0], read_raster(theirs)[0], rtol=1e-6)
    before = [path.stat().st_mtime_ns for path in maps]
    sites.loc[sites.code == "S11", "lon"] += 0.01
    sites.to_csv(tmp_path / "sites.csv", index=False)
    geokrige.run_job(tmp_path / "kept.toml")
    assert [path.stat().st_mtime_ns != then for path, then in zip(maps, before, strict=True)] == [True, False]
