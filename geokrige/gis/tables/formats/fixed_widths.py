"""Tables whose columns are aligned with spaces, so that names may hold spaces and cells may be empty.

The columns are told apart by the gutters: the positions that are blank in the header and in every row.
"""

import re
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import numpy as np

from geokrige.gis.tables import numbers
from geokrige.gis.tables.formats.headers import HEAD_ROWS, is_datum, is_rule

_WIDEST_LINE = 5000
_WIDE_GAP = re.compile(r" {2,}")
_DIGITS = re.compile(r"\S*\d\S*")


@dataclass(frozen=True)
class _Span:
    """A run of positions between two gutters, and the header's text in it."""

    start: int
    end: int
    name: str


def split_aligned(lines: list[str]) -> list[list[str]] | None:
    """Return the cells of a header line and of the lines below it, or None if they are not aligned."""
    header, body = lines[0], [line for line in lines[1:] if not is_rule(line)]
    data = _data_lines(body)
    if not data or max(map(len, lines)) > _WIDEST_LINE:
        return None
    # A rule with a stroke for each column shows which words belong together.
    rules = [line for line in lines[1:4] if is_rule(line) and len(line.split()) > 1][:1]
    if not rules and not any(map(_WIDE_GAP.search, [header, *data])):
        return None  # nothing is padded, so any alignment is by chance
    spans = _joined(_spans(header, [header, *rules, *data]), data[:HEAD_ROWS], ruled=bool(rules))
    if len(spans) > 1 and all(_is_one_column(span, data[:HEAD_ROWS]) for span in spans):
        return [_cells(line, spans) for line in (header, *body)]
    # Some services align the rows, but not the header above them.
    names, spans = header.split(), _spans("", data)
    if len(spans) == len(names) and len(data) > 1 and all(_is_one_column(span, data[:HEAD_ROWS]) for span in spans):
        return [names, *(_cells(line, spans) for line in body)]
    # A long name can push the rest of its row out of line.
    rows = [_WIDE_GAP.split(line.strip()) for line in (header, *body)]
    width = len(rows[0])
    return rows if width > 1 and all(len(_WIDE_GAP.split(line.strip())) == width for line in data) else None


def split_without_header(lines: list[str]) -> list[list[str]] | None:
    """Return the cells of lines that are all data, or None if they are not aligned."""
    data = _data_lines(lines)
    if not any(map(_WIDE_GAP.search, data)) or max(map(len, lines)) > _WIDEST_LINE:
        return None
    spans: list[_Span] = []
    for span in _spans("", data):
        # A single blank between words may be a gutter by chance, as when every name starts with "Well ".
        if spans and span.start - spans[-1].end == 1 and _is_worded(spans[-1], data) and _is_worded(span, data):
            span = _Span(spans.pop().start, span.end, "")
        spans.append(span)
    if len(spans) < 2 or not all(_is_one_column(span, data[:HEAD_ROWS]) for span in spans):
        return None
    return [_cells(line, spans) for line in lines]


def _data_lines(body: list[str]) -> list[str]:
    """Leave out units, page headers and footnotes, which run across the gutters."""
    filled = [line for line in body if line.strip() and not line.startswith("# ")]
    counts = [len(_DIGITS.findall(line)) for line in filled]
    least = max(2, median(counts or [0]) / 2)
    data = [line for line, count in zip(filled, counts, strict=True) if count >= least]
    words = max((len(line.split()) - len(_DIGITS.findall(line)) for line in data[: len(data) // 2 + 1]), default=0)
    while (
        data and not _WIDE_GAP.search(data[-1]) and len(data[-1].split()) - len(_DIGITS.findall(data[-1])) > words + 1
    ):
        data.pop()  # a closing sentence with numbers in it
    return data


def _spans(header: str, lines: list[str]) -> list[_Span]:
    width = max(map(len, lines))
    used = np.zeros(width, bool)
    for first in range(0, len(lines), 2000):
        codes = np.array(lines[first : first + 2000], dtype=f"U{width}").view(np.uint32).reshape(-1, width)
        used |= (codes > ord(" ")).any(axis=0)
    edges = np.flatnonzero(np.diff(used, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [_Span(start, end, header[start:end].strip()) for start, end in edges]


def _joined(spans: list[_Span], data: list[str], *, ruled: bool) -> list[_Span]:
    """Join the spans that a chance gutter has parted, as when every name starts with "Well "."""
    gaps = [*(right.start - left.end for left, right in pairwise(spans)), _WIDEST_LINE]
    columns = [_filled(span, data) for span in spans] + [[]]
    worded = [_is_worded(span, data) for span in spans]
    joined = spans[:1]
    for i, span in enumerate(spans[1:], 1):
        last, gap, following = joined[-1], gaps[i - 1], gaps[i]
        if not last.name:
            join = gap == 1 or not span.name
        elif not span.name:  # cells without a name go to the nearer side, but do not spoil a column of numbers
            spoils = _all_numbers(last, data) and not _all_numbers(_Span(last.start, span.end, ""), data)
            join = gap <= following and not (following == 1 and spoils)
        elif ruled or gap > 1:
            join = False
        elif not columns[i]:  # a word that overhangs its cells, which are flush with its name's other end
            flush_left = not any(cell.startswith(" ") for cell in _filled(last, data))
            after = spans[i + 1] if following == 1 else None
            one_word_next = after is not None and " " not in after.name and after.end - after.start == len(after.name)
            join = after is None or (flush_left and not (one_word_next and _set_right(columns[i + 1])))
        else:
            join = not _filled(last, data) or (worded[i - 1] and worded[i] and max(gaps[:-1]) > 1)
        if join:
            joined[-1] = _Span(last.start, span.end, f"{last.name} {span.name}".strip())
        else:
            joined.append(span)
    return joined


def _filled(span: _Span, data: list[str]) -> list[str]:
    """Return a span's cells that are not empty, with their padding."""
    return [cell.ljust(span.end - span.start) for line in data if (cell := line[span.start : span.end]).strip()]


def _is_worded(span: _Span, data: list[str]) -> bool:
    cells = _filled(span, data[:HEAD_ROWS])
    return bool(cells) and not any(is_datum(cell.strip()) for cell in cells)


def _all_numbers(span: _Span, data: list[str]) -> bool:
    cells = _filled(span, data)
    return bool(cells) and all(numbers.is_number(cell.strip()) for cell in cells)


def _set_right(cells: list[str]) -> bool:
    return any(cell.startswith(" ") for cell in cells) and not any(cell.endswith(" ") for cell in cells)


def _is_one_column(span: _Span, data: list[str]) -> bool:
    """Several names, or several numbers side by side, show that a gutter was missed."""
    cells = [line[span.start : span.end].split() for line in data]
    merged = (len(words) > 1 and all(map(numbers.is_number, words)) for words in cells)
    decimals = (sum(numbers.is_number(word) and not word.isdigit() for word in words) > 1 for words in cells)
    angles = all(is_datum(" ".join(words)) for words in cells if words) and not any(decimals)
    return not _WIDE_GAP.search(span.name) and (angles or not any(merged))


def _cells(line: str, spans: list[_Span]) -> list[str]:
    cells = [line[span.start : span.end] for span in spans]
    if sum(len(cell) - cell.count(" ") for cell in cells) < len(line) - line.count(" "):
        return [line.strip()]  # it runs across the gutters, and so is a remark
    return [cell.strip() for cell in cells]
