"""Reading a file and fitting its model for a preview, which is of fewer rows if they are many."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from geokrige.errors import InputError, listed
from geokrige.explore.choices import Choices
from geokrige.explore.preview import Preview
from geokrige.gis.describe import describe
from geokrige.gis.tables.columns import folded
from geokrige.model.fitting import fit
from geokrige.model.model import Model
from geokrige.model.storage.model_file import is_model_file
from geokrige.options import FIT_GROUPS, ReadOptions, RemoteOptions

T = TypeVar("T")

#: Past the first number of rows, the preview is of about the second. Each of many times or depths needs its share.
IN_SPACE, WITH_LEVELS = (2000, 1500), (30_000, 20_000)
_REMEMBERED = 16
_PRIME = 2**31 - 1
#: Every k-th row would be a lattice, or one station of many. A square modulo a prime has no such pattern.
_SPREAD = f"(rowid % {_PRIME} * 1103515245 % {_PRIME})"
SHUFFLED = f"{_SPREAD} * {_SPREAD} % {_PRIME}"


class Previewer:
    """Makes previews, and remembers its last work, so that going back is quick."""

    def __init__(self) -> None:
        self._made: dict[Any, Any] = {}
        self._last: Preview | None = None

    def contents(self, choices: Choices) -> dict[str, Any]:
        """Return what ``geokrige info`` says of the chosen layer, and under "names" all the file's layers."""
        assert choices.source is not None
        source, reading = choices.source, choices.options.reading
        if is_model_file(source):
            raise InputError("That is a saved model, whose fit cannot be changed. Open its samples.")
        reading = replace(reading, value=reading.value if reading.wide else None)
        names = self.remembered((source, stamp := choices.stamp()), lambda: _layer_names(source))
        found = self.remembered((source, stamp, repr(reading)), lambda: describe(source, reading))
        if found["kind"] == "raster":
            raise InputError("That file is a raster. Open the samples, and add it as a covariate.")
        with_points = [each for each in found["layers"] if "Point" in (each.get("geometry_type") or "")]
        return {"columns": [], "rows": 0, **(with_points or found["layers"])[0], "names": names}

    def preview(self, choices: Choices) -> Preview:
        """Fit the model."""
        stamp = choices.stamp()
        if self._last is not None and (self._last.choices, self._last.stamp) == (choices, stamp):
            return self._last
        if unsure := [gone.name for gone in choices.left_out if gone.rows and gone.stamp != stamp]:
            raise InputError(
                f"The file has changed since you left out {listed(unsure)}, so other samples may now be in those rows. "
                "Take them back, and pick them again."
            )
        rows, model = _with_a_value(self.contents(choices), choices.options.reading.value), choices.options.model
        most, kept = WITH_LEVELS if model.time or model.depth else IN_SPACE
        options = choices.as_options(*[f"{SHUFFLED} < {math.ceil(_PRIME * kept / rows)}"] if rows > most else [])

        def fitted() -> Model:
            return fit(choices.source, **options.given_in(*FIT_GROUPS, RemoteOptions))

        key = choices.source, stamp, repr(options.among(*FIT_GROUPS))
        made = self.remembered(key, fitted, keep=not choices.moved)
        preview = Preview(choices, made, rows if rows > most else None, stamp)
        for gone in choices.left_out:
            if preview.samples.hit_by(gone).any():  # as where the file has a column of its own called rowid
                raise InputError(f"{gone.name} cannot be left out with a click. Take it back, and use `where`.")
        self._last = preview
        return preview

    def remembered(self, key: Any, make: Callable[[], T], *, keep: bool = True) -> T:
        """Return what was made for a key, or make it."""
        found: T = self._made.pop(key) if key in self._made else make()
        if keep:
            self._made = dict([*self._made.items(), (key, found)][-_REMEMBERED:])
        return found


def _with_a_value(contents: dict[str, Any], value: str | None) -> int:
    missing = (each["missing"] for each in contents["columns"] if folded(each["name"]) == folded(value))
    return int(contents["rows"] - next(missing, 0))


def _layer_names(source: str) -> list[str]:
    try:
        return [layer["name"] for layer in describe(source, ReadOptions()).get("layers", [])]
    except InputError:  # such as a table that needs other options, with which it is read next
        return []
