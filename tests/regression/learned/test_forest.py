"""The trees as plain arrays: held to a walk in Python, and to what they must not have seen."""

import numpy as np
import pytest

from geokrige.regression.learned.forest import TREES, Forest
from tests.support import scatter

COUNT = 60
RANDOM = np.random.default_rng(0)
XY, Z = scatter(COUNT), RANDOM.normal(size=(COUNT, 3))
VALUES = np.sign(Z[:, 0]) + XY[:, 0] / 500 + 0.1 * RANDOM.normal(size=COUNT)


@pytest.fixture(scope="module")
def forest():
    return Forest.grown(Z, XY, VALUES, np.ones(COUNT))


def paths(forest, z, xy):
    """Return the nodes that one place passes in each tree."""
    inputs, found = np.float32([*z, *(xy - XY.min(axis=0)) / np.ptp(XY, axis=0).max()]), []
    for node in forest.roots:
        found.append([node])
        while jump := forest.jumps[node]:
            node += 1 if inputs[forest.columns[node]] <= np.float32(forest.numbers[node]) else jump
            found[-1].append(node)
    return found


def saw(forest):
    """Say for each sample and tree whether it was in the bag."""
    return forest.bags[np.argsort(np.lexsort(XY.T[::-1]))]


def test_a_prediction_is_the_mean_of_the_leaves_and_at_a_sample_of_those_that_never_saw_it(forest):
    between = (XY[0] + XY[np.argsort(np.hypot(*(XY - XY[0]).T))[1]]) / 2
    z, xy = Z[[0, 7, 30]], np.array([between, XY[7], XY[30]])
    leaves = forest.numbers[[[path[-1] for path in paths(forest, *place)] for place in zip(z, xy, strict=True)]]
    expected = [leaves[0].mean(), leaves[1, ~saw(forest)[7]].mean(), leaves[2, ~saw(forest)[30]].mean()]
    np.testing.assert_allclose(forest.predict(z, xy, forest.nearest(xy)), expected, atol=1e-6)


def test_no_reading_at_a_place_moves_the_prediction_there():
    z, xy, values = np.tile(Z, (2, 1)), np.tile(XY, (2, 1)), np.tile(VALUES, 2)
    found = []
    for shift in (0, 50):
        forest = Forest.grown(z, xy, values + shift * (np.arange(2 * COUNT) == 5), np.ones(2 * COUNT))
        found.append(forest.predict(Z, XY, forest.nearest(XY)))
    assert found[1][5] == pytest.approx(found[0][5], abs=0.02)
    assert np.abs(found[1] - found[0]).max() > 2


@pytest.mark.parametrize(("radius", "groups"), [(300.0, np.arange(COUNT)), (0.0, (Z[:, 0] > 0.5) * 1)])
def test_forgetting_takes_the_lowest_branch_that_still_holds_a_sample(forest, radius, groups):
    walked, rows = [paths(forest, *place) for place in zip(Z, XY, strict=True)], np.array([3, 6, 41])
    for row, found in zip(rows, forest.forgetting(Z, XY, VALUES, rows, np.full(3, radius), groups), strict=True):
        stays, changes = (np.hypot(*(XY - XY[row]).T) >= radius) & (groups != groups[row]), []
        for tree in np.arange(TREES)[~saw(forest)[row]]:
            under = [saw(forest)[:, tree] & [node in each[tree] for each in walked] for node in walked[row][tree]]
            left = next(each & stays for each in reversed(under) if (each & stays).any())
            changes.append(VALUES[left].mean() - VALUES[under[-1]].mean())
        assert found == pytest.approx(np.mean(changes))
