"""The fields that set options: the file, its columns, the mask, the covariates and the kind of model."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

from bokeh.models import Checkbox, Select, TextInput

from geokrige.errors import InputError
from geokrige.explore.choices import Choices
from geokrige.explore.folder import LAYERS, RASTERS, TABLES, Folder, has_suffix
from geokrige.explore.page.parts import beside, button, stack, styled, text
from geokrige.explore.wording import DATA_FIELDS, DECLARED, LABELS, MODEL_FIELDS, MORE_FIELDS
from geokrige.gis.tables.columns import folded
from geokrige.options import FIT_GROUPS, MAP_GROUPS
from geokrige.options.declaration import Option
from geokrige.variogram.families import FAMILIES

#: The fields that list a file's columns or the folder's files, and what they say with none of those.
_NOTHING = {"value": "choose…", "mask": "no outline"} | dict.fromkeys(
    ("time", "depth", "error_column", "sites"), "none"
)
_NOTHING |= dict.fromkeys(("layer", "id", "x", "y", "qualifier_column", "variogram"), "automatic")
_EXAMPLES = {
    "crs": "as in EPSG:4326, or local",
    "work_crs": "automatic",
    "units": "as in mg/kg",
    "cell_size": "as in 50 or 1km",
    "where": "as in depth < 50",
    "nodata": "as in -9999",
    "date_format": "day-first, month-first, excel",
    "encoding": "as in cp1252",
    "times": "2020-01-01..2020-12-01/1mo",
    "depths": "as in 0.1,0.3,0.6",
}
#: Columns that together hold a time or a depth.
_PARTS = {"time": ("year,month,day", "year,month", "date,time"), "depth": ("top,bottom",)}
_FAMILIES = [name for name, family in FAMILIES.items() if family.dimensions > 1]


class Fields:
    """The widgets, which only show the choices and report changes. ``refuse`` is told of what cannot be read."""

    def __init__(
        self,
        folder: Folder,
        start: Choices,
        open_file: Callable[[str], None],
        set_options: Callable[..., None],
        refuse: Callable[[InputError], None],
    ) -> None:
        self._files, self._set, self._refuse = folder.files(), set_options, refuse
        self._given = [start.source] if start.source else []
        self._showing = False
        self._covariates: dict[str, Any] = {}
        self._offered: dict[str, tuple[str, str | None]] = {}
        self._file = self._watched(styled(Select, "file", title="File"), open_file)
        self._add = self._watched(styled(Select, "covariates", title=LABELS["covariates"]), self._add_offered)
        self._added = stack(spacing=2)
        formula = styled(TextInput, "formula", title="A covariate by formula", placeholder="name=log(column)")
        self._formula = self._watched(formula, self._add_formula)
        names = (*DATA_FIELDS, *MODEL_FIELDS, *MORE_FIELDS)
        self._fields = {name: self._field(name) for name in names if name != "covariates"}
        every = self._fields | {"covariates": stack(self._add, self._added, spacing=2)}
        self._of_a_file = stack(*map(every.get, DATA_FIELDS))
        self.data = stack(self._file, self._of_a_file, name="data")
        self.more = stack(self._formula, *map(every.get, MORE_FIELDS), name="more")
        self.model = beside(*map(every.get, MODEL_FIELDS))

    def show(self, choices: Choices, contents: dict[str, Any]) -> None:
        """Show the choices, and offer what the file and the folder hold."""
        self._showing = True
        try:
            self._show(choices, contents)
        finally:
            self._showing = False

    def _show(self, choices: Choices, contents: dict[str, Any]) -> None:
        given = choices.options.given_in(*FIT_GROUPS, *MAP_GROUPS)
        names = [each["name"] for each in contents.get("columns", [])]
        others = [each for each in contents.get("columns", []) if each["name"] not in contents.get("coordinates", [])]
        numbers = [each["name"] for each in others if "min" in each]
        heights = ["z"] * (" Z" in (contents.get("geometry_type") or ""))
        sources = [file for file in self._files if has_suffix(file, (*LAYERS, *TABLES))]
        layers = [file for file in sources if has_suffix(file, LAYERS) and file != choices.source]
        lists = dict.fromkeys(_NOTHING, names) | {
            "value": [*numbers, *heights, *(each["name"] for each in others)],
            "layer": contents.get("names", []),
            "mask": ["hull", *layers],
            "sites": [file for file in sources if file != choices.source],
            "variogram": _FAMILIES,
        }
        for axis, parts in _PARTS.items():
            lists[axis] = [*(each for each in parts if set(each.split(",")) <= set(map(folded, names))), *names]
            self._fields[f"{axis}s"].visible = axis in given or f"{axis}s" in given
        self._fields["layer"].visible = len(lists["layer"]) > 1
        self._fields["crs"].placeholder = ("crs" not in given and contents.get("crs_label")) or _EXAMPLES["crs"]
        self._of_a_file.visible = choices.source is not None
        _offer(self._file, choices.source, "choose…", [*self._given, *sources])
        for name, field in self._fields.items():
            _fill(field, DECLARED[name], given.get(name), lists.get(name))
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
                    text(html=f'<p title="{escape(how or name)}">{escape(name)}</p>'),
                    button("Remove", partial(self._remove, name)),
                )
                for name, how in covariates.items()
            ]

    def _field(self, name: str) -> Any:
        kind = DECLARED[name].kind
        if not kind.words:
            field = styled(Checkbox, name, label=LABELS[name])
        elif kind.choices or name in _NOTHING:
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
        try:
            added = DECLARED["covariates"].kind.parse(typed) if typed else {}
        except InputError as error:
            self._refuse(error)
        else:
            self._set(covariates=self._covariates | added or None)

    def _remove(self, name: str) -> None:
        self._set(covariates={key: how for key, how in self._covariates.items() if key != name} or None)


def _fill(field: Any, option: Option, value: Any, listed: list[str] | None) -> None:
    """Show an option's value in its field, and what else it can take."""
    value = None if value == option.default else value
    if listed is not None:
        _offer(field, value, _NOTHING[option.name], listed, {"hull": "the samples' outline"})
    elif isinstance(field, Select):
        others = [each for each in option.kind.choices if each != option.default]
        said = {choice: f"{choice}: {gloss}" for choice, gloss in option.glosses.items()}
        _offer(field, value, option.glosses.get(option.default, option.default or "automatic"), others, said)
    elif isinstance(field, Checkbox):
        field.active = bool(value)
    else:
        field.value = ",".join(map(_typed, value)) if isinstance(value, tuple) else _typed(value)


def _offer(field: Any, value: Any, nothing: str, values: list[str], said: Mapping[str, str] | None = None) -> None:
    """Fill a list, whose first entry is for no value. One from the command line is added."""
    every = dict.fromkeys([*values, *[str(value)] * (value is not None)])
    field.update(
        options=[("", nothing), *((each, (said or {}).get(each, each)) for each in every)], value=_typed(value)
    )


def _typed(value: Any) -> str:
    return "" if value is None else repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _name_of(file: str) -> str:
    return re.sub(r"\W+|^(?=\d)", "_", Path(file).stem)
