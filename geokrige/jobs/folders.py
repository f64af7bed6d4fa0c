"""The folder of each map of a job. Names from the data cannot leave the job's own folder."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from geokrige.errors import InputError, choices_hint

_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|(summary|zones)\.csv|index\.html", re.IGNORECASE)
_MOST_BYTES = 80


@dataclass(frozen=True)
class FolderPattern:
    """The key ``out``: a fixed leading folder, and the rest with its placeholders."""

    root: Path
    rest: str

    @classmethod
    def read(cls, text: str, base: Path, known: Collection[str]) -> Self:
        """Split the pattern, and refuse placeholders that the job cannot fill."""
        for name in _PLACEHOLDER.findall(text):
            if name not in known:
                raise InputError(
                    f"out: this job cannot fill {{{name}}}. {choices_hint(name, sorted(known), 'Its names')}"
                )
        if set("{}") & set(_PLACEHOLDER.sub("", text)):
            raise InputError(f"out: {text!r} has a stray brace. Write placeholders as in maps/{{value}}.")
        parts = Path(text.replace("\\", "/")).parts
        fixed = next((i for i, part in enumerate(parts) if "{" in part), len(parts))
        if ".." in parts[fixed:]:
            raise InputError("out: '..' after a placeholder would leave the output folder. Take it out.")
        return cls(base / Path(*parts[:fixed]).expanduser(), "/".join(parts[fixed:]))

    def fill(self, names: Mapping[str, str]) -> str:
        """Return a map's folder, relative to the root."""
        return _PLACEHOLDER.sub(lambda match: safe_name(names[match[1]]), self.rest) or "."

    def holding(self, name: str) -> list[str]:
        """Return the folders, as deep as this pattern's, that hold a file of this name."""
        found = self.root.glob("*/" * len(Path(self.rest).parts) + name)
        return sorted(path.parent.relative_to(self.root).as_posix() for path in found)

    def group_of(self, folder: str, names: Mapping[str, str]) -> str | None:
        """Return the group that with these other names fills the pattern to a folder, spelled as it is there."""
        parts = [replace(self, rest=part).fill(names) if part else "" for part in self.rest.split("{by}")]
        match = re.fullmatch("([^/]+)".join(map(re.escape, parts)), folder)
        return match[1] if match and len(parts) > 1 else None


def safe_name(text: str) -> str:
    """Return a name that is one ordinary folder on Linux, macOS and Windows."""
    name = re.sub(r'[<>:"/\\|?*\x00-\x1f\x7f]', "_", unicodedata.normalize("NFC", text))
    name = name.encode(errors="replace")[:_MOST_BYTES].decode(errors="ignore").strip(". ")
    return f"_{name}" if not name or _RESERVED.fullmatch(name) else name
