"""Jobs that grow night by night."""

import re
import shutil

import geopandas as gpd
import pandas as pd
import pytest
import rasterio
import shapely

import geokrige
from geokrige.errors import GeokrigeWarning
from geokrige.gis.vector.writing import write_layer
from geokrige.jobs import tasks
from tests.jobs.support import FIXED, make_agency, rasters, write_job
from tests.support import ORIGIN, UTM, slow

COUNTIES = {"regions": "counties.gpkg", "region_field": "NAME", "out": "maps/{region}/{by}"}
DATES = {1: "30.12.2023", 2: "31.12.2023", 3: "01.01.2024"}


@pytest.fixture
def days(tmp_path):
    """Three days. The last is wetter, and has a new station to the east."""
    table = make_agency(tmp_path)
    gpd.GeoSeries([shapely.box(*ORIGIN + 400, *ORIGIN + 480)], crs=UTM).to_file(tmp_path / "plot.gpkg")
    table.iloc[-1, 0] = ORIGIN[0] + 1090
    table["head"] += 10 * (table["month"] == 3)
    return [rows.assign(month=DATES[month]) for month, rows in table.groupby("month")]


def run(folder, days, force=False, overwrite=False, **keys):
    pd.concat(days).to_csv(folder / "heads.csv", index=False)
    usual = {"append": True, "shared_scale": True, "cell_size": 50, "variogram": FIXED, "out": "maps/{by}"}
    return geokrige.run_job(write_job(folder, **usual | keys), workers=1, force=force, overwrite=overwrite)


def look(folder):
    """Return a map's grid, its count of cells with a value, and the ends of its colour scale."""
    with rasterio.open(folder / "prediction.tif") as raster:
        ends = re.findall(r'classificationM..="(.*?)"', (folder / "prediction.qml").read_text())
        return (raster.crs, raster.transform, raster.shape), raster.read(masked=True).count(), ends


@pytest.mark.parametrize(
    "keys",
    slow(
        [
            {},
            {"mask": "hull"},
            {"mask": "hull", "like": "dem.tif", "cell_size": None},
            {"mask": "hull", "out_crs": "EPSG:4326"},
            {"work_crs": "sphere"},
        ],
        but=[0],
    ),
)
def test_a_new_station_and_a_wetter_day_remake_nothing(days, tmp_path, keys):
    first = run(tmp_path, days[:2], append=False, **keys)  # switched on only afterwards
    summary = run(tmp_path, days, overwrite=True, **keys)
    assert list(summary["status"]) == ["skipped", "skipped", "done"]
    assert look(tmp_path / "maps" / DATES[3]) == look(tmp_path / "maps" / DATES[1])
    assert list(summary["warnings"][:2]) == list(first["warnings"])
    assert "leave the colour scale" in summary["warnings"][2]
    assert re.search(r"leaves out the place of \d samples? \(.*17\d", summary["warnings"][2])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geokrige.errors.GeokrigeWarning")
def test_regions_keep_their_hull_and_the_working_crs(days, tmp_path):
    days = [day.assign(**gpd.GeoSeries.from_xy(day.x, day.y, crs=UTM).to_crs(4326).get_coordinates()) for day in days]
    days[2].iloc[0, 0] += 15  # no UTM zone holds this station with the rest
    keys = {"crs": "EPSG:4326", "mask": "hull", **COUNTIES}
    run(tmp_path, days[:1], **keys)
    assert list(run(tmp_path, days, **keys)["status"]) == ["skipped"] * 2 + ["done"] * 4
    assert look(tmp_path / "maps/East" / DATES[3]) == look(tmp_path / "maps/East" / DATES[1])


@pytest.mark.slow
def test_the_layout_stays_until_its_keys_change_or_a_run_is_without_append(days, tmp_path):
    run(tmp_path, days[:1])
    first, maps = look(tmp_path / "maps" / DATES[1]), tmp_path / "maps"
    assert list(run(tmp_path, days, force=True, variogram="exponential")["status"]) == ["done"] * 3
    shutil.rmtree(maps / DATES[1])
    assert list(run(tmp_path, days, variogram="exponential")["status"]) == ["done", "skipped", "skipped"]
    assert look(maps / DATES[1]) == first

    summary = run(tmp_path, days[1:], cell_size=25)
    assert list(summary["status"]) == ["skipped", "done", "done"] and "other settings" in summary["reason"][0]
    assert 2 * summary["width"][0] == 40 < summary["width"][1]  # the new station is inside
    assert look(maps / DATES[2])[2] == first[2]

    run(tmp_path, days[1:], append=False)
    assert look(maps / DATES[2])[2] != first[2]
    assert list(run(tmp_path, days[1:])["status"]) == ["skipped"] * 3


def test_maps_stay_when_their_rows_leave(days, tmp_path):
    keys, maps = {"zones": "plot.gpkg"}, tmp_path / "maps"
    first = run(tmp_path, days[:2], **keys)
    before, zones = rasters(maps), (maps / "zones.csv").read_text()
    summary = run(tmp_path, days[2:], force=True, **keys)
    assert list(summary["by"]) == list(DATES.values()) and list(summary["status"]) == ["skipped", "skipped", "done"]
    assert list(summary["rmse"][:2]) == list(first["rmse"]) and summary["reason"][0] == "its rows have left the source"
    assert before.items() < rasters(maps).items() and (maps / "zones.csv").read_text().startswith(zones)
    assert (maps / "index.html").read_text().count('class="legend"') == 3

    with pytest.warns(GeokrigeWarning, match="only 5 of its 60 rows"):  # late readings
        summary = run(tmp_path, [days[0][:5], days[2]], **keys)
    assert list(summary["n"]) == [60, 59, 58] and before.items() < rasters(maps).items()
    assert list(run(tmp_path, [days[0][:-1], days[2]], **keys)["n"]) == [59, 59, 58]  # a faulty one is taken out

    shutil.rmtree(maps / DATES[2])
    assert list(run(tmp_path, days[2:], **keys)["by"]) == [DATES[1], DATES[3]]
    assert list(run(tmp_path, days[2:], append=False, **keys)["by"]) == [DATES[3]]


@pytest.mark.slow
@pytest.mark.parametrize("saved", [True, False])
def test_kept_maps_get_new_zones_from_their_models(days, tmp_path, saved):
    keys = {"outputs": ["prediction", *["model"] * saved], "zones": "plot.gpkg"}
    run(tmp_path, days, **keys)
    expected = pd.read_csv(tmp_path / "maps/zones.csv")
    shutil.rmtree(tmp_path / "maps")
    run(tmp_path, days, **keys | {"zones": None})
    summary = run(tmp_path, days[1:], **keys)
    assert list(summary["status"]) == ["skipped"] * 3 and ("no means" in summary["reason"][0]) != saved
    if not saved:
        expected.loc[:0, "prediction":"upper"] = float("nan")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "maps/zones.csv"), expected, rtol=1e-9)


@pytest.mark.slow
def test_an_interrupted_first_run_settles_the_layout(days, tmp_path, monkeypatch):
    def once(task, run, make=tasks._map):
        if task.planned.by != DATES[1]:
            raise KeyboardInterrupt
        return make(task, run)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tasks, "_map", once)
        run(tmp_path, days[:2])
    assert list(run(tmp_path, days)["status"]) == ["skipped", "done", "done"]


def test_a_field_of_days_names_folders_without_a_time(days, tmp_path):
    table = days[0].assign(month=pd.Timestamp("2023-12-30").date())
    write_layer(
        gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.x, table.y), crs=UTM), tmp_path / "heads.gpkg"
    )
    job = write_job(tmp_path, source="heads.gpkg", out="maps/{by}")
    assert list(geokrige.run_job(job, dry_run=True)["folder"]) == ["2023-12-30"]


def test_a_map_is_named_by_its_date_and_region(days, tmp_path):
    make_agency(tmp_path, regions=("<West>", "East"))
    run(tmp_path, [days[0].assign(head=0)], variogram=None, outputs=["prediction", "report"], **COUNTIES)
    folder = tmp_path / "maps/_West_" / DATES[1]
    assert "<h1>Map of head, 30.12.2023, &lt;West&gt;</h1>" in (folder / "report.html").read_text()
    with rasterio.open(folder / "prediction.tif") as raster:
        stated = {"TITLE": "Map of head, 30.12.2023, <West>", "BY": DATES[1], "BY_COLUMN": "month", "REGION": "<West>"}
        assert (stated | {"DATE": "2023-12-30"}).items() <= raster.tags().items()
    assert "0 everywhere" in " ".join((tmp_path / "maps/index.html").read_text().split())
