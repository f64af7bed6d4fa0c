"""``summary.csv`` and ``index.html``: the whole run at a glance."""

from collections.abc import Collection
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from geokrige.errors import InputError
from geokrige.gis.vector.writing import write_csv
from geokrige.jobs.tasks import THUMBNAIL
from geokrige.mapping.templating import render
from geokrige.model.validate.validation import MAP_SCORES, SCORES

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
)
# Each file's name, and words near its start by which a job knows it for its own.
FILES = {"summary.csv": b"value,by,region,status,", "index.html": b'<meta name="generator" content="geokrige">'}


def check_own(root: Path) -> None:
    """Refuse to replace a summary or an index that no job wrote."""
    for name, mark in FILES.items():
        if (root / name).is_file() and mark not in (root / name).read_bytes()[:300]:
            raise InputError(f"{root / name} was not written by a job. Move it, or give `overwrite`.")


def tally(summary: pd.DataFrame) -> str:
    """Return the count of maps by status."""
    return ", ".join(f"{count:,} {status}" for status, count in summary["status"].value_counts(sort=False).items())


def write_overview(folder: Path, root: Path, title: str, summary: pd.DataFrame, worse: Collection[str]) -> None:
    """Write both files into ``folder``, from which they move to ``root``. The ``worse`` maps lose to the average."""
    write_csv(summary, folder / "summary.csv")
    maps = summary.astype(object).where(summary.notna(), None).to_dict("records")
    for row in maps:
        link = f"./{quote(row['folder'])}/"
        row["name"] = " · ".join(filter(None, (row["value"], row["by"], row["region"])))
        row["worse"] = row["folder"] in worse
        row["picture"] = link + THUMBNAIL
        row["link"] = link + ("report.html" if (root / row["folder"] / "report.html").exists() else "")
    page = render("index.html", title=title, tally=tally(summary), maps=maps)
    (folder / "index.html").write_text(page, encoding="utf-8")
