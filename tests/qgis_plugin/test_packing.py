"""What the zip holds, as far as that can be judged without QGIS."""

import ast
import io
import subprocess
import sys
import zipfile
from itertools import groupby

import pytest

from geokrige.options.declaration import OptionGroup
from geokrige.qgis_plugin import write_plugin
from geokrige.qgis_plugin.dialogs import dialogs
from geokrige.qgis_plugin.wheel import WHEEL, wheel


@pytest.mark.parametrize("command", ["map", "predict", "validate", "design"])
def test_every_option_offered_has_a_plain_label_of_its_own(command):
    offered = dialogs()[command]
    labelled = {o.name for group in OptionGroup.__subclasses__() for o in group.options() if o.label}
    unlabelled = [each["name"] for each in offered if each["name"] not in labelled]
    assert not unlabelled, "Give these a label in geokrige/options/__init__.py"
    labels = [each["label"] for each in offered]
    assert len(set(labels)) == len(labels)
    assert [label for label in labels if " " not in label or "_" in label or "--" in label or len(label) > 50] == []
    for each in offered:
        assert each["picker"] == "crs" or set(each["glosses"]) <= set(each["choices"])


def test_an_option_that_takes_a_layer_a_raster_or_a_crs_is_not_only_typed():
    words = ("LAYER", "LINE", "RASTER", "SURFACE", "SOURCE", "CRS")
    offered = [each for command in dialogs().values() for each in command]
    assert [e["name"] for e in offered if e["picker"] == "text" and any(w in e["metavar"] for w in words)] == []


@pytest.mark.parametrize("command", ["map", "predict", "validate", "design"])
def test_a_few_basic_options_come_first_and_each_section_is_in_one_piece(command):
    runs = groupby("" if each["basic"] else each["section"] for each in dialogs()[command])
    names, sizes = zip(*((name, len(list(run))) for name, run in runs), strict=True)
    assert names[0] == ""
    assert len(set(names)) == len(names)
    assert max(sizes) < 10


def test_the_zip_carries_a_geokrige_that_runs_and_code_for_an_old_python(tmp_path):
    write_plugin(tmp_path / "plugin.zip")
    with zipfile.ZipFile(tmp_path / "plugin.zip") as archive:
        carried = archive.read(f"geokrige_qgis/{WHEEL}")
        for name in (name for name in archive.namelist() if name.endswith(".py")):
            ast.parse(archive.read(name), feature_version=(3, 8))
    assert carried == wheel()
    zipfile.ZipFile(io.BytesIO(carried)).extractall(tmp_path)
    assert (tmp_path / "geokrige/mapping/templates/report.html").is_file()
    assert "Requires-Dist: numba" in next(tmp_path.glob("*.dist-info/METADATA")).read_text()
    words = [sys.executable, "-c", "import geokrige.cli; print(geokrige.cli.__file__)"]
    assert subprocess.check_output(words, cwd=tmp_path, text=True).startswith(str(tmp_path))
