"""The weights with which the smooth search blends its boxes."""

import numpy as np
import pytest

from geokrige.kriging import Kriging
from geokrige.kriging.patches.members import PatchMaker
from geokrige.kriging.patches.partition import Partition
from geokrige.kriging.system import System
from geokrige.regression import fit_regression
from geokrige.runtime import sizes
from geokrige.variogram import Variogram
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.locations import Locations
from tests.support import draw_field, lattice, scatter

MODEL = "nugget(0.1) + exponential(psill=0.9, range=300)"


def maker_for(places):
    at = Locations(places)
    kernel = VariogramKernel.over(Variogram.parse(MODEL), at)
    return PatchMaker(System(kernel, at, kernel.nugget(at), np.zeros((len(at), 1))))


def around_a_gap(dimensions):
    """Return the boxes for samples with a gap and a dense cluster beside it, and a line through both in their frame."""
    even, cluster = scatter(6000, 0, dimensions), 700 + scatter(900, 1, dimensions) / 20
    maker = maker_for(np.vstack([even[np.linalg.norm(even - 450, axis=1) > 220], cluster]))
    line = np.linspace(np.full(dimensions, -90), np.array([1100, 1110, 1080][:dimensions]), 160_001)
    return Partition(maker, 400), maker.frame(Locations(line))


def weights_by_box(boxes, places):
    return {node: np.bincount(rows, weights, len(places)) for node, rows, weights in boxes.blend(places)}


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_weights_add_up_to_one_and_fade_with_no_kink(dimensions):
    weights = np.array(list(weights_by_box(*around_a_gap(dimensions)).values()))
    assert (weights >= 0).all()
    np.testing.assert_allclose(weights.sum(axis=0), 1)
    # A jump in the curvature would stay as large when the steps are shortened.
    fine, coarse = (np.abs(np.diff(weights[:, ::step], 3)).max() / step**2 for step in (1, 4))
    assert fine < 0.6 * coarse


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_weights_do_not_depend_on_the_other_places(dimensions):
    boxes, line = around_a_gap(dimensions)
    among_many, among_few = weights_by_box(boxes, line), weights_by_box(boxes, line[::997])
    assert among_few.keys() == {node for node, weights in among_many.items() if weights[::997].any()}
    for node, weights in among_few.items():
        np.testing.assert_array_equal(weights, among_many[node][::997])


def around_a_hole(count):
    even = scatter(count, 5)
    return even[(np.linalg.norm(even - [380, 560], axis=1) > 260) & (np.abs(even[:, 0] - 800) > 50)]


@pytest.mark.slow
def test_trusting_the_boxes_in_a_gap_lowers_the_error(monkeypatch):
    places, targets = around_a_hole(6000), lattice(80)
    regression = fit_regression(places, draw_field(MODEL, places), variogram=MODEL, mean=0)
    exact, trusting = (Kriging(regression, search=name).predict(targets)[0] for name in ("global", "smooth"))
    monkeypatch.setattr("geokrige.kriging.patches.partition._TRUST", 1)
    assert np.std(trusting - exact) < np.std(Kriging(regression, search="smooth").predict(targets)[0] - exact)


@pytest.mark.slow
def test_a_patch_that_counts_as_deep_in_a_gap_is_never_smaller_for_it(monkeypatch):
    monkeypatch.setattr(sizes, "MOST_FOR_CAREFUL_PATCHES", 0)
    maker, half, grown = maker_for(around_a_hole(12_000)), np.array([50.0, 35.0]), 0
    for centre in maker.frame(Locations(np.linspace([380, 240], [380, 340], 12))):
        plain, deep = (maker.patch(centre, half, 400, in_gap=True, deep=each, screened=True) for each in (False, True))
        assert len(deep.members) >= len(plain.members)
        grown += bool(plain.recipe.steps)
    assert grown
