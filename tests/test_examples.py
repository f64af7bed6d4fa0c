import doctest
import importlib
import runpy

import numpy as np
import pytest

from tests.support import ROOT, read_raster, slow


@pytest.mark.parametrize(
    ("name", "words", "low", "high"),
    slow(
        [("elevation", "It is 7.", -2, 23), ("zinc", "log(zinc)", 50, 3000), ("drawdown", "head by -1", 225, 265)],
        but=[1],
    ),
)
def test_example(name, words, low, high, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / f"examples/{name}.py")
    assert words in capsys.readouterr().out
    values = read_raster(tmp_path / "out" / name / "prediction.tif")[0]
    assert low < np.nanmin(values) < np.nanmax(values) < high


@pytest.mark.slow
def test_the_risk_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(ROOT / "examples/zinc_risk.py")
    # The expected area is also the sum of each cell's probability, which kriging gives with no simulation.
    probability = found["model"].predict_grid(mask=found["area"], cell_size=10, exceed=500)["exceed_500"]
    zone = found["zone"]
    assert zone["area_above_500"] / zone["area"] == pytest.approx(np.nanmean(probability), abs=0.012)
    assert "ha is above 500 ppm" in capsys.readouterr().out


@pytest.mark.parametrize(
    "module",
    ["geokrige", "geokrige.variogram.model", "geokrige.kriging.kriging", "geokrige.kriging.simulation.realizations"],
)
def test_docstring_examples(module, monkeypatch):
    monkeypatch.chdir(ROOT)
    result = doctest.testmod(importlib.import_module(module))
    assert result.attempted
    assert not result.failed
