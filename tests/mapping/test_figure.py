"""The figure, and the options that say what pictures show."""

import shutil
import subprocess
from itertools import combinations, compress
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from pyproj import Proj

import geokrige
from geokrige import GeokrigeWarning, InputError
from geokrige.mapping import figure
from geokrige.mapping.posts import across_a_contour, posted
from tests.support import write_raster

SMOOTH = "exponential(psill=1, scale=600)"
CORNER = np.array([700_000, 6_600_000])
SMALL = {"value": "z", "crs": "EPSG:32633", "variogram": SMOOTH, "cell_size": 25}


def wells(n=14, seed=0):
    xy = np.random.default_rng(seed).uniform(0, 1000, (n, 2))
    z = (10 + xy[:, 0] / 200 + np.sin(xy[:, 1] / 200)).round(2)
    x, y = (xy + CORNER).T
    return pd.DataFrame({"well": [f"W{k}" for k in range(n)], "x": x, "y": y, "z": z})


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """Return a function that makes a map, and gives its pages as matplotlib has them."""

    def make(table, **options):
        pages = []
        monkeypatch.setattr(figure, "write_figure", lambda _, sheets, *rest: pages.extend(sheets))
        monkeypatch.setattr("geokrige.mapping.outputs.MapFiles.names", [])
        geokrige.make_map(table, tmp_path / "out", **{"outputs": "figure", "overwrite": True} | SMALL | options)
        return list(map(figure.draw_page, pages))

    return make


def labels(page):
    maps = [page.axes[1], *page.axes[1].child_axes]
    return [text for ax in maps for text in ax.texts if not text.get_path_effects()]


def words(page):
    return [text.get_text() for text in labels(page)]


def margin(page):
    return " ".join(text.get_text() for text in page.axes[0].texts)


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs poppler's programs")
def test_the_pdf_is_shapes_and_text(tmp_path):
    title, table = r"From $5 to $6, Уровень \alpha <b>", wells()
    files = geokrige.make_map(table, tmp_path, **SMALL, outputs="figure,report", title=title, units="m$^2$")
    text = subprocess.check_output(["pdftotext", files["figure"], "-"], encoding="utf-8")
    for wanted in (title, "z (m$^2$)", "EPSG:32633", *table["well"], *(f"{z:g}" for z in table["z"])):
        assert wanted in text
    assert b"/Subtype /Image" not in files["figure"].read_bytes()
    assert files["figure_png"].read_bytes().startswith(b"\x89PNG")
    assert title.replace("<b>", "&lt;b&gt;") in files["report"].read_text(encoding="utf-8")


def test_no_label_is_printed_on_another(drawn):
    table = wells(90)
    table.loc[:40, ["x", "y"]] = (table.loc[:40, ["x", "y"]] - CORNER) / 9 + CORNER + 400
    (page,) = drawn(table)
    renderer = FigureCanvasAgg(page).get_renderer()
    boxes = [text.get_window_extent(renderer).padded(-0.7) for text in labels(page) if not text.get_rotation()]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    count = sum(word.startswith("W") for word in words(page))
    assert 55 < count < 90
    assert f"{count} of the 90 values" in margin(page)


def test_a_cluster_is_enlarged_where_that_hides_no_sample(drawn):
    table = wells(30)
    table.loc[:19, ["x", "y"]] = (table.loc[:19, ["x", "y"]] - CORNER) / 9 + CORNER + 700
    table.loc[20:, "y"] = table.y[20:] / 3 + 2 / 3 * (CORNER[1] + 1000)
    (page,) = drawn(table, bounds=(*CORNER, *CORNER + 1000))
    FigureCanvasAgg(page).draw()
    ax, (inset,) = page.axes[1], page.axes[1].child_axes
    assert not inset.bbox.count_contains(ax.transData.transform(table[["x", "y"]].to_numpy()))
    zoom = np.diag(inset.transData.get_matrix() / (ax.transData.get_matrix() + 1e-300))[:2]
    assert {f"Enlarged {each:.4g} times" for each in zoom} <= set(words(page))
    assert set(table.well) <= {word.rstrip(":") for word in words(page)}


def test_along_a_thin_strip_every_value_is_posted(drawn):
    table = wells(40).assign(x=lambda t: (t.x - CORNER[0]) * 30 + CORNER[0])
    (page,) = drawn(table, cell_size=200)
    assert set(table.well) <= {word.rstrip(":") for word in words(page)}


def test_contours_that_would_run_together_are_thinned_unless_their_step_is_given(drawn):
    table = wells(30).assign(y=lambda t: (t.y - CORNER[1]) / 50 + CORNER[1], z=lambda t: (t.y - CORNER[1]) * 0.6)
    options = {"trend": "linear", "cell_size": 5, "units": "m"}
    assert "contour, every 2 m" in margin(drawn(table, **options)[0])
    assert "contour, every 1 m" in margin(drawn(table, **options, contour_interval=1)[0])


def test_a_limit_is_blamed_for_what_it_contradicts_and_not_the_nugget(drawn, tmp_path):
    table, cells = wells(), rasterio.Affine(100, 0, CORNER[0] - 100, 0, -100, CORNER[1] + 1100)
    land = write_raster(
        tmp_path / "land.tif", lambda x, _: np.where(x < table.x[3] + 100, 17, 30), "EPSG:32633", cells, (12, 12)
    )
    table.loc[[3, table.x.idxmax()], "z"] = 19, 25
    with pytest.warns(GeokrigeWarning, match="ceiling"):
        (page,) = drawn(table, variogram=f"nugget(0.001) + {SMOOTH}", ceiling=land, contour_levels=[18], cell_size=10)
    assert "19*" in words(page)
    assert "the ceiling (land.tif); the samples pass it at 1 of" in margin(page)
    assert "nugget" not in margin(page)


def test_long_names_keep_their_ends(drawn):
    (page,) = drawn(wells(8).assign(well=lambda t: "Monitoring well behind the old gas works, " + t.well), id="well")
    assert {word.rstrip(":")[-2:] for word in words(page) if "…" in word} == set(wells(8).well)


def test_north_and_the_scale_bar_are_true_on_the_ground(drawn):
    factors = Proj("EPSG:32633").get_factors(*Proj("EPSG:32633")(*CORNER + 500, inverse=True))
    (page,) = drawn(wells())
    tip, _, notch = next(patch for patch in page.axes[0].patches if patch.get_gid() == "north").get_xy()[:3]
    assert np.degrees(np.arctan2(*tip - notch)) == pytest.approx(-factors.meridian_convergence, abs=0.02)

    (page,) = drawn(wells(), out_crs="EPSG:3857")
    sheet, ax = page.axes[:2]
    points = sum(bar.get_width() for bar in sheet.containers[0])
    units = points * np.ptp(ax.get_xlim()) / (ax.bbox.width * 72 / page.dpi)
    said = [text.get_text() for text in sheet.texts]
    latitude = Proj("EPSG:32633")(*CORNER + 500, inverse=True)[1]
    assert units * np.cos(np.radians(latitude)) == pytest.approx(float(said[said.index("m") - 1]), rel=0.005)


def test_each_page_posts_its_own_date(drawn):
    first, later = (
        wells(8).assign(date="2020-01-01"),
        wells(8).assign(date="2020-07-01", z=lambda t: (t.z + 7).round(2)),
    )
    table = pd.concat([first, later[1:]], ignore_index=True).astype({"z": object})
    table.loc[1, "z"] = "<9.5"
    spec = f"{SMOOTH} * exponential(over=time, scale=300d)"
    one, two = ([w.rstrip("*") for w in words(p)] for p in drawn(table, time="date", censored="model", variogram=spec))
    assert {"<9.5", *(f"{z:g}" for z in first.z[2:])} <= set(one)
    assert {"W0", *(f"{z:g}" for z in later.z[1:])} <= set(two)
    assert not {"<9.5", *(f"{z:g}" for z in first.z)} & set(two)


def test_below_a_surface_values_and_limits_turn_over(drawn):
    table = wells(8).astype({"z": object})
    table.loc[0, "z"] = "<9.5"
    found = [word.rstrip("*") for word in words(drawn(table, censored="model", below=100)[0])]
    assert {">90.5", *(f"{100 - z:g}" for z in table.z[1:])} <= set(found)


def test_the_nugget_is_named_only_where_values_contradict_the_contours(drawn):
    table = wells()
    table.loc[3, "z"] += 3
    (page,) = drawn(table, variogram=f"nugget(2) + {SMOOTH}")
    assert f"{table.z[3]:g}*" in words(page)
    assert "nugget" in margin(page)
    assert "nugget" not in margin(drawn(table)[0])
    (coarse,) = drawn(table, variogram=f"nugget(1e-9) + {SMOOTH}", cell_size=250)
    assert "within a cell" in margin(coarse)


def test_what_lies_across_a_contour():
    values, sides = np.array([9, 9, 10, 12, 12, np.nan]), np.array([0, 0, 0, -1, 1, 0])
    found = across_a_contour(values, sides, np.array([11, 9.9, 11, 9, 9, 3]), np.array([5.0, 10]))
    assert found.tolist() == [True, False, False, False, True, False]


def test_values_keep_their_own_digits():
    cases = [(1547.23, 300), (92000, 9e4), (0.005, 9e4), (14.2599902, 30), (1 / 3, 0), (0, 0)]
    assert [posted(*case) for case in cases] == ["1547.23", "92000", "0.005", "14.26", "0.333", "0"]


def test_overlays_in_any_crs_land_in_place_and_in_the_legend(drawn, tmp_path):
    spot = gpd.GeoSeries([shapely.Point(CORNER + 300)], crs=32633).to_crs(4326)
    around_the_world = shapely.LineString([(-179, spot.y[0]), (179, spot.y[0])])
    gpd.GeoSeries([around_the_world], crs=4326).to_file(tmp_path / "parallel.geojson")
    plot = gpd.GeoSeries([shapely.box(*CORNER + 200, *CORNER + 700)], crs=32633).to_crs(3857)
    (page,) = drawn(wells(), overlay=[tmp_path / "parallel.geojson", spot, plot])
    lines = {line.get_label(): line.get_xydata() for line in page.axes[1].lines}
    np.testing.assert_allclose(lines["overlay 2"], [CORNER + 300], atol=0.01, rtol=0)
    assert shapely.LineString(lines["parallel"]).distance(shapely.Point(CORNER + 300)) < 0.1
    np.testing.assert_allclose(np.nanmax(lines["overlay 3"], axis=0), CORNER + 700, atol=0.1, rtol=0)
    assert "parallel overlay 2 overlay 3" in margin(page)
    with pytest.warns(GeokrigeWarning, match="lies on the map"):
        drawn(wells(), overlay=spot.translate(3, 0))


def test_the_median_is_contoured_on_a_log_scale(tmp_path):
    table = wells().assign(z=lambda t: 10 ** (t.z - 11))
    spec = {"variogram": "nugget(2) + exponential(psill=9, scale=600)", "transform": "log"}
    files = geokrige.make_map(
        table, tmp_path, **SMALL | spec, show="median", color_scale="log", outputs="prediction,contours"
    )
    lines = gpd.read_file(files["contours"], layer="contours")
    assert {f"{level:.3e}"[:5] for level in lines["level"]} <= {"1.000", "2.000", "3.000", "5.000"}
    middles = lines.interpolate(0.5, normalized=True).get_coordinates().to_numpy()
    with rasterio.open(files["median"]) as median, rasterio.open(files["prediction"]) as mean:
        on_median, on_mean = (np.ravel(list(raster.sample(middles))) / lines["level"] for raster in (median, mean))
    assert np.median(on_median) == pytest.approx(1, abs=0.15)
    assert on_mean.min() > 2  # at least exp(nugget / 2), give or take half a cell
    stops = [float(item.get("value")) for item in ElementTree.parse(tmp_path / "median.qml").iter("item")]
    np.testing.assert_allclose(np.diff(np.log(stops)), np.log(stops[1] / stops[0]))


def test_zero_and_below_take_the_lowest_colour_of_a_log_scale(tmp_path):
    table = wells().assign(z=lambda t: t.z - 12)
    with pytest.warns(GeokrigeWarning, match="no logarithm"):
        geokrige.make_map(table, tmp_path, **SMALL, color_scale="log", outputs="prediction")
    model = geokrige.fit(table, value="z", crs="EPSG:32633", variogram=SMOOTH)
    with pytest.warns(GeokrigeWarning, match="no logarithm"):
        (image,) = model.predict_grid(cell_size=50).plot(ax=Figure().subplots(), color_scale="log").images
    np.testing.assert_array_equal(image.to_rgba(np.array([-1.0, 0.0])), [image.cmap(0)] * 2)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"color_scale": "log", "color_range": (0, 5)}, "must start above 0"),
        ({"color_scale": "log", "indicator": 12}, "is a probability"),
        ({"overlay": "rivers.shp", "outputs": "prediction"}, "drawn on the figure"),
        ({"overlay": "missing.shp"}, "`overlay`"),
    ],
)
def test_what_cannot_be_drawn_is_refused(tmp_path, options, said):
    with pytest.raises(InputError, match=said):
        geokrige.make_map(wells(), tmp_path / "out", **SMALL | options)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_job_draws_a_dry_day_and_follows_its_overlay(tmp_path):
    wet = wells().assign(day="2020-01-01", z=lambda t: 10 ** (t.z / 2 - 5))
    pd.concat([wet, wells().assign(day="2020-01-02", z=0)]).to_csv(tmp_path / "rain.csv", index=False)
    (job := tmp_path / "job.toml").write_text(
        'source = "rain.csv"\nvalue = "z"\ncrs = "EPSG:32633"\nby = "day"\nout = "maps/{by}"\ncell_size = 50\n'
        'outputs = ["figure", "prediction"]\ntitle = "Rain"\noverlay = "road.geojson"\nshared_scale = true\n'
        'color_scale = "log"\nworkers = 1\n'
    )
    for end, status in ((700, "done"), (700, "skipped"), (800, "done")):
        road = gpd.GeoSeries([shapely.LineString([CORNER + 300, CORNER + end])], crs=32633)
        road.to_file(tmp_path / "road.geojson")
        assert geokrige.run_job(job)["status"].tolist() == [status] * 2
    one, two = (tmp_path / "maps" / day for day in ("2020-01-01", "2020-01-02"))
    assert (one / "prediction.qml").read_text() == (two / "prediction.qml").read_text()
    assert b"/Title (Rain, 2020-01-02)" in (two / "map.pdf").read_bytes()


def test_of_the_reports_maps_for_several_dates_the_first_names_the_wells(monkeypatch, tmp_path):
    panels = []

    def keep(draw, *size):
        draw(drawing := Figure(figsize=size, layout="compressed"))
        panels.append([{text.get_text() for text in ax.texts} for ax in drawing.axes])
        return ""

    monkeypatch.setattr("geokrige.mapping.level_report.embedded_panels", keep)
    table = pd.concat([wells(8).assign(t=0), wells(8).assign(t=1, z=lambda t: t.z + 1)], ignore_index=True)
    spec = {"variogram": f"{SMOOTH} * exponential(over=time, scale=3)", "cell_size": 100}
    geokrige.make_map(table, tmp_path, **SMALL | spec, time="t", outputs="report")
    first, second, *_ = panels[0]
    assert set(table.well) <= first
    assert not set(table.well) & second


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")
@pytest.mark.parametrize("seed", range(12))
def test_whatever_the_options_each_page_posts_what_was_measured_on_one_scale(drawn, seed):
    choices = [
        {"show": "median"},
        {"color_scale": "log"},
        {"transform": "log"},
        {"below": 100},
        {"floor": 0},
        {"outputs": "figure,gradient"},
        {"out_crs": 4326, "cell_size": "0.0004deg"},
        {"mask": "hull"},
        {"overlay": gpd.GeoSeries([shapely.box(*CORNER + 200, *CORNER + 700)], crs=32633)},
        {"time": "t", "variogram": f"nugget(0.1) + {SMOOTH} * exponential(over=time, scale=3)"},
    ]
    chosen = compress(choices, np.random.default_rng(seed).random(len(choices)) < 0.5)
    options = {name: value for each in chosen for name, value in each.items()}
    rounds = [wells(12, seed).assign(t=t, z=lambda w, t=t: (w.z + t).round(2)) for t in range(1 + ("time" in options))]
    pages = drawn(pd.concat(rounds, ignore_index=True), **options, title="Site $1")
    for page, table in zip(pages, rounds, strict=True):
        values = 100 - table.z if "below" in options else table.z
        assert {*table.well, *(f"{z:g}" for z in values)} <= {word.rstrip("*:") for word in words(page)}
        assert "Site $1" in margin(page)
        np.testing.assert_array_equal(page.axes[1].bbox.bounds, pages[0].axes[1].bbox.bounds)


@pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")
@pytest.mark.parametrize(
    ("axis", "outputs"), [("time", "figure"), pytest.param("depth", "figure,report", marks=pytest.mark.slow)]
)
def test_after_screening_each_level_posts_the_readings_that_are_left(drawn, axis, outputs):
    table = pd.concat([wells(30).assign(t=t, z=lambda w, t=t: (w.z + t / 10).round(2)) for t in range(2)])
    table = table.reset_index(drop=True)
    table.loc[3, "z"] = 99
    options = {axis: "t", "variogram": f"nugget(0.01) + {SMOOTH} * exponential(over={axis}, scale=3)", "screen": True}
    left = table.drop(geokrige.fit(table, "z", crs=SMALL["crs"], **options).screened.index)
    assert 3 not in left.index
    for t, page in zip((0, 1), drawn(table, **options, outputs=outputs, contour_levels=[12.005]), strict=True):
        values = {word.rstrip("*") for word in words(page)} & {f"{z:g}" for z in table.z}
        assert values == {f"{z:g}" for z in left.z[left.t == t]}
        assert f"Screening dropped {len(table) - len(left)} sample" in margin(page)


def test_a_class_says_what_its_ones_and_zeros_mean(drawn):
    table = wells(8).assign(z=lambda w: np.where(w.z > w.z.median(), "sand", "clay"))
    (page,) = drawn(table, indicator="sand")
    assert "sample: 1 if sand, else 0" in [text.get_text() for text in page.findobj(Text)]
