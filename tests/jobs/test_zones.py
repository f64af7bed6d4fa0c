"""zones.csv."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geokrige
from geokrige.errors import InputError
from tests.jobs.support import FIXED, make_agency, write_job
from tests.support import ORIGIN, UTM, slow

RESULTS = ["prediction", "std_error", "lower", "upper"]
NAMES = ["007", "=SUM(A1)", "Großes, Tal"]
BOXES = [(100, 100, 180, 200), (480, 600, 560, 700), (750, 50, 850, 130)]
COUNTIES = {"regions": "counties.gpkg", "region_field": "NAME", "out": "maps/{region}/{value}-{by}"}


@pytest.fixture
def table(tmp_path):
    write_zones(tmp_path)
    return make_agency(tmp_path, 2)


def write_zones(folder, names=NAMES, boxes=BOXES):
    shapes = [shapely.box(*np.tile(ORIGIN, 2) + box) for box in boxes]
    # The other columns have names that a result and an axis also have.
    frame = gpd.GeoDataFrame({"name": names, "prediction": 1, "time": 9}, geometry=shapes, crs=UTM)
    frame.to_crs(4326).to_file(folder / "districts.gpkg")


def run(folder, **keys):
    usual = {"cell_size": 100, "zones": "districts.gpkg", "zone_field": "name", "variogram": FIXED}
    summary = geokrige.run_job(write_job(folder, **usual | keys), workers=1)
    assert "failed" not in set(summary["status"]), list(summary["reason"])
    return summary, pd.read_csv(folder / "maps/zones.csv", dtype={"zone": str, "by": str})


def predicted(folder, table, levels=None, **keys):
    keys = {"variogram": FIXED, "covariates": {"elev": folder / "dem.tif"}} | keys
    zones = gpd.read_file(folder / "districts.gpkg")[["geometry"]]
    return geokrige.fit(table, value="head", crs=UTM, **keys).predict(zones, **levels or {})[RESULTS]


def times(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("maps/**/*.tif")}


@pytest.mark.parametrize(
    "keys",
    slow(
        [
            {},
            {"transform": "log", "variogram": "exponential"},
            {"floor": 17.9},
            {"work_crs": "sphere"},
            {"indicator": 20.5},
        ],
        but=[0],
    ),
)
def test_each_map_has_the_means_that_predict_gives(table, tmp_path, keys):
    zones = run(tmp_path, **keys)[1]
    assert list(zones.columns) == ["value", "by", "region", "zone", *RESULTS, "overlap"]
    assert list(zones["zone"]) == ["007", "'=SUM(A1)", "Großes, Tal"] * 2 and set(zones["overlap"]) == {1}
    for month, rows in table.groupby("month"):
        np.testing.assert_allclose(zones[zones["by"] == str(month)][RESULTS], predicted(tmp_path, rows, **keys), 1e-9)
    written = (tmp_path / "maps/zones.csv").read_bytes()
    assert set(run(tmp_path, **keys)[0]["status"]) == {"skipped"}
    assert (tmp_path / "maps/zones.csv").read_bytes() == written


@pytest.mark.parametrize("outputs", slow([["prediction"], ["prediction", "model"]], but=[1]))
def test_other_zones_remake_no_raster(table, tmp_path, outputs):
    table["head"] *= table["month"] == 1  # the second is dry
    table.to_csv(tmp_path / "heads.csv", index=False)
    keys = {"outputs": outputs, "variogram": "exponential", "exceed": [-1]}
    geokrige.run_job(write_job(tmp_path, cell_size=100, **keys), workers=1)
    before = times(tmp_path)
    for boxes in (BOXES, [(0, 0, 90, 90), *BOXES[1:]]):
        write_zones(tmp_path, boxes=boxes)
        summary, zones = run(tmp_path, **keys)
        assert (list(summary["status"]), times(tmp_path)) == (["skipped"] * 2, before)
        expected = predicted(tmp_path, table[table["month"] == 1], variogram="exponential")
        np.testing.assert_allclose(zones[RESULTS][:3], expected, 1e-9)
        np.testing.assert_array_equal(zones[[*RESULTS, "exceed_-1"]][3:], [[0, np.nan, np.nan, np.nan, 1]] * 3)
    geokrige.run_job(write_job(tmp_path, cell_size=100, **keys), workers=1)
    assert not (tmp_path / "maps/zones.csv").exists()


@pytest.mark.parametrize("buffer", slow([None, 2000], but=[0]))
def test_regions_say_how_much_of_each_zone_they_cover(table, tmp_path, buffer):
    zones = run(tmp_path, where="month = 1", region_buffer=buffer, **COUNTIES)[1]
    west = (430 + 140 * 0.65 - 480) / 80  # the border crosses the middle zone, at this mean share of its width
    np.testing.assert_allclose(zones["overlap"], [1, west, 0, 0, 1 - west, 1], atol=1e-4)
    expected = np.tile(predicted(tmp_path, table[table["month"] == 1]), (2, 1))
    if buffer:  # a region's own model does not speak for a zone elsewhere
        expected[2:4] = np.nan
    np.testing.assert_allclose(zones[RESULTS], expected, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("dated", [False, True])
def test_each_level_has_its_rows(table, tmp_path, dated):
    keys, levels = {"time": "month", "variogram": f"({FIXED}) * exponential(over=time, scale=3{'mo' * dated})"}, [1, 2]
    if dated:
        table["month"], levels = table["month"].map("010{}2020".format), ["2020-01-01", "2020-02-01"]
        keys["date_format"] = "%d%m%Y"
    table.to_csv(tmp_path / "heads.csv", index=False)
    zones = run(tmp_path, by=None, out="maps", change=levels, **keys)[1]
    assert list(zones["time"]) == list(np.repeat(levels, 3))
    np.testing.assert_allclose(
        zones[RESULTS], predicted(tmp_path, tmp_path / "heads.csv", {"times": levels}, **keys), 1e-9
    )


def test_a_failed_map_and_a_zone_without_covariates_have_empty_rows(table, tmp_path):
    write_zones(tmp_path, boxes=[*BOXES[:2], (900, 900, 2000, 2000)])
    table[:61].to_csv(tmp_path / "heads.csv", index=False)
    summary = geokrige.run_job(write_job(tmp_path, cell_size=100, zones="districts.gpkg"), workers=1)
    assert list(summary["status"]) == ["done", "failed"] and "For the zones: 1 of 3" in summary["warnings"][0]
    assert list(pd.read_csv(tmp_path / "maps/zones.csv")["prediction"].notna()) == [True] * 2 + [False] * 4


def test_faults_in_the_zones_are_found_before_the_work(table, tmp_path):
    with pytest.raises(InputError, match="Add zones"):
        run(tmp_path, zones=None)
    with pytest.raises(InputError, match=r"zone_field.*'nome'"):
        run(tmp_path, zone_field="nome")
    write_zones(tmp_path, ["far"], [(9000, 9000, 9500, 9500)])
    with pytest.raises(InputError, match=r"no polygon of districts\.gpkg overlaps"):
        run(tmp_path)
    assert not (tmp_path / "maps").exists()
    write_zones(tmp_path)
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps/zones.csv").write_text("my,own\n")
    with pytest.raises(InputError, match=r"zones\.csv was not written by a job"):
        run(tmp_path)
    run(tmp_path, zones=None, zone_field=None, where="month = 1")
    assert (tmp_path / "maps/zones.csv").read_text() == "my,own\n"
