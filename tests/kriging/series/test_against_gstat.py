"""Given models in space and time, and in three dimensions, against gstat's results in tests/reference/axis.json."""

import json

import numpy as np
import pandas as pd
import pytest

import geokrige
from tests.support import ROOT, assert_equals_peer

PEER = json.loads((ROOT / "tests/reference/axis.json").read_text())
SPACE = "nugget(0.4) + exponential(psill=2, scale=300)"
TIME = "nugget(0.2, over=time) + spherical(psill=1.5, over=time, range=6d)"
JOINT = "nugget(0.3) * nugget(over=time) + exponential(psill=3, scale=400, time_scale=5d)"
MODELS = {
    "separable": "(nugget(1) + exponential(psill=4, scale=300))"
    " * (nugget(0.1, over=time) + spherical(psill=0.9, over=time, range=6d))",
    # gstat's k Cs Ct, with the time's psills as shares of their sum, 1.7
    "product_sum": f"{SPACE} + {TIME} + (nugget(0.34) + exponential(psill=1.7, scale=300))"
    f" * (nugget({0.2 / 1.7}, over=time) + spherical(psill={1.5 / 1.7}, over=time, range=144h))",
    "metric": JOINT,
    "sum_metric": f"{SPACE} + {TIME} + {JOINT}",
    "depth": "nugget(0.3) * nugget(over=depth) + spherical(psill=3, range=700, azimuth=40, ratio=0.6, depth_range=1.4)",
}


def table(name):
    rows = pd.DataFrame(PEER[name])
    return rows.assign(date=pd.Timestamp("2020-01-01") + pd.to_timedelta(rows["day"], "D"), below=rows["day"] / 10)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("kind", ["ordinary", "universal"])
def test_given_models_equal_gstat(name, kind):
    axis = {"depth": "below"} if name == "depth" else {"time": "date"}
    covariates = ["height"] if kind == "universal" else None
    model = geokrige.fit(table("samples"), "z", crs="local", variogram=MODELS[name], covariates=covariates, **axis)
    found = model.predict(table("targets"))
    assert_equals_peer(np.array([found["prediction"], found["std_error"] ** 2]), PEER[kind][name])


@pytest.mark.parametrize("notation", MODELS.values())
def test_the_notation_reads_back(notation):
    variogram = geokrige.Variogram.parse(notation)
    assert geokrige.Variogram.parse(str(variogram)) == variogram
