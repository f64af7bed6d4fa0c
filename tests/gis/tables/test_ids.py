"""Samples have names."""

import json

import numpy as np
import pandas as pd
import pytest

import geokrige
from geokrige.errors import InputError, leave_out, rows_named
from geokrige.gis.tables.ids import labelled, plain_id_column

GIVEN = {"crs": "local", "variogram": "nugget(0.01) + exponential(psill=1, scale=600)"}


def wells(**columns):
    x, y = np.random.default_rng(0).uniform(0, 1000, (2, 40))
    return pd.DataFrame({"x": x, "y": y, "v": np.sin(x / 300) + y / 900, **columns})


def test_a_message_groups_the_rows_of_one_id_and_leaves_a_blank_one_its_row():
    labels = labelled(np.arange(1, 8), ["W`x`", None, "W`x`", 7.0, "b\nc", "d", "e"], "well")
    assert rows_named(labels) == "W'x' at rows 1, 3; row 2; no. 7 at row 4; b c at row 5 and 2 more"
    assert "rowid NOT IN (2, 4)" in leave_out(labels[[1, 3]])


@pytest.mark.parametrize(
    ("name", "cells", "taken"),
    [
        ("Bohrung", [f"B {i}" for i in range(40)], True),
        ("StationID", range(100, 140), True),
        ("site_no", [f"{i:03}" for i in range(40)], True),
        ("well_depth", range(100, 140), False),
        ("elevation", range(100, 140), False),
        ("comment", [f"dry {i}" for i in range(40)], False),
        ("site", list("abcd") * 10, False),
        ("visit", [f"2020-01-01 10:{i:02}" for i in range(40)], False),
        ("lead", [f"<0.{i}" for i in range(40)], False),
    ],
)
def test_only_a_column_that_plainly_names_the_places_is_taken(name, cells, taken):
    table = wells(**{name: cells})
    assert plain_id_column(table, table[["x", "y"]].to_numpy(), []) == (name if taken else None)


def test_a_station_outranks_the_number_of_a_reading():
    table = pd.concat([wells(station=range(40))] * 3).assign(sample=[f"s{i}" for i in range(120)])
    assert plain_id_column(table, table[["x", "y"]].to_numpy(), []) == "station"


@pytest.mark.parametrize("form", ["{:03}", "1.{}0", "<b>{}&$"])
def test_ids_stay_as_written_through_a_filter_a_merge_and_a_saved_model(tmp_path, form):
    table = wells(key=[form.format(i) for i in range(40)])
    table.loc[20, "v"], table.loc[5, "v"], table.loc[6, "key"] = 9, np.nan, None
    table.loc[39, ["x", "y", "v"]] = table.loc[38, ["x", "y", "v"]]
    table.to_csv(tmp_path / "wells.csv", index=False)
    model = geokrige.fit(tmp_path / "wells.csv", "v", id="key", where="rowid > 3", **GIVEN)
    assert any(f"{form.format(5)} at row 6" in line for line in model.decisions)
    for each in (model, geokrige.load(model.save(tmp_path / "model.json"))):
        validation = each.validate()
        assert validation.suspects[0] == 21
        assert f"{form.format(20)} at row 21" in validation.summary()
        assert validation.residuals.loc[21, "id"] == validation.to_dict()["suspect_ids"][0] == form.format(20)
        assert pd.isna(each.samples.loc[7, "id"])
        assert each.samples.loc[39, "id"] == form.format(38)
        dropped = each.design(drop=2, cell_size=100)
        assert dropped["id"].tolist() == each.samples.loc[dropped.index, "id"].tolist()
    assert json.loads((tmp_path / "model.json").read_text())["id"] == "key"


def test_ids_change_no_number():
    table = wells(name=[f"W{39 - i}" for i in range(40)])
    named, plain = (geokrige.fit(table, "v", crs="local", id=column) for column in (None, "none"))
    assert "Took 'name' as the samples' names; `id` changes that." in named.decisions
    pd.testing.assert_frame_equal(named.samples.drop(columns="id"), plain.samples)


@pytest.mark.parametrize(("column", "cell"), [("x", "east"), ("v", "dry"), ("v", -9999)])
def test_errors_of_reading_name_the_sample(column, cell):
    table = wells(well=[f"W{i}" for i in range(40)]).astype({column: object})
    table.loc[12, column] = cell
    with pytest.raises(InputError, match="W12 at row 12"):
        geokrige.fit(table, "v", id="well", **GIVEN)


def test_a_wrong_column_is_refused():
    with pytest.raises(InputError, match="`id`: there is no column 'wel'"):
        geokrige.fit(wells(well=range(40)), "v", id="wel", **GIVEN)
