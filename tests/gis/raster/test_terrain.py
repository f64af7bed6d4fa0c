"""slope(), northness(), eastness() and smoothed(), against gdaldem, geodesics and plain sums."""

import pickle
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import rasterio
from affine import Affine
from pyproj import CRS, Geod, Transformer

import geokrige
from geokrige.errors import InputError
from geokrige.gis.covariates.covariate import define
from geokrige.gis.raster.sampling import Raster
from tests.support import ORIGIN, UTM, read_raster, wells

NORTH_UP = Affine(25, 0, ORIGIN[0] - 100, 0, -25, ORIGIN[1] + 1100)
ROUGH = 900 + np.random.default_rng(0).normal(size=(48, 50)).cumsum(axis=0).cumsum(axis=1)
GEOD = Geod(ellps="WGS84")
FIXED = "nugget(0.1) + exponential(psill=1, scale=200)"

# Older releases of affine have no @.
pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul")


def write(path, values, transform=NORTH_UP, crs=UTM, **tags):
    with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, crs, transform, values.dtype) as raster:
        raster.write(values, 1)
        for name, value in tags.items():
            setattr(raster, name, (value,))
    return path


def centres(transform, shape):
    rows, columns = np.indices(shape) + 0.5
    return np.column_stack(transform * (columns.ravel(), rows.ravel()))


def at(text, xy, crs=None):
    return define("c", text, [], crs and CRS(crs), None).values(xy, {}, lambda _: None)


def cells(text, transform=NORTH_UP, shape=ROUGH.shape):
    """The values at the raster's own cells."""
    return at(text[:-1] + ", resampling='nearest')", centres(transform, shape)).reshape(shape)


@pytest.mark.skipif(not shutil.which("gdaldem"), reason="needs GDAL's programs")
def test_equal_to_gdaldem_up_to_the_edges(tmp_path):
    dem, theirs = write(tmp_path / "dem.tif", np.round(8 * ROUGH).astype("int16")), {}
    for mode in ("slope", "aspect"):
        subprocess.run(["gdaldem", mode, "-q", "-compute_edges", dem, tmp_path / "out.tif"], check=True)
        theirs[mode] = read_raster(tmp_path / "out.tif")[0]
    faces = np.where(theirs["aspect"] == -9999, 0, np.exp(1j * np.radians(theirs["aspect"])))
    compared = np.ones(ROUGH.shape, bool)
    compared[:: ROUGH.shape[0] - 1, :: ROUGH.shape[1] - 1] = False  # gdaldem halves a rise in the corners
    for name, expected in {"slope": theirs["slope"], "northness": faces.real, "eastness": faces.imag}.items():
        found = at(f"{name}('{dem}')", centres(NORTH_UP, ROUGH.shape), UTM).reshape(ROUGH.shape)
        np.testing.assert_allclose(found[compared], expected[compared], atol=1e-5)


# The CRS, a place's longitude and latitude, and the cells. In a true projection the place has grid north as true north.
LAID = {
    "south-up": (UTM, (-105, 40), Affine.scale(30, 20)),
    "rotated": (UTM, (-105, 40), Affine.rotation(33) * Affine.scale(30, -20)),
    "sheared": (UTM, (-105, 40), Affine.shear(20, 0) * Affine.scale(30, -20)),
    "feet": ("EPSG:2232", (-105.5, 39), Affine.scale(90, -90)),
    "degrees": ("EPSG:4326", (20, 62), Affine.scale(3e-4, -3e-4)),
    "rotated degrees": ("EPSG:4326", (179.999, -50), Affine.rotation(70) * Affine.scale(3e-4, -3e-4)),
    "Web Mercator": ("EPSG:3857", (20, 62), Affine.scale(60, -60)),
    "sinusoidal": ("ESRI:54008", (100, 50), Affine.scale(30, -30)),
    "polar": ("EPSG:3031", (120, -80), Affine.scale(30, -30)),
    "Krovak": ("EPSG:2065", (15, 50), Affine.scale(30, -30)),
}


def laid(name, shape):
    """Return the CRS, the transform, and each cell's azimuth and geodesic distance from the middle one."""
    crs, place, sides = LAID[name]
    there = Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    transform = Affine.translation(*there.transform(*place)) * sides * Affine.translation(-shape[1] / 2, -shape[0] / 2)
    lon, lat = there.transform(*centres(transform, shape).T, direction="INVERSE")
    azimuths, _, metres = GEOD.inv(*(np.full(len(lon), each) for each in place), lon, lat)
    return crs, transform, azimuths.reshape(shape), metres.reshape(shape)


@pytest.mark.parametrize("name", LAID)
def test_a_plane_on_the_ground_keeps_its_slope_in_any_crs_and_beside_holes(tmp_path, name):
    crs, transform, azimuths, metres = laid(name, shape := (15, 17))
    heights = 500 - np.tan(np.radians(20)) * metres * np.cos(np.radians(azimuths - 110))  # falls towards 110°
    heights[3:6, 4:9] = heights[10, 10] = heights[0, 5] = np.nan
    dem = write(tmp_path / "dem.tif", heights, transform, crs)
    expected = {"slope": 20, "northness": np.cos(np.radians(110)), "eastness": np.sin(np.radians(110))}
    for function, value in expected.items():
        # UTM's scale is 0.9996, and north turns a little across the raster.
        found = cells(f"{function}('{dem}')", transform, shape)
        np.testing.assert_allclose(found, value + 0 * heights, rtol=1e-3)


@pytest.mark.parametrize("name", LAID)
def test_smoothed_is_the_mean_within_a_circle_on_the_ground(tmp_path, name):
    crs, transform, _, metres = laid(name, shape := (31, 31))
    values = np.random.default_rng(1).normal(size=shape)
    values[13, 12:17] = np.nan
    ordered = np.sort(metres[metres < 200])
    widest = 40 + np.diff(ordered[40:]).argmax()  # no cell lies near the circle
    radius = ordered[widest : widest + 2].mean()
    found = cells(f"smoothed('{write(tmp_path / 'a.tif', values, transform, crs)}', radius={radius})", transform, shape)
    assert found[15, 15] == pytest.approx(np.nanmean(values[metres < radius]), abs=1e-12)
    assert (np.isnan(found) == np.isnan(values)).all()


@pytest.mark.parametrize("radius", [1, 75, 1e6])
def test_smoothed_takes_the_cells_that_there_are_at_edges(tmp_path, radius):
    xy, values = centres(NORTH_UP, (9, 12)), ROUGH[:9, :12]
    within = np.linalg.norm(xy[:, None] - xy, axis=2) <= radius
    found = at(f"smoothed('{write(tmp_path / 'a.tif', values)}', radius={radius})", xy, UTM)
    np.testing.assert_allclose(found, within @ values.ravel() / within.sum(axis=1), rtol=1e-12)


def test_the_slope_of_smoothed_is_that_of_the_smoothed_file(tmp_path):
    inner = f"smoothed('{write(tmp_path / 'a.tif', ROUGH)}', radius=80)"
    stored = write(tmp_path / "b.tif", cells(inner))
    np.testing.assert_allclose(cells(f"slope({inner})"), cells(f"slope('{stored}')"), atol=1e-9)


@pytest.mark.parametrize("form", ["slope('{}')", "northness('{}')", "eastness(smoothed('{}', radius=90))"])
def test_flat_ground_has_no_slope_and_faces_no_way(tmp_path, form):
    assert not cells(form.format(write(tmp_path / "a.tif", np.full(ROUGH.shape, 1234.567)))).any()


@pytest.mark.parametrize("form", ["slope('{}')", "smoothed('{}', radius=9e5)", "eastness(smoothed('{}', radius=2e6))"])
def test_no_seam_at_tiles_or_at_the_antimeridian(tmp_path, form):
    transform, crs = Affine(7.2, 0, -180, 0, -3.75, 90), "EPSG:4326"
    one = form.format(write(tmp_path / "a.tif", ROUGH, transform, crs))
    turned = Affine.translation(180, 0) * transform
    other = form.format(write(tmp_path / "b.tif", np.roll(ROUGH, 25, axis=1), turned, crs))
    xy = np.random.default_rng(2).uniform((-180, -90), (180, 90), (300, 2))
    xy[:20, 0] = np.linspace(176, 184, 20)
    whole = at(one, xy, crs)
    assert np.isfinite(whole).all()
    np.testing.assert_allclose(at(other, xy, crs), whole, atol=1e-8)
    field = next(iter(define("c", one, [], CRS(crs), None).fields.values()))
    np.testing.assert_allclose([field(place[None])[0] for place in xy[:40]], whole[:40], atol=1e-8)


def test_only_the_surroundings_are_read_and_a_job_watches_them(tmp_path, monkeypatch):
    read, windows = Raster._stored, []
    monkeypatch.setattr(Raster, "_stored", lambda *arguments: windows.append(arguments[2]) or read(*arguments))
    place, seen = centres(NORTH_UP, ROUGH.shape)[[24 * 50 + 25]], []
    for bump in (0, 1):
        heights = ROUGH.copy()
        heights[24, 31] += bump
        text = f"slope(smoothed('{write(tmp_path / f'{bump}.tif', heights)}', radius=125))"
        [field] = define("c", text, [], CRS(UTM), None).fields.values()
        seen.append((field(place)[0], b"".join(field._raster.contents(place, CRS(UTM)))))
    assert np.ptp(windows, axis=2).max() < 20
    assert seen[0][0] != seen[1][0] and seen[0][1] != seen[1][1]


def test_heights_take_their_scale_and_their_unit(tmp_path):
    ramp = np.tile(np.arange(50, dtype="int16"), (48, 1))
    expected = np.degrees(np.arctan(10 * 0.3048 / 25))
    stated = write(tmp_path / "a.tif", ramp, scales=10, offsets=7, units="ft")
    np.testing.assert_allclose(cells(f"slope('{stated}')"), expected)
    np.testing.assert_allclose(cells(f"slope('{write(tmp_path / 'b.tif', 10 * ramp)}', z_factor=0.3048)"), expected)


@pytest.mark.parametrize(("more", "warned"), [("", True), (", z_factor=1", False)])
def test_heights_of_no_stated_unit_on_a_grid_in_feet_draw_a_warning(tmp_path, more, warned):
    crs = "+proj=utm +zone=13 +datum=WGS84 +units=ft"
    dem = write(tmp_path / "a.tif", ROUGH, Affine.scale(1 / 0.3048) * NORTH_UP, crs)
    model = geokrige.fit(wells(30), "head", covariates={"s": f"slope('{dem}'{more})"}, variogram=FIXED)
    assert any("z_factor" in text for text in model.warnings) is warned


def test_each_date_takes_the_terrain_of_its_own_file(tmp_path):
    for day in (1, 2):
        write(tmp_path / f"dune_{day:02}.tif", np.tile(25.0 * day * np.arange(50), (48, 1)))
    covariate = define("c", "slope('dune_{time:%d}.tif')", [], CRS(UTM), tmp_path).timed("own")
    found = covariate.values(np.array([ORIGIN, ORIGIN]), {}, lambda _: None, np.array([0.0, 1.0]))
    np.testing.assert_allclose(found, np.degrees(np.arctan([1, 2])))


def test_terrain_is_saved_and_pickled_with_a_model(tmp_path):
    dem, targets = write(tmp_path / "dem.tif", ROUGH), wells(9, seed=1)
    covariates = {
        "tpi": f"raster('{dem}') - smoothed('{dem}', radius=0.1km)",
        "sun": f"northness('{dem}') * slope(smoothed(raster('{dem}', band=1), radius=60))",
    }
    model = geokrige.fit(wells(40), "head", covariates=covariates, variogram=FIXED)
    for again in (geokrige.load(model.save(tmp_path / "model.json")), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(again.predict(targets), model.predict(targets))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("smoothed('{}')", "needs radius="),
        ("smoothed('{}', radius=0)", "not above 0"),
        ("slope(elev)", "takes a raster's file"),
        ("slope(2 * raster('{}'))", "takes a raster's file"),
        ("smoothed(smoothed('{}', radius=5), radius=9)", "takes a raster's file"),
        ("slope('{}')", "nodata=-9999"),
    ],
)
def test_refusals(tmp_path, text, message):
    dem = write(tmp_path / "a.tif", np.where(ROUGH > 905, -9999, ROUGH))
    with pytest.raises(InputError, match=message):
        at(text.format(dem), centres(NORTH_UP, ROUGH.shape))
