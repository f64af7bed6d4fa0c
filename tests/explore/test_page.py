"""What the page does, with no browser."""

import shlex

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio

import geokrige
from geokrige.explore import previewer
from geokrige.explore.wording import as_problem
from tests.support import slow, textbook_kriging

GIVEN = "nugget(0.1) + spherical(psill=1, range=600)"
WELLS = {"value": "head", "crs": "local", "variogram": GIVEN}
RAIN = {"value": "rain", "crs": "local", "time": "date"}
IN_TIME = "nugget(0.1) * nugget(over=time) + exponential(psill=1, range=600) * exponential(over=time, range=3d)"


def option(tab, flag):
    words = shlex.split(tab.command)
    return [words[i + 1] for i, word in enumerate(words) if word == flag]


def left_out_one_by_one(variogram, table):
    xy, values = table[["x", "y"]].to_numpy(), table["head"].to_numpy()
    others = (np.arange(len(xy)) != i for i in range(len(xy)))
    return np.array([textbook_kriging(variogram, xy[kept], values[kept], xy[~kept])[0][0] for kept in others])


def test_a_file_and_a_value_give_a_map_and_errors_name_fields(opened):
    tab = opened()
    assert [value for value, _ in tab["file"].options] == ["", "rain.csv", "wells.csv"]
    assert tab.set("file", "wells.csv").text("verdict-line") == "Choose the value to map."
    assert [value for value, _ in tab["value"].options] == ["", "head", "height", "well"]
    problem = tab.set("value", "head").text("message")
    assert "“Coordinate system”" in problem and "--" not in problem and "`" not in problem
    assert tab.button("Write the map").disabled
    assert tab.set("crs", "local").text("message") == ""
    assert np.isfinite(tab["cells"].data["prediction"][0]).all()
    assert tab.command == "geokrige map wells.csv --out maps/head --value head --crs local"
    assert "“Cell size”" in tab.set("cell_size", "large").text("message")
    assert tab.button("Write the map").disabled


def test_a_sample_is_named_in_all_charts_and_can_be_left_out_and_taken_back(opened):
    tab, wells = opened("wells.csv", **WELLS), pd.read_csv("wells.csv")
    np.testing.assert_allclose(tab["samples"].data["prediction"], left_out_one_by_one(GIVEN, wells))
    tab.pick("W07")
    assert tab["marks"].data["name"] == ["W07"] and "suspect" in tab.text("picked")
    pairs = tab["pairs"].data
    assert len(pairs["name"]) > 3 and all("W07" in name for name in pairs["name"])
    np.testing.assert_allclose(
        pairs["y"], (wells["head"][pairs["first"]].values - wells["head"][pairs["second"]].values) ** 2 / 2
    )

    tab.click("Leave out")
    assert option(tab, "--where") == ["rowid NOT IN (8)"] and tab["gone"].data["x"] == [wells.x[7]]
    np.testing.assert_allclose(tab["samples"].data["prediction"], left_out_one_by_one(GIVEN, wells.drop(7)))
    assert len(tab.click("Take back W07")["samples"].data["name"]) == 40 and not option(tab, "--where")

    tab["bars"].selected.indices = [len(tab["bars"].data["left"]) - 1]
    assert tab["marks"].data["name"] == ["W07"]


@pytest.mark.parametrize("id, name", slow([("well", "W07"), ("none", "row 8")], but=[0]))
def test_repeats_at_a_place_leave_together(opened, id, name):
    wells = pd.read_csv("wells.csv")
    pd.concat([wells, wells[7:8]]).to_csv("wells.csv", index=False)
    (tab := opened("wells.csv", **WELLS, id=id, where="height >= 0 -- all")).pick(name)
    np.testing.assert_array_equal(tab.click("Leave out")["samples"].data["x"], wells.x.drop(7))


@pytest.mark.slow
def test_a_column_called_rowid_never_costs_the_wrong_sample(opened):
    pd.read_csv("wells.csv").assign(rowid=range(40)).to_csv("wells.csv", index=False)
    (tab := opened("wells.csv", **WELLS)).pick("W07")
    assert "W07 cannot be left out" in tab.click("Leave out").text("message") and tab.button("Write the map").disabled


def test_one_of_several_picked_samples_can_be_left_out_alone(opened):
    tab = opened("wells.csv", **WELLS)
    tab["samples"].selected.indices = [3, 7, 9]
    assert tab.button("Leave out all 3") and not tab.button("Leave out")
    assert option(tab.click("Pick only W07").click("Leave out"), "--where") == ["rowid NOT IN (8)"]


def test_a_file_that_is_sorted_meanwhile_never_costs_the_wrong_sample(opened):
    (tab := opened("wells.csv", **WELLS)).pick("W07")
    tab.click("Leave out")
    pd.read_csv("wells.csv")[::-1].to_csv("wells.csv", index=False)
    assert "has changed" in tab.click("Write the map").text("written") and not tab.desk.writings
    assert "has changed since you left out W07" in tab.set("units", "m").text("message")
    tab.click("Take back W07").pick("W07")
    assert option(tab.click("Leave out"), "--where") == ["rowid NOT IN (33)"]


@pytest.mark.slow
def test_the_pictures_of_another_layer_are_not_kept(opened):
    wells = pd.read_csv("wells.csv")
    layer = gpd.GeoDataFrame(wells, geometry=gpd.points_from_xy(wells.x, wells.y), crs=32614)
    layer.to_file("two.gpkg", layer="heads")
    layer.drop(columns="head").to_file("two.gpkg", layer="other")
    tab = opened("two.gpkg", value="head", layer="heads", variogram=GIVEN)
    assert tab["heading"].tags and not tab.set("layer", "other")["heading"].tags


def test_known_lines_are_in_the_command(opened):
    pd.DataFrame({"x": [500, 10], "y": [500, 20], "stage": [19, 21]}).to_csv("springs.csv", index=False)
    for known in ("springs.csv=stage", "springs.csv=19.5"):
        assert option(opened("wells.csv", **WELLS, known=known), "--known") == [known]


def test_the_direction_is_that_of_the_structure_that_has_one(opened):
    nested = "nugget(0.1) + spherical(psill=2, range=900) + spherical(psill=1, range=300, azimuth={}, ratio=0.2)"
    tab = opened("wells.csv", **WELLS | {"variogram": nested.format(90)})
    assert (tab["azimuth"].value, tab["ratio"].value) == (90, 0.2)
    turned = geokrige.Variogram.parse(*option(tab.set("azimuth", 40), "--variogram"))
    assert turned == geokrige.Variogram.parse(nested.format(40))


def test_the_curve_the_map_and_the_scores_follow_the_sliders(opened):
    tab, wells = opened("wells.csv", **WELLS), pd.read_csv("wells.csv")
    tab["nugget"].value, tab["sill"].value, tab["range"].value, tab["azimuth"].value = (
        0.5,
        np.log10(2),
        np.log10(300),
        30,
    )
    u = np.minimum(tab["curves"].data["xs"][0] / 300, 1)  # at once, before any result of the worker
    np.testing.assert_allclose(tab["curves"].data["ys"][0], 0.5 + 2 * (1.5 * u - 0.5 * u**3))

    moved = "nugget(0.5) + spherical(psill=2, range=300, azimuth=30, ratio=0.6)"
    assert geokrige.Variogram.parse(*option(tab.wait(), "--variogram")) == geokrige.Variogram.parse(moved)
    np.testing.assert_allclose(tab["samples"].data["prediction"], left_out_one_by_one(moved, wells))
    cells = {name: column[0] for name, column in tab["cells"].data.items()}
    rows, columns = cells["prediction"].shape  # the first row is the southern one
    centre = np.array([[cells["x"] + 2.5 * cells["dw"] / columns, cells["y"] + 0.5 * cells["dh"] / rows]])
    mean, variance = textbook_kriging(moved, wells[["x", "y"]].to_numpy(), wells["head"].to_numpy(), centre)
    np.testing.assert_allclose(
        [cells["prediction"][0, 2], cells["std_error"][0, 2]], [*mean, *variance**0.5], rtol=1e-6
    )

    assert not option(tab.click("Back to the automatic fit"), "--variogram")
    assert option(tab.set("variogram", "gaussian"), "--uncertainty") == ["calibrated"]
    assert option(tab.set("nugget", 0.3), "--uncertainty") == ["calibrated"]
    assert option(tab.set("transform", "log"), "--variogram") == ["gaussian"]  # the sliders were of another scale


def test_models_are_scored_on_the_samples_that_they_share(opened):
    tab, wells = opened("wells.csv", **WELLS), pd.read_csv("wells.csv")
    first = tab.click("Keep this model").command
    tab.pick("W07")
    tab.click("Leave out").click("Keep this model")
    assert "the same 39 samples" in tab.text("comparison")
    predictions = np.delete(left_out_one_by_one(GIVEN, wells), 7), left_out_one_by_one(GIVEN, wells.drop(7))
    table = "".join(row.text for row in tab.select({"name": "kept"}))
    for predicted in predictions:
        assert f">{np.sqrt(np.mean((predicted - wells['head'].drop(7)) ** 2)):.4g}<" in table
    assert "without W07" in table and tab.click("Go back").command == first


def test_a_row_whose_value_differs_between_models_is_not_scored(opened):
    wells = pd.read_csv("wells.csv", dtype=str)
    wells.loc[:2, "head"] = "<20"
    wells.to_csv("wells.csv", index=False)
    tab = opened("wells.csv", **WELLS, censored="half").click("Keep this model")
    assert "the same 37 samples" in tab.set("censored", "limit").click("Keep this model").text("comparison")


def test_a_step_shows_that_time_and_its_readings(opened):
    tab = opened("rain.csv", **RAIN, variogram=IN_TIME, cell_size=100)
    assert tab.text("step") == "Time 3 of 3: 2020-03-03"
    assert option(tab, "--times") == ["2020-03-01", "2020-03-02", "2020-03-03"]
    tab.pick("W02 at 2020-03-01")
    tab.wait(lambda: not tab.button("Keep this model").disabled)
    assert tab.text("step") == "Time 1 of 3: 2020-03-01"
    first = geokrige.fit("rain.csv", **RAIN, variogram=IN_TIME).predict_grid(cell_size=100, times="2020-03-01")
    np.testing.assert_allclose(tab["cells"].data["prediction"][0], first.prediction[0, ::-1], rtol=1e-6)
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(tab["samples"].data["shade"])), range(12))
    tab["which"].active = 1
    assert option(tab, "--times") == ["2020-03-01"]
    names = tab.click("Leave out the station")["samples"].data["name"]
    assert len(names) == 33 and not any("W02" in name for name in names)


def test_many_rows_give_a_thinned_preview_and_a_command_for_all(opened, monkeypatch):
    monkeypatch.setattr(previewer, "IN_SPACE", (50, 30))
    x, y = np.mgrid[:50, :50].reshape(2, -1) * 20.0
    table = pd.DataFrame({"x": x, "y": y, "head": np.sin(x / 200) + y / 500})
    table.assign(rare=table["head"][::63]).to_csv("many.csv", index=False)
    tab = opened("many.csv", **WELLS)
    assert 15 < (n := len(tab["samples"].data["x"])) < 50 and len(set(tab["samples"].data["y"])) > 10
    assert f"thinned: its {n} samples come from a random part of the 2,500 rows" in tab.text("message")
    assert "rowid" not in tab.command + tab.text("notes")
    assert len(tab.set("value", "rare")["samples"].data["x"]) == 40 and not tab.text("message")


def test_users_text_stays_text(opened):
    odd = "<img src=x onerror=alert(1)>"
    wells = pd.read_csv("wells.csv").replace("W07", odd).rename(columns={"head": odd, "height": f"h{odd[:6]}"})
    wells.to_csv("odd.csv", index=False)
    tab = opened("odd.csv", **WELLS | {"value": odd}, id="well", units=odd)
    tab.pick(odd)
    assert odd in tab.text("picked") and odd in tab.text("verdict-line")
    shown = [each.text for each in tab.select({"type": type(tab["picked"])})]
    tab.click("Leave out").click("Keep this model").set("where", f"{odd} = 1")
    shown += [each.text for each in tab.select({"type": type(tab["picked"])})]
    assert odd in tab.text("message") and not any("<img" in each for each in shown)


def test_messages_are_in_the_pages_words():
    assert as_problem("Give `censored='half'` or --decimal, not '--crs' or `sectors`.") == (
        "Give “Values such as <0.5” set to half or “Decimal mark”, not '--crs' or the command "
        "line's setting “sectors”. See “More settings”."
    )


def bands(path):
    with rasterio.open(path) as raster:
        return raster.transform, raster.read()


@pytest.mark.parametrize("in_time", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_command_gives_exactly_the_written_map_and_that_is_the_previews(opened, cli, folder, monkeypatch, in_time):
    monkeypatch.chdir(folder)
    options = {"outputs": "prediction,std_error", "cell_size": 100}
    tab = opened("rain.csv", **RAIN, **options) if in_time else opened("wells.csv", **WELLS, **options)
    tab.pick("W07 at 2020-03-03" if in_time else "W07")
    tab.click("Leave out the station" if in_time else "Leave out")
    tab.set("formula", "the east = x / 1000" if in_time else "height").set("transform", "log").set("azimuth", 40)
    tab["out"].value = "the user's map"
    assert tab.write().written == [folder / "the user's map"]
    written = (folder / "the user's map").rename("written")
    cli(*shlex.split(tab.command)[1:])
    for name in ("prediction", "std_error"):
        (corner, cells), again = bands(written / f"{name}.tif"), bands(f"the user's map/{name}.tif")
        assert corner == again[0] and len(cells) == (3 if in_time else 1)
        np.testing.assert_array_equal(cells, again[1])
        np.testing.assert_allclose(cells[-1, ::-1], tab["cells"].data[name][0], rtol=1e-6)


def test_nothing_is_overwritten_unasked_and_writing_can_be_cancelled(opened, folder):
    (earlier := folder / "maps/head/prediction.tif").parent.mkdir(parents=True)
    earlier.write_text("an earlier map")
    tab = opened("wells.csv", **WELLS).click("Write the map")
    assert "already holds files" in tab.text("written") and not tab.desk.writings
    assert not tab.set("nugget", 0.2).button("Replace")  # the question was about another map
    tab.click("Write the map").click("Replace").click("Cancel").wait(lambda: "Cancelled" in tab.text("written"))
    assert earlier.read_text() == "an earlier map" and not tab.written
