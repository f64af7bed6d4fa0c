"""Made-up archives and survey files, each against the same table saved plainly."""

import json
import shlex
from pathlib import Path

import pytest

import geokrige
from tests.made.archives import IN_SPACE, IN_TIME

FILES = Path(__file__).with_name("archives")


@pytest.mark.parametrize(
    ("kept", "plain"),
    [
        ("readings.csv --time date --sites stations.csv --id station", "daily_plain.csv --time date"),
        ("wide.csv --time date --wide times", "daily_plain.csv --time date"),
        ("hourly.csv --time date,time", "hourly_plain.csv --time date"),
        ("gauges.nc --time time", "daily_plain.csv --time date"),
        ("wells.kml --value level", "wells_plain.csv"),
        ("ground.las --crs EPSG:32633", "ground_plain.csv --crs EPSG:32633"),
    ],
)
def test_it_validates_as_the_plain_table_does(kept, plain, cli, monkeypatch):
    monkeypatch.chdir(FILES)
    words = ["validate", "--value", "z", "--variogram", IN_TIME if "--time" in kept else IN_SPACE, "--json"]
    found, expected = (json.loads(cli(*words, *shlex.split(own)).out) for own in (kept, plain))
    assert (found["n"], found["rmse"]) == (expected["n"], pytest.approx(expected["rmse"], rel=1e-9))


@pytest.mark.slow
def test_a_contour_that_is_left_out_is_found_between_its_neighbours():
    path = FILES / "contours.fgb"
    model = geokrige.fit(path, "z", vertices=True, variogram="exponential")
    held = model.validate(groups="z")
    assert held.rmse < model.samples["value"].std() / 4
