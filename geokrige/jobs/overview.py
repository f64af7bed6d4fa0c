"""``summary.csv``, ``zones.csv`` and ``index.html``: the whole run at a glance."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from geokrige.errors import InputError
from geokrige.gis.vector.writing import write_csv
from geokrige.jobs.plan import Plan
from geokrige.jobs.records import Record
from geokrige.jobs.tasks import THUMBNAIL, WORSE_KEY
from geokrige.mapping.templating import render
from geokrige.mapping.titles import Subject
from geokrige.model.validate.validation import MAP_SCORES, SCORES
from geokrige.plots.palettes import ColorScale

COLUMNS = (
    "value",
    "by",
    "region",
    "status",
    "reason",
    *SCORES,
    "variogram",
    "warnings",
    "width",
    "height",
    "seconds",
    "folder",
    *(f"map_{name}" for name in MAP_SCORES),
    "screened",
)
ZONES = "zones.csv"
# Each file's name, and words near its start by which a job knows it for its own.
_MARKS = {
    "summary.csv": rb"value,by,region,status,",
    "index.html": rb'<meta name="generator" content="geokrige">',
    ZONES: rb"value,by,region,(\w+,)?zone,prediction,",
}


def file_names(plan: Plan) -> list[str]:
    """Return the names of the files that a job writes beside its maps."""
    return [name for name in _MARKS if name != ZONES or plan.zones]


def is_own(path: Path) -> bool:
    """Say whether one of those files is there, and was written by a job."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.search(_MARKS[path.name], file.read(300)))


def check_own(plan: Plan) -> None:
    """Refuse to replace a summary, an index or a table of zones that no job wrote."""
    for path in (plan.job.out.root / name for name in file_names(plan)):
        if path.is_file() and not is_own(path):
            raise InputError(f"{path} was not written by a job. Move it, or give `overwrite`.")


def tally(summary: pd.DataFrame) -> str:
    """Return the count of maps by status."""
    return ", ".join(f"{count:,} {status}" for status, count in summary["status"].value_counts(sort=False).items())


def write_overview(folder: Path, plan: Plan, summary: pd.DataFrame, records: Mapping[str, Record]) -> None:
    """Write the files into ``folder``, from which they move to the job's. ``records`` are those of finished maps."""
    root = plan.job.out.root
    write_csv(summary, folder / "summary.csv")
    maps = summary.astype(object).where(summary.notna(), None).to_dict("records")
    with_records = [(row, records.get(row["folder"], Record())) for row in maps]
    if plan.zones:
        write_csv(plan.zones.table(with_records, plan.axis), folder / ZONES)
    for row, record in with_records:
        link = f"./{quote(row['folder'])}/"
        row["name"] = " · ".join(filter(None, (row["value"], Subject(group=row["by"]).group_shown, row["region"])))
        row["worse"] = record.summary.get(WORSE_KEY, False)
        row["picture"] = link + THUMBNAIL
        row["legend"] = _legend(record) if record.legend else None
        row["link"] = link + ("report.html" if (root / row["folder"] / "report.html").exists() else "")
    title = f"Maps of {plan.job.path.name}"
    page = render("index.html", title=title, tally=tally(summary), maps=maps, zones=bool(plan.zones))
    (folder / "index.html").write_text(page, encoding="utf-8")


def _legend(record: Record) -> dict[str, Any]:
    """Return the colours of a thumbnail from left to right, the labels of their ends, and what stands between."""
    scale = ColorScale(**record.legend["scale"])
    # A thumbnail shows the first level.
    words = [record.legend["units"], *(f"{axis} {values[0]}" for axis, values in record.levels.items())]
    least, most = record.legend["extremes"]
    if least == most:
        colors, ends = scale.colors(np.full(2, least)), ["", ""]
        words = [f"{least:g} {words[0] or ''} everywhere"]
    else:
        decimals = 2 - int(
            np.floor(np.log10(scale.low if scale.log else scale.high - scale.low))
        )  # three digits of the range
        words += ["log scale"] * scale.log
        colors = scale.colors(scale.steps(9))
        ends = [f"{round(end, decimals) + 0.0:,.12g}" for end in (scale.low, scale.high)]
        ends = ["≤ " * (least < scale.low) + ends[0], "≥ " * (most > scale.high) + ends[1]]
    return {"colors": colors, "ends": ends, "words": ", ".join(filter(None, words))}
