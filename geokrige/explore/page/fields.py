"""The fields that set options: the file, its columns, the mask, the covariates and the kind of model."""

import re
from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

from bokeh.models import Checkbox, Select, TextInput

from geokrige.explore.choices import Choices
from geokrige.explore.folder import LAYERS, RASTERS, TABLES, Folder, has_suffix
from geokrige.explore.page.parts import beside, button, stack, styled, text
from geokrige.explore.wording import LABELS
from geokrige.options import FIT_GROUPS, MAP_GROUPS
from geokrige.variogram.families import FAMILIES

_DECLARED = {option.name: option for group in (*FIT_GROUPS, *MAP_GROUPS) for option in group.options()}
_MAIN, _MODEL = ("layer", "value", "crs", "mask", "time", "depth"), ("transform", "trend", "variogram")
#: The fields that take a column, and what they say without one.
_COLUMNS = {"value": "choose…", "time": "none", "depth": "none", "error_column": "none"}
_COLUMNS |= dict.fromkeys(("id", "x", "y", "qualifier_column"), "automatic")
_EXAMPLES = {
    "crs": "as in EPSG:4326, or local",
    "work_crs": "automatic",
    "units": "as in mg/kg",
    "cell_size": "as in 50 or 1km",
    "where": "as in depth < 50",
    "nodata": "as in -9999",
    "date_format": "day-first or month-first",
    "encoding": "as in cp1252",
    "times": "as in 2020-03-01,2021-03-01",
    "depths": "as in 0.1,0.3,0.6",
}
_SAID = {"error": "stop and tell me", "constant": "none", "model": "model", "half": "half the limit"}
_FAMILIES = [name for name, family in FAMILIES.items() if family.bounded and family.dimensions > 1]


class Fields:
    """The widgets, which only show the choices and report changes."""

    def __init__(
        self, folder: Folder, start: Choices, open_file: Callable[[str], None], set_options: Callable[..., None]
    ) -> None:
        self._files, self._set = folder.files(), set_options
        self._given = [start.source] if start.source else []
        self._showing = False
        self._covariates: dict[str, Any] = {}
        self._offered: dict[str, tuple[str, str | None]] = {}
        self._file = self._watched(styled(Select, "file", title="File"), open_file)
        self._fields = {
            name: self._field(name) for name in LABELS if name in _DECLARED.keys() - {"covariates", "overwrite"}
        }
        self._add = self._watched(styled(Select, "covariates", title=LABELS["covariates"]), self._add_offered)
        self._added = stack(spacing=2)
        formula = styled(TextInput, "formula", title="A covariate by formula", placeholder="name=log(column)")
        self._formula = self._watched(formula, self._add_formula)
        main = [self._fields[name] for name in _MAIN]
        self._of_a_file = stack(*main[:4], self._add, self._added, *main[4:])
        self.data = stack(self._file, self._of_a_file, name="data")
        others = [field for name, field in self._fields.items() if name not in _MAIN + _MODEL]
        self.more = stack(self._formula, *others, name="more")
        self.model = beside(*(self._fields[name] for name in _MODEL))

    def show(self, choices: Choices, contents: dict[str, Any]) -> None:
        """Show the choices, and offer what the file and the folder hold."""
        self._showing = True
        try:
            self._show(choices, contents)
        finally:
            self._showing = False

    def _show(self, choices: Choices, contents: dict[str, Any]) -> None:
        given = choices.options.given_in(*FIT_GROUPS, *MAP_GROUPS)
        columns = [each for each in contents.get("columns", []) if each["name"] not in contents.get("coordinates", [])]
        numbers = [each["name"] for each in columns if "min" in each]
        names = [each["name"] for each in contents.get("columns", [])]
        layers = [file for file in self._files if has_suffix(file, LAYERS) and file != choices.source]
        sources = [file for file in self._files if has_suffix(file, (*LAYERS, *TABLES))]
        _offer(self._file, choices.source, "choose…", [*self._given, *sources])
        self._of_a_file.visible = choices.source is not None
        for name, field in self._fields.items():
            value = given.get(name)
            if name == "value":
                heights = ["z"] * (" Z" in (contents.get("geometry_type") or ""))
                _offer(field, value, _COLUMNS[name], [*numbers, *heights, *(each["name"] for each in columns)])
            elif name == "depth" and {"top", "bottom"} <= set(names):
                _offer(field, value, _COLUMNS[name], ["top,bottom", *names])
            elif name in _COLUMNS:
                _offer(field, value, _COLUMNS[name], names)
            elif name == "layer":
                _offer(field, value, "automatic", contents.get("names", []))
                field.visible = len(contents.get("names", [])) > 1
            elif name == "mask":
                _offer(field, value, "no outline", ["hull", *layers], {"hull": "the samples' outline"})
            elif name == "variogram":
                _offer(field, None if value == "auto" else value, "automatic", _FAMILIES)
            elif isinstance(field, Select):
                default, kind = _DECLARED[name].default, _DECLARED[name].kind
                others = [each for each in kind.choices if each != default]
                _offer(
                    field,
                    None if value == default else value,
                    _SAID.get(default, default or "automatic"),
                    others,
                    _SAID,
                )
            elif isinstance(field, Checkbox):
                field.active = bool(value)
            else:
                field.value = ",".join(map(_typed, value)) if isinstance(value, tuple) else _typed(value)
        self._fields["crs"].placeholder = ("crs" not in given and contents.get("crs_label")) or _EXAMPLES["crs"]
        self._show_covariates(given.get("covariates") or {}, [n for n in numbers if n != given.get("value")], layers)

    def _show_covariates(self, covariates: dict[str, Any], columns: list[str], layers: list[str]) -> None:
        self._offered = {file: (_name_of(file), file) for file in self._files if has_suffix(file, RASTERS)}
        for file in layers:
            self._offered[f"distance to {file}"] = (_name_of(file), "distance('" + file.replace("'", "''") + "')")
        self._offered |= {f"column {name}": (name, None) for name in columns if "=" not in name}
        _offer(
            self._add, None, "add…", [label for label, pair in self._offered.items() if pair not in covariates.items()]
        )
        self._formula.value = ""
        if covariates != self._covariates:
            self._covariates = dict(covariates)
            self._added.children = [
                beside(
                    text(html=escape(f"{name} = {how}" if how else name)), button("Remove", partial(self._remove, name))
                )
                for name, how in covariates.items()
            ]

    def _field(self, name: str) -> Any:
        kind = _DECLARED[name].kind
        if not kind.words:
            field = styled(Checkbox, name, label=LABELS[name])
        elif kind.choices or name in (*_COLUMNS, "layer", "mask", "variogram"):
            field = styled(Select, name, title=LABELS[name])
        else:
            field = styled(TextInput, name, title=LABELS[name], placeholder=_EXAMPLES[name])
        return self._watched(field, lambda value: self._set(**{name: value or None}))

    def _watched(self, field: Any, changed: Callable[[Any], None]) -> Any:
        def heard(_attribute: str, _old: Any, new: Any) -> None:
            if not self._showing:
                changed(new.strip() if isinstance(field, TextInput) else new)

        field.on_change("active" if isinstance(field, Checkbox) else "value", heard)
        return field

    def _add_offered(self, label: str) -> None:
        if label in self._offered:
            name, definition = self._offered[label]
            while definition and name in (*self._covariates, "x", "y", "intercept"):
                name += "_"
            self._set(covariates=self._covariates | {name: definition})

    def _add_formula(self, typed: str) -> None:
        if typed:
            self._set(covariates=self._covariates | _DECLARED["covariates"].kind.parse(typed))

    def _remove(self, name: str) -> None:
        self._set(covariates={key: how for key, how in self._covariates.items() if key != name} or None)


def _offer(field: Any, value: Any, nothing: str, values: list[str], said: dict[str, str] | None = None) -> None:
    """Fill a list, whose first entry is for no value. One from the command line is added."""
    every = dict.fromkeys([*values, *[str(value)] * (value is not None)])
    field.update(
        options=[("", nothing), *((each, (said or {}).get(each, each)) for each in every)], value=_typed(value)
    )


def _typed(value: Any) -> str:
    return "" if value is None else repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _name_of(file: str) -> str:
    return re.sub(r"\W+|^(?=\d)", "_", Path(file).stem)
