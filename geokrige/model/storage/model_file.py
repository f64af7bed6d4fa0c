"""``model.json``. Every later release must read every format version, so change this file with care."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from geokrige.errors import InputError
from geokrige.gis.addresses import is_address
from geokrige.gis.covariates import Covariates
from geokrige.gis.covariates.changes import warn_of_changes
from geokrige.gis.crs.systems import crs_name, parse_crs
from geokrige.gis.crs.working import stored_working_crs
from geokrige.gis.sources import is_path, read_bytes
from geokrige.gis.tables.ids import column_of
from geokrige.kriging import Kriging
from geokrige.model.data.channel import Channel
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.space import in_space, polynomial_in, stored_space
from geokrige.model.data.variables import on_own_scale, with_secondaries
from geokrige.model.describe.summary import as_dict, finite
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.fit.known import knowing
from geokrige.model.storage import known as stored_known
from geokrige.model.storage import learned as stored_learned
from geokrige.model.storage import uncertainty as stored_uncertainty
from geokrige.model.storage import variables
from geokrige.model.storage.migration import upgraded
from geokrige.model.storage.terms import read_again
from geokrige.options import ModelOptions, ReadOptions, UncertaintyOptions
from geokrige.redaction import unsigned
from geokrige.regression.fit import regression_of
from geokrige.regression.iterated import Round
from geokrige.regression.selection.selector import Candidate
from geokrige.regression.transforms.choosing import TRANSFORMS, check_domain
from geokrige.regression.trend.polynomial import DEGREES
from geokrige.runtime.notes import Notes
from geokrige.runtime.staging import staged_file
from geokrige.variogram import Variogram
from geokrige.variogram.model import as_given
from geokrige.variogram.notation import parse_spec
from geokrige.version import __version__

FORMAT_VERSION = 3


def is_model_file(source: Any) -> bool:
    """Tell a saved model from a layer, which may be JSON too."""
    if not is_path(source) or is_address(source) or not Path(source).is_file():
        return False
    head = read_bytes(Path(source), 4096)
    if re.match(rb'(\xef\xbb\xbf)?\s*\{\s*"format_version"\s*:\s*\d+\s*(,\s*"geokrige|\}|,?\s*$)', head):
        return True
    # An editor may have sorted the keys, which puts this one after the list of covariates.
    return Path(source).suffix.lower() == ".json" and b'"geokrige_version"' in read_bytes(Path(source), 1_000_000)


def save(model: FittedModel, path: Path, *, overwrite: bool = True) -> None:
    """Write the file whole or not at all. It may replace the one that the model was loaded from, but no other input."""
    inputs = [file for file in model.data.inputs if not is_model_file(file)]
    with staged_file(path, overwrite=overwrite, inputs=inputs) as temporary:
        write(model, temporary, path.absolute().parent)


def write(model: FittedModel, path: Path, folder: Path, map_notes: Notes | None = None) -> None:
    """Write the samples and their fit; ``folder`` is where the file will finally lie."""
    data = model.data
    head = {
        "format_version": FORMAT_VERSION,
        "geokrige_version": __version__,
        "source": data.source,
        "source_crs": crs_name(data.source_crs),
        "source_middle": data.source_middle,
        "reading": finite(data.reading.changed()),
        "id": column_of(data.labels),
        "error_column": data.error_column,
        "space": stored_space(data.crs, data.north, data.mirrored, data.channel),
        "axis": None,
        "secondaries": [variables.about(one) for one in data.secondaries],
        **({"variogram_alone": str(alone)} if (alone := model.regression.alone) else {}),
        **as_dict(model),
        "codes": model.notes.codes,
        "assessment": stored_uncertainty.head(model),
        "outliers": list(model.regression.outliers),
        # What a map decided is a record only: the next map of this model makes its own decisions.
        "map": map_notes and vars(map_notes),
        **({"raster_limits": limits} if (limits := stored_uncertainty.raster_limits(model).to_json(folder)) else {}),
        "covariates": data.covariates.to_json(folder),
    }
    fitted, tables = iter(model.regression.observations.each), dict[str, Any]()
    for number, one in enumerate([data, *data.secondaries]):
        tables |= variables.tables(one, next(fitted) if one.unrelated is None else None, number)
    tables |= stored_known.tables(data)
    tables |= stored_learned.tables(model.regression.samples.learned)
    _dump(head, tables | variables.screened_tables(model.screened) | stored_uncertainty.tables(model), path)


def _dump(head: dict[str, Any], tables: dict[str, dict[str, Any]], path: Path) -> None:
    """Indent the head for people. The tables follow a column to a line, one in memory at a time."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(json.dumps(unsigned(head), indent=2, allow_nan=False).removesuffix("\n}"))
        for title, table in tables.items():
            file.write(f',\n  "{title}": {{')
            for i, (name, column) in enumerate(table.items()):
                items = finite(column.tolist()) if column.dtype.kind == "O" else column.tolist()
                text = json.dumps(items, allow_nan=False, separators=(",", ":"))
                file.write(f"{',' * bool(i)}\n    {json.dumps(name)}: {text}")
            file.write("\n  }")
        file.write("\n}\n")


def read(path: Path, covariates: Mapping[str, Any], replaced: Collection[str] = ()) -> FittedModel:
    """Read a saved model. ``covariates`` define again those that are lost, and ``replaced`` limits stay shut."""
    damaged = f"{path} is not a geokrige model, or is damaged"
    fix = "Fit the model again from the samples."
    try:
        stored = json.loads(read_bytes(path))
        version = stored["format_version"]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{damaged}: it is not whole JSON with a format_version. {fix}") from None
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from a newer geokrige; this one ({__version__}) reads up to "
            f"{FORMAT_VERSION}. Upgrade geokrige."
        )
    try:
        stored = upgraded(stored)
        if stored["space"]["kind"] not in ("plane", "sphere", "channel"):
            raise _SoundFileError(
                InputError(f"{path} holds a kind of model that needs a newer geokrige. Upgrade geokrige.")
            )
        crs = _working_crs(stored)
        bind = partial(Covariates.from_json, stored["covariates"], path.absolute().parent, crs)
        with _sound_file():
            bound = bind(covariates)
            limits = stored_uncertainty.read_raster_limits(stored, path.absolute().parent, crs, replaced)
            bound = replace(bound, surfaces=limits)
        data = _data(stored, bound, path)
        with _sound_file():
            data = read_again(data, stored["read_again"], bind) if "read_again" in stored else data
        model = _model(stored, data)
    except _SoundFileError as error:
        raise error.args[0] from None
    except KeyError as error:
        raise InputError(f"{damaged}: it lacks {error}. {fix}") from None
    except (ValueError, TypeError, AttributeError, IndexError, ArithmeticError) as error:
        raise InputError(f"{damaged}: {str(error).rstrip('.')}. {fix}") from None
    columns = {**data.columns, **(data.axis.in_expressions(data.axis.levels) if data.axis else {})}
    dates = data.axis.dates(data.axis.levels) if data.axis else None
    warn_of_changes(bound, data.xy, data.terms, columns, covariates, model.notes, dates)
    return model


class _SoundFileError(Exception):
    """Carries an error that is no damage to the file, such as a covariate that must be given again."""


@contextmanager
def _sound_file() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise _SoundFileError(error) from None


def _working_crs(stored: dict[str, Any]) -> Any:
    return stored_working_crs(parse_crs(stored["crs"], "Its crs"), parse_crs(stored["source_crs"], "Its source_crs"))


def _data(stored: dict[str, Any], covariates: Covariates, path: Path) -> ModelData:
    arrays, polynomial = variables.arrays(stored, 0, covariates), stored["polynomial"]
    if len(arrays["xy"]) != stored["n"] or polynomial["degree"] not in DEGREES.values():
        raise ValueError("its samples or its trend do not add up")
    crs = _working_crs(stored)
    channel = Channel.from_stored(stored["space"]) if stored["space"]["kind"] == "channel" else None
    if stored_space(crs, 0, channel=channel)["kind"] != stored["space"]["kind"]:
        raise ValueError("its space and its crs disagree")
    if not polynomial["unit"] > 0 or len(polynomial["origin"]) != in_space(np.zeros((1, 2)), crs).dimensions:
        raise ValueError("its trend has no unit or origin")
    data = ModelData(
        **arrays,
        name=str(stored["value"]),
        category=str(stored["class"]) if "class" in stored else None,
        crs=crs,
        source_crs=parse_crs(stored["source_crs"], "Its source_crs"),
        source_middle=float(stored["source_middle"]),
        polynomial=polynomial_in(crs)(
            int(polynomial["degree"]), tuple(map(float, polynomial["origin"])), polynomial["unit"]
        ),
        reading=ReadOptions(**stored["reading"]),
        north=float(stored["space"]["north"]),
        channel=channel,
        mirrored=bool(stored["space"].get("mirrored")),
        error_column=ModelOptions(error_column=stored["error_column"]).error_column,
        source=stored["source"] and str(stored["source"]),
        files=(path.absolute(),),
        known=stored_known.read(stored, covariates.terms),
    )
    return with_secondaries(data, [variables.secondary(data, stored, 1 + i) for i in range(len(stored["secondaries"]))])


def _model(stored: dict[str, Any], data: ModelData) -> FittedModel:
    settings = {
        k: tuple(map(float, v)) if isinstance(v, list) else v if isinstance(v, bool) else float(v)
        for k, v in stored["transform"].items()
        if k != "name"
    }
    transform = TRANSFORMS[stored["transform"]["name"]](**settings)
    check_domain(transform.name, data.readings.values)
    samples = data.observations(transform, None if stored["mean"] is None else float(stored["mean"]))
    samples = samples.learning(stored_learned.read(stored, data))
    samples, numbered = variables.as_fitted(samples, stored, 0), enumerate(data.secondaries, 1)
    others = [variables.as_fitted(on_own_scale(one), stored, i) for i, one in numbered if one.unrelated is None]
    spec = parse_spec(stored["variogram"]["notation"], data.along)
    whole = samples.with_secondaries(others)
    if spec.free_count or spec.variables != whole.variables:
        raise ValueError("its variogram and its secondaries do not add up")
    variogram = as_given(spec)
    # Someone who edits the readable numbers must not get a map from the old ones.
    if not _alike(finite(variogram.to_dict()), {k: v for k, v in stored["variogram"].items() if k != "notation"}):
        raise ValueError("the variogram's numbers and its notation disagree (to change it, give `variogram`)")
    ranking = ((Variogram.parse(c["variogram"]), int(c["parameters"]), float(c["excess"])) for c in stored["ranking"])
    history = ((Variogram.parse(r["variogram"]), tuple(r["coefficients"]), r["change"]) for r in stored["history"])
    regression = regression_of(
        whole,
        variogram,
        ModelOptions(method=stored["method"]).method,
        converged=bool(stored["converged"]),
        fitted_count=int(stored["fitted_parameters"]),
        ranking=tuple(Candidate(*row) for row in ranking),
        history=tuple(Round(*row) for row in history),
        outliers=tuple(map(int, stored["outliers"])),
        alone=Variogram.parse(stored["variogram_alone"]) if whole.variables > 1 else None,
    )
    return FittedModel(
        data,
        stored_uncertainty.read(stored, transform, samples.locations),
        Kriging(knowing(regression, data, transform), filter_nugget=bool(stored["filter_nugget"]), **stored["search"]),
        Notes(list(map(str, stored["decisions"])), list(map(str, stored["warnings"])), dict(stored["codes"])),
        tuple((float(point["size"]), float(point["rmse"])) for point in stored["window_curve"]),
        UncertaintyOptions(**stored["assessment"]["stated"]),
        screened=variables.screened(data, stored),
    )


def _alike(a: Any, b: Any) -> bool:
    if isinstance(a, dict):
        return all(_alike(value, b[key]) for key, value in a.items() if key in b or key != "times")
    if isinstance(a, list):
        return len(a) == len(b) and all(map(_alike, a, b))
    return bool(np.isclose(a, b, rtol=1e-6, atol=0) if isinstance(a, float) else a == b)
