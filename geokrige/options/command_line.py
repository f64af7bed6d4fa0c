"""Writing options back as the command that gives them."""

import os
import shlex
import subprocess
from collections.abc import Iterable, Mapping
from typing import Any

from geokrige.options.declaration import OptionGroup


def command_line(words: Iterable[Any], options: Mapping[str, Any], groups: Iterable[type[OptionGroup]]) -> str:
    """Return the command, quoted for this system's shell. An object given in Python stands as its type's name."""
    line = ["geokrige", *map(_word, words)]
    for group in groups:
        changed = group.pick(options).changed()
        for option in (each for each in group.options() if each.name in changed):
            value = changed[option.name]
            if isinstance(value, Mapping):
                value = [name if item is None else f"{name}={_word(item)}" for name, item in value.items()]
            for item in value if option.kind.repeats else [value]:
                line += [option.flag, *map(_word, item if option.kind.words > 1 else [item] * option.kind.words)]
    return subprocess.list2cmdline(line) if os.name == "nt" else shlex.join(line)


def _word(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, str | int | os.PathLike) or type(value).__name__ in ("Variogram", "CRS"):
        return str(value)
    return f"<{type(value).__name__}>"
