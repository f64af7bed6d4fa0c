"""Reading a centre line, the coordinates along and across it, and the sections in those."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from shapely import LineString

from geokrige import InputError
from geokrige.gis.vector.centre_line import read_centre_line
from geokrige.model.data.channel import Channel
from geokrige.runtime.notes import Notes
from geokrige.validation.sections import sections_of

X = np.linspace(0, 1000, 101)
WAVE = np.column_stack([X, 80 * np.sin(X / 70)])


def read(*lines):
    return read_centre_line(gpd.GeoSeries([LineString(each) for each in lines]), None, None, Notes())


def test_a_straight_line_is_exact_beyond_its_ends_too():
    xy = np.random.default_rng(0).uniform(-300, 900, (500, 2))
    found = Channel(np.array([[0.0, 0], [300, 400]]), 10).measure(np.vstack([xy, [np.nan, 0]]))
    np.testing.assert_allclose(found[:, :-1], [xy @ [0.6, 0.8], xy @ [0.8, -0.6]], atol=1e-6)
    assert np.isnan(found[:, -1]).all()


@pytest.mark.parametrize(
    "line",
    [
        [[0, 0], [100, 0], [100, 100]],
        [[0, 0], [100, 0], [20, 60]],
        [[0, 0], [100, 0], [100, 23], [0, 23]],
    ],
    ids=["corner", "sharp corner", "hairpin"],
)
def test_bends_have_no_seam_inside_the_channel(line):
    xy = np.stack(np.meshgrid(np.arange(30, 112, 0.3), np.arange(-11, 45, 0.3)), axis=-1).reshape(-1, 2)
    xy = xy[shapely.distance(LineString(line), shapely.points(xy)) < 10]
    channel = Channel(np.array(line, float), 10)
    along, across = channel.measure(xy)
    for step in ([0.3, 0], [0, 0.3]):
        # The nearest point leaps by 20 at a right angle's inner bank.
        assert (np.abs(channel.measure(xy + step) - [along, across]).max(axis=1) < [6, 0.5]).all()
    first = (xy[:, 0] < 40) & (xy[:, 1] < 10)
    np.testing.assert_allclose([along[first], across[first]], [xy[first, 0], -xy[first, 1]], atol=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_pieces_in_any_order_and_direction_make_the_same_line(seed):
    random, more = np.random.default_rng(seed), [1, 0, 3][seed % 3]  # touching, with gaps, overlapping
    pieces = [WAVE[start : start + 20 + more + (start == 80)][:: random.choice([-1, 1])] for start in range(0, 100, 20)]
    np.testing.assert_allclose(read(*(pieces[i] for i in [*random.permutation(5), 2])), WAVE)


@pytest.mark.parametrize(
    "lines",
    [
        [WAVE, [WAVE[50], [500, 400]]],
        [WAVE, [WAVE[50] + [0, 2], [500, 400]]],
        [WAVE, [WAVE[97], [900, 400]]],
        [WAVE[:51], WAVE[50:], [WAVE[50], [500, 400]]],
        [WAVE[:41], WAVE[40:46], WAVE[45:], [WAVE[40], [420, 60], WAVE[45]]],
        [WAVE, [[500, -400], [500, 400]]],
        [WAVE, [WAVE[97] + [-9, 12], [700, 400]]],
    ],
    ids=[
        "tributary",
        "that stops short",
        "near the end",
        "at a node",
        "island",
        "crossing",
        "short of it near the end",
    ],
)
def test_branches_are_refused(lines):
    with pytest.raises(InputError, match="branches near"):
        read(*lines)


def test_a_part_that_is_drawn_again_counts_once():
    np.testing.assert_allclose(read(WAVE[30:60], WAVE), WAVE)


def test_one_line_that_comes_back_is_refused_but_a_slip_is_not():
    for line in ([*WAVE, *WAVE[-2::-1]], [*WAVE[:51], [500, 400], *WAVE[50:]], [[0, 0], [90, 0], [50, 40], [50, -40]]):
        with pytest.raises(InputError, match="crosses or retraces itself"):
            read(line)
    assert len(read([[0, 0], [501, 0], [500, 1], [500, -1], [1000, 0]])) == 5


def test_separate_lines_and_polygons_are_refused():
    with pytest.raises(InputError, match="2 separate lines"):
        read(WAVE[:30], WAVE[70:])
    with pytest.raises(InputError, match="holds no lines"):
        read_centre_line(shapely.box(0, 0, 1, 1), None, None, Notes())


def test_a_ring_in_pieces_is_closed():
    assert Channel(read([[0, 0], [100, 0], [100, 100]], [[0, 1], [0, 100], [100, 100]]), 5).closed


def test_sections_are_found_among_runs_down_the_channel_and_not_among_scattered_samples():
    random, across = np.random.default_rng(0), np.tile(np.linspace(-20, 20, 60), 8)
    along = np.repeat(np.arange(8) * 90.0, 60) + 0.3 * across + random.normal(0, 0.2, 480)
    run = np.arange(0, 650.0)
    found = sections_of(np.append(along, run), np.append(across, np.full(650, 5.0)))
    assert (found[:480] == np.repeat(np.arange(8), 60)).all()
    assert np.mean(found[480:] < 0) > 0.75
    for count in (30, 100, 300, 3000):
        assert sections_of(random.uniform(0, 1000, count), random.uniform(-20, 20, count)).max() == -1
