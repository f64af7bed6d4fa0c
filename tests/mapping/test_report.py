import html
import os
import re
import shlex
import sqlite3
import subprocess
from contextlib import closing
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pytest
import rioxarray  # noqa: F401  (adds .rio)
from matplotlib.figure import Figure

import geokrige
from tests.support import UTM, read_raster, wells

FIXED = "nugget(0.05) + exponential(psill=1, scale=200)"
HOSTILE = "<script>alert(1)</script> [red]$a_$ \"q\" 'r'; -- & {{7*7}} \x1b[2J"


def test_the_report_stands_alone_and_its_command_repeats_the_run(cli, tmp_path):
    wells().to_file(tmp_path / "my wells.gpkg")
    options = ("--covariate", "wave=sin(x/100)", "--cell-size", "25", "--filter-nugget", "--color-range", "15", "25")
    cli("map", "my wells.gpkg", "--value", "head", *options, "--out", "first")
    page = (tmp_path / "first/report.html").read_text()
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 6
    rmse = geokrige.load(tmp_path / "first/model.json").validate().rmse
    for words in (
        f"one sample at a time gives {rmse:.3g}.",
        "uncertainty holds",
        "(OLS)",
        "Search: global",
        "my wells.gpkg",
        "GDAL",
    ):
        assert words in page
    words = shlex.split(html.unescape(re.search(r"<pre>(geokrige map .*)</pre>", page)[1]))
    cli(*(word.replace("first", "second") for word in words[1:]))
    np.testing.assert_array_equal(*(read_raster(tmp_path / name / "std_error.tif")[0] for name in ("first", "second")))
    assert 'classificationMin="15.0"' in (tmp_path / "second/prediction.qml").read_text()


@pytest.mark.parametrize(("factor", "words"), [(0.1, "uncertainty is too small"), (10, "on the safe side")])
def test_the_verdict_notices_dishonest_errors(tmp_path, factor, words):
    model = geokrige.fit(wells(), "head", variogram=geokrige.Variogram.parse(FIXED).times(factor))
    assert words in geokrige.make_map(model, tmp_path, cell_size=50, outputs="report")["report"].read_text()
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_users_text_stays_text(cli, tmp_path):
    wells().rename(columns={"head": HOSTILE}).to_file(tmp_path / "wells.gpkg")
    run = cli("map", "wells.gpkg", "--value", HOSTILE, "--cell-size", "50", "--out", "map")
    assert HOSTILE.replace("\x1b", "?") in run.out
    page = (tmp_path / "map/report.html").read_text()
    assert "<script" not in page
    assert HOSTILE in html.unescape(page)
    with closing(sqlite3.connect(tmp_path / "map/contours.gpkg")) as database:
        styles = [row[0] for row in database.execute("SELECT styleQML FROM layer_styles WHERE f_table_schema = ''")]
    styles += [path.read_text() for path in tmp_path.glob("map/*.qml")]
    assert [ElementTree.fromstring(style).tag for style in styles] == ["qgis"] * 6
    model = geokrige.load(tmp_path / "map/model.json")
    assert "<script" not in model._repr_html_() + model.predict_grid(cell_size=100)._repr_html_()


@pytest.mark.parametrize("width", [390, 1200])
def test_chromium_shows_every_picture_with_no_sideways_scroll(tool, tmp_path, width):
    report = geokrige.make_map(wells(), tmp_path, value="head", trend="linear", cell_size=25)["report"]
    # A frame, since a headless window cannot be as narrow as a phone.
    (tmp_path / "probe.html").write_text(
        f"""<iframe width="{width}" srcdoc="{html.escape(report.read_text())}" onload="
        const page = this.contentDocument, root = page.documentElement;
        document.body.textContent = 'shown ' + [...page.images].filter(image => image.naturalWidth > 300).length
            + ' overflow ' + (root.scrollWidth - root.clientWidth)"></iframe>"""
    )
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    done = subprocess.run(
        [tool("chromium"), *flags, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    assert "shown 6 overflow 0" in done.stdout


@pytest.mark.parametrize("suffix", ["shp", "geojson"])
def test_other_contour_formats_keep_their_fields(tmp_path, suffix):
    paths = geokrige.make_map(wells(), tmp_path, value="head", cell_size=25, outputs="contours", contour_format=suffix)
    layers = {name: gpd.read_file(path) for name, path in paths.items()}
    assert list(layers["samples"].columns) == [
        "row",
        "value",
        "trend",
        "residual",
        "cv_error",
        "cv_z_score",
        "geometry",
    ]
    assert list(layers["bands"].columns) == ["lower", "upper", "geometry"]
    assert {layer.crs.to_epsg() for layer in layers.values()} == {32613}
    lines = layers["contours"]
    assert (lines["level"] == lines["level"].round(1)).all()
    assert 0 < lines["is_index"].mean() < 0.5


def test_plots_draw_on_the_users_axes():
    model = geokrige.fit(wells(), "head", variogram=FIXED)
    surface = model.predict_grid(cell_size=25)
    axes = Figure().subplots(1, 5)
    drawn = [model.plot(kind, ax) for kind, ax in zip(("variogram", "correlogram", "quantiles"), axes, strict=False)]
    drawn += [model.validate().plot(axes[3]), surface.plot("std_error", ax=axes[4])]
    assert drawn == list(axes)
    h, curve = axes[0].lines[0].get_data()
    np.testing.assert_allclose(curve, 1.05 - np.exp(-h / 200))
    np.testing.assert_array_equal(axes[3].collections[0].get_offsets()[:, 1], wells()["head"])
    np.testing.assert_array_equal(axes[4].images[0].get_array(), surface.std_error)


def test_rioxarray_reads_a_surface(tmp_path):
    surface = geokrige.fit(wells(), "head", variogram=FIXED).predict_grid(cell_size=40)
    dataset = surface.to_xarray()
    assert (dataset.rio.crs, dataset.rio.transform()) == (UTM, surface.grid.transform)
    dataset["prediction"].rio.to_raster(tmp_path / "copy.tif")
    values, x, y = read_raster(tmp_path / "copy.tif")
    np.testing.assert_array_equal(values, surface.prediction)
    assert dataset["prediction"].sel(x=x[3, 5], y=y[3, 5]) == surface.prediction[3, 5]


def test_the_shell_completes_commands_flags_and_choices(cli, monkeypatch):
    monkeypatch.setenv("_MAIN_COMPLETE", "bash_complete")
    for typed, expected in (("va", "validate"), ("map --cell", "--cell-size"), ("map --trend q", "quadratic")):
        monkeypatch.setenv("COMP_WORDS", f"geokrige {typed}")
        monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
        assert f"plain,{expected}\n" in cli().out
