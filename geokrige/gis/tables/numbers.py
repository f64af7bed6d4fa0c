"""Numbers written as text, with either decimal mark and with thousands separators.

``1,234`` is in doubt: it can be read with either mark. ``1,5`` and ``1,234.5`` each prove theirs.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from geokrige.runtime.arrays import Floats

MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "missing", "nodata", "no data", "<na>", "<null>", "\\n"}
    | {"-", "--", "---", "—", ".", "?", "#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#null!", "#ref!"}
)

#: The key in ``DataFrame.attrs`` of the decimal mark that a file's columns proved, or "doubt".
DECIMAL_KEY = "geokrige_decimal"

_TYPOGRAPHY = str.maketrans("−–’\xa0\u202f\u2009\n０１２３４５６７８９．，－", "--'    0123456789.,-")


def _grammar(mark: str, separator: str) -> str:
    groups = rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+|[1-9]\d{{0,2}}(?:[ ']\d{{3}})+"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if separator == "," else ""
    # Fortran always writes a decimal mark before its D, and 12D-3 may be a well.
    fortran = rf"(?:\d+{mark}\d*|{mark}\d+)[dD][+-]?\d+"
    return rf"[+-]?(?:(?:(?:\d+|{groups}{lakhs})(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?|{fortran})"


_GRAMMAR = {"point": _grammar(r"\.", ","), "comma": _grammar(",", r"\.")}
_NUMBER = {mark: re.compile(grammar) for mark, grammar in _GRAMMAR.items()}
_PROOF = {
    "point": re.compile(rf"^(?!{_GRAMMAR['comma']}$){_GRAMMAR['point']}$", re.M),
    "comma": re.compile(rf"^(?!{_GRAMMAR['point']}$){_GRAMMAR['comma']}$", re.M),
}
#: A quick test of whether a proof can be there at all: the mark itself, or the other one twice.
_HINT = {"point": (".", re.compile(r",\d{3},")), "comma": (",", re.compile(r"\.\d{3}\."))}
_BARE = re.compile(r"[!-~]*")
_IN_DOUBT = re.compile(r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$", re.M)
_PLAIN = {"point": re.compile(r"[0-9.eE+\-\n]*"), "comma": re.compile(r"[0-9,eE+\-\n]*")}
_TO_PYTHON = {"point": str.maketrans("dD", "ee", ", '"), "comma": str.maketrans(",dD", ".ee", ". '")}
_LIMIT = re.compile(r"(?P<sign><=?|>=?|≤|≥) *(?P<limit>.*)")
_NON_DETECT = re.compile(r"(?:n[./]?d\.?|bdl|bld) *(?:[<≤]=?|\( *(?:[<≤]=?)?) *(?P<limit>.*?) *\)?", re.I)


def tidy(cells: Sequence[str]) -> list[str]:
    """Trim cells, and put plain signs and spaces for typographic ones."""
    if _BARE.fullmatch("".join(cells)):
        return list(cells)
    return [cell.strip() if cell.isascii() and "\n" not in cell else _plain(cell) for cell in cells]


def _plain(cell: str) -> str:
    return cell.translate(_TYPOGRAPHY).replace("\u200b", "").strip()


def is_missing(cell: str) -> bool:
    """Tell whether a tidy cell is empty or a usual word for "missing"."""
    return cell.casefold() in MISSING_WORDS


def is_number(cell: str) -> bool:
    """Tell whether a tidy cell is a number under either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def stated_limit(cell: str) -> tuple[str, str] | None:
    """Return the side, < or >, and the limit's text of a tidy cell such as >100, <0.5, ND<0.5 or ND (0.5)."""
    if match := _LIMIT.fullmatch(cell):
        return None if is_missing(cell) else (">" if match["sign"][0] in ">≥" else "<", match["limit"])
    return ("<", match["limit"]) if (match := _NON_DETECT.fullmatch(cell)) else None


def is_number_or_limit(cell: str) -> bool:
    """Tell whether a tidy cell is a number, perhaps as a limit."""
    return is_number(limit[1] if (limit := stated_limit(cell)) else cell.lstrip("= "))


def proven_marks(cells: Sequence[str]) -> dict[str, str]:
    """Return each decimal mark that some tidy cell proves, with that cell."""
    text = "\n".join(cells)
    possible = (mark for mark, (sign, twice) in _HINT.items() if sign in text or twice.search(text))
    return {mark: match[0] for mark in possible if (match := _PROOF[mark].search(text))}


def first_in_doubt(cells: Sequence[str]) -> str | None:
    """Return the first tidy cell whose value depends on the decimal mark."""
    text = "\n".join(cells)
    match = _IN_DOUBT.search(text) if "." in text or "," in text else None
    return match[0] if match else None


def parse_number(cell: str, mark: str) -> float:
    """Return a tidy cell's value under a decimal mark, or NaN."""
    return float(cell.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(cell) else np.nan


def parse_numbers(cells: Sequence[str], mark: str) -> Floats:
    """Return the tidy cells' values under a decimal mark, with NaN for all that are not numbers."""
    text = "\n".join(cells)
    if cells and _PLAIN[mark].fullmatch(text):
        plain = text.replace(",", ".").split("\n") if mark == "comma" else cells
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in plain])
    return np.array([parse_number(cell, mark) for cell in cells], dtype=np.float64)
