"""Photograph the page of ``geokrige explore`` for the manual. It needs playwright and Chromium."""

import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

DOCS = Path(__file__).parent
WORDS = (
    "explore samples.shp --value zinc --units ppm --transform log --variogram spherical --mask area.shp --no-browser"
)
TABLE = "Bokeh.documents[0].get_model_by_name"

with (
    subprocess.Popen(
        [sys.executable, "-m", "geokrige", *WORDS.split()],
        cwd=DOCS.parent / "data/meuse",
        stdout=subprocess.PIPE,
        text=True,
    ) as program,
    sync_playwright() as driver,
):
    try:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1240, "height": 900})
        page.goto(program.stdout.readline())
        page.wait_for_function(f"window.Bokeh?.documents[0] && {TABLE}('cells').data.painted[0]?.length > 64 * 64")
        page.evaluate(f"{TABLE}('samples').selected.indices = [81]")
        page.get_by_role("button", name="Leave out").wait_for()
        page.locator(".command .quiet").evaluate("line => line.remove()")  # it names this computer's folder
        page.screenshot(
            path=DOCS / "images/explore.png", full_page=True, clip={"x": 0, "y": 0, "width": 1240, "height": 1026}
        )
    finally:
        program.terminate()
