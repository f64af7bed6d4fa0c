"""What the report and the summaries say of a map, against the numbers that choose it."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import geokrige
from geokrige.mapping.findings import share, usually_within_two, verdict
from geokrige.model.validate.baseline import WORSE, rmse_of_average
from tests.support import draw_field, scatter, wells

FIXED = "nugget(0.05) + exponential(psill=1, scale=200)"
# It takes noise for a smooth surface, and so swings far beyond the samples.
TOO_SMOOTH = "nugget(0.001) + gaussian(psill=1, scale=200)"
IN_TIME = "gaussian(psill=1, scale=200) * exponential(over=time, range=5) + nugget(0.001) * nugget(over=time)"


def noise(count=60, times=1, seed=0):
    rng, places = np.random.default_rng(seed), np.repeat(scatter(count, seed), times, axis=0)
    z = np.repeat(rng.normal(size=count), times) + rng.normal(0, 0.1, count * times)
    return pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "t": np.tile(np.arange(times), count), "z": z})


def text_of(path):
    return " ".join(html.unescape(re.sub(r"<style.*</style>|<[^>]*>", " ", path.read_text(), flags=re.DOTALL)).split())


def held_of(table, value="z", **options):
    return geokrige.fit(table, value, **options).validate()._held


@pytest.fixture(scope="module")
def honest():
    places = scatter(300)
    table = pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "z": draw_field(FIXED, places)})
    return held_of(table, crs="local", variogram=FIXED)


def test_a_map_that_loses_says_so_first(cli, tmp_path):
    noise().to_csv(tmp_path / "noise.csv", index=False)
    given = ("noise.csv", "--value", "z", "--crs", "local", "--variogram", TOO_SMOOTH)
    run = cli("map", *given, "--cell-size", "50", "--out", "map", "--quiet")
    assert run.out.startswith(WORSE)
    assert f"Warning: {WORSE}" in run.err
    assert cli("validate", *given).out.startswith(WORSE)
    assert f"Warning: {WORSE}" in cli("validate", *given, "--json").err
    page = text_of(tmp_path / "map/report.html")
    assert page.count(WORSE) == 1
    assert page.index(WORSE) < page.index("The map's typical error") < page.index("That is worse than")
    assert "The curve is the one that was given" in page
    for words in ("better than", "uncertainty holds", "usually within twice", "fitted mainly"):
        assert words not in page


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (1, {"variogram": TOO_SMOOTH}),
        (3, {"variogram": IN_TIME, "time": "t"}),
        (3, {"variogram": IN_TIME.replace("time", "depth"), "depth": "t"}),
    ],
)
def test_bare_rasters_are_warned_of_too(tmp_path, times, options):
    with pytest.warns(geokrige.GeokrigeWarning, match=WORSE):
        geokrige.make_map(
            noise(40, times), tmp_path, value="z", crs="local", cell_size=100, outputs="prediction", **options
        )


def test_a_job_names_the_maps_that_lose_also_when_it_skips_them(cli, tmp_path):
    table = noise()
    table.assign(smooth=np.sin(table["x"] / 300)).to_csv(tmp_path / "noise.csv", index=False)
    (tmp_path / "job.toml").write_text(
        f'source = "noise.csv"\ncrs = "local"\nvalue = ["smooth", "z"]\nvariogram = "{TOO_SMOOTH}"\n'
        'cell_size = 100\noutputs = ["prediction"]\nout = "maps/{value}"'
    )
    for warned in (1, 0):
        assert cli("run", "job.toml", "--workers", "1", "--quiet").err.count(f"z: {WORSE}") == warned
        warnings = pd.read_csv(tmp_path / "maps/summary.csv", index_col="value")["warnings"].fillna("")
        assert warnings["z"].startswith(WORSE)
        assert WORSE not in warnings["smooth"]
        assert re.search(
            r"worse than the samples' average\..*? samples\. z [-\d. ]+ smooth ", text_of(tmp_path / "maps/index.html")
        )


def test_the_average_is_scored_without_each_station_and_within_the_limits():
    table = noise(12, 3).assign(z=lambda t: np.exp(t["z"]))
    below = table["z"] < 1.5
    values = table["z"].where(~below, 1.5)
    others = np.array([values[table["x"] != x].mean() for x in table["x"]])
    misses = np.where(below, np.maximum(others - 1.5, 0), others - values)
    written = table.assign(z=table["z"].astype(str).where(~below, "<1.5"))
    held = held_of(written, crs="local", time="t", variogram=IN_TIME.replace("0.001", "0.3"), censored="model")
    assert rmse_of_average(held) == pytest.approx(np.sqrt(np.mean(misses**2)))


@pytest.mark.parametrize(
    ("ratio", "words"),
    [(0.01, "for over 99% of"), (0.5, "for 75% of"), (0.97, "little better"), (1.01, "no better"), (1.1, "is worse")],
)
def test_the_gain_is_told_as_it_is(honest, ratio, words):
    values = honest.on_map["value"]
    changed = honest.on_map | {"residual": ratio * (values - values.mean())}
    assert words in verdict(replace(honest, on_map=changed))[0][1]


def scores(held, missed=0.05, missed_if_high=0.0, z_squared_if_low=1.0, std_error=1.0):
    """Return the validation with errors of 1, and with misses dealt evenly over the predictions' order."""
    rank = np.argsort(np.argsort(held.on_map["prediction"]))
    third, ones = 3 * rank // len(rank), np.ones(len(rank))
    rate = np.where(third == 2, missed_if_high or missed, missed) * ((third > 0) | (z_squared_if_low == 1))
    inside = np.floor((rank + 1) * rate) == np.floor(rank * rate)
    columns = {"inside": inside * 1.0, "z_squared": np.where(third == 0, z_squared_if_low, 1.0), "residual": ones}
    return replace(held, on_map=held.on_map | columns | {"std_error": std_error * ones})


@pytest.mark.parametrize(
    ("changes", "lead"),
    [
        ({}, "The stated uncertainty holds."),
        ({"missed": 0.2}, "The stated uncertainty is too small."),
        ({"missed": 0.01, "missed_if_high": 0.15}, "The stated uncertainty is uneven."),
        ({"z_squared_if_low": 0.1}, "The stated uncertainty is on the safe side."),
        ({"z_squared_if_low": 0.1, "missed": 0.085}, "The stated uncertainty is uneven."),
        ({"std_error": 0.3}, "The standard error is smaller than the errors found."),
        ({"std_error": 0.3, "z_squared_if_low": 0.1}, "The standard error is smaller than the errors found."),
        ({"std_error": 30}, "The standard error is larger than the errors found."),
    ],
)
def test_the_uncertainty_is_judged_by_its_numbers(honest, changes, lead):
    held = scores(honest, **changes)
    assert verdict(held)[1][0] == lead
    assert usually_within_two(held) == (changes.get("std_error", 1) >= 0.5)


def test_a_flat_map_is_not_judged_by_the_order_of_its_predictions():
    held = held_of(noise(200), crs="local", variogram="nugget(1)")
    assert "better than using the samples' average" in verdict(held)[0][1]
    assert verdict(held)[1][0] == "The stated uncertainty holds."


def test_a_cokriged_map_is_held_to_the_average_too():
    table = noise()
    table["other"] = table["z"] + np.random.default_rng(1).normal(0, 0.2, 60)
    held = held_of(table, crs="local", secondary=["other"])
    assert rmse_of_average(held) == pytest.approx(table["z"].std(ddof=0) * 60 / 59)


def test_many_readings_of_a_few_stations_do_not_prove_the_uncertainty():
    lasting = "nugget(1) + exponential(psill=0.01, scale=200) * exponential(over=time, range=0.1)"
    held = held_of(noise(9, 12), crs="local", time="t", variogram=lasting)
    assert verdict(held)[1][0] == "The stations are too few to test the stated uncertainty."


def test_two_stations_are_not_said_to_have_tested_the_map(tmp_path):
    model = geokrige.fit(noise(2, 20), "z", crs="local", time="t", variogram=IN_TIME)
    assert "map's distances" not in model.validate().summary()
    page = text_of(
        geokrige.make_map(model, tmp_path, bounds=(0, 0, 1000, 1000), cell_size=100, outputs="report")["report"]
    )
    assert "untested away from its samples" in page
    for words in ("could not be predicted", "left out whole", "To test the map"):
        assert words not in page


def test_captions_follow_the_model(tmp_path):
    given = {"variogram": "nugget(0.001) + linear(psill=1e-5)", "transform": "log", "uncertainty": "calibrated"}
    page = text_of(
        geokrige.make_map(wells(), tmp_path, value="head", cell_size=100, outputs="report", **given)["report"]
    )
    assert "has no range" in page
    assert "which the intervals do not allow for" in page
    assert WORSE not in page


def test_shares_keep_some_from_none_and_nearly_all_from_all():
    assert list(map(share, (0, 0.002, 0.5, 0.998, 1))) == ["0%", "under 1%", "50%", "over 99%", "100%"]
