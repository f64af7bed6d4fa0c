"""A variable in ``model.json``: a table of its samples and one of its readings, alike for the value and secondaries."""

from dataclasses import replace
from typing import Any

import numpy as np

from geokrige.gis.covariates import Covariates
from geokrige.gis.tables.ids import column_of, id_field, labelled, row_labels
from geokrige.model.data.axis import Axis
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.screened import Screened
from geokrige.model.storage.terms import left_out, with_nulls
from geokrige.regression.observations import Observations
from geokrige.regression.readings import Readings
from geokrige.regression.transforms.choosing import check_domain
from geokrige.runtime.arrays import as_coordinates, as_values


def tables(data: ModelData, fitted: Observations | None, number: int | str) -> dict[str, dict[str, Any]]:
    """Return the tables of the variable of this number, 0 for the value, with what any fit added to its samples."""
    samples = label_columns(data.labels) | {"x": data.xy[:, 0], "y": data.xy[:, 1]}
    samples |= data.axis.stored_columns() if data.axis else {}
    if fitted is not None:
        samples |= {"error_variance": fitted.error_variance} if fitted.error_variance.any() else {}
        samples |= {} if fitted.intervals is None else {"stand_in": fitted.values, "vagueness": fitted.site_variance}
    terms, sums = zip(data.covariates.terms, data.terms.T, strict=True), left_out(data) if number == 0 else {}
    samples |= {f"term:{name}": with_nulls(term) for name, term in terms if f"sums:{name}" not in sums}
    samples |= {f"column:{name}": column for name, column in data.columns.items()}
    readings = data.readings
    measured: dict[str, Any] = {"value": readings.values}
    measured |= {} if np.array_equal(readings.sample, np.arange(data.n)) else {"sample": readings.sample}
    measured |= {"error": readings.errors} if readings.errors.any() else {}
    measured |= {"censoring": readings.censoring} if readings.censoring.any() else {}
    found = {_titled("samples", number): samples, _titled("readings", number): measured}
    return found | ({"read_again": sums} if sums else {})


def arrays(stored: dict[str, Any], number: int | str, covariates: Covariates) -> dict[str, Any]:
    """Return the attributes of `ModelData` that a variable's tables hold."""
    samples = stored[_titled("samples", number)]
    n, head = len(samples["row"]), stored["secondaries"][number - 1] if isinstance(number, int) and number else stored
    if number == 0:  # until they are read
        sums = stored.get("read_again", ())
        samples = samples | {f"term:{name}": np.zeros(n) for name in covariates.terms if f"sums:{name}" in sums}
    if any(len(column) != n for column in samples.values()):
        raise ValueError("its samples do not add up")

    def columns(*names: str) -> Any:
        return np.array([samples[name] for name in names], dtype=float).reshape(len(names), n).T.copy()

    terms = columns(*(f"term:{name}" for name in covariates.terms))
    learned = terms[:, len(covariates.plain.terms) :]
    learned[np.isnan(learned)] = np.inf
    return {
        "xy": as_coordinates(columns("x", "y")) if n else columns("x", "y"),
        "readings": _readings(stored[_titled("readings", number)], n),
        "labels": stored_labels(samples, head.get("id")),
        "covariates": covariates,
        "terms": terms,
        "columns": {key.removeprefix("column:"): columns(key)[:, 0] for key in samples if key.startswith("column:")},
        "axis": Axis.from_stored(stored["axis"], samples) if stored["axis"] else None,
    }


def label_columns(labels: Any) -> dict[str, Any]:
    """Return a table's column of rows, and that of any ids."""
    rows = row_labels(labels)
    return {"row": rows if rows.dtype.kind in "iu" else rows.astype(object), **id_field(labels)}


def stored_labels(table: dict[str, Any], column: str | None) -> Any:
    """Read `label_columns` back. ``column`` is the source's name for the ids."""
    whole = all(type(label) is int for label in table["row"])
    rows = np.array(table["row"], int) if whole else np.array(list(map(str, table["row"])), object)
    return labelled(rows, table["id"], str(column or "id")) if "id" in table else rows


def as_fitted(samples: Observations, stored: dict[str, Any], number: int) -> Observations:
    """Return a variable's samples with the errors and the stand-ins that the fit gave them."""
    table, n = stored[_titled("samples", number)], len(samples)
    if "error_variance" in table:
        samples = replace(samples, error_variance=as_values(table["error_variance"], n, "errors"))
    if samples.intervals is None:
        return samples
    return samples.standing_in(*(as_values(table[key], n, key) for key in ("stand_in", "vagueness")))


def about(secondary: ModelData) -> dict[str, Any]:
    """Return what the head says of a secondary."""
    own = {name: getattr(secondary, name) for name in ("transform", "source", "unrelated")}
    own["id"] = column_of(secondary.labels)
    return {"column": secondary.name, **own, "covariates": [each.name for each in secondary.covariates.members]}


def secondary(data: ModelData, stored: dict[str, Any], number: int) -> ModelData:
    """Read a secondary of these data back."""
    head = stored["secondaries"][number - 1]
    if head["transform"] not in ("none", "log", "sqrt"):
        raise ValueError("a secondary has an unknown transform")
    one = replace(
        data,
        **arrays(stored, number, data.covariates.only(head["covariates"])),
        name=str(head["column"]),
        transform=head["transform"],
        source=head["source"] and str(head["source"]),
        unrelated=None if head["unrelated"] is None else float(head["unrelated"]),
    )
    check_domain(one.transform, one.readings.values)
    return one


def screened_tables(screened: Screened | None) -> dict[str, dict[str, Any]]:
    """Return the tables of the samples that a screening dropped."""
    if screened is None:
        return {}
    expected = {"expected": screened.expected.astype(object), "std_error": screened.std_error.astype(object)}
    return tables(screened.data, None, "screened") | {"screened": expected | {"whole_station": screened.whole}}


def screened(data: ModelData, stored: dict[str, Any]) -> Screened | None:
    """Read `screened_tables` back."""
    if (table := stored.get("screened")) is None:
        return None
    dropped = replace(data, **arrays(stored, "screened", data.covariates), secondaries=())
    expected, std_error, whole = np.array([table[key] for key in ("expected", "std_error", "whole_station")], float)
    if len(whole) != dropped.n:
        raise ValueError("its screened samples do not add up")
    return Screened(dropped, expected, std_error, whole > 0)


def _titled(table: str, number: int | str) -> str:
    return f"{table}_{number}" if number else table


def _readings(table: dict[str, Any], n: int) -> Readings:
    values = np.array(table["value"], dtype=float)
    sample = np.array(table.get("sample", range(n)), dtype=np.intp)
    errors, censoring = (np.array(table.get(key, np.zeros(len(values))), dtype=float) for key in ("error", "censoring"))
    if {each.shape for each in (sample, errors, censoring)} != {values.shape} or not np.array_equal(
        np.unique(sample), np.arange(n)
    ):
        raise ValueError("its readings and its samples do not add up")
    if not (errors >= 0).all() or not np.isin(censoring, (-1, 0, 1)).all():
        raise ValueError("its readings have impossible errors or limits")
    return Readings(sample, values, errors, censoring.astype(np.int8))
