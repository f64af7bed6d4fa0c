"""Editors and mypy see the same keywords that the functions take."""

import inspect
import re
import runpy
import subprocess
import sys

import pytest

import geokrige
from geokrige.cli import main
from tests.support import ROOT

WRONG = [
    'geokrige.fit("a.shp", "z", trnd="linear")',
    'geokrige.fit("a.shp", "z", neighbors=[1])',
    'geokrige.fit("a.shp", "z", cell_size=10)',
    'geokrige.make_map("a.shp", "out", value="z", trend="lineer")',
    'geokrige.make_simulation("a.shp", "out", realizations="many")',
    'geokrige.run_job("job.toml", overwrite="yes")',
    'geokrige.load("model.json").predict_grid(cellsize=10)',
    'geokrige.load("model.json").validate(folds=2.5)',
]
RIGHT = """
from pathlib import Path
model = geokrige.fit(Path("a.csv"), value="z", crs=4326, nodata=[-9999, "n/a"], neighbors="cv", radius="2km", mean=None)
model = geokrige.fit("a.shp", "z", covariates=["elev=dem.tif"], variogram=model.variogram, nodata=-1)
model.predict_grid(bounds=[0, 0, 1, 1.5], mask=Path("area.shp"), exceed=5).contours(contour_levels=(1, 2))
geokrige.make_map(model, "out", outputs="prediction,trend", creation_options={"PREDICTOR": "NO"}, exceed=[1, 2.5])
"""


def test_the_typed_keywords_follow_the_declarations():
    maker = runpy.run_path(ROOT / "docs/make_reference.py")
    assert maker["KEYWORDS"].read_text("utf-8") == maker["keyword_types"](), "run: python docs/make_reference.py"


@pytest.mark.parametrize(
    ("function", "command", "own"),
    [
        ("fit", "fit", {"out", "as_json", "overwrite", "workers"}),
        ("make_map", "map", set()),
        ("make_simulation", "simulate", set()),
    ],
)
def test_a_function_takes_the_flags_of_its_command(function, command, own):
    flags = {parameter.name for parameter in main.commands[command].params} - own - {"quiet"}
    assert set(inspect.signature(getattr(geokrige, function)).parameters) == flags


@pytest.mark.slow
def test_mypy_rejects_wrong_keywords_and_accepts_the_manual(tmp_path):
    scripts = {"wrong": "\n".join(WRONG), "right": RIGHT}
    scripts |= {f"example_{path.stem}": path.read_text("utf-8") for path in ROOT.glob("examples/*.py")}
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        scripts[f"page_{page.stem}"] = "".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    for name, text in scripts.items():
        (tmp_path / f"{name}.py").write_text(f"import geokrige\n{text}", "utf-8")
    # Reading the types of NumPy and the rest would take ten times as long, and no keyword needs them.
    quick = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent", "--config-file="]
    quick += ["--disable-error-code=name-defined"]  # a page may show a fragment
    command = [sys.executable, "-m", "mypy", *quick, f"--cache-dir={tmp_path}", *map(str, tmp_path.glob("*.py"))]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    errors = set(re.findall(r"(\w+)\.py:(\d+): error", printed))
    assert errors == {("wrong", str(line)) for line in range(2, len(WRONG) + 2)}, printed
