import geopandas as gpd
import numpy as np
import pytest
import shapely
from pyproj import CRS

import geokrige
from geokrige.errors import GeokrigeWarning, InputError
from geokrige.gis.vector.polygons import polygons_in, read_areas
from tests.made.files import UTM, write_shapes

VARIOGRAM = "exponential(psill=1, scale=300)"
FEET = CRS(2263)
FIELD = shapely.Polygon([(0, 0), (900, 0), (1000, 600), (400, 1000), (0, 700)])
POND = shapely.box(300, 300, 500, 500)


def placed(shape):
    return shapely.transform(shape, lambda xy: xy + np.array([1_000_000, 200_000]))


def area_of(source, crs=None):
    return shapely.union_all(polygons_in(read_areas(source, crs, "`mask`"), crs, "`mask`").geometry)


def bln(*outlines):
    return "".join(f"{len(xy)},{rest}\r\n" + "".join(f"{x} {y} 0\r\n" for x, y in xy) for xy, rest in outlines)


def segments(ring):
    xy = shapely.get_coordinates(ring)
    return [shapely.LineString([b + 1e-7, a] if i % 2 else [a, b]) for i, (a, b) in enumerate(zip(xy, xy[1:]))]  # noqa: B905, RUF007


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([FIELD.boundary], FIELD),
        ([FIELD.difference(POND).boundary], FIELD.difference(POND)),
        (segments(FIELD)[::-1], FIELD),
        ([shapely.MultiLineString(segments(FIELD))], FIELD),
        ([FIELD.boundary, POND.boundary, shapely.Point(5, 5), shapely.LineString([(9, 9), (99, 99)])], FIELD),
    ],
    ids=["ring", "hole", "segments", "block", "plan"],
)
@pytest.mark.filterwarnings("error")
def test_a_drawings_outline_is_the_area_inside(tmp_path, lines, expected):
    write_shapes(tmp_path / "plan.dxf", lines, crs=UTM)
    for source in (tmp_path / "plan.dxf", gpd.GeoSeries(lines)):
        if len(shapely.get_parts(expected.boundary)) > 1 and not isinstance(source, gpd.GeoSeries):
            continue  # DXF stores each ring as a feature of its own, and only a feature has holes
        assert area_of(source).symmetric_difference(expected).area < 0.01


def test_open_lines_and_networks_enclose_nothing():
    road = shapely.LineString([(0, 0), (0, 500), (500, 500), (500, 0)])
    streets = [*segments(POND), *(shapely.LineString([xy, 3 * xy + (0, 50)]) for xy in np.array(POND.exterior.coords))]
    for lines in ([road], streets[:-1]):
        with pytest.raises(InputError, match="closed outlines"):
            area_of(gpd.GeoSeries(lines))
    with pytest.warns(GeokrigeWarning, match="Left out 1 open line"):
        assert area_of(gpd.GeoSeries([road, POND.boundary])).equals(POND)


def test_a_gps_track_in_segments_that_stops_short(tmp_path):
    walk = shapely.get_coordinates(shapely.segmentize(FIELD.boundary, 20))[:-2] / 1e5 + (9, 50)
    parts = ["".join(f'<trkpt lat="{y}" lon="{x}"/>' for x, y in xy) for xy in (walk[:50], walk[51:])]
    track = f"<trk><name>a</name><trkseg>{'</trkseg><trkseg>'.join(parts)}</trkseg></trk>"
    (path := tmp_path / "walk.gpx").write_text(f'<gpx version="1.1"><wpt lat="50" lon="9"/>{track}</gpx>')
    assert area_of(path, CRS(4326)).area * 1e10 == pytest.approx(FIELD.area, rel=0.002)


def test_surfers_flags_and_islands(tmp_path):
    outer, inner = list(FIELD.exterior.coords), list(POND.exterior.coords)
    for text, expected in [
        (bln((outer, "1")), FIELD),
        (bln((outer, '0,"North field"'), (inner, '1 "pond"')), FIELD.difference(POND)),
        (bln((outer + inner + outer[:1], "0")), FIELD.difference(POND)),
    ]:
        (tmp_path / "a.bln").write_text(text)
        assert area_of(tmp_path / "a.bln").equals(expected)
    (tmp_path / "a.bln").write_text(bln((outer, "1"), (inner, "1"))[:-30], newline="")
    with pytest.raises(InputError, match="from line 8"):
        area_of(tmp_path / "a.bln")


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Samples in feet, which is not the working CRS, and two plots as polygons and as a drawing."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(4)
    write_shapes("wells.gpkg", placed(shapely.points(rng.uniform(0, 900, (16, 2)))), FEET, z=rng.normal(size=16))
    plots = placed(shapely.intersection(FIELD, shapely.box([0, 450], 0, [450, 1000], 1000)))
    write_shapes("plots.gpkg", plots, FEET, name=["west", "east"])
    (tmp_path / "plots.bln").write_text(
        bln((plots[0].exterior.coords, '1,"west"'), (plots[1].exterior.coords, '1,"east"'))
    )
    return geokrige.fit("wells.gpkg", value="z", variogram=VARIOGRAM)


def test_a_drawing_is_in_the_samples_own_crs_unless_it_has_a_prj(site, tmp_path):
    drawn, true = (site.predict_grid(mask=name, cell_size=30) for name in ("plots.bln", "plots.gpkg"))
    np.testing.assert_array_equal(drawn.prediction, true.prediction)
    fields = site.simulate(mask="plots.bln", cell_size=30, realizations=2, seed=1)
    assert list(fields.zones("plots.bln")["mean"]) == pytest.approx(list(fields.zones("plots.gpkg")["mean"]))
    with pytest.raises(InputError, match=r"not in degrees.*\.prj"):
        read_areas("plots.bln", UTM, "`mask`", CRS(4326))
    (tmp_path / "plots.prj").write_text(FEET.to_wkt("WKT1_ESRI"))
    assert read_areas("plots.bln", UTM, "`mask`", CRS(4326)).crs.to_epsg() == 2263
    zoned = geokrige.fit(
        "wells.gpkg", value="z", variogram=VARIOGRAM, covariates={"p": "zones('plots.bln', field='name')"}
    )
    assert list(zoned.coefficients.index) == ["intercept", "p[west]"]


def test_a_jobs_regions_may_be_outlines(site, tmp_path):
    keys = {"source": "wells.gpkg", "value": "z", "variogram": VARIOGRAM, "regions": "plots.bln", "out": "m/{region}"}
    keys |= {"region_field": "name", "outputs": "prediction", "cell_size": "50"}
    (tmp_path / "job.toml").write_text("".join(f'{key} = "{value}"\n' for key, value in keys.items()))
    summary = geokrige.run_job("job.toml", workers=1)
    assert dict(zip(summary["region"], summary["status"], strict=True)) == {"west": "done", "east": "done"}
