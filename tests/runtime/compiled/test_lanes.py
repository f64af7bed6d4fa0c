"""The vectors of the compiled loops, whose arithmetic the tests of each loop hold to numpy's."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from geokrige.runtime.compiled.lanes import LANES, load, store

TESTS = Path(__file__).parents[2]
LOOPS = [
    "runtime/test_triangles.py",
    "variogram/compiled/test_compiled.py",
    "kriging/test_fast_paths.py::test_shared_windows_crossed_with_layouts_sizes_and_trends",
    "kriging/test_fast_paths.py::test_boxes_crossed_with_kernels_targets_and_blocks",
    "model/predict/test_simulation.py::test_neither_pieces_nor_workers_change_a_realisation",
]


def test_a_vector_past_the_end_of_a_row_is_noticed_where_bounds_are_checked():
    @numba.njit(boundscheck=True)
    def double(matrix, start):
        store(matrix, (0, start), 2 * load(matrix, (0, start)))

    matrix = np.ones((2, LANES + 1))
    double(matrix, 1)
    assert matrix.tolist() == [[1] + [2] * LANES, [1] * (LANES + 1)]
    with pytest.raises(IndexError):
        double(matrix, 2)


@pytest.mark.slow
@pytest.mark.parametrize("processor", [{}, {"NUMBA_CPU_NAME": "generic"}], ids=["this one", "narrow vectors"])
def test_the_loops_stay_inside_their_arrays(processor, tmp_path):
    environment = os.environ | processor | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    words = [sys.executable, "-m", "pytest", "-x", "-n", "0", "-p", "no:cacheprovider", *LOOPS]
    done = subprocess.run(words, cwd=TESTS, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
