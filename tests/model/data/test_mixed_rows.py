"""Rows of several analytes, years or units get a warning that names the column. True repeats get none."""

import numpy as np
import pandas as pd
import pytest

from geokrige import fit
from geokrige.errors import GeokrigeWarning
from geokrige.model.data.preparation import read_data
from geokrige.options import ModelOptions, ReadOptions
from geokrige.runtime.notes import silenced


def stations(rows_each=1, **columns):
    """Return 30 stations' rows, through which each column's cells are repeated."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.repeat(rng.uniform(0, 1000, (30, 2)), rows_each, axis=0), columns=["x", "y"])
    table["z"] = rng.normal(10, 1, len(table))
    return table.assign(**{name: np.resize(np.array(cells), len(table)) for name, cells in columns.items()})


def warnings_about(table, time=None, **reading):
    with silenced():
        return read_data(table, ReadOptions(value="z", crs="local", **reading), ModelOptions(time=time)).notes.warnings


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("pollutant", ["NO2", "O3", "CO"]),
        ("Stoff", ["Blei", "Zink", "Arsen"]),
        ("parm_cd", [1030, 1049, 1090]),
        ("code", [1030, 1049, 1090]),
        ("layer", [1, 2, 3]),
        ("year", [2019, 2020, 2021]),
        ("SampleYear", [2019, 2020, 2021]),
        ("campaign", [2019.0, 2020.0, 2021.0, 2023.0]),
    ],
)
@pytest.mark.parametrize("duplicates", ["mean", "first"])
def test_the_column_that_sets_merged_rows_apart_is_named(name, cells, duplicates):
    [warning] = warnings_about(stations(3, **{name: cells}), duplicates=duplicates)
    assert repr(name) in warning


def test_analytes_are_named_under_a_time_and_when_few_rows_have_a_second():
    table = stations(4, date=["2023-01-01"] * 2 + ["2023-02-01"] * 2, analyte=["Pb", "Zn"])
    assert any("'analyte' (Pb, Zn)" in warning for warning in warnings_about(table, time="date"))
    assert not warnings_about(table, time="date", where="analyte = 'Pb'")
    table = stations(analyte=["Pb"])
    [warning] = warnings_about(pd.concat([table, table[:2].assign(analyte="Zn")], ignore_index=True))
    assert "'analyte' (Pb, Zn)" in warning


def test_true_repeats_draw_no_warning():
    rng = np.random.default_rng(1)
    others = {"ph": rng.normal(7, 1, 60), "count": rng.poisson(3, 60), "lead": rng.choice(["<1", "2", "3", "5"], 60)}
    table = stations(2, sample=[f"S{i}" for i in range(60)], replicate=["a", "b"], n=[1, 2], analyte=["Pb"], **others)
    assert not warnings_about(table)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("units", ["mg/l", "mg/l", "µg/L"]),
        ("z_unit", ["ft", "m"]),
        ("ResultMeasure/MeasureUnitCode", ["mg/l as N", "mg/l as NO3"]),
        ("UOM", ["ppm", "%", ""]),
        ("Units", ["Milligrams per liter", "Micrograms per liter"]),
        ("Einheit", ["C", "F"]),
    ],
)
def test_a_column_of_several_units_is_named(name, cells):
    table = stations(remark=[""], **{name: cells})
    [warning] = warnings_about(table)
    assert f"{name!r} gives several units" in warning
    assert not warnings_about(table, where=f"\"{name}\" = '{cells[0]}'")


@pytest.mark.parametrize(
    "columns",
    [
        {"units": ["ug/l", "µg/L", "UG / L", ""]},
        {"unit": ["sand", "clay", "till"]},
        {"unit": ["A", "C", "F"]},
        {"depth_unit": ["ft", "m"], "depth": [3.0]},
        {"z_unit": ["mg/l"], "lead": [1.0], "unit": ["mg/l", "ug/l"]},
    ],
)
def test_spellings_of_one_unit_and_other_columns_units_draw_no_warning(columns):
    assert not warnings_about(stations(**columns))


def test_the_unit_of_a_row_without_a_value_does_not_count():
    table = stations(units=["mg/l", "ug/l"])
    assert not warnings_about(table.assign(z=table["z"].where(table["units"] == "mg/l")))


def test_a_secondarys_units_are_checked_too():
    table = stations(lead=np.arange(30.0), lead_unit=["mg/l", "ug/l"])
    with pytest.warns(GeokrigeWarning, match="'lead_unit' gives several units"):
        fit(table, value="z", crs="local", secondary="lead", variogram="exponential")


def test_a_holdouts_units_are_checked_too():
    table = stations(units=["mg/l"] * 25 + ["ug/l"] * 5)
    model = fit(table[:20], value="z", crs="local", variogram="nugget(1)")
    with pytest.warns(GeokrigeWarning, match="'units' gives several units"):
        model.validate(holdout=table[20:])
