"""Writing options back as the command that gives them, and their keywords as flags."""

import os
import re
import shlex
import subprocess
from collections.abc import Iterable, Mapping
from typing import Any

from geokrige.options import JobOptions
from geokrige.options.declaration import OptionGroup
from geokrige.options.permission import permission
from geokrige.redaction import without_secrets

_QUOTES = "'\""


def command_line(words: Iterable[Any], *groups: OptionGroup) -> str:
    """Return the command, quoted for this system's shell. An object given in Python stands as its type's name."""
    line = ["geokrige", *map(without_secrets, command_words(words, *groups))]
    return " ".join(map(_quoted_for_windows, line)) if os.name == "nt" else shlex.join(line)


def command_words(words: Iterable[Any], *groups: OptionGroup) -> list[str]:
    """Return the command's arguments, to run and not to show: an address keeps its secrets."""
    line = [*map(_word, words)]
    for group in groups:
        changed = group.changed()
        for option in (each for each in group.options() if each.name in changed):
            value = changed[option.name]
            if isinstance(value, Mapping):
                value = [name if item is None else f"{name}={_word(item)}" for name, item in value.items()]
            for item in value if option.kind.repeats else [value]:
                line += [option.flag, *map(_word, item if option.kind.words > 1 else [item] * option.kind.words)]
    return [*line, *["--allow-remote"] * bool(permission())]


def as_flags(message: str) -> str:
    """Respell the options that a message names, such as `search='smooth'`, for the command line."""
    groups = (group for group in OptionGroup.__subclasses__() if group is not JobOptions)  # its keys are no flags
    flags = {option.name: option.flag for group in groups for option in group.options()}
    flags |= {name: f"--{name}" for name in ("out", "at", "zones")}

    def respell(match: re.Match[str]) -> str:
        name, value = match.groups()
        if name not in flags:
            return match[0]
        return flags[name] if value in (None, "True") else f"{flags[name]} {value.strip(_QUOTES)}"

    return re.sub(r"`([a-z_]+)(?:=([^`]+))?`", respell, message)


def _quoted_for_windows(word: str) -> str:
    """Quote also a word such as depth<50 or x^2, which has no space but which cmd and PowerShell would act on."""
    if re.fullmatch(r"[\w=:./\\-]+", word):
        return word
    return '"' + subprocess.list2cmdline([f" {word}"])[2:]  # it quotes only a word with a space


def _word(value: Any) -> str:
    if isinstance(value, tuple) and len(value) == 2:  # a layer and its value
        return "=".join(map(_word, value))
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, str | int | os.PathLike) or type(value).__name__ in ("Variogram", "CRS"):
        return str(value)
    return f"<{type(value).__name__}>"
