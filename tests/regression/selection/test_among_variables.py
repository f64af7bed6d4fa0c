"""Fitting a coregionalisation, and what is said of secondaries that are of no use."""

import numpy as np
import pytest
from scipy.optimize import minimize

import geokrige
from geokrige.errors import GeokrigeWarning, InputError
from tests.dense import exponential
from tests.made.variables import NUGGET, SILL, notation, stack, survey
from tests.support import slow

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.errors.GeokrigeWarning")


def fit(table, secondary, **options):
    return geokrige.fit(table, "v", crs="local", secondary=secondary, **options)


def test_reml_reaches_the_optimum_of_a_plain_optimiser():
    table = survey(40, 1, kept=(0.7, 0.9, 0))
    xy, variable, values, _ = stack(table)
    x, cells, units = np.eye(2)[variable], np.ix_(variable, variable), np.array([[1], [10]])

    def deviance(p):
        nugget, sill = (units * np.array([[a, 0], [b, c]]) for a, b, c in (p[:3], p[3:6]))
        v = (nugget @ nugget.T)[cells] * (xy[:, None] == xy).all(axis=2)
        v += (sill @ sill.T)[cells] * exponential(xy, xy, 1, np.exp(p[6]))
        solved = np.linalg.solve(v, np.column_stack([values, x]))
        beta = np.linalg.solve(information := x.T @ solved[:, 1:], x.T @ solved[:, 0])
        squares = (values - x @ beta) @ (solved[:, 0] - solved[:, 1:] @ beta)
        return np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1] + squares + (len(v) - 2) * np.log(2 * np.pi)

    best = minimize(deviance, [0.4, 0.2, 0.4, 1, 0.8, 0.6, 5], method="L-BFGS-B").fun
    model = fit(table, ["a"], variogram="exponential")
    assert model.log_likelihood == pytest.approx(-best / 2, abs=0.005)
    assert min(np.linalg.eigvalsh(model.variogram.matrices).ravel()) >= 0


def test_given_matrices_stay_and_the_others_are_fitted():
    nugget = NUGGET[:2, :2].tolist()
    model = fit(survey(40, 2), ["a"], variogram=f"nugget(psill={nugget}) + spherical(range=400)")
    np.testing.assert_allclose(model.variogram.matrices[0], nugget)
    assert model.variogram.structures[0].range == pytest.approx(400)
    assert model.variogram.matrices[1][0][1] > 0


def test_the_units_of_a_secondary_change_only_its_own_numbers():
    table = survey(40, 3, kept=(0.6, 1, 1))
    plain, scaled = (fit(table.assign(a=table["a"] * unit), ["a"], variogram="exponential") for unit in (1, -1e9))
    targets = table[["x", "y"]] + 20
    np.testing.assert_allclose(scaled.predict(targets)["prediction"], plain.predict(targets)["prediction"], atol=0.01)
    assert scaled.variogram.matrices[1][0][1] == pytest.approx(-1e9 * plain.variogram.matrices[1][0][1], rel=0.02)


@pytest.mark.slow
def test_auto_finds_the_correlations_and_lowers_the_error():
    """Over several surveys, since one drawn field's correlation is often 0.15 from the model's."""
    correlations, scores, truth = [], [], SILL + NUGGET
    for seed in range(4, 9):
        table = survey(700, seed)
        known, held = table[:400].copy(), table[400:].drop(columns=["a", "b"])
        known.loc[60:, "v"] = np.nan
        model = fit(known, ["a", "b"])
        listed, found = model.to_dict()["variables"], model.validate(holdout=held)
        assert [(each["name"], each["n"]) for each in listed] == [("v", 60), ("a", 400), ("b", 400)]
        best = fit(known, ["a", "b"], variogram=notation()).validate(holdout=held)
        correlations.append([each["correlation"] for each in listed])
        scores.append([found.rmse, found.without_secondary["rmse"], best.rmse, found.map["rmse"], found.coverage])
    expected = truth[0] / np.sqrt(truth[0, 0] * truth.diagonal())
    assert np.mean(correlations, axis=0) == pytest.approx(expected, abs=0.15)
    rmse, alone, best, on_map, coverage = np.mean(scores, axis=0)
    assert rmse < 0.92 * alone
    assert rmse < 1.04 * best
    # The map has no reading at a cell's own place, and its score must not count on one.
    assert on_map == pytest.approx(rmse, rel=0.15)
    assert 0.9 < coverage < 0.99
    assert "The secondaries helped" in found.summary()


def test_an_unrelated_secondary_is_left_out_and_changes_nothing(tmp_path):
    table, other = survey(40, 5), survey(200, 6)
    with pytest.warns(GeokrigeWarning, match="secondary a shows no relation to v"):
        model = fit(table, {"a": other}, variogram="exponential")
    model, alone = geokrige.load(model.save(tmp_path / "m.json")), fit(table, None, variogram="exponential")
    np.testing.assert_allclose(model.predict(other)["prediction"], alone.predict(other)["prediction"])
    assert [each["used"] for each in model.to_dict()["variables"]] == [True, False]
    assert model.validate().without_secondary["rmse"] == pytest.approx(alone.validate().rmse)


@pytest.mark.parametrize("spiked", slow(["a", "v"], but=[0]))
def test_a_gross_error_is_named_and_hides_no_relation(spiked):
    table = survey(70, 7, kept=(0.7, 1, 0))
    row = table["v"].first_valid_index()
    wild, lacking = table.copy(), table.copy()
    wild.loc[row, spiked], lacking.loc[row, spiked] = 31415, np.nan
    variogram = "exponential" if spiked == "a" else "auto"
    with pytest.warns(GeokrigeWarning, match="Outliers.* is 31415"):
        model = fit(wild, ["a"], variogram=variogram)
    found, expected = (m.to_dict()["variables"][1] for m in (model, fit(lacking, ["a"], variogram=variogram)))
    assert found["used"]
    assert found["correlation"] == pytest.approx(expected["correlation"], abs=0.02)


def test_a_secondary_that_covers_a_corner_of_the_area_is_judged_there():
    table = survey(500, 8)
    corner = table[250:].query("x < 450 and y < 450")
    model = fit(table[:250], {"a": corner.assign(a=corner["a"] + 30 * corner["v"])}, variogram="exponential")
    assert model.to_dict()["variables"][1]["used"]


TABLE = survey(20)


def test_matrices_need_a_secondary():
    with pytest.raises(InputError, match="there is no `secondary`"):
        fit(TABLE, None, variogram=notation(2))


@pytest.mark.parametrize(
    ("secondary", "options", "message"),
    [
        ({"a": TABLE.assign(a=3)}, {}, "'a' is constant"),
        ({"a": TABLE.assign(a=1000 * TABLE["v"] + 5)}, {}, "'a' is a copy of the value"),
        ({"log(a)": TABLE.assign(a=TABLE["v"])}, {}, "is a copy of the value"),
        (["a", "log(a)"], {}, "is a copy of 'a'"),
        (["V"], {}, "is the value itself"),
        ({"a": TABLE.assign(x=TABLE["x"] + 9000)}, {}, "nowhere near the samples"),
        (["c"], {}, "`secondary` 'c': there is no column"),
        (["log(b)"], {}, "log cannot take"),
        (["a=nowhere.csv"], {}, "nowhere.csv"),
        ({"a": TABLE[:5]}, {}, "has only 5 readings"),
        (["a"], {"local_trend": True}, "`local_trend` is not built"),
        (["a"], {"method": "wls"}, "fitted by likelihood"),
        (["a"], {"variogram": "linear"}, "has no sill"),
        (["a"], {"variogram": "nugget(0.1) + exponential"}, "needs 2 x 2 matrices"),
        (["a"], {"variogram": notation(3)}, "needs 2 x 2 matrices"),
        (["a"], {"variogram": "spherical(psill=[[1, 2], [2, 1]], range=9)"}, "not positive semi-definite"),
        (["a"], {"variogram": "spherical(psill=[[1, 0.2], [0.3, 1]], range=9)"}, "symmetric"),
        (["a"], {"variogram": "spherical(psill=[[1, 0.2], [1]], range=9)"}, "not a square matrix"),
        (["a"], {"variogram": "spherical(range=[[1, 0], [0, 1]])"}, "only the psill"),
        (None, {"secondary_crs": 4326}, "there is none"),
    ],
)
def test_what_cannot_work_is_refused_before_the_fit(secondary, options, message, no_fit):
    with pytest.raises(InputError, match=message):
        fit(TABLE, secondary, **options)
