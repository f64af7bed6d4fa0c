"""KrigingRegressor among scikit-learn's tools."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import geokrige
from geokrige import KrigingRegressor
from tests.support import draw_field, scatter, textbook_kriging

FIXED = "nugget(0.05) + exponential(psill=1, scale=300)"
X, NEW = (np.column_stack([scatter(n, seed), scatter(n, seed + 5)[:, 0] / 250]) for n, seed in ((60, 0), (7, 1)))
FIELD = draw_field(FIXED, X[:, :2])
Y = FIELD + 2 * X[:, 2]
MEAN, VARIANCE = textbook_kriging(FIXED, X[:, :2], Y, NEW[:, :2], X[:, 2:], NEW[:, 2:])[:2]


def linear(**parameters):
    return KrigingRegressor(variogram=FIXED, covariates="linear", **parameters)


@pytest.mark.parametrize(
    "names", [None, ["east", "north", "elev"], ["y", "x", "value"], ["a", "b", "Std_Error"], ["a", "b", "log(c)"]]
)
def test_predictions_and_errors_are_the_textbooks_whatever_the_columns_are_called(names):
    def table(values):
        return values if names is None else pd.DataFrame(values, columns=names, index=[5] * len(values))

    fitted = clone(linear()).fit(table(X), pd.Series(Y))
    mean, error = pickle.loads(pickle.dumps(fitted)).predict(table(NEW), return_std=True)
    np.testing.assert_allclose([mean, error**2], [MEAN, VARIANCE], rtol=1e-8)


def test_cross_validation_and_a_grid_search():
    expected = [
        -np.mean((textbook_kriging(FIXED, X[known, :2], FIELD[known], X[held, :2])[0] - FIELD[held]) ** 2)
        for known, held in KFold(3).split(X)
    ]
    scores = cross_val_score(KrigingRegressor(variogram=FIXED), X[:, :2], FIELD, cv=3, scoring="neg_mean_squared_error")
    np.testing.assert_allclose(scores, expected)
    grid = {"variogram": ["nugget(9) + exponential(psill=0.1, scale=1)", FIXED]}
    assert GridSearchCV(KrigingRegressor(), grid, cv=3).fit(X[:, :2], FIELD).best_params_ == {"variogram": FIXED}


def test_a_pipeline_passes_on_return_std():
    scaling = ColumnTransformer([("place", "passthrough", [0, 1]), ("rest", StandardScaler(), [2])])
    mean, error = make_pipeline(scaling, linear()).fit(X, Y).predict(NEW, return_std=True)
    np.testing.assert_allclose([mean, error**2], [MEAN, VARIANCE], rtol=1e-8)


def test_a_crs_and_other_options_reach_the_fit():
    lonlat, new = (each[:, :2] / 1e5 + (10, 60) for each in (X, NEW))
    fitted = KrigingRegressor(variogram=FIXED, crs=4326, options={"transform": "log"}).fit(lonlat, np.exp(FIELD))
    samples = pd.DataFrame(lonlat, columns=["lon", "lat"]).assign(z=np.exp(FIELD))
    model = geokrige.fit(samples, "z", crs=4326, variogram=FIXED, transform="log")
    np.testing.assert_allclose(fitted.predict(new), model.predict(pd.DataFrame(new, columns=["lon", "lat"])).prediction)


def test_further_columns_are_learnt_from_even_if_collinear_or_missing():
    def table(count, seed):
        height = scatter(count, seed + 9)[:, 0] / 1000
        return np.column_stack([scatter(count, seed), height, 2 * height, np.ones(count)]), 40 * (height - 0.5) ** 2

    (known, values), (new, truth) = table(120, 0), table(40, 1)
    known[0, 2] = new[0, 2:] = np.nan
    mean, error = (
        KrigingRegressor(variogram="exponential")
        .fit(known, values + scatter(120, 3)[:, 0] / 2000)
        .predict(new, return_std=True)
    )
    assert np.std((mean - truth)[1:]) < 0.2 * truth.std()  # a line explains none of a parabola
    assert np.isfinite(mean).all() and error[0] > error[1:].max()


def test_refusals():
    with pytest.raises(NotFittedError):
        linear().predict(NEW)
    with pytest.raises(ValueError, match="minimum of 2"):
        linear().fit(X[:, :1], Y)
    with pytest.raises(ValueError, match="expecting 3 features"):
        linear().fit(X, Y).predict(NEW[:, :2])
    with pytest.raises(ValueError, match="NaN"):
        linear().fit(X, Y).predict(NEW * (1, 1, np.nan))
    with pytest.raises(ValueError, match="first two columns"):
        KrigingRegressor().fit(X * (1, np.nan, 1), Y)
    with pytest.raises(ValueError, match="Drop it from options"):
        linear(options={"trend": "linear"}).fit(X, Y)
    with pytest.raises(ValueError, match="learn, linear"):
        KrigingRegressor(covariates="forest").fit(X, Y)


@pytest.mark.slow
def test_without_scikit_learn_all_else_imports_and_the_extra_is_named():
    script = "import sys; sys.modules['sklearn'] = None; from geokrige import *; print('ok'); import geokrige"
    script += "; geokrige.KrigingRegressor"
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert said.stdout == "ok\n" and "install -U scikit-learn" in said.stderr
