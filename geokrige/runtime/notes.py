"""The record of what was decided for the user, and of what they were warned about."""

import logging
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from geokrige.errors import GeokrigeWarning
from geokrige.redaction import unsigned

# What a line is about. Logic picks lines by these, never by their words. They are stored in model.json.
Code = Literal[
    "along",
    "approximation",
    "assumed_crs",
    "band",
    "beyond_limit",
    "floor",
    "grid",
    "search",
    "tail",
    "uncertainty",
    "uniform",
    "working_crs",
    "worse_than_average",
]

logger = logging.getLogger("geokrige")
_silent: ContextVar[bool] = ContextVar("silent", default=False)
_filters = threading.RLock()


@contextmanager
def silenced() -> Iterator[None]:
    """Only keep the notes made inside the block. Unlike a warnings filter, this is safe among threads."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


@contextmanager
def ignoring(message: str = "", category: type[Warning] = Warning) -> Iterator[None]:
    """Drop another library's warning. All threads share Python's filters, so such blocks take turns."""
    with _filters, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield


@contextmanager
def only_warnings() -> Iterator[None]:
    """Log no decisions inside the block."""
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


@dataclass
class Notes:
    """Logs or warns each line once, and keeps it for ``model.json`` and the report."""

    decisions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    codes: dict[str, Code] = field(default_factory=dict)  # by line

    def __add__(self, other: "Notes") -> "Notes":
        return Notes(self.decisions + other.decisions, self.warnings + other.warnings, self.codes | other.codes)

    def keep(self, other: "Notes") -> None:
        """Take over the other's lines, without showing them again."""
        self.decisions += other.decisions
        self.warnings += other.warnings
        self.codes |= other.codes

    def repeat(self, other: "Notes") -> None:
        """Show and record lines that were made in silence."""
        for text in other.decisions:
            self.say(text, other.codes.get(text))
        for text in other.warnings:
            self.warn(text, other.codes.get(text))

    def about(self, *codes: Code) -> list[str]:
        """Return the lines that have one of these codes."""
        return [text for text in self.decisions + self.warnings if self.codes.get(text) in codes]

    def drop(self, *codes: Code) -> None:
        """Forget the lines that have one of these codes, since they no longer hold."""
        gone = self.about(*codes)
        self.decisions = [text for text in self.decisions if text not in gone]
        self.warnings = [text for text in self.warnings if text not in gone]
        self.codes = {text: code for text, code in self.codes.items() if code not in codes}

    def say(self, text: str, code: Code | None = None) -> None:
        """Record a decision taken for the user."""
        text = unsigned(text)
        if code:
            self.codes[text] = code
        if text not in self.decisions:
            self.decisions.append(text)
            if not _silent.get():
                logger.info("%s", text)

    def warn(self, text: str, code: Code | None = None) -> None:
        """Record something that may make the result misleading."""
        text = unsigned(text)
        if code:
            self.codes[text] = code
        if text not in self.warnings:
            self.warnings.append(text)
            if not _silent.get():
                warnings.warn(text, GeokrigeWarning, stacklevel=_callers_level())


def _callers_level() -> int:
    """Return the stack level of the first frame outside geokrige, so that a warning points at user code."""
    package = str(Path(__file__).parents[1])
    level, frame = 1, sys._getframe(1)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    return level
