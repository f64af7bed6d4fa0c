"""What a map is called, in its report and in its files' metadata."""

import re
from dataclasses import dataclass

from geokrige.options.units import NUMBER


@dataclass(frozen=True)
class Subject:
    """What tells a map from the others of its job: its ``group`` in a ``column``, and its region.

    If the group is a date, however it is spelled, ``date`` is that in ISO 8601.
    """

    column: str = ""
    group: str = ""
    region: str = ""
    date: str = ""

    @property
    def group_shown(self) -> str:
        """The group, without the midnight that a column of dates may give it."""
        return self.group.removesuffix(" 00:00:00")

    def title(self, mapped: str, given: str | None = None) -> str:
        """Return the title of a map of something, or the given one. A bare number gets its column's name."""
        group = f"{self.column} {self.group}" if re.fullmatch(rf"[+-]?{NUMBER}", self.group) else self.group_shown
        return ", ".join(filter(None, [given or f"Map of {mapped}", group, self.region]))

    @property
    def metadata(self) -> dict[str, str]:
        """The parts that there are, by the names that a job gives them."""
        parts = {"by": self.group_shown, "by_column": self.column, "date": self.date, "region": self.region}
        return {name: text for name, text in parts.items() if text}
