"""The page reads and writes only below its folder, and at the paths on its command line."""

import os
import shutil

import pytest

from geokrige.errors import InputError
from geokrige.explore.choices import Choices
from geokrige.explore.folder import Folder
from geokrige.options.parsed import Options
from tests.support import DATA

VRT = """<VRTDataset rasterXSize="1" rasterYSize="1"><VRTRasterBand dataType="Int16" band="1"><SimpleSource>
<SourceFilename relativeToVRT="1">../dem.tif</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""


@pytest.fixture
def beside(folder):
    """Files beside the folder, and links to them inside it."""
    if os.name == "nt":
        pytest.skip("links need a privilege on Windows, and Wine makes none")
    shutil.copy(folder / "wells.csv", folder.parent / "other.csv")
    shutil.copy(DATA / "colorado/dem.tif", folder.parent)
    (folder / "link.csv").symlink_to("../other.csv")
    (folder / "up").symlink_to("..")
    (folder / "mosaic.vrt").write_text(VRT)
    return folder.parent


@pytest.mark.parametrize(
    "options",
    [
        *({"mask": path} for path in ("../other.csv", "link.csv", "up/other.csv", "up/work/../other.csv", "*/o*.csv")),
        {"sites": "../other.csv"},
        *({"covariates": f"a={how}"} for how in ("../dem.tif", "mosaic.vrt", "1 + log(distance('../other.csv'))")),
        {"covariates": "a=slope('up/dem.tif')"},
        {"crs": "+init=../other.csv:1"},
    ],
    ids=str,
)
def test_a_path_that_leads_out_is_refused_unless_the_command_line_has_it(folder, beside, options):
    choices = Choices("wells.csv", Options().updated(**options))
    with pytest.raises(InputError, match="outside|no patterns|as a code"):
        choices.check(Folder(folder))
    choices.check(Folder(folder, choices.named()))


def test_the_page_neither_offers_nor_opens_such_a_file(opened, beside):
    tab = opened()
    assert [value for value, _ in tab["file"].options] == ["", "rain.csv", "wells.csv"]
    assert "reads only below" in tab.set("file", "../other.csv").text("message")
    assert len(tab["value"].options) == 1


def test_maps_go_below_the_folder_or_where_the_command_line_says(opened, folder, beside):
    tab = opened("../other.csv", out="../maps", value="head", crs="local", variogram="nugget(1)")
    for out in ("../elsewhere", "up/elsewhere", "../maps/../elsewhere", str(beside), ""):
        tab["out"].value = out
        assert "folder" in tab.click("Write the map").text("written") and not tab.desk.writings
    assert tab.desk.folder.checked_out("../maps/one") == beside / "maps/one"
    assert tab.desk.folder.checked_out("a/../b") == folder / "b"
