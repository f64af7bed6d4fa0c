import json

import geopandas as gpd
import numpy as np
import pytest
import shapely
from pyproj import CRS, Transformer

import geokrige
from geokrige.errors import GeokrigeWarning
from geokrige.gis.crs.systems import check_datums, crs_name, transform_xy
from geokrige.runtime.notes import Notes
from tests.made.files import north_up, write_raster

VARIOGRAM = "exponential(psill=1, scale=300)"
XIAN = 2382  # a projection of Xian 1980, whose shift to WGS 84 is not published


def wells(crs, lon, lat):
    rng = np.random.default_rng(3)
    points = shapely.points(rng.uniform(-0.01, 0.01, (15, 2)) + np.array([lon, lat]))
    return gpd.GeoDataFrame({"z": rng.normal(size=15)}, geometry=points, crs=4326).to_crs(crs)


def xy_of(frame):
    return shapely.get_coordinates(frame.geometry)


@pytest.mark.parametrize(("crs", "work_crs", "lon", "lat"), [(2314, None, -61.3, 10.5), (4302, 2314, -61.3, 10.5)])
def test_a_saved_model_keeps_its_datum_and_an_older_one_gets_it_back(tmp_path, crs, work_crs, lon, lat):
    samples, targets = wells(crs, lon, lat), wells(4326, lon, lat)
    model = geokrige.fit(samples, value="z", variogram=VARIOGRAM, work_crs=work_crs)
    stored = json.loads((path := model.save(tmp_path / "model.json")).read_text())
    assert CRS(stored["crs"]).datum.name == samples.crs.datum.name
    with pytest.warns(UserWarning, match="lose important"):
        lossy = model.crs.to_proj4()
    for text in (stored["crs"], lossy):
        path.write_text(json.dumps(stored | {"crs": text}))
        assert list(geokrige.load(path).predict(targets)["prediction"]) == pytest.approx(list(samples["z"]), abs=1e-3)


def test_a_crs_without_a_datum_is_not_given_one_by_its_name():
    assert crs_name(CRS("+proj=utm +zone=55 +south +ellps=aust_SA")).startswith("+proj=utm")


@pytest.mark.parametrize(("old", "new", "lon", "lat"), [(20255, 7855, 146, -37), (27200, 2193, 175, -40)])
def test_an_old_datum_is_shifted_both_ways_without_its_grid(old, new, lon, lat):
    there, here = xy_of(wells(old, lon, lat)), xy_of(wells(new, lon, lat))
    assert transform_xy(there, CRS(old), CRS(new)) == pytest.approx(here, abs=3)
    assert transform_xy(here, CRS(new), CRS(old)) == pytest.approx(there, abs=3)
    check_datums(there, CRS(old), CRS(new), notes := Notes())
    assert not notes.warnings


def test_the_shift_does_not_stop_at_the_edge_of_its_area():
    """PROJ's own choice shifts Trinidad by 400 m, and the sea beside it by nothing."""
    lonlat = np.column_stack([np.linspace(-61.5, -58, 8), np.full(8, 10.5)])
    usual = np.column_stack(Transformer.from_crs(4326, 4302, always_xy=True).transform(*lonlat.T)) - lonlat
    assert transform_xy(lonlat, CRS(4326), CRS(4302)) - lonlat == pytest.approx(np.tile(usual[0], (8, 1)), abs=2e-4)


@pytest.mark.parametrize(
    "crs", [25832, 4269, 4490, 7844, 2100, 23032, "+proj=utm +zone=32 +ellps=GRS80", "+proj=sinu +R=6371007.181"]
)
def test_modern_datums_and_known_shifts_raise_no_warning(crs):
    for other in (4326, 4258):
        check_datums(np.array([[22.0, 39.0] if crs == 2100 else [9.0, 50.0]]), CRS(other), CRS(crs), notes := Notes())
        assert not notes.warnings


@pytest.mark.parametrize("where", ["targets", "mask", "out_crs", "work_crs", "raster", "distance", "zones", "holdout"])
def test_a_guessed_shift_is_named_wherever_two_systems_meet(tmp_path, where):
    samples, old = wells(32649, 111, 30), wells(XIAN, 111, 30)
    west, _, _, north = old.total_bounds
    dem = write_raster(tmp_path / "a.tif", np.arange(64.0).reshape(8, 8), north_up(west - 99, north + 99, 400), XIAN)
    patches = old.assign(kind=np.arange(15) % 2).set_geometry(old.buffer(50))
    patches.to_file(layer := tmp_path / "a.gpkg")

    def fit(**options):
        return geokrige.fit(samples, value="z", variogram=VARIOGRAM, **options)

    runs = {
        "targets": lambda: fit().predict(old),
        "holdout": lambda: fit().validate(holdout=old),
        "mask": lambda: fit().predict_grid(mask=patches, cell_size=500),
        "out_crs": lambda: fit().predict_grid(out_crs=XIAN, cell_size=500),
        "work_crs": lambda: fit(work_crs=XIAN),
        "raster": lambda: fit(covariates={"c": dem}),
        "distance": lambda: fit(covariates={"c": old[:1]}),
        "zones": lambda: fit(covariates={"c": f"zones('{layer}', field='kind')"}),
    }
    with pytest.warns(GeokrigeWarning, match="No datum shift between WGS 84 and Xian 1980"):
        runs[where]()
