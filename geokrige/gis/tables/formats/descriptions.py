"""The attributes that a desktop GIS writes into a KML placemark's description, as an HTML table."""

from html.parser import HTMLParser

import pandas as pd


class _Rows(HTMLParser):
    """Collects the rows of all tables, also nested ones, as pairs of a cell's tag and its text."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[list[str]]] = []
        self.cell: list[str] | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append([])
            self.cell = None
        elif tag in ("td", "th") and self.rows:
            self.cell = [tag, ""]
            self.rows[-1].append(self.cell)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self.cell = None

    def handle_data(self, data: str) -> None:
        if self.cell is not None:
            self.cell[1] += data


def _attributes(description: object) -> dict[str, str]:
    """Read a row for each attribute, or a row of names above one of values."""
    if not isinstance(description, str) or "<tr" not in description.lower():
        return {}
    parser = _Rows()
    parser.feed(description)
    parser.close()
    rows = [row for row in parser.rows if len(row) > 1]
    headed = bool(rows) and all(tag == "th" for tag, _ in rows[0])
    texts = [[" ".join(text.split()) for _, text in row] for row in rows]
    if len(texts) == 2 and (headed or len(texts[0]) > 2) and texts[0][1].lower() not in ("value", "field value"):
        pairs = list(zip(*texts, strict=False))
    else:
        pairs = [(row[0], row[1]) for row in texts[headed:] if len(row) == 2]
    return {name.rstrip(": "): value for name, value in pairs if name.rstrip(": ")}


def described_attributes(descriptions: pd.Series) -> pd.DataFrame:
    """Return the text of each description's attributes, empty where it lacks one."""
    return pd.DataFrame(list(map(_attributes, descriptions)), index=descriptions.index, dtype=object).fillna("")
