"""What a fit says of the samples does not depend on the setting."""

import numpy as np
import pandas as pd
import pytest

import geokrige
from tests.support import draw_field, scatter

SETTINGS = [{}, {"time": "level"}, {"depth": "level"}, {"secondary": ["other"]}]


def warnings_of(setting, seed, *, correlated=False, variogram="auto"):
    random, xy, levels = np.random.default_rng(seed), scatter(60, seed), 1 if "level" not in setting.values() else 4
    table = pd.DataFrame(np.tile(xy, (levels, 1)), columns=["x", "y"]).assign(level=np.repeat(np.arange(levels), 60))
    field = draw_field("exponential(psill=9, scale=300)", xy) if correlated else random.normal(size=60)
    table["z"] = np.tile(field, levels) + random.normal(size=levels).repeat(60) + random.normal(0, 0.3, len(table))
    table["other"] = table["z"] + random.normal(0, 0.5, len(table))
    return " ".join(geokrige.fit(table, "z", crs="local", variogram=variogram, uncertainty="model", **setting).warnings)


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_noise_is_called_noise_and_a_field_is_not(setting, seed):
    assert "no spatial correlation" in warnings_of(setting, seed)
    assert "no spatial correlation" not in warnings_of(setting, seed, correlated=True)


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_a_range_below_the_spacing_is_named(setting):
    axis = next((name for name in ("time", "depth") if name in setting), None)
    variogram = "spherical(range=0.3) + " + (f"nugget * nugget(over={axis})" if axis else "nugget")
    assert "below the samples' spacing" in warnings_of(setting, 0, correlated=True, variogram=variogram)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 4))])
def test_a_secondary_that_is_the_same_noise_does_not_silence_the_warning(seed):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(scatter(40, seed), columns=["x", "y"]).assign(z=random.normal(size=40))
    table["other"] = table["z"] + random.normal(0, 0.5, 40)
    for setting in ({}, {"secondary": ["other"]}):
        model = geokrige.fit(table, "z", crs="local", uncertainty="model", **setting)
        assert "no spatial correlation" in " ".join(model.warnings)
