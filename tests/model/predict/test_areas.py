"""Block and indicator kriging."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from shapely import affinity

import geokrige
from geokrige import GeokrigeWarning, InputError
from geokrige.kriging import Kriging
from geokrige.regression import fit_regression
from tests.support import (
    MEUSE,
    ORIGIN,
    PEERS,
    SPHERICAL,
    TARGETS,
    UTM,
    assert_equals_peer,
    draw_field,
    lattice,
    points,
    read_raster,
    scatter,
    semivariances,
    wells,
)

FIXED = "nugget(0.05) + exponential(psill=1, scale=200)"
GSTAT = {
    "ordinary": {},
    "simple": {"mean": 5.9},
    "external_drift": {"covariates": {"river": "sqrt(dist)"}},
    "window": {"neighbors": 20, "local_trend": True},
}


def log_zinc(**options):
    samples = gpd.read_file(MEUSE).assign(log_zinc=lambda frame: np.log(frame["zinc"]))
    return geokrige.fit(samples, "log_zinc", variogram=SPHERICAL, **options)


@pytest.mark.parametrize("case", GSTAT)
def test_squares_equal_gstat_with_the_same_discretization(case):
    squares = points(TARGETS, 28992, 0, dist=PEERS["targets"]["dist"])
    squares.geometry = squares.buffer(100, cap_style="square")
    result = log_zinc(**GSTAT[case]).predict(squares, discretization=4)
    assert_equals_peer((result["prediction"], result["std_error"] ** 2), PEERS["blocks"][case])


@pytest.mark.parametrize("case", ["ordinary", "simple", "window"])
def test_cell_means_equal_gstat(case):
    model, (x, y) = log_zinc(**GSTAT[case]), TARGETS[9]
    surface = model.predict_grid(
        bounds=(x - 300, y - 100, x + 500, y + 500), cell_size=200, block=True, discretization=4
    )
    peer = {key: values[9] for key, values in PEERS["blocks"][case].items()}
    assert_equals_peer((surface.prediction[2, 1], surface.std_error[2, 1] ** 2), peer)


def fine_block_kriging(notation, samples, polygon, wanted=2500):
    """Ordinary block kriging in semivariances, on a fine plain lattice. The nugget is not part of a block."""
    west, south, east, north = polygon.bounds
    step = np.sqrt(polygon.area / wanted)
    x, y = np.meshgrid(np.arange(west + step / 2, east, step), np.arange(south + step / 2, north, step))
    inside = np.column_stack([x.ravel(), y.ravel()])[shapely.contains_xy(polygon, x.ravel(), y.ravel())]
    places, ones = samples.get_coordinates().to_numpy(), np.ones(len(samples))
    left = np.block([[semivariances(notation, places, places), ones[:, None]], [ones, 0]])
    right = np.r_[semivariances(notation, places, inside).mean(axis=1), 1]
    within = semivariances(notation, inside, inside).mean() + geokrige.Variogram.parse(notation).nugget / len(inside)
    weights = np.linalg.solve(left, right)
    return weights[:-1] @ samples["head"], np.sqrt(weights @ right - within)


SHAPES = {
    "parcel": shapely.Polygon([(100, 100), (190, 120), (170, 230), (90, 180)]),
    "ring": shapely.Point(500, 500).buffer(260).difference(shapely.Point(540, 500).buffer(170)),
    "islands": shapely.MultiPolygon([shapely.box(50, 700, 250, 900), shapely.box(800, 100, 860, 160)]),
    "diagonal strip": shapely.LineString([(100, 200), (900, 700)]).buffer(15),
    "tiny": shapely.box(400, 400, 400.001, 400.002),
}


@pytest.mark.parametrize(
    "notation",
    [FIXED, "spherical(psill=1, range=400, azimuth=30, ratio=0.4)", "nugget(0.1) + power(psill=0.01, exponent=1)"],
)
@pytest.mark.slow
def test_the_default_discretization_is_within_one_percent(notation):
    samples = wells(60)
    polygons = gpd.GeoSeries([affinity.translate(shape, *ORIGIN) for shape in SHAPES.values()], list(SHAPES), UTM)
    result = geokrige.fit(samples, "head", variogram=notation).predict(polygons.to_crs(4326))
    assert result.crs == 4326
    for name, polygon in polygons.items():
        mean, error = fine_block_kriging(notation, samples, polygon)
        assert result.loc[name, "std_error"] == pytest.approx(error, rel=0.01), name
        assert result.loc[name, "prediction"] == pytest.approx(mean, abs=0.03 * error), name


def test_covariates_are_averaged_over_polygons_and_cells():
    def bowl(x, y):
        return ((x - ORIGIN[0]) / 100) ** 2

    places = scatter(40)
    model = geokrige.fit(
        points(places, v=3 * bowl(*(places + ORIGIN).T)), "v", covariates={"bowl": bowl}, variogram=FIXED
    )
    # The mean of 3 t^2 from a to b is b^3 - a^3 over b - a.
    square = shapely.box(*ORIGIN, *(ORIGIN + 400))
    assert model.predict(square, discretization=60)["prediction"].item() == pytest.approx(16, rel=1e-4)
    surface = model.predict_grid(bounds=square.bounds, cell_size=200, block=True, discretization=40)
    np.testing.assert_allclose(surface.prediction, [[4, 28]] * 2, rtol=2e-4)


@pytest.mark.parametrize("search", ["global", "smooth"])
def test_a_block_map_equals_the_polygons_of_its_cells(search, tmp_path):
    model = geokrige.fit(wells(), "head", variogram=FIXED, trend="linear", search=search)
    paths = geokrige.make_map(model, tmp_path, cell_size=125, block=True, outputs="prediction,std_error")
    (mean, x, y), error = read_raster(paths["prediction"]), read_raster(paths["std_error"])[0]
    cells = points(np.column_stack([x.ravel(), y.ravel()]), origin=0).buffer(62.5, cap_style="square")
    fine = model.predict(cells, discretization=40)
    np.testing.assert_allclose(error.ravel(), fine["std_error"], rtol=0.01)
    np.testing.assert_allclose(mean.ravel(), fine["prediction"], atol=0.003)


def test_interpolated_blocks_equal_plain_ones():
    places, targets, offsets = scatter(600), lattice(130, 400, 600), lattice(2, -3, 3)
    kriging = Kriging(fit_regression(places, draw_field(FIXED, places), variogram=FIXED))
    many, few = (
        np.array(kriging.predict(targets, block=offsets))[:, ::60],
        kriging.predict(targets[::60], block=offsets),
    )
    assert 0 < np.abs(many - few).max() < 1e-4


def test_odd_polygons_and_missing_ones():
    bow_tie = shapely.Polygon(ORIGIN + np.array([(0, 0), (200, 200), (200, 0), (0, 200)]))
    flat = shapely.Polygon(ORIGIN + np.array([(300, 300)] * 4))
    targets = gpd.GeoSeries([bow_tie, None, flat, shapely.make_valid(bow_tie)], crs=UTM)
    model = geokrige.fit(wells(), "head", variogram=FIXED)
    with pytest.warns(GeokrigeWarning, match="1 of 4 targets"):
        result = model.predict(targets)["prediction"]
    assert (result[0], np.isnan(result[1])) == (pytest.approx(result[3], abs=1e-3), True)
    assert result[2] == pytest.approx(model.predict(shapely.Point(ORIGIN + 300))["prediction"].item())
    with pytest.raises(InputError, match="only points.*only polygons"):
        model.predict(gpd.GeoSeries([bow_tie, shapely.Point(ORIGIN)], crs=UTM))


def test_cell_means_under_a_transform_are_refused_with_a_way_on():
    model = geokrige.fit(wells(), "head", variogram=FIXED, transform="log")
    with pytest.raises(InputError, match="simulate --zones"):
        model.predict_grid(block=True)


def test_indicator_kriging_equals_gstat_before_clipping(tmp_path):
    model = geokrige.fit(MEUSE, "zinc", indicator=500, variogram="nugget(0.06) + spherical(psill=0.15, range=700)")
    peer = PEERS["kriging"]["indicator"]
    assert_equals_peer(model._fitted.kriging.predict(TARGETS), peer)
    assert min(peer["prediction"]) < 0
    result = geokrige.load(model.save(tmp_path / "model.json")).predict(points(TARGETS, 28992, 0))
    np.testing.assert_allclose(result["prediction"], np.clip(peer["prediction"], 0, 1), atol=1e-8)


def test_an_indicator_map_is_a_probability(cli, tmp_path):
    cli("map", MEUSE, "--value", "zinc", "--indicator", "500", "--cell-size", "50", "--out", "map")
    values = read_raster(tmp_path / "map/prediction.tif")[0]
    assert 0 <= values.min() < 0.05 < 0.9 < values.max() <= 1
    assert "probability of zinc &gt; 500" in (tmp_path / "map/report.html").read_text()
    assert "all samples on one side" in cli("fit", MEUSE, "--value", "zinc", "--indicator", "5000", status=2).err
