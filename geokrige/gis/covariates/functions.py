"""The whitelist: every function that an expression may call, and the arguments that it takes."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geokrige.errors import InputError, choices_hint
from geokrige.gis.addresses import Address
from geokrige.gis.covariates.expression import NEGATE, Call, Name, Node, unparse
from geokrige.gis.raster.files import path_or_address
from geokrige.gis.sidecars import split_subdataset
from geokrige.options import kinds

OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    NEGATE: np.negative,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
MATHS: dict[str, np.ufunc] = {
    "abs": np.abs,
    "cos": np.cos,
    "exp": np.exp,
    "hypot": np.hypot,
    "log": np.log,
    "log10": np.log10,
    "max": np.maximum,
    "min": np.minimum,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
}
COORDINATES = ("x", "y")

#: The functions whose result is a class, not a number.
CATEGORIES = ("zones", "category")

#: The functions of a raster cell's surroundings.
TERRAIN = ("slope", "northness", "eastness", "smoothed")


@dataclass(frozen=True)
class _Signature:
    """A function's arguments: those given by position, then those given by name."""

    positional: tuple[str, ...]
    named: tuple[str, ...] = ()
    required: tuple[str, ...] = ()


_LAYER = ("layer", "where", "date_format", "encoding", "crs")
_RASTER = ("band", "resampling", "layer", "crs", "nodata")
_DRAWDOWN = ("radius", "power", "azimuth", "ratio", "rate")
_THIEM = ("radius", "rate", "well_radius")

#: A function with two forms takes the one that has as many positional arguments as are given.
_SIGNATURES = {
    "raster": [_Signature(("file",), _RASTER)],
    "slope": [_Signature(("file",), ("radius", "z_factor", *_RASTER))],
    "northness": [_Signature(("file",), ("radius", *_RASTER))],
    "eastness": [_Signature(("file",), ("radius", *_RASTER))],
    "smoothed": [_Signature(("file",), ("radius", *_RASTER), ("radius",))],
    "distance": [_Signature(("file",), _LAYER), _Signature(COORDINATES)],
    "zones": [_Signature(("file",), ("field", *_LAYER, "band", "nodata"))],
    "drawdown": [
        _Signature(("file",), (*_DRAWDOWN, *_LAYER), ("radius",)),
        _Signature(COORDINATES, _DRAWDOWN, ("radius",)),
    ],
    "thiem": [_Signature(("file",), (*_THIEM, *_LAYER), ("radius",)), _Signature(COORDINATES, _THIEM, ("radius",))],
    "side": [_Signature(("file",), ("radius", *_LAYER), ("radius",))],
    "column": [_Signature(("name",), ("grid", *_RASTER))],
    "category": [_Signature(("name",))],
}

_text = kinds.text("").parse
_number = kinds.number().parse
_positive = kinds.number(above=0).parse
_CHECKS: dict[str, Callable[[Any], object]] = {
    **dict.fromkeys(
        ("file", "grid", "name", "field", "layer", "where", "date_format", "encoding", "resampling"), _text
    ),
    **dict.fromkeys(("x", "y", "azimuth"), _number),
    **dict.fromkeys(("radius", "well_radius", "power", "ratio", "z_factor"), _positive),
    "band": lambda value: _text(value) if isinstance(value, str) else kinds.count().parse(value),
    "nodata": kinds.or_word(kinds.number(), "none").parse,
    "crs": lambda value: value,
    "rate": lambda value: value,
}


def arguments_of(call: Call) -> dict[str, Any]:
    """Return all arguments, by name, of a call that `resolve` has passed."""
    return dict(zip(_signature(call).positional, call.arguments, strict=True)) | dict(call.keywords)


def resolve(tree: Node, earlier: Collection[str], folder: Path | None, *, whole: bool = True) -> Node:
    """Check a tree against the whitelist, make its paths absolute, and spell out its columns.

    ``earlier`` holds the covariates that it may use. ``whole`` is false inside arithmetic.
    """
    if isinstance(tree, Name):
        return tree if tree.name in earlier or tree.name in COORDINATES else Call("column", (tree.name,))
    if isinstance(tree, str | Path | Address):
        raise InputError(f"The text {unparse(tree)} is not a number. Put it in raster(...) or column(...).")
    if not isinstance(tree, Call):
        return tree
    if ufunc := (OPERATORS | MATHS).get(tree.function):
        if tree.keywords or len(tree.arguments) != ufunc.nin:
            raise InputError(f"Write {tree.function}({', '.join('ab'[: ufunc.nin])}), with no other arguments.")
        return Call(tree.function, tuple(resolve(a, earlier, folder, whole=False) for a in tree.arguments))
    if tree.function not in _SIGNATURES:
        hint = choices_hint(tree.function, [*_SIGNATURES, *MATHS], "The functions")
        raise InputError(f"There is no function {tree.function!r}. {hint}")
    if tree.function in CATEGORIES and not whole:
        raise InputError(f"{tree.function}() gives classes, not numbers. Make it a covariate of its own.")
    return _resolved_source(_of_one_file(tree) if tree.function in TERRAIN else tree, folder)


def _of_one_file(call: Call) -> Call:
    """Return a terrain function of raster() or smoothed() as one of their file, with their arguments."""
    if len(call.arguments) != 1 or not isinstance(inner := call.arguments[0], Name | Call):
        return call
    if isinstance(inner, Name) or inner.function not in {"raster", "smoothed"} - {call.function}:
        raise InputError(
            f"{call.function}() takes a raster's file in quotes, as in slope('dem.tif') or "
            "slope(smoothed('dem.tif', radius=100)). Do any arithmetic on its result."
        )
    if inner.function == "smoothed" and "radius" not in dict(inner.keywords):
        raise InputError("smoothed() needs radius=, as in radius=500.")
    return _of_one_file(Call(call.function, inner.arguments, inner.keywords + call.keywords))


def _signature(call: Call) -> _Signature:
    forms = _SIGNATURES[call.function]
    for form in forms:
        if len(form.positional) == len(call.arguments):
            return form
    usage = " or ".join(f"{call.function}({', '.join(form.positional).upper()})" for form in forms)
    raise InputError(f"Write {usage}, and give any other argument as NAME=VALUE.")


def _with_layer_apart(call: Call, signature: _Signature) -> Call:
    """Return a call in which a path that names a layer, as ``NETCDF:"f.nc":var`` does, is a file and layer=."""
    given = [*zip(signature.positional, call.arguments, strict=True), *call.keywords]
    for position, (name, value) in enumerate(given):
        if name in ("file", "grid") and isinstance(value, str):
            file, layer = split_subdataset(value)
            if layer is not None:
                given[position] = (name, file)
                count = len(call.arguments)
                keywords = (*(pair for pair in given[count:] if pair[0] != "layer"), ("layer", layer))
                return Call(call.function, tuple(argument for _, argument in given[:count]), keywords)
    return call


def _resolved_source(call: Call, folder: Path | None) -> Call:
    signature = _signature(call)
    call = _with_layer_apart(call, signature)
    names = [name for name, _ in call.keywords]
    for name in names:
        if name not in signature.named:
            hint = choices_hint(name, signature.named, "Its named arguments")
            raise InputError(f"{call.function}() has no argument {name!r}. {hint}")
        if names.count(name) > 1:
            raise InputError(f"{call.function}() is given {name}= twice. Give it once.")
    for name in signature.required:
        if name not in names:
            raise InputError(f"{call.function}() needs {name}=, as in {name}=500.")
    if call.function == "column" and names and "grid" not in names:
        raise InputError(f"column() takes {names[0]}= only for a raster. Add grid='FILE'.")

    def checked(name: str, value: Node) -> Node:
        try:
            if isinstance(value, Name | Call):
                raise InputError("It must be a plain number, or text in quotes.")
            parsed = _CHECKS[name](value)
        except InputError as error:
            raise InputError(f"{name} of {call.function}(): {error}") from None
        if name in ("file", "grid"):
            return path_or_address(str(value), folder)
        return float(parsed) if isinstance(parsed, int | float) else str(parsed)

    arguments = map(checked, signature.positional, call.arguments)
    return Call(call.function, tuple(arguments), tuple((n, checked(n, v)) for n, v in call.keywords))
