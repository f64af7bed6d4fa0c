"""The job of docs/nightly.md does what the page says."""

import runpy
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import ROOT
from tests.test_docs import blocks

PAGE = "docs/nightly.md"


@pytest.mark.slow
def test_two_nights(cli, monkeypatch):
    folder, runs = Path("out/nightly"), []
    for program, *words in (shlex.split(line) for block in blocks(PAGE, "sh") for line in block.splitlines()):
        if program == "python":
            monkeypatch.setattr("sys.argv", words)
            archive = runpy.run_path(ROOT / words[0], run_name="__main__")
            (folder / "job.toml").write_text(blocks(PAGE, "toml")[0])
        else:
            runs.append(cli(*words))
    assert [run.out for run in runs] == ["3 done\n", "3 skipped, 1 done\n"]
    assert "G060" in runs[1].err and "leave the colour scale" in runs[1].err
    summary = pd.read_csv(folder / "maps/summary.csv")
    assert list(summary["n"]) == [59] * 4 and "G007" in summary["warnings"][3]
    assert "<h1>Map of rain, 2024-06-04</h1>" in (folder / "maps/2024-06-04/report.html").read_text("utf-8")

    assert (folder / "maps/index.html").read_text("utf-8").rpartition("<figure>")[2].count("≥ 12") == 1

    exec(blocks(PAGE, "python")[0], found := {})
    # The districts are strips of the made-up fields, whose true means are known.
    true = [archive["weather"](day, 60)[0].repeat(2, axis=1)[10:48, 20:95] for day in (1, 2, 3, 4)]
    true = np.ravel([field.reshape(-1, 3, 25).mean(axis=(0, 2)) for field in true])
    zones = found["zones"]
    assert (np.abs(zones["prediction"] - true) <= 3 * zones["std_error"].fillna(0)).all()
