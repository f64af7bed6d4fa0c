"""What the maps of earlier runs settle for a job with ``append``.

Each map's record has the layout and the colour range that it was made with, and there is no other state. So a run
that was cut short, or made without ``append``, counts as soon as it has finished one map.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from geokrige.jobs.job_file import Job
from geokrige.jobs.layout import Layout, layout_keys
from geokrige.jobs.records import NAME, Record


@dataclass(frozen=True, eq=False)
class Earlier:
    """The records of a job's finished maps by folder, the newest first, and the layout that stays, if one does."""

    records: Mapping[str, Record]
    layout: Layout | None = None

    @classmethod
    def read(cls, job: Job) -> Self:
        """Find the maps under the job's ``out``. Without ``append`` they have no say."""
        if not job.own.append:
            return cls({})
        found = ((folder, Record.read(job.out.root / folder)) for folder in job.out.holding(NAME))
        records = dict(sorted((each for each in found if each[1].fingerprint), key=lambda each: each[1].made)[::-1])
        # Only the newest map counts: an older layout under the same keys was given up on purpose.
        newest = next((record.layout for record in records.values() if record.layout), None)
        return cls(records, Layout.read(newest) if newest and newest["keys"] == layout_keys(job) else None)

    def shared_scale(self, value: str, *, log: bool) -> tuple[float, ...]:
        """Return the colour range that a value's maps share; none if they have none yet."""
        of_value = (record for record in self.records.values() if record.names.get("value") == value)
        newest = next(of_value, None)
        kept = tuple(newest.shared_scale) if newest else ()
        return kept if kept and (kept[0] > 0 or not log) else ()
