"""A dated raster gives what a column of its own step's values would."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import shapely

import geokrige
from geokrige.errors import InputError
from geokrige.model.model import fitted_of
from geokrige.model.predict.sections import _terms_along
from tests.made.radar import IN_SPACE, IN_TIME, date, echo, fields, gauges, stored_as, write_bands, write_netcdf
from tests.support import ORIGIN, ROOT, UTM, points, slow

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")
DAYS, FORMS = [0, 1, 2, 3], ["netcdf", "bands", "files", "array"]
GRID = {"bounds": (*ORIGIN, *(ORIGIN + 1000)), "cell_size": 250}
CENTRES = np.array([(x, y) for y in (875, 625, 375, 125) for x in (125, 375, 625, 875)], float)


def fit(radar, days=DAYS, **options):
    options = {"time": "date", "variogram": IN_TIME} | options
    return geokrige.fit(gauges(days), "rain", covariates={"radar": radar}, **options)


def cells(day):
    return points(CENTRES, date=date(day), seen=echo(*CENTRES.T, day))


def test_each_day_of_the_case_gets_its_own_field(cli):
    case = ROOT / "tests/made/radar-for-each-day"
    model = [
        "--value",
        "z",
        "--time",
        "date",
        "--covariate",
        f"radar={case / 'radar.nc'}",
        "--variogram",
        "exponential",
    ]
    cli("predict", case / "gauges.csv", *model, "--at", case / "at.csv", "--out", "got.csv")
    got = pd.read_csv("got.csv")
    assert np.sqrt(np.mean((got["prediction"] - got["z"]) ** 2)) < 0.4  # the noise is 0.3, and the first step gives 3.3


@pytest.mark.parametrize("seed", slow(range(16), but=[0, 1, 2, 3]))
def test_crossed_with_other_options_it_equals_a_column(seed, tmp_path):
    random, radar = np.random.default_rng(seed), stored_as(FORMS[seed % 4], tmp_path, DAYS)
    options = {"transform": random.choice(["none", "log"]), "trend": random.choice(["constant", "linear"])}
    options |= [{}, {"neighbors": 20}, {"work_crs": "sphere"}][random.integers(3)]
    model, plain = fit(radar, **options), fit("seen", **options)
    if random.integers(2):
        model = geokrige.load(model.save(tmp_path / "model.json"), covariates={"radar": radar} if seed % 4 == 3 else {})
    assert not [text for text in model.warnings if "radar" in text and "ovariate 'radar' " in text]
    targets = gauges([3, 0, 2], 5, seed=9)
    for column in ("prediction", "std_error"):
        np.testing.assert_allclose(
            model.predict(targets.drop(columns="seen"))[column], plain.predict(targets)[column], 1e-6
        )
    assert model.validate(holdout=targets).rmse == pytest.approx(plain.validate(holdout=targets).rmse, 1e-5)


def test_maps_changes_polygons_and_draws_take_their_own_steps(tmp_path):
    model, plain = fit(stored_as("netcdf", tmp_path, DAYS)), fit("seen")
    expected = [plain.predict(cells(day))["prediction"].to_numpy().reshape(4, 4) for day in (1, 3)]
    times = [date(1), date(3)]
    surface = model.predict_grid(times=times, change=times, **GRID)
    np.testing.assert_allclose(surface.prediction, expected, 1e-6)
    np.testing.assert_allclose(surface["change"], expected[1] - expected[0], atol=1e-5)
    square = points(CENTRES[:1]).set_geometry([shapely.box(*GRID["bounds"])], crs=UTM)
    np.testing.assert_allclose(model.predict(square, times=times)["prediction"], np.mean(expected, (1, 2)), atol=0.05)
    draws = model.simulate(times=times, realizations=40, seed=1, **GRID)
    np.testing.assert_allclose(draws.values.mean(axis=0), expected, atol=0.2)
    assert pickle.loads(pickle.dumps(fitted_of(model).data.covariates)).is_dated  # as a cluster gets it


def test_a_stations_series_follows_the_steps_and_has_their_gaps(tmp_path):
    fitted = fitted_of(fit(stored_as("netcdf", tmp_path, [0, 1, 2, 4]), [0, 2, 4]))
    data = fitted.data
    rows = np.flatnonzero((data.xy == data.xy[0]).all(axis=1))
    found = _terms_along(fitted, rows, data.axis.levels.min() + np.array([1.2, 3.0]))[:, 0]
    np.testing.assert_allclose(found, [echo(*(data.xy[0] - ORIGIN), 1), np.nan])


@pytest.mark.parametrize("form", FORMS)
def test_a_day_without_a_step_has_no_value(form, tmp_path):
    model = fit(stored_as(form, tmp_path, [0, 1, 3]))
    assert model.n == 36
    assert any("1 of the samples' 4 times" in text and date(2) in text for text in model.warnings)
    with pytest.warns(geokrige.GeokrigeWarning, match=f"no value for {date(2)}"):
        surface = model.predict_grid(times=[date(1), date(2)], **GRID)
    assert np.isnan(surface.prediction).mean(axis=(1, 2)).tolist() == [0, 1]
    for asked in ({"times": date(9)}, {"change": (date(2), date(3))}):
        with pytest.raises(InputError, match="no value for 2023-05"):
            model.predict_grid(**asked, **GRID)


@pytest.mark.slow
def test_a_map_with_a_report_is_written_around_a_missing_step(tmp_path):
    model = fit(stored_as("files", tmp_path, [0, 1, 3]))
    geokrige.make_map(model, out=tmp_path / "map", times=f"{date(0)}..{date(3)}/1d", **GRID)
    assert f"no value for {date(2)}" in (tmp_path / "map/report.html").read_text()


@pytest.mark.parametrize(
    ("form", "band"), [("netcdf", "3"), ("netcdf", "'2023-05-03'"), ("bands", "'ECHO_2023-05-03'"), ("bands", "'2'")]
)
def test_band_fixes_one_step(form, band, tmp_path):
    stored_as(form, tmp_path, DAYS)
    data = fitted_of(fit(f"raster('{next(tmp_path.iterdir())}', crs='{UTM}', band={band})")).data
    np.testing.assert_allclose(data.terms[:, 0], echo(*(data.xy - ORIGIN).T, 2))


def test_classes_change_too(tmp_path):
    path = write_bands(tmp_path / "snow.tif", 0 * fields(DAYS) + [[[1]], [[2]], [[2]], [[1]]], list(map(date, DAYS)))
    assert fitted_of(fit(f"zones('{path}')")).data.terms[:, 0].tolist() == [0] * 12 + [1] * 24 + [0] * 12


def test_a_pattern_may_name_files_with_steps_of_their_own(tmp_path):
    for name, days in (("04", [-2, -1]), ("05", [0, 1])):
        radar = write_netcdf(tmp_path / f"r{name}.nc", days).replace("r05", "r{time:%m}")
    np.testing.assert_allclose(fitted_of(fit(radar, [-1, 0, 1])).data.terms[:, 0], gauges([-1, 0, 1])["seen"])


def test_without_dates_the_first_band_is_taken_with_a_warning(tmp_path):
    model = fit(stored_as("netcdf", tmp_path, DAYS), [2], time=None, variogram=IN_SPACE)
    assert any("band 1 of 4 was taken" in text for text in model.warnings)


def test_an_only_step_serves_every_time_with_a_warning(tmp_path):
    model = fit(stored_as("netcdf", tmp_path, [1]))
    assert model.n == 48
    assert any(f"one step, {date(1)}, which was taken for every time" in text for text in model.warnings)


def test_what_cannot_be_matched_is_refused(tmp_path):
    twice = write_bands(tmp_path / "twice.tif", fields(DAYS), [date(day // 2) for day in DAYS])
    for radar, options, message in (
        (stored_as("netcdf", tmp_path, [50, 51]), {}, "2 steps from 2023-06-20 to 2023-06-21, and none for 2023-05-01"),
        (stored_as("files", tmp_path, [50]), {}, r"there is no file .*radar_20230501\.tif"),
        (stored_as("files", tmp_path, DAYS[:0]), {"time": None, "variogram": IN_SPACE}, "samples have no dates"),
        (twice, {}, "several bands for one date"),
        (f"raster('{twice}', band='snow')", {}, "no band 'snow'"),
    ):
        with pytest.raises(InputError, match=message):
            fit(radar, **options)


def test_a_saved_model_notices_only_a_change_to_its_own_steps(tmp_path):
    path = fit(stored_as("netcdf", tmp_path, DAYS)).save(tmp_path / "model.json")
    write_netcdf(tmp_path / "radar.nc", [-1, *DAYS, 4])
    assert not any("has changed" in text for text in geokrige.load(path).warnings)
    write_netcdf(tmp_path / "radar.nc", DAYS, fields([0, 1, 7, 3]))
    assert any("at 12 of the 48 samples" in text for text in geokrige.load(path).warnings)


def test_a_model_stored_without_a_step_keeps_its_first_band(tmp_path):
    """So do those of versions 1 and 2, whose entries have no such key."""
    radar = stored_as("netcdf", tmp_path, DAYS)
    model = fit(f"{radar[:-1]}, band=1)")
    stored = json.loads((path := model.save(tmp_path / "model.json")).read_text())
    stored["covariates"] = [{"name": "radar", "expression": radar}]
    path.write_text(json.dumps(stored))
    np.testing.assert_allclose(
        geokrige.load(path).predict(cells(2))["prediction"], model.predict(cells(2))["prediction"]
    )
