"""A DataArray stands wherever a raster can, and a surface on its grid aligns with it."""

import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray
from affine import Affine
from pyproj import CRS

import geokrige
from geokrige.errors import InputError
from geokrige.gis.raster.sampling import Raster
from tests.made.radar import IN_SPACE, data_array, date, echo, gauges
from tests.support import ORIGIN, UTM, scatter, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")
PLACES = scatter(20)
FORMS = {
    "transposed": lambda a: a.transpose("x", "time", "y"),
    "south up, east first": lambda a: a[:, ::-1, ::-1],
    "named": lambda a: a.rename(x="Easting", y="northing", time="valid"),
    "dask": lambda a: a.chunk(time=1, x=5),
    "one level": lambda a: a.expand_dims(height=[2.0]),
    "packed": lambda a: ((a - 3) * 8).assign_attrs(scale_factor=0.125, add_offset=3),
    "km": lambda a: a.assign_coords({name: (a[name] / 1000).assign_attrs(units="km") for name in "xy"}),
    "undecoded": lambda a: a.assign_coords(time=("time", [0, 1], {"units": "days since 2023-05-01"})),
    "named bands": lambda a: a.drop_vars("time").rename(time="band").assign_attrs(long_name=(date(0), date(1))),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_layout_gives_the_same_values(form):
    raster = Raster(FORMS[form](data_array([0, 1])))
    assert raster.steps.dates.astype("datetime64[D]").astype(str).tolist() == [date(0), date(1)]
    np.testing.assert_allclose(raster.sample(ORIGIN + PLACES, CRS(UTM), 2), echo(*PLACES.T, 1))


def test_a_fill_value_is_missing():
    array = data_array([0])[0]
    filled = array.where(array.x > ORIGIN[0] + 500, -9999).assign_attrs(_FillValue=-9999)
    assert np.isnan(Raster(filled).sample(ORIGIN + PLACES, CRS(UTM))).tolist() == (PLACES[:, 0] < 500).tolist()


@pytest.mark.parametrize("use", ["covariates", "like"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a: a.drop_vars("spatial_ref"), "no CRS.*write_crs"),
        (lambda a: a.isel(x=[0, 1, 2, 5, 13]), "'x' are not evenly spaced"),
        (lambda a: a.drop_vars("y"), "no coordinates along y"),
        (lambda a: a.to_dataset(name="echo"), "one of its variables"),
    ],
)
def test_what_is_no_raster_is_refused(use, spoil, message, tmp_path):
    array = spoil(data_array([0])[0])
    with pytest.raises(InputError, match=message):
        geokrige.make_map(gauges([0]), tmp_path, value="rain", **{use: array if use == "like" else {"radar": array}})


def test_a_saved_model_asks_for_the_array_again(tmp_path):
    model = geokrige.fit(gauges([0]), "rain", variogram=IN_SPACE, covariates={"radar": data_array([0])})
    with pytest.raises(InputError, match="Give it again"):
        geokrige.load(model.save(tmp_path / "model.json"))


@pytest.mark.parametrize("like", ["tif", "opened tif", "slice", "netcdf", "opened netcdf"])
def test_a_surface_aligns_with_like(like, tmp_path):
    lon, lat = np.meshgrid(np.linspace(9.1, 9.5, 4), np.linspace(50.1, 50.5, 4))
    table = pd.DataFrame({"lon": lon.ravel(), "lat": lat.ravel(), "z": (lon + 3 * lat).ravel()})
    source, transform = tmp_path / "dem.tif", Affine(1 / 60, 0, 9.00013, 0, -1 / 70, 50.61)
    write_raster(source, lambda x, y: x + 3 * y, "EPSG:4326", transform, (41, 37))
    with rioxarray.open_rasterio(source) as opened:
        dem = opened.load()[0]
    if "netcdf" in like:
        axes = {"lat": (dem.y, "degrees_north"), "lon": (dem.x, "degrees_east")}
        axes = {name: (name, each.to_numpy().astype("f4"), {"units": units}) for name, (each, units) in axes.items()}
        xarray.DataArray(dem.to_numpy(), axes, name="dem")[::-1].to_netcdf(
            source := tmp_path / "dem.nc", engine="scipy"
        )
        dem = xarray.load_dataarray(source, engine="scipy")
    dem = dem[3:, ::-2].T if like == "slice" else dem
    model = geokrige.fit(table, "z", variogram=IN_SPACE, covariates={"dem": dem}, crs=4326)
    found = model.predict_grid(like=source if like in ("tif", "netcdf") else dem).to_xarray()
    xarray.align(found.prediction, dem, join="exact")
    assert (difference := found.prediction - dem).size == dem.size
    assert float(abs(difference).max(skipna=False)) < 1e-3
    assert found.rio.crs == "EPSG:4326"
