"""The map is scored at its own distances from the samples."""

import json

import numpy as np
import pytest

import geokrige
from geokrige import InputError
from geokrige.kriging import Kriging
from geokrige.regression import fit_regression
from geokrige.runtime import sizes
from geokrige.validation import map_distances
from tests.support import ORIGIN, draw_field, points, scatter, textbook_kriging, wells

SMOOTH = "nugget(1e-4) + matern(psill=1, scale=120, nu=1.5)"
FIXED = "nugget(0.05) + exponential(psill=1, scale=200)"


def survey(variogram=SMOOTH):
    """Return six dense lines, and places between them."""
    lines = np.array([(x, y) for x in range(0, 1001, 200) for y in range(0, 1001, 12)], float)
    places = np.vstack([lines + np.random.default_rng(0).normal(0, 0.5, lines.shape), scatter(400, 1)])
    whole = points(places, z=draw_field(variogram, places), line=[*(f"L{x:.0f}" for x in lines[:, 0]), *[None] * 400])
    return whole[: len(lines)], whole[len(lines) :]


@pytest.mark.parametrize(
    ("most_dense", "most_passed"), [(800, 1000), (0, 1000), (0, 15)], ids=["all", "some", "thinned"]
)
def test_between_lines_it_tells_the_true_error(most_dense, most_passed, monkeypatch):
    monkeypatch.setattr(sizes, "MOST_EXACT_IN_PASSING", most_dense)
    monkeypatch.setattr(map_distances, "_MOST_PASSED", most_passed)
    samples, between = survey()
    model = geokrige.fit(samples, "z", variogram=SMOOTH)
    validation, true = model.validate(), model.validate(holdout=between).rmse
    assert validation.rmse < true / 5
    assert 0.7 < validation.map["rmse"] / true < 1.5
    assert validation.map["coverage"] > 0.88


@pytest.mark.parametrize("window", [None, 400], ids=["closed form", "from the members"])
def test_each_gap_is_kriged_as_if_its_samples_were_gone(window):
    samples = survey()[0][::3]
    places, values = samples.get_coordinates().to_numpy() - ORIGIN, samples["z"].to_numpy()
    kriging = Kriging(fit_regression(places, values, variogram=FIXED))
    places, values = places[kriging.samples.order], values[kriging.samples.order]
    gaps = map_distances.Gaps.like(places, scatter(500, 2) * 1.3, window)
    errors, variances = gaps.errors(kriging.system)
    for i in range(0, len(gaps.rows), 12):
        listed, row = gaps.members[i][gaps.members[i] >= 0], gaps.rows[i]
        kept = listed if window else np.setdiff1d(np.arange(len(places)), listed)
        mean, variance = textbook_kriging(FIXED, places[kept], values[kept], places[[row]])
        assert np.linalg.norm(places[kept] - places[row], axis=1).min() == pytest.approx(gaps.widths[i])
        assert (errors[i], variances[i]) == pytest.approx(
            (values[row] - mean[0], variance[0]), abs=0.03 if window else 1e-8
        )
    assert gaps.widths.max() > 4 * gaps.spacings.max()


def test_an_even_survey_is_scored_by_leave_one_out_unless_the_map_reaches_farther(cli, tmp_path):
    wells(200).to_file(tmp_path / "wells.gpkg")
    command = ("validate", "wells.gpkg", "--value", "head", "--variogram", FIXED)
    hull = json.loads(cli(*command, "--json").out)
    wider = json.loads(cli(*command, "--json", "--bounds", *(ORIGIN - 300), *(ORIGIN + 1300)).out)
    assert [hull["map"][key] for key in ("rmse", "mae", "crps")] == pytest.approx(
        [hull[k] for k in ("rmse", "mae", "crps")], rel=0.03
    )
    assert (wider["rmse"], wider["map"]["rmse"] > 1.3 * hull["rmse"]) == (hull["rmse"], True)
    assert cli(*command).out.splitlines()[1].split() == ["map", "leave-one-out"]


@pytest.mark.parametrize("groups", [4, 15], ids=["refitted", "closed form"])
def test_groups_are_held_out_together(groups):
    samples = wells(60).assign(part=np.arange(60) % groups)
    found = geokrige.fit(samples, "head", variogram=FIXED).validate(groups="PART").residuals
    places, values, held = samples.get_coordinates().to_numpy(), samples["head"].to_numpy(), samples["part"] == 3
    mean, variance = textbook_kriging(FIXED, places[~held], values[~held], places[held])
    np.testing.assert_allclose(
        found[held.to_numpy()][["prediction", "std_error"]].T, [mean, np.sqrt(variance)], atol=1e-8
    )


def test_groups_that_cannot_be_used_are_refused(tmp_path):
    model = geokrige.fit(wells(20).assign(one="a", gaps=[None, "a"] * 10), "head", variogram=FIXED)
    for column, words in (
        ("one", "all samples have the same"),
        ("gaps", "is empty in rows 0, 2"),
        ("on", "Did you mean"),
    ):
        with pytest.raises(InputError, match=words):
            model.validate(groups=column)
    with pytest.raises(InputError, match="start from the samples"):
        geokrige.load(model.save(tmp_path / "model.json")).validate(groups="one")


@pytest.mark.slow
def test_on_smoothed_lines_auto_does_as_well_as_an_exponential():
    samples, between = survey(FIXED)
    samples = samples.assign(
        z=samples.groupby("line")["z"].transform(lambda z: z.rolling(9, 1, True, "gaussian").mean(std=2))
    )
    auto, plain = (geokrige.fit(samples, "z", variogram=v) for v in ("auto", "exponential"))
    assert any("chosen by its error" in line for line in auto.decisions)
    assert auto.validate(holdout=between).rmse < 1.03 * plain.validate(holdout=between).rmse
    assert "smoothed along their lines" in auto.validate().summary()
    # The filter took the nugget and more out of the readings, but not out of the ground beside them.
    found = auto.predict(between)
    inside = found["z"].between(found["lower"], found["upper"])
    assert inside[(between.geometry.x - ORIGIN[0] + 25) % 200 < 50].mean() > 0.85
    assert inside.mean() > 0.85
