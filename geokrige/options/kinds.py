"""The kinds of value that an option takes. Each reads typed text and Python values alike."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from numbers import Number, Real
from typing import Any

from geokrige.errors import InputError, choices_hint
from geokrige.options.units import split_unit, to_metres


@dataclass(frozen=True)
class Kind:
    """How an option's value is checked and shown."""

    metavar: str
    parse: Callable[[Any], Any]
    annotation: str  # what a Python caller may pass, as options/keywords.py spells it
    choices: tuple[str, ...] = ()
    repeats: bool = False
    words: int = 1  # that follow the flag on a command line; 0 for a switch
    is_path: bool = False
    limits: tuple[float, float] | None = None  # of a number
    among: tuple[str, ...] = ()  # the words of which several may be chosen


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{value!r} is not text.")
    return value


def _number(value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{value!r} is not a number.")
    return number


def _switch(value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{value!r} is neither true nor false.")
    return bool(value)


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def extremes(metavar: str) -> Kind:
    """Minima followed by as many maxima."""
    words = len(metavar.split())

    def parse(value: Any) -> tuple[float, ...]:
        edges = tuple(_number(edge) for edge in _items(value))
        if len(edges) != words or any(edges[i] >= edges[i + words // 2] for i in range(words // 2)):
            across = len(edges) == words == 4 and -180 <= edges[2] < 0 < edges[0] <= 180 and edges[1] < edges[3]
            hint = f" For degrees across the antimeridian, write {edges[2] + 360:g} as XMAX." if across else ""
            raise InputError(f"{value!r} is not {metavar} with each minimum below its maximum.{hint}")
        return edges

    return Kind(metavar, parse, "Iterable[float]", words=words)


def pair(kind: Kind, metavar: str) -> Kind:
    """Two values, in their order."""

    def parse(value: Any) -> tuple[Any, ...]:
        if len(items := _items(value)) != 2:
            raise InputError(f"{value!r} is not two values, {metavar}.")
        return tuple(map(kind.parse, items))

    return Kind(metavar, parse, f"Iterable[{kind.annotation}]", words=2)


def level(annotation: str) -> Kind:
    """A time or a depth. It stays text until the model says whether its axis has dates."""

    def parse(value: Any) -> str:
        if isinstance(value, str | date) or type(value).__name__ == "datetime64":
            return str(value).strip()
        return repr(_number(value)).removesuffix(".0")

    return Kind("", parse, annotation)


def _definitions(value: Any) -> dict[str, Any]:
    """Read a mapping, or texts of the form NAME[=VALUE]; a bare name maps to None."""
    if isinstance(value, Mapping):
        return {_text(name): definition for name, definition in value.items()}
    found: dict[str, Any] = {}
    for item in _items(value):
        name, equals, definition = _text(item).partition("=")
        if name.strip() in found:
            raise InputError(f"{name.strip()!r} is given twice. Give each its own name.")
        found[name.strip()] = definition.strip() if equals else None
    return found


def _valued_layers(value: Any) -> tuple[tuple[Any, Any], ...]:
    """Read a mapping, pairs, or texts of the form LAYER=VALUE. A value that spells a number becomes one."""
    found = []
    for item in value.items() if isinstance(value, Mapping) else _items(value):
        if isinstance(item, str):  # either part may hold an = of its own: after a |, or in an address's query
            item = re.fullmatch(r"((?:[|?&]\w[\w.-]*=|[^=])+)=(.*)", item.strip())
            item = item and tuple(part.strip() for part in item.groups())
        if not isinstance(item, tuple | list) or len(item) != 2 or isinstance(item[1], bool | None):
            raise InputError("Each must be LAYER=VALUE, as in shore.shp=0. The value may be a column, z or a raster.")
        layer, given = _layer(item[0]), os.fspath(item[1]) if isinstance(item[1], os.PathLike) else item[1]
        is_number = isinstance(given, Real) or (
            isinstance(given, str) and re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", given)
        )
        found.append((layer, _number(given) if is_number else given))
    return tuple(found)


def _layer(value: Any) -> Any:
    if isinstance(value, bool | int | float | list | dict):
        raise InputError(f"{value!r} is neither a path nor a layer.")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def text(metavar: str) -> Kind:
    """Any text."""
    return Kind(metavar, _text, "str")


def anything(metavar: str, annotation: str = "Any") -> Kind:
    """Text or a Python object, which the layer that uses it checks."""
    return Kind(metavar, lambda value: value, annotation)


def layer(metavar: str) -> Kind:
    """A path, or in Python the open data itself."""
    return Kind(metavar, _layer, "str | PathLike[str] | Any", is_path=True)


def layers(metavar: str) -> Kind:
    """One `layer` or a list, or the flag repeated."""

    def parse(value: Any) -> tuple[Any, ...]:
        return tuple(map(_layer, value if isinstance(value, list | tuple) else [value]))

    return replace(layer(metavar), parse=parse, repeats=True)


def definitions(metavar: str) -> Kind:
    """Named values."""
    return Kind(metavar, _definitions, "Mapping[str, Any] | Iterable[str]", repeats=True)


def sources(metavar: str) -> Kind:
    """One source or a list, or a mapping that names them."""

    def parse(value: Any) -> tuple[Any, ...] | dict[str, Any]:
        if isinstance(value, Mapping):
            return _definitions(value)
        several = isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) == 1
        return tuple(value) if several and not hasattr(value, "geom_type") else (value,)

    return Kind(metavar, parse, "str | PathLike[str] | Iterable[Any] | Mapping[str, Any]", repeats=True)


def number(metavar: str = "NUMBER", above: float = -math.inf, below: float = math.inf) -> Kind:
    """A finite number strictly between two limits."""

    def parse(value: Any) -> float:
        if not above < (found := _number(value)) < below:
            limit = f"above {above:g}" if math.isinf(below) else f"between {above:g} and {below:g}"
            raise InputError(f"{value!r} is not {limit}.")
        return found

    return Kind(metavar, parse, "float", limits=(above, below))


def count(metavar: str = "N", least: int = 1, most: int = 2**53) -> Kind:
    """A whole number within inclusive limits."""

    def parse(value: Any) -> int:
        found = _number(value)
        if not found.is_integer() or not least <= found <= most:
            limit = f"of at least {least}" if most == 2**53 else f"from {least} to {most:,}"
            raise InputError(f"{value!r} is not a whole number {limit}.")
        return int(found)

    return Kind(metavar, parse, "int", limits=(least, most))


def distance(*other_units: str, zero: bool = False) -> Kind:
    """A positive distance. One with a unit stays text until the CRS is known."""

    def parse(value: Any) -> float | str:
        size, unit = split_unit(value)
        if unit not in other_units:
            to_metres(value)
        if size < 0 or (size == 0 and not zero):
            raise InputError(f"{value!r} is not above zero.")
        return str(value).strip() if unit else size

    return Kind("DISTANCE", parse, "float | str")


def choice(*names: str) -> Kind:
    """One of a few words."""

    def parse(value: Any) -> str:
        if (word := str(value).strip().lower()) not in names:
            raise InputError(f"{value!r} is not known. {choices_hint(value, names)}")
        return word

    return Kind("|".join(names), parse, f"Literal{list(names)}", choices=names)


def number_or_raster(metavar: str) -> Kind:
    """A level that is the same everywhere, or a surface."""

    def parse(value: Any) -> Any:
        if isinstance(value, str):
            is_number = bool(re.fullmatch(r"[\d\s.,e+-]*|[+-]?(nan|inf|infinity)", value, re.IGNORECASE))
        else:
            is_number = isinstance(value, Number)
        return _number(value) if is_number else _layer(value)

    return Kind(metavar, parse, "float | str | PathLike[str] | Any")


def number_or_text(metavar: str) -> Kind:
    """A number, or else a name. Quotes, which are kept, make a name of what looks like a number."""

    def parse(value: Any) -> float | str:
        if isinstance(value, bool):
            return str(value)
        try:
            return _number(value)
        except InputError:
            if not isinstance(value, str) or not value.strip("'\" "):
                raise
        return value.strip()

    return Kind(metavar, parse, "float | str")


def or_word(kind: Kind, word: str) -> Kind:
    """The kind, or one special word."""

    def parse(value: Any) -> Any:
        return word if isinstance(value, str) and value.strip().lower() == word else kind.parse(value)

    return replace(
        kind, metavar=f"{kind.metavar}|{word}", parse=parse, annotation=f"{kind.annotation} | Literal[{word!r}]"
    )


def several(kind: Kind, metavar: str | None = None) -> Kind:
    """Any number of values: a list, the flag repeated, or text with commas."""

    def parse(value: Any) -> tuple[Any, ...]:
        parts = [p for item in _items(value) for p in (item.split(",") if isinstance(item, str) else [item])]
        return tuple(dict.fromkeys(kind.parse(part) for part in parts))

    text = "" if kind.annotation.startswith("str") else " | str"
    return Kind(
        metavar or kind.metavar,
        parse,
        f"{kind.annotation} | Iterable[{kind.annotation}]{text}",
        repeats=True,
        among=kind.choices,
    )


def repeated(kind: Kind) -> Kind:
    """One value or a list, or the flag repeated. A comma does not split, since it may be a decimal mark."""

    def parse(value: Any) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(map(kind.parse, _items(value))))

    return replace(kind, parse=parse, annotation=f"{kind.annotation} | Iterable[{kind.annotation}]", repeats=True)


SWITCH = Kind("", _switch, "bool", words=0)
VALUED_LAYERS = Kind("LAYER=VALUE", _valued_layers, "Mapping[Any, Any] | Iterable[str | tuple[Any, Any]]", repeats=True)
CRS = anything("CRS", "str | int | CRS")
