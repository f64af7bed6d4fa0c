"""``vertices``."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

import geokrige
from geokrige.errors import InputError
from geokrige.gis.vector.samples import read_samples
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes
from tests.support import ORIGIN, UTM, points, scatter


def samples(shapes, **columns):
    frame = gpd.GeoDataFrame(columns, geometry=shapes)
    return read_samples(frame, ReadOptions(value="z", vertices=True, crs="local"), Notes())


@pytest.mark.parametrize("segments", [8, 2000])
def test_a_map_follows_the_contours_of_a_cone_however_they_were_digitised(segments):
    radii = np.arange(50.0, 501, 50)
    rings = [shapely.Point(ORIGIN).buffer(radius, quad_segs=segments).exterior for radius in radii]
    contours = gpd.GeoDataFrame({"z": 100 - radii / 10}, geometry=rings, crs=UTM)
    with pytest.raises(InputError, match="`vertices`"):
        geokrige.fit(contours, "z")
    model = geokrige.fit(contours, "z", vertices=True, variogram="exponential(psill=200, scale=2km)")
    at = scatter(50) * 0.3 + 40
    assert np.abs(model.predict(points(at)).prediction - (100 - np.hypot(*at.T) / 10)).max() < 0.5  # a tenth of a step
    assert len(model.samples) < 2000


def test_heights_are_each_vertex_s_own_and_run_straight_between():
    found = samples([shapely.LineString([(0, 0, 0), (0.01, 0, 0.02), (100, 0, 200), (100, 100, 300)])])
    np.testing.assert_allclose(found.values, found.xy @ [2, 1], atol=1e-9)
    assert {0, 0.02, 200, 300} < set(found.values)


def test_every_kind_of_shape_gives_points_of_its_own_row():
    holed = shapely.box(0, 0, 100, 100).difference(shapely.box(40, 40, 60, 60))
    mixed = shapely.GeometryCollection([shapely.MultiPolygon([shapely.box(110, 0, 120, 9)]), shapely.Point(5, 5)])
    shapes = [holed, None, shapely.Point(50, 50), shapely.LineString(), mixed]
    found = samples(shapes, z=np.arange(5.0))
    assert set(found.values) == {0, 2, 4}
    assert shapely.distance(shapely.points(found.xy), [shapes[int(i)] for i in found.values]).max() < 1e-9
    assert {(40, 40), (0, 0), (5, 5), (50, 50)} < set(map(tuple, found.xy))
    assert len(np.unique(found.xy, axis=0)) == len(found.xy)
