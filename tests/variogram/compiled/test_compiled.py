"""The compiled loops against numpy's, which other tests hold to gstat and to closed forms."""

import threading
import time
import warnings
from dataclasses import replace

import numpy as np
import pytest

from geokrige.kriging.loading import loading_loops
from geokrige.regression.likelihood.vecchia import earlier_neighbors, regress_last
from geokrige.runtime.notes import Notes, ignoring
from geokrige.runtime.parallel import limit_workers
from geokrige.runtime.sizes import LEAST_TO_COMPILE
from geokrige.variogram import Variogram
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.locations import Locations, Pairs
from tests.support import lattice, scatter, semivariances

NOTATIONS = [
    "exponential(psill=3, scale=1)",
    "nugget(1) + spherical(psill=2, range=500, azimuth=40, ratio=0.3) + matern(psill=0.5, scale=90, nu=2.5)",
    "matern(psill=1, scale=200, nu=1.5) + exponential(psill=1, scale=50, azimuth=100, ratio=0.5)",
    "exponential(psill=1, scale=50) + matern(psill=1, scale=200, nu=1.2)",
]


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("notation", NOTATIONS)
def test_compiled_covariances_and_slopes(notation, dimensions):
    places, random = Locations(4e6 + scatter(LEAST_TO_COMPILE, 0, dimensions), north=10), np.random.default_rng(0)
    kernels = [VariogramKernel.over(Variogram.parse(notation), region) for region in (places, places[:9])]
    assert [kernel.compiled for kernel in kernels] == [True, False]
    pairs, weights = Pairs(places, *random.integers(0, 300, (2, 1500))), random.normal(size=1500)
    groups = places[random.integers(0, 300, (37, 6))]
    for work in (
        lambda kernel: kernel.between(places[:70], places[::3]),
        lambda kernel: kernel.between(places[::2], places[:7]),
        lambda kernel: kernel.pairs(pairs),
        lambda kernel: kernel.within(groups),
    ):
        np.testing.assert_allclose(*map(work, kernels), rtol=0, atol=1e-12)
    near = VariogramKernel.over(Variogram.parse(notation.replace("=50", "=51").replace("e=1)", "e=2)")), places)
    np.testing.assert_allclose(*(kernel.linearised(pairs, weights)(near) for kernel in kernels), rtol=1e-5)


@pytest.mark.parametrize("count", [1, 24, 97, 530, LEAST_TO_COMPILE])
@pytest.mark.parametrize("compiled", [True, False])
def test_a_lower_triangle_is_written_into_part_of_a_matrix(count, compiled):
    places = Locations(scatter(count))
    kernel = replace(VariogramKernel.over(Variogram.parse(NOTATIONS[2]), places), compiled=compiled)
    whole, sill = np.zeros((count + 3, count + 3)), 2
    kernel.lower(places, whole[3:, 3:])
    expected = np.tril(sill - semivariances(NOTATIONS[2], places.coordinates, places.coordinates))
    np.testing.assert_allclose(whole, np.pad(expected, (3, 0)), rtol=0, atol=1e-12)


def test_warnings_still_show_after_the_loops_were_compiled_beside_other_work(monkeypatch):
    begun = threading.Event()

    def compiling(*_):
        with warnings.catch_warnings(record=True):  # as numba does
            begun.set()
            time.sleep(0.1)

    monkeypatch.setattr("geokrige.variogram.compiled.covariance_loops.between", compiling)
    with warnings.catch_warnings(record=True) as shown, limit_workers(2):
        warnings.simplefilter("always")
        with loading_loops(LEAST_TO_COMPILE):
            assert begun.wait(10)
            with ignoring("another library's"):
                time.sleep(0.2)
        Notes().warn("Take care.")
    assert [str(each.message) for each in shown] == ["Take care."]


def test_many_pairs_are_shared_among_threads():
    places, random = Locations(scatter(LEAST_TO_COMPILE)), np.random.default_rng(0)
    pairs, weights = Pairs(places, *random.integers(0, len(places), (2, 300_001))), random.normal(size=300_001)
    kernels = [VariogramKernel.over(Variogram.parse(NOTATIONS[2]), region) for region in (places, places[:9])]
    np.testing.assert_allclose(*(kernel.pairs(pairs) for kernel in kernels), rtol=0, atol=1e-12)
    near = VariogramKernel.over(Variogram.parse(NOTATIONS[2].replace("=50", "=51")), places)
    np.testing.assert_allclose(*(kernel.linearised(pairs, weights)(near) for kernel in kernels), rtol=1e-5)


@pytest.mark.parametrize(("size", "columns"), [(1, 0), (7, 2), (20, 1)])
def test_compiled_regressions_of_small_groups(size, columns):
    random = np.random.default_rng(0)
    roots, right = random.normal(size=(61, size + 1, 40)), random.normal(size=(61, size, columns))
    matrices = roots @ roots.transpose(0, 2, 1)
    places = np.arange(matrices.size).reshape(matrices.shape)[:, *np.tril_indices(size + 1)]
    for given in ((matrices.T, None), (matrices.ravel(), places)):
        solved, variance = regress_last(*given, right.T, LEAST_TO_COMPILE)
        np.testing.assert_allclose(
            matrices[:, :-1, :-1] @ solved.T, np.dstack([matrices[:, :-1, -1], right]), atol=1e-11
        )
        np.testing.assert_allclose(variance, 1 / np.linalg.inv(matrices)[:, -1, -1])
    matrices[3, 0, 0] = -1
    assert np.flatnonzero(~(regress_last(matrices.T, None, right.T, LEAST_TO_COMPILE)[1] > 0)).tolist() == [3]


def crowds(count):
    return {
        "even": scatter(count),
        "line": scatter(count, 0, 1),
        "space": 4e6 + scatter(count, 0, 3),
        "grid": np.random.default_rng(0).permutation(lattice(60))[:count],
        "repeated": scatter(9)[np.arange(count) % 9],
        "clusters": scatter(7)[np.arange(count) % 7] + scatter(count, 1) * 10.0 ** -(np.arange(count) % 7)[:, None],
        "ever closer": 1.2 ** -np.arange(count)[:, None] * scatter(count),
    }


@pytest.mark.parametrize("count", [300, LEAST_TO_COMPILE + 100])
@pytest.mark.parametrize("layout", crowds(1))
def test_earlier_neighbours_are_the_nearest_earlier_places(layout, count):
    places, rows = crowds(count)[layout], np.r_[:30, 30:count:7]
    for row, found in zip(rows, earlier_neighbors(places, rows, 12), strict=True):
        distances, near = np.linalg.norm(places[:row] - places[row], axis=1), found[: min(row, 12)]
        assert len(set(near)) == len(near)
        assert (near >= 0).all()
        assert (found[len(near) :] == -1).all()
        np.testing.assert_allclose(distances[near], np.sort(distances)[:12], rtol=1e-12)
