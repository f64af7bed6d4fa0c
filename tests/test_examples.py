import doctest
import importlib
import runpy

import numpy as np
import pytest

from tests.support import ROOT, read_raster


@pytest.mark.parametrize(
    ("name", "words", "low", "high"),
    [
        ("elevation", "It is 7.", -2, 23),
        ("zinc", "log(zinc)", 50, 3000),
        ("drawdown", "head by -1", 225, 265),
    ],
)
def test_example(name, words, low, high, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / f"examples/{name}.py")
    assert words in capsys.readouterr().out
    values = read_raster(tmp_path / "out" / name / "prediction.tif")[0]
    assert low < np.nanmin(values) < np.nanmax(values) < high


@pytest.mark.parametrize("module", ["geokrige", "geokrige.variogram.model", "geokrige.kriging.kriging"])
def test_docstring_examples(module, monkeypatch):
    monkeypatch.chdir(ROOT)
    result = doctest.testmod(importlib.import_module(module))
    assert result.attempted
    assert not result.failed
