import os
import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import pytest
from matplotlib.colors import to_hex

from geokrige.plots.palettes import ColorScale
from geokrige.runtime.machine import cores
from geokrige.runtime.second_process import aside, second_process


def test_work_is_done_in_another_process_whose_warnings_come_back():
    with second_process("os:getpid"):
        other = aside(os.getpid)
        assert other != os.getpid()
        assert aside(partial(print, "noise", end="", flush=True)) is None
        with pytest.warns(UserWarning, match="no such glyph"):
            aside(partial(warnings.warn, "no such glyph"))
        assert aside(os.getpid) == other
    assert aside(os.getpid) == os.getpid()


def test_what_the_other_process_cannot_do_is_done_here(monkeypatch):
    with second_process("os:getpid"), pytest.raises(ValueError, match="seven"):
        aside(partial(int, "seven"))
    with second_process("os:getpid"):
        assert aside(lambda: os.getpid()) == os.getpid()
    with second_process("sys:exit"):
        assert aside(os.getpid) == os.getpid()
    monkeypatch.setattr(sys, "executable", "no-such-python")
    with second_process("os:getpid"):
        assert aside(os.getpid) == os.getpid()


@pytest.mark.parametrize("kind", ["value", "error", "probability", "change"])
def test_a_style_has_the_colours_that_matplotlib_draws(kind):
    scale, values = ColorScale(kind, -1, 3), np.linspace(-2, 4, 1537)
    assert scale.colors(values) == [to_hex(color) for color in scale.colormap((values + 1) / 4)]


@pytest.mark.slow
@pytest.mark.skipif(cores() < 2, reason="one core starts no second process")
def test_the_program_leaves_matplotlib_to_the_second_process_and_writes_the_same_report(tmp_path):
    xy = np.random.default_rng(0).uniform(0, 1000, (40, 2))
    np.savetxt(tmp_path / "a.csv", np.c_[xy, np.sin(xy[:, 0] / 200)], delimiter=",", header="x,y,z", comments="")
    words = [sys.executable, "-X", "importtime", "-m", "geokrige", "map", "a.csv", "--value", "z", "--crs", "local"]
    pictures = []
    for workers in "12":
        options = ["--cell-size", "20", "--out", workers, "--workers", workers]
        done = subprocess.run(words + options, cwd=tmp_path, capture_output=True, text=True, check=True)
        assert ("matplotlib" in done.stderr) == (workers == "1")
        page = (tmp_path / workers / "report.html").read_text(encoding="utf-8")
        pictures.append([line for line in page.splitlines() if "<img" in line])
    assert len(pictures[0]) == 6
    assert pictures[0] == pictures[1]
