"""The first large map after installing."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.support import scatter


@pytest.mark.slow
def test_the_rehearsal_compiles_all_that_kriging_needs_and_the_map_says_what_it_compiles(tmp_path):
    def python(*words):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "loops")}
        return subprocess.run([sys.executable, *words], env=environment, capture_output=True, text=True, check=True)

    def compiled():
        return {path.name for path in (tmp_path / "loops").rglob("*.nbc")}

    xy = scatter(5100)
    pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": np.sin(xy[:, 0] / 99)}).to_csv(tmp_path / "samples.csv")
    python("-c", "from geokrige.kriging.loading import rehearse; rehearse()")
    rehearsed = compiled()
    options = ("--value=z", "--crs=local", "--variogram=nugget(0.1) + exponential(psill=1, range=300)", "--cell-size=2")
    done = python("-m", "geokrige", "map", tmp_path / "samples.csv", *options, f"--out={tmp_path / 'map'}")
    assert done.stderr.count("Compiling the loops") == 1
    later = {name.partition(".")[0] for name in compiled() - rehearsed}
    assert later and not later & {"form_loop", "triangle_loops"}
