"""NetCDF stations, lidar, and KML from a desktop GIS."""

import json

import laspy
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from geokrige.errors import InputError
from geokrige.gis.vector.layers import read_rows
from geokrige.gis.vector.samples import read_samples
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes
from tests.made.archives import network, score, sites_of

EAST, NORTH, DAYS = {"units": "degrees_east"}, {"units": "degrees_north"}, {"units": "days since 2023-05-11"}


def stations(table, layout):
    """Lay readings out as the appendix of the CF conventions does."""
    table = table.assign(t=(pd.to_datetime(table.date) - pd.Timestamp("2023-05-11")).dt.days.astype("i4"))
    sites, grid = sites_of(table).sort_values("station"), table.pivot(index="station", columns="t", values="z")
    along = "obs" if layout == "point" else "station"
    sites = table if layout == "point" else sites
    found = {"a": (along, sites.lon, EAST), "b": (along, sites.lat, NORTH), "height": (along, sites.height)}
    found["name"] = (along, sites.station.to_numpy("S"))
    if layout in ("orthogonal", "turned"):
        found |= {"time": ("time", grid.columns, DAYS), "z": xr.Variable(("station", "time"), grid)}
        found["z"] = found["z"].T if layout == "turned" else found["z"]
    elif layout == "incomplete":
        padded = table.assign(k=table.groupby("station").cumcount()).pivot(
            index="station", columns="k", values=["t", "z"]
        )
        found |= {
            "time": (("station", "obs"), padded.t.astype(float), DAYS),
            "z": (("station", "obs"), padded.z.astype(float)),
        }
    else:
        table = table.sort_values("station") if layout == "contiguous" else table
        found |= {"time": ("obs", table.t, DAYS), "z": ("obs", table.z)}
        owners = pd.factorize(table.station, sort=True)[0].astype("i4")
        if layout == "contiguous":
            found["size"] = ("station", np.bincount(owners).astype("i4"), {"sample_dimension": "obs"})
        elif layout == "indexed":
            found["owner"] = ("obs", owners, {"instance_dimension": "station"})
    return xr.Dataset(found, attrs={"featureType": "point" if layout == "point" else "timeSeries"})


@pytest.mark.parametrize("engine", ["h5netcdf", pytest.param("scipy", marks=pytest.mark.slow)])
@pytest.mark.parametrize("layout", ["orthogonal", "turned", "incomplete", "contiguous", "indexed", "point"])
def test_each_layout_of_stations_gives_the_plain_table(layout, engine, tmp_path):
    table, path = network(len(layout)), tmp_path / "gauges.nc"
    packed = {"z": {"dtype": "i2", "scale_factor": 0.1, "add_offset": 10.0, "_FillValue": -999}}
    stations(table, layout).to_netcdf(path, engine=engine, encoding=packed)
    found = score(path, time="time", covariates=["height"], where="name <> 'S02'")
    assert found == pytest.approx(score(table, covariates=["height"], where="station <> 'S02'"))


def one_station(path, counts, time, z=None, attrs=None):
    variables = {"time": ("time", counts, time), "z": ("time", np.ones(len(counts)) if z is None else z, attrs)}
    file = xr.Dataset(variables | {"lon": ((), 9.0, EAST), "lat": ((), 50.0, NORTH)})
    file.to_netcdf(path / "one.nc", engine="scipy", encoding={"z": {"_FillValue": None}})
    return read_rows(path / "one.nc", ReadOptions(value="z"), Notes()).table


@pytest.mark.parametrize(
    ("units", "calendar", "count", "expected"),
    [
        ("days since 2024-02-28", "noleap", 1, "2024-03-01"),
        ("days since 2024-02-28", "standard", np.float32(1 / 3), "2024-02-28 08:00"),
        ("days since 2023-01-16", "360_day", 30, "2023-02-16"),
        ("days since 2023-01-01", "360_day", 59, "2023-03-01 19:40"),
        ("days since 2023-01-01", "julian", 0, "2023-01-14"),
        ("seconds since 1992-10-8 15:15:42.5 -6:00", "standard", 0, "1992-10-08 21:15:42.5"),
        ("hours since 0001-01-01 00:00:0.0", "standard", 17_067_072, "1948-01-01"),
    ],
)
def test_calendars(units, calendar, count, expected, tmp_path):
    assert one_station(tmp_path, [count], {"units": units, "calendar": calendar}).time.item() == pd.Timestamp(expected)


def test_codes_and_what_is_out_of_range_are_no_readings(tmp_path):
    attrs = {"scale_factor": 0.5, "missing_value": np.int16(77), "valid_max": np.int16(100)}
    assert one_station(tmp_path, range(4), DAYS, np.int16([4, 77, 101, -32767]), attrs).z.tolist() == [2]


def test_a_grid_and_a_damaged_file_are_refused(cli, tmp_path):
    grid = xr.Dataset(
        {"z": (("lat", "lon"), np.eye(3))}, {"lon": ("lon", [1.0, 2, 3], EAST), "lat": ("lat", [1.0, 2, 3], NORTH)}
    )
    grid.to_netcdf("grid.nc", engine="scipy")
    with pytest.raises(InputError, match="is a raster"):
        score("grid.nc")
    assert json.loads(cli("info", "grid.nc", "--json").out)["kind"] == "raster"
    for engine in ("scipy", "h5netcdf"):
        stations(network(), "indexed").to_netcdf(path := tmp_path / f"{engine}.nc", engine=engine)
        assert json.loads(cli("info", path, "--json").out)["layers"][0]["rows"] == len(network())
        path.write_bytes(path.read_bytes()[:-200])
        with pytest.raises(InputError, match="cannot be read"):
            score(path, time="time")


@pytest.mark.parametrize(("name", "version", "form"), [("a.las", "1.2", 0), ("b.laz", "1.2", 3), ("c.LAZ", "1.4", 6)])
def test_lidar_has_its_crs_and_classes(name, version, form, tmp_path):
    xyz = np.random.default_rng(form).uniform([5e5, 5e6, 100], [5.01e5, 5.001e6, 120], (30, 3)).round(2)
    header = laspy.LasHeader(version=version, point_format=form)
    header.offsets, header.scales = [5e5, 5e6, 0], [0.01] * 3
    header.add_crs(pyproj.CRS("EPSG:25833+5783" if form == 6 else "EPSG:25833"))
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = xyz.T
    cloud.classification, cloud.withheld = np.tile([2, 5], 15), np.arange(30) == 0
    cloud.write(path := tmp_path / name)
    found = read_samples(path, ReadOptions(value="z", where="classification = 2"), Notes())
    np.testing.assert_allclose(np.column_stack([found.xy, found.values]), xyz[2::2], rtol=1e-12)
    assert found.source_crs.to_epsg() == 25833
    read_samples(path, ReadOptions(value="z"), notes := Notes())
    assert "classification = 2" in " ".join(notes.warnings)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="fresh copy"):
        read_samples(path, ReadOptions(value="z"), Notes())


@pytest.mark.parametrize(
    "description",
    [
        "<table><tr><td>station</td><td>{0}</td></tr><tr><td>level</td><td>{1}</td></tr></table>",
        '<html><table><tr style="a:b"><td>{0}</td></tr><tr><td><table><tr>\n<td>Name</td><td>x</td></tr>'
        "<tr><td>station</td><td>{0}</td></tr><TR><TD><b>level:</b></TD><TD>{1}&nbsp;</TD></TR></table></td></tr></table>",
        "<table><tr><th>station</th><th>level</th></tr><tr><td>{0}</td><td>{1}</td></tr></table>",
        "<table><tr><th colspan=2>Attributes</th></tr><tr><th>station<td>{0}<tr><th>level<td>{1}</table>",
    ],
)
def test_a_kml_s_descriptions_give_columns(description, tmp_path):
    table = network(days=1).astype({"z": object})
    table.loc[:1, "z"] = ["<0.5", "<Null>"]
    marks = "".join(
        f"<Placemark><name>{row.station}</name><description><![CDATA["
        f"{description.format(row.station, str(row.z).replace('<', '&lt;'))}]]></description>"
        f"<Point><coordinates>{row.lon},{row.lat},0</coordinates></Point></Placemark>"
        for row in table.itertuples()
    )
    (path := tmp_path / "wells.kml").write_text(
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{marks}</Document></kml>'
    )
    options = {"time": None, "censored": "half", "where": "station <> 'S05'"}
    assert score(path, "level", **options) == pytest.approx(score(table, **options))
