"""Reading the variogram notation: a sum of products, whose factors may be sums in brackets."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geokrige.errors import InputError, choices_hint
from geokrige.options.units import NUMBER, to_axis_units, to_metres
from geokrige.variogram.families import FAMILIES, family_named, range_over_scale
from geokrige.variogram.spec import MATRIX_EXAMPLE, Piece, Product, Spec
from geokrige.variogram.structure import check_parameter
from geokrige.variogram.terms import ALONG, BOTH, SPACE, correlation_matrix

_MOST_LETTERS, _MOST_TERMS, _MOST_OPEN_PIECES = 100_000, 48, 24
_AXES = ("time", "depth")
_CALL = re.compile(r"([a-z_]+)\s*(?:\(([^()]*)\))?")
_EXAMPLES = {
    False: "Write auto, a family, or a sum such as: nugget(0.05) + spherical(psill=0.59, range=900)",
    True: "Write auto, or as in: exponential(psill=60, range=600km) * exponential(over=time, range=5d)",
}
# Rounding a valid matrix to four digits can take an eigenvalue of its correlations this far below zero.
_ROUNDING = 2e-3


def parse_spec(
    notation: object, along: tuple[str, str] | None = None, *, local: bool = False, on_earth: bool = False
) -> Spec:
    """Read notation.

    Parameters
    ----------
    along : pair, optional
        The samples' axis, time or depth or empty, and d if it has dates. By default the notation itself tells both.
    local : bool
        Distances are in a site grid's units.
    on_earth : bool
        Any anisotropy is polar.
    """
    text = str(notation).strip().lower().replace("é", "e")
    if len(text) > _MOST_LETTERS:
        raise InputError(f"The variogram has over {_MOST_LETTERS:,} characters. {_EXAMPLES[False]}")
    stated = stated_axis(text)
    axis, unit = stated if along is None else along
    if stated[0] and not axis:
        raise InputError(
            f"The `variogram` has a part over {stated[0]}, but the samples have none. Name it with `{stated[0]}`."
        )
    if text == "auto" or (axis and text in FAMILIES):
        return Spec((), axis, unit, None if text == "auto" else text)
    reader = _Reader(axis, unit, local, on_earth)
    products = [reader.product(each) for each in _split(f"nugget + {text}" if text in FAMILIES else text, "+")]
    spec = Spec(tuple(products) if axis else _nugget_first(products), axis, unit)
    if sum(math.prod(map(len, each)) for each in spec.brackets) > _MOST_TERMS:
        raise InputError(
            f"A variogram has at most {_MOST_TERMS} terms, once its brackets are multiplied out. Drop some."
        )
    if spec.free_count and len(spec.pieces) > _MOST_OPEN_PIECES:
        raise InputError(
            f"A variogram that is fitted has at most {_MOST_OPEN_PIECES} structures and nuggets. Drop some."
        )
    sizes = {len(piece.psill) for piece in spec.pieces if isinstance(piece.psill, tuple)}
    if len(sizes) > 1:
        raise InputError("The variogram's matrices differ in size. Each has a row for the value and each secondary.")
    return replace(spec, variables=max(sizes, default=1))


def stated_axis(text: str) -> tuple[str, str]:
    """Return the axis that some notation names, if any, and d if its lags along that have a unit."""
    names = re.findall(r"\bover\s*=\s*(time|depth)|\b(time|depth)_(?:range|scale)\b", text)
    lag = r"(?:range|scale)\s*=\s*[-+.\de]*[\d.]\s*[a-df-z]"
    calls = re.findall(r"\(([^()]*)\)", text)
    dated = any(re.search(lag if re.search(r"over\s*=\s*time", call) else f"time_{lag}", call) for call in calls)
    return "".join(names[0]) if names else "", "d" * dated


def _split(text: str, sign: str) -> list[str]:
    """Cut at each sign that is outside all brackets."""
    ends, depth = [-1], 0
    for match in re.finditer(r"[][()+*,]", text):
        depth += (match[0] in "([") - (match[0] in ")]")
        ends += [match.start()] if match[0] == sign and not depth else []
    return [text[start + 1 : end].strip() for start, end in zip(ends, [*ends[1:], len(text)], strict=True)]


def _nugget_first(products: list[Product]) -> tuple[Product, ...]:
    """In space alone a variogram starts with its one nugget, which is 0 unless it is written."""
    nuggets = [each for each in products if [piece.family for piece in each] == ["nugget"]]
    if len(nuggets) > 1:
        raise InputError("A variogram has at most one nugget; drop the others.")
    return (nuggets[0] if nuggets else (Piece(psill=0.0),), *(each for each in products if each not in nuggets))


@dataclass(frozen=True)
class _Reader:
    axis: str
    unit: str
    local: bool
    on_earth: bool

    def product(self, text: str) -> Product:
        factors = (each[1:-1] if each.startswith("(") and each.endswith(")") else each for each in _split(text, "*"))
        first, *later = ([self.piece(each) for each in _split(factor, "+")] for factor in factors)
        if len(first) == 1 and first[0].psill is None and later and len(last := later[-1]) == 1 and last[0].psill != 1:
            # As in drift(of=e) * exponential(psill=2), where the product's one sill is written last.
            first, later[-1] = [replace(first[0], psill=last[0].psill)], [replace(last[0], psill=None)]
        brackets = (first, *map(_as_shares, later))
        return tuple(replace(piece, added=bool(i)) for bracket in brackets for i, piece in enumerate(bracket))

    def piece(self, text: str) -> Piece:
        if (call := _CALL.fullmatch(text)) is None:
            brackets = " Brackets hold sums, not products." * ("*" in text)
            raise InputError(f"Cannot read the variogram at {text[:200]!r}.{brackets} {_EXAMPLES[bool(self.axis)]}")
        name, words = call[1], self._words(call[1], call[2] or "")
        other = next((a for a in _AXES if a != self.axis and re.search(rf"\b{a}_|over\s*=\s*{a}", text)), None)
        if other and "of" not in words:
            raise InputError(
                f"The variogram's {text!r} is over {other}, but the samples have a {self.axis}. Write {self.axis}."
            )
        if (over := words.pop("over", SPACE)) not in (SPACE, self.axis) or not over:
            raise InputError(f"In {text!r}, give over only as over={self.axis or 'time'}.")
        lags = {f"axis_{key}": words.pop(word) for key in ("scale", "range") if (word := f"{self.axis}_{key}") in words}
        if over != SPACE and (lags or words.keys() & {"azimuth", "ratio", "anisotropic"}):
            raise InputError(f"In {text!r}, over={over} leaves no part in space. Give it only a range or a scale.")
        over = ALONG if over != SPACE else BOTH if lags else SPACE
        piece = Piece(name, over, psill=_sill(name, words.pop("psill")) if "psill" in words else None)
        if name == "drift":
            if over != SPACE or not words.get("of") or len(words) > 1:
                example = f"exponential(over={self.axis})" if self.axis else "exponential"
                raise InputError(f"Write a drift as in drift(psill=0.5, of=elev) * {example}.")
            return replace(piece, of=words["of"])
        if name == "nugget":
            if words:
                raise InputError("A nugget takes one number, with a decimal point, as in nugget(0.05).")
            return piece
        # A bare time_range is to be fitted.
        return self._structure(piece, words, {key: value for key, value in lags.items() if value})

    def _words(self, name: str, arguments: str) -> dict[str, str]:
        """Return a call's arguments by name. A flag has no value, and a nugget's psill needs no name."""
        words: dict[str, str] = {}
        for word in filter(None, _split(arguments, ",")):
            key, named, value = (part.strip() for part in word.partition("="))
            if name in ("nugget", "drift") and not named and not key.startswith(_AXES) and "psill" not in words:
                key, value = "psill", word
            if key in words:
                raise InputError(f"{name}: {key} is given twice. Give it once.")
            if "[" in value and key != "psill":
                raise InputError(f"{name}: only the psill can be a matrix, as in {MATRIX_EXAMPLE}.")
            words[key] = value
        return words

    def _structure(self, piece: Piece, words: dict[str, str], lags: dict[str, str]) -> Piece:
        name, family = piece.family, family_named(piece.family)
        keys = {key: key for key in (*(("scale", "range") if family.bounded else ()), "azimuth", "ratio")}
        keys |= {family.shape.name: "shape"} if family.shape else {}
        directed = bool(words.keys() & {"anisotropic", "azimuth", "ratio"})
        polar = "polar" in words or (self.on_earth and directed)
        given = {key: check_parameter(name, key[5:], to_axis_units(lag, self.unit)) for key, lag in lags.items()}
        for key, value in words.items():
            if key in ("anisotropic", "polar") and not value:
                continue
            if key == "sill":
                raise InputError(f"{name}: sill is always the total. Give psill, which is the sill less the nugget.")
            if key not in keys:
                hint = choices_hint(key, ["psill", *keys, "anisotropic"], "Its parameters")
                raise InputError(f"The {name} variogram has no parameter {key!r}; write NAME=NUMBER. {hint}")
            if key not in ("scale", "range"):
                number = _number(key, value)
            else:
                number = to_axis_units(value, self.unit) if piece.over == ALONG else to_metres(value, local=self.local)
            given[keys[key]] = check_parameter(name, keys[key], number, polar=polar)
        for scale, practical in (("scale", "range"), ("axis_scale", "axis_range")):
            if scale in given and practical in given:
                known = family.shape is None or "shape" in given
                implied = given[scale] * range_over_scale(name, given.get("shape")) if known else math.nan
                if not math.isclose(implied, given[practical], rel_tol=0.01):
                    raise InputError(f"{name}: scale and range disagree. Give only one of them.")
        return replace(piece, given=given, anisotropic=directed and given.get("ratio") != 1, polar=polar)


def _as_shares(bracket: list[Piece]) -> list[Piece]:
    """Check a factor after the first. Shares that were rounded in print are made to add to 1."""
    shares = [piece.psill for piece in bracket if isinstance(piece.psill, float)]
    total, whole = sum(shares), len(shares) == len(bracket)
    if total > 1.01 or (whole and total < 0.99) or any(isinstance(piece.psill, tuple) for piece in bracket):
        raise InputError(
            "A product has one psill, on its first factor. In a later one the psills are shares that add to 1"
            + (f", not to {total:g}." if total else ".")
        )
    if whole and abs(total - 1) > 1e-12:
        return [replace(piece, psill=share / total) for piece, share in zip(bracket, shares, strict=True)]
    return bracket


def _number(key: str, text: str) -> float:
    if not re.fullmatch(rf"\s*[+-]?{NUMBER}\s*", text):
        raise InputError(f"The variogram's {key} must be a number, not {text!r}.")
    return float(text)


def _sill(name: str, text: str) -> Any:
    """Read a number, or the rows of a valid matrix."""
    if "[" not in text:
        return check_parameter(name, "psill", _number("nugget" if name == "nugget" else "psill", text))
    rows = [_split(row[1:-1], ",") if re.fullmatch(r"\[.*\]", row, re.S) else [] for row in _split(text[1:-1], ",")]
    numbers = all(re.fullmatch(rf"[+-]?{NUMBER}", cell) for row in rows for cell in row)
    if not numbers or len(rows) < 2 or any(len(row) != len(rows) for row in rows):
        raise InputError(
            f"{name}: {text} is not a square matrix of numbers among two variables or more: {MATRIX_EXAMPLE}."
        )
    matrix = np.array(rows, dtype=float)
    if not (np.abs(matrix) < 1e150).all() or not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        raise InputError(f"{name}: the matrix {text} must be finite and symmetric. Correct it.")
    eigenvalues, vectors = np.linalg.eigh(correlation_matrix(matrix).clip(-2, 2))
    if (matrix.diagonal() < 0).any() or eigenvalues[0] < -_ROUNDING:
        raise InputError(
            f"{name}: the matrix {text} is not positive semi-definite, so it would give negative variances. "
            "Make the cross terms smaller: none may exceed the root of the product of its two variances."
        )
    if eigenvalues[0] < -1e-12:
        deviations = np.sqrt(matrix.diagonal())
        valid = correlation_matrix((vectors * eigenvalues.clip(0)) @ vectors.T)
        matrix = (valid + valid.T) / 2 * np.outer(deviations, deviations)
    return tuple(map(tuple, matrix.tolist()))
