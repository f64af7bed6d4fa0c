"""``screen`` drops planted faults and nothing else, and leaves the model that the other samples would have."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import geokrige
from geokrige.errors import InputError
from tests.support import UTM, slow

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")
GIVEN = {"crs": UTM, "variogram": "nugget(0.04) + exponential(psill=1, scale=900)"}


def gauges(n=80, seed=0, faults=(7, 30)):
    random = np.random.default_rng(seed)
    x, y, height = random.uniform(0, 1000, (3, n))
    v = 10 + np.sin(x / 300) + y / 600 + random.normal(0, 0.15, n)
    table = pd.DataFrame({"x": x + 5e5, "y": y + 5e6, "v": v, "height": height, "other": v + random.normal(0, 0.1, n)})
    table.loc[list(faults), "v"] += np.resize([8, -6], len(faults))
    return table.assign(gauge=[f"G<{i}>" for i in range(n)])


def said(model):
    return " ".join(model.warnings + model.decisions)


def test_faults_are_named_with_what_a_dense_solve_expects_there():
    table = gauges()
    model = geokrige.fit(table, "v", screen=True, **GIVEN)
    assert model.screened.index.tolist() == [7, 30]
    rest, xy = table.drop([7, 30]), table[["x", "y"]].to_numpy()
    signal = np.exp(-np.linalg.norm(xy[:, None] - xy[rest.index], axis=2) / 900)
    system = np.block([[signal[rest.index] + 0.04 * np.eye(78), np.ones((78, 1))], [np.ones(78), 0]])
    weights = np.linalg.solve(system, np.vstack([signal[[7, 30]].T, [1, 1]]))[:-1]
    np.testing.assert_allclose(model.screened["expected"], rest["v"] @ weights)
    assert "G<7> at row 7" in said(model)
    assert "if that is a real peak" in said(model)
    assert "The scores are of the rest" in model.validate().summary()


CHOICES = [
    [{}, {"transform": "log"}, {"transform": "boxcox"}, {"transform": "normal-score"}, {"indicator": 11}],
    [{}, {"covariates": ["height"]}, {"trend": "linear"}],
    [{}, {"secondary": ["other"]}],
    [{}, {"search": "smooth"}, {"neighbors": 20}],
]


@pytest.mark.parametrize("seed", slow(range(4), but=[3]))
def test_crossed_options_give_the_model_of_the_sound_samples(seed, tmp_path):
    random, table = np.random.default_rng(seed), gauges(seed=seed)
    options = {key: v for each in CHOICES for key, v in each[random.integers(len(each))].items()} | {"crs": UTM}
    if random.integers(2):
        limit = table["v"].quantile(0.15).round(1)
        table["v"], options["censored"] = table["v"].map(lambda v: f"<{limit}" if 8 < v < limit else v), "model"
    model = geokrige.load(geokrige.fit(table, "v", screen=True, **options).save(tmp_path / "model.json"))
    assert model.screened["id"].to_dict() == {7: "G<7>", 30: "G<30>"}
    by_hand = geokrige.fit(table.assign(v=table["v"].where(~table.index.isin([7, 30]))), "v", **options)
    at = gauges(5, 99, ())[["x", "y", "height"]]
    np.testing.assert_allclose(*(each.predict(at)["prediction"] for each in (model, by_hand)), rtol=1e-4, atol=1e-4)
    assert model.validate().to_dict()["screened"] == 2


def test_keep_spares_a_merged_row_and_costs_its_neighbours_nothing():
    table = gauges()
    table = pd.concat([table, table.loc[[7]].assign(gauge="twin")], ignore_index=True)
    model = geokrige.fit(table, "v", screen=True, keep="gauge = 'twin'", **GIVEN)
    assert model.screened.index.tolist() == [30]
    assert "`keep` spared G<7> at row 7" in said(model)
    assert set(model.design(drop=1, keep="gauge <> 'G<50>'", cell_size=200).index) == {50}


def test_keep_needs_screen_and_a_saved_model_takes_neither(tmp_path):
    with pytest.raises(InputError, match="`keep` protects samples from `screen`"):
        geokrige.fit(gauges(), "v", keep="v > 3", **GIVEN)
    model = geokrige.fit(gauges(faults=()), "v", screen=True, **GIVEN)
    assert geokrige.load(model.save(tmp_path / "model.json")).screened.empty
    with pytest.raises(InputError, match="`screen` cannot change it"):
        geokrige.make_map(model, tmp_path / "map", screen=True)


@pytest.mark.parametrize("wet", [2, 8, 25])
def test_showers_on_a_dry_day_stay(wet):
    table = gauges(faults=())
    distance = np.hypot(table["x"] - 500_400, table["y"] - 5_000_500)
    rain = np.random.default_rng(wet).gamma(2, 3, len(table)).round(1)
    model = geokrige.fit(table.assign(v=rain * (distance.rank() <= wet)), "v", screen=True, **GIVEN)
    assert model.screened.empty
    assert wet > 2 or "could not judge" in said(model)


def test_a_plume_keeps_its_peak_and_loses_a_slip_far_from_it():
    table = gauges(150, faults=())
    distance = np.hypot(table["x"] - 500_400, table["y"] - 5_000_500)
    table["v"] = np.exp(7 * np.exp(-((distance / 220) ** 2)) + np.random.default_rng(1).normal(0, 0.3, 150))
    table.loc[distance.idxmax(), "v"] *= 1000
    assert geokrige.fit(table, "v", screen=True, crs=UTM).screened.index.tolist() == [distance.idxmax()]


def test_one_blunder_among_a_dozen():
    table = gauges(12, faults=())
    table.loc[3, "v"] *= 10
    assert geokrige.fit(table, "v", screen=True, crs=UTM).screened.index.tolist() == [3]


@pytest.mark.parametrize("fitted", slow([False, True], but=[0]))
def test_with_a_time_a_wrong_datum_a_spell_and_a_spike_go(fitted):
    table = pd.concat([gauges(40, faults=()).assign(day=day) for day in range(12)], ignore_index=True)
    table["v"] += np.sin(table["day"]) + np.random.default_rng(2).normal(0, 0.1, len(table))
    station, spell = table["gauge"] == "G<4>", (table["gauge"] == "G<9>") & table["day"].between(3, 6)
    table["v"] += 8 * station - 6 * spell + 5 * (table.index == 100)
    given = "nugget(0.02) + exponential(psill=1, scale=900) * exponential(over=time, scale=3)"
    screened = geokrige.fit(table, "v", time="day", screen=True, crs=UTM, variogram=None if fitted else given).screened
    expected = dict.fromkeys(table.index[station], "station") | dict.fromkeys([*table.index[spell], 100], "reading")
    assert screened["reason"].to_dict() == expected


@pytest.mark.parametrize(("faulty", "reason"), slow([(7, "station"), (6, "reading")], but=[0]))
def test_a_station_goes_whole_only_if_most_of_its_readings_are_gross(faulty, reason):
    table = pd.concat([gauges(40, faults=()).assign(day=day) for day in range(12)], ignore_index=True)
    table["v"] += np.random.default_rng(2).normal(0, 0.1, len(table))
    station = table.index[table["gauge"] == "G<4>"]
    table.loc[station[:faulty], "v"] += np.resize([8, -8], faulty)  # to either side, so that it is no stray
    given = "nugget(0.02) + exponential(psill=1, scale=900) * exponential(over=time, scale=3)"
    screened = geokrige.fit(table, "v", time="day", screen=True, crs=UTM, variogram=given).screened
    assert screened["reason"].to_dict() == dict.fromkeys(station if reason == "station" else station[:faulty], reason)


@pytest.mark.slow
def test_many_samples_in_a_window():
    table = gauges(3000)
    assert geokrige.fit(table, "v", screen=True, neighbors=20, **GIVEN).screened.index.tolist() == [7, 30]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_a_job_counts_and_maps_them_and_notices_a_newly_kept_row(tmp_path, suffix):
    days = [gauges().assign(day="a"), gauges(faults=()).assign(day="b"), gauges().assign(day="dry", v=0.0)]
    table = pd.concat(days, ignore_index=True).assign(checked=0)
    (job := tmp_path / "job.toml").write_text(
        f'source = "in.csv"\nvalue = "v"\nby = "day"\nout = "maps/{{by}}"\ncrs = "{UTM}"\ncell_size = 100\n'
        f'screen = true\nkeep = "checked = 1"\ncontour_format = "{suffix}"\n'
    )
    table.to_csv(tmp_path / "in.csv", index=False)
    assert geokrige.run_job(job, workers=1)[["n", "screened"]].to_numpy().tolist() == [[78, 2], [80, 0], [80, 0]]
    name = "contours.gpkg" if suffix == "gpkg" else "screened.shp"
    layers = [gpd.read_file(tmp_path / "maps" / day / name, layer="screened") for day in "ab"]
    assert [layer[["row", "id"]].to_numpy().tolist() for layer in layers] == [[[8, "G<7>"], [31, "G<30>"]], []]
    report = (tmp_path / "maps/a/report.html").read_text(encoding="utf-8")
    assert "G&lt;7&gt; at row 8" in report
    assert "A cross marks" in report
    table.assign(checked=1 * (table.index == 7)).to_csv(tmp_path / "in.csv", index=False)
    again = geokrige.run_job(job, workers=1)
    assert again[["status", "screened"]].to_numpy().tolist() == [["done", 1], ["skipped", 0], ["skipped", 0]]


def test_a_design_screens_first_and_keep_protects_from_both(tmp_path, cli):
    gauges().to_csv(source := tmp_path / "in.csv", index=False)
    words = ["design", source, "--value", "v", "--crs", UTM, "--variogram", GIVEN["variogram"], "--cell-size", "200"]
    words += ["--screen", "--keep", "rowid NOT IN (8, 51)", "--drop", "1", "--out", tmp_path / "out.csv"]
    cli(*words)
    assert pd.read_csv(tmp_path / "out.csv")[["row", "id"]].to_numpy().tolist() == [[51, "G<50>"]]


def test_a_non_detect_that_goes_is_named_as_one():
    table = gauges(faults=()).astype({"v": object})
    table.loc[7, "v"] = "<2"
    assert "G<7> at row 7 (<2, expected" in said(geokrige.fit(table, "v", screen=True, censored="model", **GIVEN))
