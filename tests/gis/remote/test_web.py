import base64
import logging
import time
import traceback
import zipfile
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest
import rasterio

import geokrige
from geokrige import GeokrigeError, InputError
from geokrige.gis.raster.sampling import Raster
from geokrige.gis.vector.layers import read_layer
from geokrige.options.permission import permitted

FIT = {"variogram": "nugget(0.1) + exponential(psill=1, range=2000)"}
SIGNED = "expires=9&signature=sesame0123"
HILLS = np.random.default_rng(0).normal(100, 10, (100, 100)).astype("float32")


def centres(rows, columns, cell=40):
    return np.column_stack([500_000 + (np.ravel(columns) + 0.5) * cell, 5_004_000 - (np.ravel(rows) + 0.5) * cell])


def sampled(url, xy):
    with permitted(True):
        raster = Raster(url)
    try:
        return raster.sample(xy, None)
    finally:
        raster.close()


def test_only_the_needed_windows_are_fetched_and_never_from_a_stale_cache(web):
    values = np.random.default_rng(0).normal(size=(2048, 2048)).astype("float32")
    for shift in (0, 1):
        url = web.raster("large.tif", values + shift, tiled=True)
        web.rules()
        np.testing.assert_array_equal(
            sampled(url, centres([900, 910], [600, 620])), values[[900, 910], [600, 620]] + shift
        )
        assert 0 < sum(web.sent) < values.nbytes / 20


def test_nothing_is_asked_of_a_server_without_leave(web, gauges, cli):
    url = web.raster("dem.tif", HILLS)
    gauges.to_file("gauges.gpkg")
    geokrige.fit(gauges, "rain", covariates={"dem": url}, allow_remote=True, **FIT).save("model.json")
    source = f"<SimpleSource><SourceFilename>/vsicurl/{url}</SourceFilename></SimpleSource>"
    Path("a.vrt").write_text(f"<VRTDataset><VRTRasterBand>{source}</VRTRasterBand></VRTDataset>")
    job = f'source = "gauges.gpkg"\nvalue = "rain"\nout = "maps"\nlike = "{url}"\n'
    Path("job.toml").write_text(job)
    Path("bold.toml").write_text(job + "allow_remote = true")
    web.rules()
    local = ["map", "gauges.gpkg", "--value", "rain", "--out", "map"]
    for words in (
        ["map", "model.json", "--out", "map"],
        ["info", url],
        ["run", "job.toml"],
        ["run", "bold.toml"],
        [*local, "--mask", f"{web.url}/area.gpkg"],
        [*local, "--covariate", f"d=distance('{web.url}/river.gpkg')"],
    ):
        assert "--allow-remote" in cli(*words, status=2).err
    assert "not a local file" in cli(*local, "--like", "a.vrt", status=2).err
    assert "not a local file" in cli(*local, "--like", "a.vrt", "--allow-remote", status=2).err
    assert not web.sent
    assert "allow_remote" not in Path("model.json").read_text()
    assert np.isfinite(geokrige.load("model.json", allow_remote=True).predict(gauges).prediction).all()


@pytest.mark.slow
def test_a_signed_query_is_used_and_kept_nowhere(web, gauges, cli, caplog):
    caplog.set_level(logging.DEBUG)
    dem = web.raster("dem.tif", HILLS)
    gauges.to_file(web.folder / "gauges.gpkg")
    web.rules(query=SIGNED)

    def words(samples, raster):
        return ["map", samples, "--value", "rain", "--covariate", f"dem={raster}", "--like", raster, "--allow-remote"]

    run = cli(*words(f"{web.url}/gauges.gpkg?{SIGNED}", f"{dem}?{SIGNED}"), "--out", "remote", "--workers", 2)
    cli(*words(web.folder / "gauges.gpkg", web.folder / "dem.tif"), "--out", "local")
    with rasterio.open("local/prediction.tif") as local, rasterio.open("remote/prediction.tif") as remote:
        np.testing.assert_array_equal(remote.read(), local.read())
    again = ["predict", "remote/model.json", "--at", web.folder / "gauges.gpkg", "--out", "at.csv", "--allow-remote"]
    assert "was not stored" in cli(*again, status=2).err
    cli(*again, "--covariate", f"dem={dem}?{SIGNED}")
    info = cli("info", f"{dem}?{SIGNED}", "--allow-remote", "--json")
    written = b"".join(path.read_bytes() for path in Path("remote").iterdir()).decode("latin-1")
    assert "dem.tif?..." in written
    assert "sesame" not in written + run.out + run.err + info.out + caplog.text


@pytest.mark.parametrize("name", ["a.csv", "a.shp", "a.zip", "a b.geojson"])
def test_a_layer_is_read_as_its_file_is(web, gauges, name):
    gauges.to_file(web.folder / "a.shp")
    gauges.to_file(web.folder / "a b.geojson")
    gauges.get_coordinates().assign(rain=gauges.rain).to_csv(web.folder / "a.csv", sep=";", decimal=",", index=False)
    with zipfile.ZipFile(web.folder / "a.zip", "w") as archive:
        archive.write(web.folder / "a b.geojson", "a.geojson")
    web.rules(login=base64.b64encode(b"me:se@same").decode())
    with permitted(True):
        found = read_layer(f"{web.url.replace('//', '//me:se%40same@')}/{quote(name)}", where="rain > 3")
    expected = read_layer(web.folder / name, where="rain > 3")
    assert found.equals(expected) and found.crs == expected.crs


@pytest.mark.parametrize("fault", ["drop", "refuse"])
@pytest.mark.parametrize("header_last", [False, True])
def test_a_raster_that_breaks_off_anywhere_is_an_error_and_never_nodata(web, fault, header_last, caplog):
    caplog.set_level(logging.ERROR, "rasterio._env")  # as many programs do
    url = web.raster("dem.tif", HILLS, nodata=-1, tiled=True, blockxsize=16, blockysize=16)
    if header_last:  # editing a file moves its tags to the end
        with rasterio.open(web.folder / "dem.tif", "r+") as file:
            file.scales, file.nodata = (2.0,), -2
    size, xy = (web.folder / "dem.tif").stat().st_size, centres(*np.indices(HILLS.shape))
    np.testing.assert_array_equal(sampled(url, xy), HILLS.ravel() * (1 + header_last))
    for after in [0, 100, 300, 500, 700, 16_384, 30_000, *range(size - 800, size, 70)]:
        web.rules(fault=fault, after=after)
        with pytest.raises(GeokrigeError, match="dem.tif could not be read"):
            sampled(url, xy)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dem.tif", "a.csv"])
def test_a_server_that_fails_is_reported_in_time_without_the_secrets(web, closed_port, monkeypatch, capfd, name):
    monkeypatch.setenv("GEOKRIGE_REMOTE_TIMEOUT", "1")
    web.raster("dem.tif", HILLS)
    (web.folder / "a.csv").write_text("x,y\n" + "1,2\n" * 10_000)
    for server, rules in [
        (f"http://127.0.0.1:{closed_port}", {}),
        (web.url, {"query": "other"}),
        (web.url, {"fault": "drop", "after": 20_000}),
        (web.url, {"fault": "freeze", "after": 20_000}),
    ]:
        web.rules(**rules)
        url, start = f"{server.replace('//', '//me:sesame@')}/{name}?{SIGNED}", time.monotonic()
        with pytest.raises(GeokrigeError, match="could not be read") as caught, permitted(True):
            read_layer(url) if name == "a.csv" else sampled(url, centres(*np.indices(HILLS.shape)))
        assert time.monotonic() - start < 11
        assert "sesame" not in "".join([*traceback.format_exception(caught.value), *capfd.readouterr()])


@pytest.mark.parametrize(
    "source",
    [
        *("postgresql://me:sesame@127.0.0.1/db", "postgresql://127.0.0.1/db?password=sesame", "PG:password=sesame"),
        *(f"postgresql://me:sesame{odd}sesame@127.0.0.1/db" for odd in "@/?#|' "),
        *(f"https://me:sesame{odd}sesame@127.0.0.1/a.csv" for odd in "@/?#|' "),
        *("https://127.0.0.1/a.csv?a='b'&key=sesame", "ftp://me:sesame@127.0.0.1/a.csv", "s3://key:sesame@b/a.gpkg"),
        *("/vsicurl/https://127.0.0.1/a.csv?key=sesame", Path("https://me:sesame@127.0.0.1/a.csv")),
    ],
)
def test_a_refusal_never_shows_a_secret(source):
    with pytest.raises(InputError) as caught:
        geokrige.fit(source, "rain")
    assert "sesame" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.slow
def test_a_bucket_is_read_through_its_endpoint(web, gauges, monkeypatch):
    settings = {"ACCESS_KEY_ID": "madeup", "SECRET_ACCESS_KEY": "madeup", "HTTPS": "NO", "VIRTUAL_HOSTING": "FALSE"}
    for name, value in (settings | {"S3_ENDPOINT": web.url.removeprefix("http://"), "REGION": "nowhere"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    web.raster("dem.tif", HILLS)
    gauges.to_file(web.folder / "gauges.gpkg")
    web.rules(login="AWS4-HMAC-SHA256 Credential=madeup/")
    remote = geokrige.fit("s3://b/gauges.gpkg", "rain", covariates={"dem": "s3://b/dem.tif"}, allow_remote=True, **FIT)
    local = geokrige.fit(gauges, "rain", covariates={"dem": web.folder / "dem.tif"}, **FIT)
    assert remote.coefficients.equals(local.coefficients)
    web.rules(fault="drop", after=80_000)
    with pytest.raises(GeokrigeError, match="could not be read"):
        geokrige.fit("s3://b/gauges.gpkg", "rain", allow_remote=True)


@pytest.mark.slow
def test_a_map_whose_raster_breaks_off_beyond_the_samples_leaves_the_earlier_one(web, gauges, cli):
    url = web.raster("dem.tif", HILLS.repeat(4, 0).repeat(4, 1), cell=10)
    gauges[gauges.geometry.y > 5_002_500].to_file("north.gpkg")
    words = ["map", "north.gpkg", "--value", "rain", "--covariate", f"dem={url}", "--like", url, "--out", "map"]
    words += ["--variogram", FIT["variogram"], "--outputs", "prediction", "--allow-remote", "--overwrite"]
    cli(*words)
    before = {path: path.read_bytes() for path in Path("map").iterdir()}
    web.rules(fault="drop", after=500_000)
    failed = cli(*words, status=1).err
    assert "Grid:" in failed and "did not arrive" in failed
    assert {path: path.read_bytes() for path in Path("map").iterdir()} == before


def test_a_word_too_many_is_quoted_without_its_secret(cli):
    assert "(https://127.0.0.1/a.csv?..." in cli("info", "a.csv", f"https://127.0.0.1/a.csv?{SIGNED}", status=2).err
