"""The notation of covariates: text to a tree, and back. Nothing here evaluates or opens anything."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from geokrige.errors import InputError
from geokrige.gis.addresses import Address
from geokrige.options.units import NUMBER, to_metres
from geokrige.redaction import without_secrets

MOST_CHARACTERS = 4000
MOST_DEPTH = 64


@dataclass(frozen=True)
class Name:
    """A coordinate, an earlier covariate or a column."""

    name: str


@dataclass(frozen=True)
class Call:
    """A function, or an operator by its sign, with its arguments."""

    function: str
    arguments: tuple[Node, ...] = ()
    keywords: tuple[tuple[str, Node], ...] = ()


#: A text becomes a Path or an Address once it is known to name a file.
Node: TypeAlias = float | str | Path | Address | Name | Call

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
NEGATE = "unary -"
_PRECEDENCE = dict.fromkeys(COMPARISONS, 1) | {"+": 2, "-": 2, "*": 3, "/": 3, NEGATE: 4, "^": 5}

# A backslash is an ordinary character, for Windows paths. A quote is doubled, as in SQL.
_TOKEN = re.compile(
    rf"""(?P<number>{NUMBER}[A-Za-z]*) | (?P<name>[^\W\d]\w*) | (?P<text>'(?:[^']|'')*'|"(?:[^"]|"")*")
    | (?P<sign>\*\*|[<>=!]=|[-+*/^<>(),=]) | (?P<stray>\S)""",
    re.VERBOSE,
)


def parse(text: str, *, local: bool = False) -> Node:
    """Return an expression's tree. Distances with a unit become metres, which ``local`` forbids."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"The expression has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}. "
            "Compute it beforehand as a raster."
        )
    parser = _Parser(text, local)
    tree = parser.expression(depth=0)
    parser.expect("", "an operator or the end")
    if any(depth > MOST_DEPTH for _, depth in _descend(tree)):
        raise _too_deep()
    return tree


def calls(tree: Node) -> list[Call]:
    """Return the calls in a tree, outer before inner and left before right."""
    return [node for node, _ in _descend(tree) if isinstance(node, Call)]


def names(tree: Node) -> set[str]:
    """Return the coordinates, covariates and columns that a tree names."""
    return {node.name for node, _ in _descend(tree) if isinstance(node, Name)}


def unparse(node: Node, folder: Path | None = None, around: float = 0) -> str:
    """Write a tree as text, with paths relative to a folder or else as bare file names."""
    if isinstance(node, Address):
        node = node.shown
    if isinstance(node, Path):
        node = node.name if folder is None else _relative(node, folder)
    if isinstance(node, str):
        return "'" + node.replace("'", "''") + "'"
    if isinstance(node, Name):
        return node.name
    if not isinstance(node, Call):
        text, rank = repr(node).removesuffix(".0"), _PRECEDENCE[NEGATE] if math.copysign(1, node) < 0 else 9
    elif node.function not in _PRECEDENCE:
        words = [unparse(argument, folder) for argument in node.arguments]
        words += [f"{name}={unparse(value, folder)}" for name, value in node.keywords]
        text, rank = f"{node.function}({', '.join(words)})", 9
    else:
        rank = _PRECEDENCE[node.function]
        if node.function == NEGATE:
            text = "-" + unparse(node.arguments[0], folder, rank)
        else:
            left = unparse(node.arguments[0], folder, rank + (node.function in ("^", *COMPARISONS)))
            right = unparse(node.arguments[1], folder, rank + (node.function != "^"))
            text = f"{left} {node.function} {right}"
    return f"({text})" if rank < around else text


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another Windows drive
        return path.as_posix()


def _descend(tree: Node) -> Iterator[tuple[Node, int]]:
    waiting = [(tree, 0)]
    while waiting:
        node, depth = waiting.pop()
        yield node, depth
        if isinstance(node, Call):
            children = [*node.arguments, *(value for _, value in node.keywords)]
            waiting += [(child, depth + 1) for child in reversed(children)]


def _too_deep() -> InputError:
    return InputError(f"The expression is more than {MOST_DEPTH} operations deep. Compute it beforehand as a raster.")


class _Parser:
    """Precedence climbing over a list of tokens that ends in an empty one."""

    def __init__(self, text: str, local: bool) -> None:
        tokens = [(str(m.lastgroup), "^" if m[0] == "**" else m[0], m.start()) for m in _TOKEN.finditer(text)]
        self._tokens = [("end", "", len(text)), *reversed(tokens)]
        self._local = local

    def expression(self, depth: int, weakest: int = 1) -> Node:
        if depth > 2 * MOST_DEPTH:  # a level may be both an operator and its brackets
            raise _too_deep()
        tree = self._operand(depth + 1)
        while (rank := _PRECEDENCE.get(sign := self._tokens[-1][1], 0)) >= weakest:
            self._tokens.pop()
            tree = Call(sign, (tree, self.expression(depth + 1, rank + (sign != "^"))))
            if sign in COMPARISONS and self._tokens[-1][1] in COMPARISONS:
                raise InputError("Comparisons cannot be chained. Multiply them, as in (a < b) * (b < c).")
        return tree

    def expect(self, word: str, wanted: str) -> None:
        if not self._accept(word):
            raise self._unexpected(wanted)

    def _accept(self, word: str) -> bool:
        if found := self._tokens[-1][1] == word:
            self._tokens.pop()
        return found

    def _unexpected(self, wanted: str) -> InputError:
        kind, word, position = self._tokens[-1]
        found = (
            "the expression ends" if kind == "end" else f"character {position + 1} is {without_secrets(word)[:30]!r}"
        )
        return InputError(
            f"Expected {wanted}, but {found}. Put a file or column name that is inside an expression in "
            "quotes, as in sqrt(distance('river.shp')) or column('depth (m)')."
        )

    def _operand(self, depth: int) -> Node:
        if self._accept("("):
            inner = self.expression(depth)
            self.expect(")", "a closing bracket")
            return inner
        if self._accept("+"):
            return self.expression(depth, _PRECEDENCE[NEGATE])
        if self._accept("-"):
            inner = self.expression(depth, _PRECEDENCE[NEGATE])
            return -inner if isinstance(inner, float) else Call(NEGATE, (inner,))
        if self._tokens[-1][0] not in ("number", "text", "name"):
            raise self._unexpected("a number, a name or a bracket")
        kind, word, _ = self._tokens.pop()
        if kind == "number":
            return to_metres(word, local=self._local)
        if kind == "text":
            return word[1:-1].replace(word[0] * 2, word[0])
        return self._call(word, depth) if self._accept("(") else Name(word)

    def _call(self, function: str, depth: int) -> Call:
        arguments: list[Node] = []
        keywords: list[tuple[str, Node]] = []
        while not self._accept(")"):
            if self._tokens[-1][0] == "name" and self._tokens[-2][1] == "=":
                keyword = self._tokens[-1][1]
                del self._tokens[-2:]
                keywords.append((keyword, self.expression(depth)))
            elif keywords:
                raise self._unexpected("NAME=VALUE after another such argument")
            else:
                arguments.append(self.expression(depth))
            if self._tokens[-1][1] != ")":
                self.expect(",", "a comma or a closing bracket")
        return Call(function, tuple(arguments), tuple(keywords))
