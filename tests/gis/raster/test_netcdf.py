"""surface.nc against the CF conventions, and as GDAL and rioxarray read it."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray
from pyproj import CRS, Transformer

import geokrige
from geokrige.gis.raster.cf import length_unit, with_known_units

FLAT = "nugget(0.1) + exponential(psill=1, scale=20km)"
ALONG = "exponential(psill=1, scale=20km) * exponential(over={}, scale=2{})"
#: A place on each grid, and CF's name for its projection. For the last ones CF has none, or too few parameters.
GRIDS = {
    4326: (10, 50, "latitude_longitude"),
    3413: (-45, 80, "polar_stereographic"),
    3031: (0, -80, "polar_stereographic"),
    27700: (-2, 53, "transverse_mercator"),
    2232: (-105, 39, "lambert_conformal_conic"),  # in feet
    3448: (-77, 18, "lambert_conformal_conic"),  # with one parallel
    28992: (5, 52, None),
    2056: (8, 47, None),  # rotated
    27572: (2, 46, None),  # with a scale factor, in grads from Paris
    2053: (29, -26, None),  # west and south
    3857: (10, 50, None),
}


def write(folder, lon=10, lat=50, **options):
    rng = np.random.default_rng(0)
    x, y, v = rng.uniform(-0.3, 0.3, (3, 12)) + np.array([[lon], [lat], [0]])
    level = np.arange(12) % 3
    table = pd.DataFrame({"x": x, "y": y, "v": v, "d": level, "d_cm": level, "z": -level})
    table["date"] = pd.to_datetime(level, unit="D", origin="2020-01-01")
    usual = {"crs": "EPSG:4326", "variogram": FLAT, "cell_size": "10km", "outputs": "prediction,netcdf"}
    return geokrige.make_map(table, folder, value="v", x="x", y="y", **usual | options)["netcdf"]


def read(path):
    return xarray.load_dataset(path, engine="scipy", decode_coords="all")


@pytest.mark.parametrize("code", GRIDS)
def test_readers_of_cf_and_of_gdal_put_the_cells_where_the_geotiff_has_them(tmp_path, code):
    lon, lat, projection = GRIDS[code]
    stored = read(path := write(tmp_path, lon, lat, out_crs=f"EPSG:{code}"))
    with rasterio.open(tmp_path / "prediction.tif") as raster, rasterio.open(f'NETCDF:"{path}":prediction') as copy:
        np.testing.assert_array_equal(copy.read(), raster.read())
        assert copy.transform.almost_equals(raster.transform, 1e-6)
        assert copy.crs.to_epsg() == stored["prediction"].rio.crs.to_epsg() == code
    x, y = np.meshgrid(stored["x"], stored["y"])
    stated = {name: value for name, value in stored["spatial_ref"].attrs.items() if "wkt" not in name}
    del stated["spatial_ref"]
    assert stated["grid_mapping_name"] == (projection or "latitude_longitude")
    if projection is None:
        true = Transformer.from_crs(code, 4326, always_xy=True).transform(x, y)
        np.testing.assert_allclose([stored["lon"], stored["lat"]], true, rtol=0, atol=5e-5)
    elif projection == "polar_stereographic":
        assert stated["latitude_of_projection_origin"] == 90 * np.sign(lat)
        assert CRS.from_cf(stated).coordinate_operation.params[0].value == stated["standard_parallel"]


@pytest.mark.parametrize(
    ("given", "units"),
    [
        *((same, same) for same in ("m", "mg/kg", "mm / day", "kg m-2 s-1", "%", "ppm", "g/cm^3")),
        *(("µg/m³", "ug/m3"), ("°C", "degC"), ("degrees F", "degF"), ("μS/cm", "uS/cm")),
        *((text, None) for text in ("m asl", "pH", "C", "mg/L as N", "NTU", "ppt", "Meter über NN", "mg/kg dw")),
    ],
)
def test_units_that_udunits_would_refuse_or_misread_go_to_the_long_name(given, units):
    expected = {"long_name": "v", "units": units} if units else {"long_name": f"v ({given})"}
    assert with_known_units({"long_name": "v", "units": given}) == expected


def test_a_depth_has_the_unit_that_its_column_names_or_else_says_what_was_assumed(tmp_path, caplog):
    names = ["depth_cm", "Top (ft)", "depth_m_bgs", "bottom", "shaft", "m"]
    assert list(map(length_unit, names)) == ["cm", "ft", "m", None, None, None]
    caplog.set_level("INFO", "geokrige")
    for column, unit in (("d_cm", "cm"), ("d", "m")):
        depth = read(write(tmp_path / column, depth=column, variogram=ALONG.format("depth", "")))["depth"]
        assert (list(depth), depth.attrs["units"], depth.attrs["positive"]) == ([0, 1, 2], unit, "down")
        assert ("says metres" in caplog.text) == ("comment" in depth.attrs) == (column == "d")


def test_each_limit_has_a_plain_name_of_its_own(tmp_path):
    stored = read(write(tmp_path, exceed=[0.5, -0.5, 5, 1e-7]))
    names = {"0.5": "0_5", "-0.5": "minus_0_5", "5": "5", "1e-07": "1eminus_07"}
    for limit, name in names.items():
        with rasterio.open(tmp_path / f"exceed_{limit}.tif") as raster:
            np.testing.assert_array_equal(stored[f"exceed_{name}"], raster.read(1))


@pytest.mark.slow
def test_the_files_pass_the_compliance_checker(tool, tmp_path):
    checker, dated = tool("compliance-checker"), {"time": "date", "variogram": ALONG.format("time", "d")}
    cases = [
        *({"lon": lon, "lat": lat, "out_crs": f"EPSG:{code}"} for code, (lon, lat, _) in GRIDS.items()),
        *({"depth": column, "variogram": ALONG.format("depth", "")} for column in ("d", "d_cm", "z")),
        *({"units": units, "exceed": [0.5, -1e-7]} for units in ("m asl", "µg/m³", "°C", "kg m-2 s-1", "mm / day")),
        {"crs": "local", "variogram": "exponential(psill=1, scale=0.2)", "cell_size": 0.1},
        dated | {"change": ("2020-01-01", "2020-01-03"), "out_crs": "EPSG:3857"},
    ]
    paths = [write(tmp_path / str(i), **options) for i, options in enumerate(cases)]
    command = [checker, "--test=cf:1.8", "--criteria=strict", "--format=json_new", "--output=found.json", *paths]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    found = json.loads((tmp_path / "found.json").read_text())
    faults = {
        Path(path).parent.name: [message for check in report["cf:1.8"]["all_priorities"] for message in check["msgs"]]
        for path, report in found.items()
    }
    assert faults == {str(i): [] for i in range(len(cases))}
    assert done.returncode == 0, done.stderr
