"""What a job remembers in each map's folder, so that a rerun knows what is done and what is its own.

Every later release must read every format version.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from geokrige.errors import InputError
from geokrige.runtime.staging import MARKER, staged_file

FORMAT_VERSION = 3
#: Raise this whenever the same job file and data would give other numbers than in the last release, be it by a fixed
#: fault or a new default. Jobs then make their maps again. A record of version 1 has none, and counts as 0.
RESULTS_REVISION = 2
NAME = ".geokrige-job.json"


@dataclass(frozen=True)
class Record:
    """The files that the job wrote here, with their sizes. Without a fingerprint, it was about to replace them.

    Attributes
    ----------
    names, settings, datum, model, group_size, step_gaps, layout, shared_scale
        What the map was planned from: its value, group and region; the digests of the job's settings, of those of
        its datum and of its model; its group's count of rows with a value; the days from its date to each dated
        covariate's step; the stored `Layout`; and any colour range of all the samples.
    made : float
        When that was, in seconds since 1970.
    levels, constant, legend
        What the map holds: its times or depths by the axis' name; its one value if it is uniform; and the
        `ColorScale`, units and extreme values of its thumbnail, and the ends of its readings.
    zones, zone_warnings
        Its means by each zone's digest, and what was said of them.
    """

    fingerprint: str | None = None
    files: Mapping[str, int | None] = field(default_factory=dict)
    summary: Mapping[str, Any] = field(default_factory=dict)
    revision: int = field(default_factory=lambda: RESULTS_REVISION)
    # From version 3 on. An older record gets what it can of these when its map is next found to be current.
    names: Mapping[str, str] = field(default_factory=dict)
    settings: str = ""
    datum: str = ""
    model: str = ""
    group_size: int = 0
    step_gaps: Mapping[str, float] = field(default_factory=dict)
    layout: Mapping[str, Any] = field(default_factory=dict)
    shared_scale: list[float] = field(default_factory=list)
    made: float = 0.0
    levels: Mapping[str, list[Any]] = field(default_factory=dict)
    constant: float | None = None
    legend: Mapping[str, Any] = field(default_factory=dict)
    zones: Mapping[str, Any] = field(default_factory=dict)
    zone_warnings: str = ""

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Return the folder's record; an empty one if it has none, or a damaged one."""
        try:
            stored = json.loads((folder / NAME).read_bytes())
            if stored["format_version"] <= FORMAT_VERSION:
                files = {name: size for name, size in stored["files"].items() if name == Path(name).name != ".."}
                revision = stored["revision"] if stored["format_version"] > 1 else 0
                later = {each.name: stored[each.name] for each in fields(cls)[4:] if stored["format_version"] > 2}
                return cls(stored["fingerprint"], files, dict(stored["summary"]), revision, **later)
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return cls()
        raise InputError(f"{folder} was written by a newer geokrige. Upgrade, or give the job another out.")

    def write(self, folder: Path) -> None:
        """Replace the folder's record, whole or not at all."""
        with staged_file(folder / NAME, overwrite=True) as path:
            path.write_text(json.dumps({"format_version": FORMAT_VERSION, **vars(self)}, indent=2), encoding="utf-8")

    @property
    def is_of_another_release(self) -> bool:
        """Whether the map was made by a geokrige whose results differ from this one's."""
        return self.revision != RESULTS_REVISION

    def is_whole(self, folder: Path) -> bool:
        """Say whether the folder holds the map's files as they were written."""
        sizes = {name: (folder / name).stat().st_size for name in self.files if (folder / name).is_file()}
        # A user may have saved a style of their own, which is no reason to map again.
        whole = all(sizes.get(n) == size or (n.endswith(".qml") and n in sizes) for n, size in self.files.items())
        return whole and not (folder / MARKER).exists()

    def is_current(self, folder: Path, wanted: str) -> bool:
        """Say whether the folder holds, whole, the map with this fingerprint."""
        return self.fingerprint == wanted and not self.is_of_another_release and self.is_whole(folder)
