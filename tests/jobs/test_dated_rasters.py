"""A job by date gives each map its own step, and depends on no other."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geokrige
from tests.made.radar import IN_SPACE, IN_TIME, date, fields, gauges, stored_as, write_bands, write_netcdf
from tests.support import ORIGIN, read_raster, slow

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")
GRID = {"bounds": [*ORIGIN.tolist(), *(ORIGIN + 1000).tolist()], "cell_size": 250}


def run(folder, radar, **keys):
    usual = {"source": "gauges.gpkg", "value": "rain", "by": "date", "out": "maps/{by}", "variogram": IN_SPACE}
    keys = usual | GRID | {"outputs": ["prediction", "model"], "workers": 1} | keys
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]
    (folder / "job.toml").write_text("\n".join([*lines, "[covariates]", f"radar = {json.dumps(radar)}"]))
    return geokrige.run_job(folder / "job.toml")


def remade(summary):
    return [status == "done" for status in summary["status"]]


@pytest.mark.parametrize("form", slow(["netcdf", "bands", "files"], but=[0]))
def test_each_map_and_its_saved_model_have_their_own_step(form, tmp_path):
    (table := gauges([0, 1])).to_file(tmp_path / "gauges.gpkg")
    assert remade(run(tmp_path, stored_as(form, tmp_path, [0, 1]))) == [True, True]
    for day in (0, 1):
        alone = {"radar": write_bands(tmp_path / "alone.tif", fields([day]))}
        model = geokrige.fit(table[table["date"] == date(day)], "rain", variogram=IN_SPACE, covariates=alone)
        expected, folder = model.predict_grid(**GRID).prediction, tmp_path / "maps" / date(day)
        np.testing.assert_allclose(read_raster(folder / "prediction.tif")[0], expected, 1e-6)
        saved = geokrige.load(folder / "model.json")
        np.testing.assert_allclose(saved.predict_grid(**GRID).prediction, expected, 1e-6)
        assert not any("radar" in text for text in saved.warnings)
    assert remade(run(tmp_path, stored_as(form, tmp_path, [-1, 0, 1, 2]))) == [False, False]


def test_a_corrected_or_late_step_remakes_only_its_date(tmp_path):
    gauges([0, 1, 2]).to_file(tmp_path / "gauges.gpkg")
    first = run(tmp_path, radar := stored_as("netcdf", tmp_path, [0, 1]))
    assert first["status"].tolist() == ["done", "done", "failed"]
    assert f"none for {date(2)}" in first["reason"].iloc[2]
    values = fields([0, 1, 2])
    values[1, 3, 3] += 1
    write_netcdf(tmp_path / "radar.nc", [0, 1, 2], values)
    assert remade(run(tmp_path, radar)) == [False, True, True]


@pytest.mark.slow
def test_a_job_with_a_time_depends_on_the_steps_that_it_fits_or_maps(tmp_path):
    gauges([0, 1]).to_file(tmp_path / "gauges.gpkg")
    keys = {"by": None, "out": "map", "time": "date", "variogram": IN_TIME, "times": [date(2)]}
    radar = stored_as("netcdf", tmp_path, [0, 1, 2, 3])
    for days, expected in (([0, 1, 2, 3], True), ([0, 1, 2, 9], False), ([0, 1, 9, 9], True), ([9, 1, 9, 9], True)):
        write_netcdf(tmp_path / "radar.nc", [0, 1, 2, 3], fields(days))
        assert remade(run(tmp_path, radar, **keys)) == [expected]


@pytest.mark.parametrize(("before", "after"), slow([([0], [1]), ([-1, 0], [1, 2])], but=[0]))
def test_an_appended_map_outlives_its_step(tmp_path, before, after):
    gauges([0]).to_file(tmp_path / "gauges.gpkg")
    run(tmp_path, stored_as("netcdf", tmp_path, before), append=True)
    made = (first := tmp_path / "maps" / date(0) / "prediction.tif").read_bytes()
    (table := gauges([0, 1])).to_file(tmp_path / "gauges.gpkg")
    summary = run(tmp_path, radar := stored_as("netcdf", tmp_path, after), append=True)
    assert summary["status"].tolist() == ["skipped", "done"]
    assert summary["reason"][0] == "its step has left the raster of 'radar'"
    table.assign(rain=table["rain"] + (table["date"] == date(0))).to_file(tmp_path / "gauges.gpkg")
    with pytest.warns(geokrige.GeokrigeWarning, match="put that step back"):
        assert remade(run(tmp_path, radar, append=True)) == [False, False]
    assert first.read_bytes() == made
    assert remade(run(tmp_path, stored_as("netcdf", tmp_path, [0, 1]), append=True)) == [True, False]


@pytest.mark.slow
def test_new_zones_of_a_kept_map_take_no_other_dates_step(tmp_path):
    gpd.GeoSeries([shapely.box(*ORIGIN + 300, *ORIGIN + 600)], crs=gauges([0]).crs).to_file(tmp_path / "plot.gpkg")
    for day, zones in enumerate([None, "plot.gpkg"]):
        gauges([day]).to_file(tmp_path / "gauges.gpkg")
        run(tmp_path, stored_as("netcdf", tmp_path, [day]), append=True, zones=zones)
    assert pd.read_csv(tmp_path / "maps/zones.csv")["prediction"].isna().tolist() == [True, False]


@pytest.mark.slow
def test_a_quiet_job_says_once_that_another_dates_step_was_taken(tmp_path, caplog):
    gauges([0, 1]).to_file(tmp_path / "gauges.gpkg")
    run(tmp_path, stored_as("netcdf", tmp_path, [2]), quiet=True)
    assert caplog.text.count("which was taken for every time") == 1


@pytest.mark.slow
def test_an_empty_step_is_not_blamed_on_the_crs(tmp_path):
    gauges([0, 1]).to_file(tmp_path / "gauges.gpkg")
    radar = stored_as("netcdf", tmp_path, [0, 1])
    write_netcdf(tmp_path / "radar.nc", [0, 1], fields([0, 1]) * np.array([1, np.nan])[:, None, None])
    assert "as after an outage" in run(tmp_path, radar)["reason"][1]


@pytest.mark.slow
def test_two_spellings_of_a_date_get_a_warning(tmp_path):
    pd.concat([gauges([0]), gauges([0]).assign(date=f"{date(0)} 00:00")]).to_file(tmp_path / "gauges.gpkg")
    with pytest.warns(geokrige.GeokrigeWarning, match="are one date"):
        run(tmp_path, stored_as("netcdf", tmp_path, [0, 1]))


@pytest.mark.slow
def test_groups_that_are_no_dates_keep_the_warning(tmp_path):
    gauges([1]).assign(date="north").to_file(tmp_path / "gauges.gpkg")
    assert "band 1 of 2 was taken" in run(tmp_path, stored_as("netcdf", tmp_path, [0, 1]))["warnings"].iloc[0]


def test_dates_in_doubt_are_refused_if_a_raster_needs_them(tmp_path):
    gauges([1]).assign(date="02/05/2023").to_file(tmp_path / "gauges.gpkg")
    with pytest.raises(geokrige.InputError, match="2 May 2023 or 5 February 2023"):
        run(tmp_path, stored_as("netcdf", tmp_path, [0, 1]))


@pytest.mark.slow
def test_a_day_on_which_the_radar_is_the_same_everywhere_is_mapped_without_it(tmp_path):
    gauges([0, 1]).to_file(tmp_path / "gauges.gpkg")
    summary = run(tmp_path, write_netcdf(tmp_path / "radar.nc", [0, 1], fields([0, 1]) * [[[1]], [[0]]]))
    assert remade(summary) == [True, True]
    assert ["'radar' is left out" in str(text) for text in summary["warnings"]] == [False, True]
