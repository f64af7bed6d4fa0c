"""side(): a step across lines."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy.integrate import quad

import geokrige
from geokrige.gis.covariates.faults import directed_segments, side

BENT = np.array([[0, 0], [100, 10], [130, 90], [250, 60], [400, 80.0]])
PLACES = np.random.default_rng(0).uniform([-150, -150], [550, 250], (300, 2))


def step(*lines, at=PLACES, radius=120.0):
    return side(np.asarray(at, float), directed_segments(np.array(list(map(shapely.LineString, lines)))), radius)


def test_it_is_the_weighted_angle_that_the_line_fills():
    def integrand(t, x, y):
        squared = (t - x) ** 2 + y**2
        return max(1 - squared / 120**2, 0) ** 2 * y / squared / (2 * np.pi)

    places = [[50, 20], [190, -5], [230, 40], [100, 130], [-30, -60]]
    expected = [quad(integrand, 0, 200, args=tuple(place), limit=200)[0] for place in places]
    assert step([[0, 0], [200, 0]], at=places) == pytest.approx(expected, abs=1e-7)


def test_it_leaps_by_one_across_the_line_and_nowhere_else():
    x = np.arange(-150, 550, 0.25)
    for y in (-20, 5, 50, 85, 91):
        path = np.column_stack([x + 0.1, np.full(len(x), y)])
        crossed = shapely.intersects(shapely.linestrings(np.stack([path[:-1], path[1:]], 1)), shapely.LineString(BENT))
        leaps = np.abs(np.diff(step(BENT, at=path)))
        assert leaps[crossed] == pytest.approx(1, abs=0.02)
        assert leaps[~crossed].max() < 0.05


def test_pieces_their_order_and_their_direction_change_nothing():
    whole = step(BENT)
    assert step(BENT[::-1]) == pytest.approx(whole)
    assert step(BENT[3:], BENT[2::-1], BENT[2:4], BENT[2:4][::-1]) == pytest.approx(whole)
    hook = np.array([[0, 0], [300, 0], [300, 100], [200, 100.0]])
    assert step(hook[:2], hook[:0:-1] + np.array([0, 1e-6])) == pytest.approx(step(hook), abs=1e-5)


def test_several_faults_add_up_and_a_ring_is_high_inside():
    other = BENT[::-1] + np.array([0, 30])
    assert step(BENT, other) == pytest.approx(step(BENT) + step(other))
    ring = np.array([[0, 0], [0, 50], [50, 50], [50, 0], [0, 0]])
    assert step(ring, at=[[10, 20], [60, 20]], radius=1e6) == pytest.approx([1, 0], abs=1e-6)


def test_its_coefficient_is_the_throw(tmp_path):
    path = tmp_path / "fault.gpkg"
    gpd.GeoSeries([shapely.LineString([(1e5, 100), (-1e5, 100)])], crs=28992).to_file(path)
    values = 7.0 * (PLACES[:, 1] > 100) + np.random.default_rng(1).normal(0, 0.1, len(PLACES))
    samples = gpd.GeoDataFrame({"v": values}, geometry=shapely.points(PLACES), crs=28992)
    model = geokrige.fit(samples, "v", variogram="nugget", covariates={"f": f"side('{path.as_posix()}', radius=90km)"})
    assert model.coefficients.loc["f", "estimate"] == pytest.approx(7, abs=0.1)
    samples.to_file(path := tmp_path / "points.gpkg")
    with pytest.raises(geokrige.InputError, match="only points"):
        geokrige.fit(samples, "v", covariates={"f": f"side('{path.as_posix()}', radius=50)"})
