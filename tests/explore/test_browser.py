"""The real program, and its page in headless Chromium. Every wait is for a state, never for a time."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest
import rasterio

import geokrige
from tests.support import DATA, ROOT

_PATIENCE = 240_000  # milliseconds
ODD = "<img src=x onerror=alert(1)> $$x$$"
_MODEL = "Bokeh.documents[0].get_model_by_name"
# Where a point of a chart is in the window.
_SCREEN = f"""([name, x, y]) => {{
    const view = Bokeh.index.get_one({_MODEL}(name))
    view.el.scrollIntoView({{block: "center"}})
    const box = view.el.getBoundingClientRect()
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
}}"""


@pytest.fixture
def program(folder):
    """The program, started as the QGIS plugin starts it."""
    variables = os.environ | {"GEOKRIGE_UNTIL": "stdin", "BOKEH_RESOURCES": "cdn", "PYTHONPATH": str(ROOT)}
    words = [sys.executable, "-m", "geokrige", "explore", "--no-browser"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=variables) as process:
        process.address = process.stdout.readline().strip()
        yield process
        process.terminate()


@pytest.fixture
def page(tool):
    chromium, playwright = tool("chromium"), pytest.importorskip("playwright.sync_api")
    playwright.expect.set_options(timeout=_PATIENCE)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, timeout=_PATIENCE)
        context = browser.new_context(viewport={"width": 1400, "height": 1300})
        context.grant_permissions(["clipboard-read", "clipboard-write"])
        context.set_default_timeout(_PATIENCE)
        yield context.new_page()


class Person:
    """Uses the page with the mouse and the keyboard."""

    def __init__(self, page):
        from playwright.sync_api import expect

        self.page, self.expect = page, expect

    def choose(self, label, entry):
        self.page.get_by_label(label, exact=True).select_option(label=entry)

    def type(self, label, text):
        (field := self.page.get_by_label(label, exact=True)).fill(text)
        field.press("Enter")

    def press(self, label, which=0):
        self.page.get_by_role("button", name=label, exact=True).nth(which).click()

    def sees(self, place, text):
        self.expect(self.page.locator(f".{place} .bk-clearfix").last).to_contain_text(text)

    def settles(self, command):
        """Wait for the scores of the model whose command has this text or pattern. Return their line."""
        self.sees("command", command)
        self.expect(verdict := self.page.locator(".verdict-line .verdict:not(.stale)")).to_contain_text("RMSE")
        return verdict.inner_text()

    def column(self, table, name):
        return self.page.evaluate(f"([table, name]) => [...{_MODEL}(table).data[name]]", [table, name])

    def ends(self, chart):
        return self.page.evaluate(f"name => (r => [r.start, r.end])({_MODEL}(name).x_range)", chart)

    def until(self, act, done):
        """Repeat what is aimed at a chart, whose axes may still have been moving."""
        for _ in range(_PATIENCE // 1000):
            act()
            for _ in range(10):
                if done():
                    return
                self.page.wait_for_timeout(100)
        pytest.fail("the page did not answer")

    def point(self, chart, x, y):
        self.page.mouse.move(*(at := self.page.evaluate(_SCREEN, [chart, x, y])), steps=2)
        return at

    def pick(self, chart, name, columns):
        at = self.column("samples", "name").index(name)
        x, y = (self.column("samples", column)[at] for column in columns)
        self.until(
            lambda: self.page.mouse.click(*self.point(chart, x, y)), lambda: name in self.column("marks", "name")
        )

    def slide(self, name, share):
        self.expect(track := self.page.locator(f".{name} .noUi-target")).not_to_have_attribute("disabled", "")
        track.click(position={"x": track.bounding_box()["width"] * share, "y": 2})


@pytest.mark.slow
def test_the_seven_steps(folder, program, page, cli, monkeypatch):
    monkeypatch.chdir(folder)
    for file in [*DATA.glob("meuse/area.*"), *DATA.glob("meuse/river.*")]:
        shutil.copy(file, folder)
    soil = geokrige.fit(DATA / "meuse/samples.shp", "zinc", variogram="nugget(1)").samples
    soil = pd.DataFrame(
        {"site": [f"S{row}" for row in soil.index], "x": soil.geometry.x, "y": soil.geometry.y, "zinc": soil["value"]}
    )
    soil.loc[120, ["site", "zinc"]] = ODD, 4000
    soil.to_csv("soil.csv", index=False)
    asked, faults, person = [], [], Person(page)
    page.on("request", lambda request: asked.append(request.url))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.goto(program.address)

    # 1. A file, its value, a mask and a covariate.
    person.choose("File", "soil.csv")
    person.choose("Value", "zinc")
    person.sees("message", "“Coordinate system”")
    person.type("Coordinate system", "EPSG:28992")
    person.settles("--crs EPSG:28992")
    person.choose("Map only inside", "area.shp")
    person.settles("--mask area.shp")
    person.choose("Covariates", "distance to river.shp")
    assert "suspect" in person.settles("river=distance(")

    # 2. A pick in one chart shows in all. Reading, zooming and panning the map.
    person.pick("validation", ODD, ("value", "prediction"))
    person.sees("picked", f"{ODD}: measured 4,000")
    assert (names := person.column("pairs", "name")) and all(ODD in name for name in names)
    left, right, count = (person.column("bars", name)[0] for name in ("left", "right", "count"))
    person.until(
        lambda: page.mouse.click(*person.point("histogram", (left + right) / 2, count / 2)),
        lambda: len(person.column("marks", "name")) == count,
    )
    person.pick("map", ODD, ("x", "y"))
    person.press("By direction")
    page.wait_for_function(f"{_MODEL}('curves').data.ys.length == 4")
    tip = page.locator(".bk-tooltip-content", has_text="Standard error")
    person.until(lambda: person.point("map", 179_700, 331_400), tip.is_visible)
    assert re.search(r"Prediction:\s+\d+.*Standard error:\s+\d+", tip.inner_text(), re.DOTALL)
    whole = person.ends("map")
    person.until(lambda: page.mouse.wheel(0, -300), lambda: np.ptp(person.ends("map")) < 0.9 * np.ptp(whole))
    zoomed, (x, y) = person.ends("map"), person.point("map", 179_700, 331_400)
    page.mouse.down()
    page.mouse.move(x + 60, y, steps=5)
    page.mouse.up()
    page.wait_for_function(f"start => {_MODEL}('map').x_range.start < start", arg=zoomed[0])

    # 3. Leaving it out, and taking it back.
    person.press("Leave out")
    without = person.settles("rowid NOT IN (120)")
    person.press(f"Take back {ODD}")
    assert person.settles(re.compile("^(?!.*rowid)")) != without
    person.pick("histogram", ODD, ("value", "rug"))
    person.press("Leave out")
    assert person.settles("rowid NOT IN (120)") == without

    # 4 and 5. Another model, the two side by side, and going back.
    person.press("Keep this model")
    person.sees("comparison", "the same 154 samples")
    for label, entry in (("Transform", "log"), ("Trend", "linear"), ("Family", "spherical")):
        person.choose(label, entry)
        fitted = person.settles(f" {entry}")
    curve = person.column("curves", "ys")
    person.slide("nugget", 0.6)
    assert person.settles("--variogram 'nugget(") != fitted and person.column("curves", "ys") != curve
    person.press("Keep this model")
    person.sees("kept", "by hand")
    person.press("Back to the automatic fit")
    person.settles(re.compile("^(?!.*--variogram)"))
    person.press("Go back", 1)
    person.settles("--variogram 'nugget(")

    # 7. Cancelling, writing, the question before replacing, and the command.
    page.get_by_text("More settings", exact=True).click()
    person.type("Cell size", "0.5")
    person.settles("--cell-size 0.5")
    person.press("Write the map")
    person.expect(page.locator("progress[value]")).to_be_visible()
    person.press("Cancel")
    person.sees("written", "Cancelled")
    assert not list(folder.glob("maps/**/*.*"))
    person.type("Cell size", "80")
    person.settles("--cell-size 80")
    person.press("Write the map")
    person.sees("written", "The map is in")
    assert program.stdout.readline() == f"Wrote {folder / 'maps/zinc'}\n"
    person.press("Write the map")
    person.sees("written", "already holds files")
    person.press("Replace")
    person.sees("written", "The map is in")
    person.press("Copy the command")
    person.expect(page.get_by_role("button", name="Copied")).to_be_visible()
    (folder / "maps").rename("written")
    cli(*shlex.split(page.evaluate("navigator.clipboard.readText()"))[1:])
    for name in ("prediction.tif", "std_error.tif"):
        with rasterio.open(f"written/zinc/{name}") as written, rasterio.open(f"maps/zinc/{name}") as again:
            np.testing.assert_array_equal(written.read(), again.read())

    # 6. Times. Reloading keeps the choices.
    person.choose("File", "rain.csv")
    person.choose("Value", "rain")
    person.choose("Time", "date")
    person.type("Coordinate system", "local")
    person.settles("--times 2020-03-03")
    page.reload()
    person.settles("--times 2020-03-03")
    person.slide("level", 0.05)
    person.sees("step", "Time 1 of 3: 2020-03-01")
    person.pick("map", "W03 at 2020-03-01", ("x", "y"))

    assert not faults and not page.locator("img").count()
    assert {url for url in asked if not url.startswith((program.address, "data:", "blob:"))} == set()
    person.press("Quit")
    assert program.wait(_PATIENCE / 1000) == 0


@pytest.mark.slow
def test_nothing_is_served_without_the_token_and_it_ends_with_its_parent(program):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[0-9a-f]{32}/", program.address)
    address = urlsplit(program.address)

    def status(path):
        (connection := HTTPConnection(address.netloc)).request("GET", path)
        with connection.getresponse() as response:
            return response.status

    assert status(address.path) == status(f"{address.path}static/js/bokeh.min.js") == 200
    for path in ("/", "/ws", "/static/js/bokeh.min.js", "/favicon.ico", f"/{'0' * 32}/", f"{address.path}wells.csv"):
        assert status(path) == 404, path
    program.stdin.close()
    assert program.wait(_PATIENCE / 1000) == 0


def test_a_port_in_use_and_a_missing_bokeh_name_the_fix(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Leave --port out" in cli("explore", "--port", taken.getsockname()[1], status=2).err
    monkeypatch.setattr("geokrige.cli.explore.find_spec", lambda name: None)
    assert "pip install bokeh" in cli("explore", status=2).err
