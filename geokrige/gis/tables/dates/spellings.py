"""Dates as people write them, one cell at a time: 2023-03-24, 03/24/2023 2:30 PM, 24.03.23, 24-Mar-2023."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day-first", "month-first", "year-first"
#: The key of a date that reads the same in whatever order its column is written.
ANY_ORDER = "any"

#: English, German, French, Spanish, Italian, Portuguese and Dutch. Any start of three letters that fits only one
#: month stands for it.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
#: Hours east of UTC. The North American ones are those of e-mail's dates and of the USGS.
ZONES = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
ZONES |= {"mez": 1, "mesz": 2, "jst": 9, "awst": 8, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "hst": -10}
ZONES |= {
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "akst": -9,
    "akdt": -8,
}

_ZONE = r"(?: ?(?P<zone>[a-z]{1,4}))?(?: ?(?P<sign>[+-])(?P<zone_h>\d\d?)(?::?(?P<zone_m>[0-5]\d))?)?"
_CLOCK = re.compile(
    r"(?P<day>.+?)(?:[t_:]|,? (?:at |- )?)(?P<h>\d\d?)"
    r"(?:[:h](?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?|60))?|(?= ?[ap]\.?m))"
    rf"(?: ?(?P<half>[ap])\.?m\.?)?{_ZONE}(?P<year> \d{{4}})?"
)
#: A clock without colons follows only a whole date in digits: 20230324T1430Z, 2023032414.
_PACKED_CLOCK = re.compile(
    rf"(?P<day>\d{{8}}|\d{{4}}-\d\d-\d\d(?=[t ]))[t _]?(?P<h>\d\d)(?P<m>[0-5]\d)?(?P<s>[0-5]\d(?:\.\d+)?)?{_ZONE}"
)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\.?,? ")
_FILLERS = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b|[年月日년월일]")
_PARTS = re.compile(r"\d+|[^\W\d_]+")
_DAY = re.compile(r"[^\W_](?:[^\W_]|[ ,./'-])*")


@dataclass(frozen=True, slots=True)
class Spelled:
    """What a cell can mean.

    Attributes
    ----------
    clocks : dict
        The date and time as written, under each order that gives one.
    offset : timedelta or None
        How far the stated zone is ahead of UTC.
    has_day : bool
        False for a month, which stands for its first day.
    short_year : bool
        Whether the century had to be supplied.
    """

    clocks: dict[str, datetime]
    offset: timedelta | None = None
    has_day: bool = True
    short_year: bool = False


def spelled_date(cell: str) -> Spelled | None:
    """Return the meanings of a tidy cell, or None if it is no date."""
    text = " ".join(cell.lower().split())
    if not 5 < len(text) < 60:
        return None
    clock = _PACKED_CLOCK.fullmatch(text) or _CLOCK.fullmatch(text)
    if clock is None:
        return _day(text)
    parts = clock.groupdict()
    day, hour = _day(parts["day"] + (parts.get("year") or "")), int(parts["h"])
    if half := parts.get("half"):
        hour = hour % 12 + 12 * (half == "p") if hour <= 12 else 99
    time = timedelta(hours=hour, minutes=int(parts["m"] or 0), seconds=float((parts["s"] or "0").replace(",", ".")))
    if day is None or not day.has_day or time > timedelta(hours=24) or parts["zone"] not in (None, *ZONES):
        return None
    offset = None if parts["zone"] is None else timedelta(hours=ZONES[parts["zone"]])
    if parts["sign"]:
        offset = timedelta(hours=int(parts["zone_h"]), minutes=int(parts["zone_m"] or 0)) * int(f"{parts['sign']}1")
    if any(start.year in (date.min.year, date.max.year) for start in day.clocks.values()):
        return day  # a time or a zone could take it off the calendar
    return Spelled({order: start + time for order, start in day.clocks.items()}, offset, True, day.short_year)


@lru_cache(maxsize=4096)
def _day(text: str) -> Spelled | None:
    text = _FILLERS.sub(" ", _WEEKDAY.sub("", text)).strip()
    if not _DAY.fullmatch(text) or re.fullmatch(r"\d+[.,]\d+", text):
        return None
    parts = _PARTS.findall(text)
    if re.fullmatch(r"[12]\d{7}", text):
        parts = [text[:4], text[4:6], text[6:]]
    # A letter for each part: Y for four digits, n for one or two, M for a month's name.
    shape = "".join(_letter(part) for part in parts)
    values = [int(part) if part.isdecimal() else _month(part) for part in parts]
    # Databases write 0001-01-01 and 9999-12-31 for "always".
    orders = _ORDERS.get("Ynn" if re.fullmatch(r"\d{4}-\d\d-\d\d", text) else shape, {})
    clocks = {}
    for order, roles in orders.items():
        found = dict(zip(roles, values, strict=True))
        digits = len(parts[roles.index("y")])
        with suppress(ValueError):
            if digits > 1:
                clocks[order] = datetime(
                    full_year(found["y"]) if digits == 2 else found["y"], found["m"], found.get("d", 1)
                )
    return Spelled(clocks, None, len(parts) == 3, set(shape) <= {"n", "M"}) if clocks else None


#: For each shape, the roles that its parts can have.
_ORDERS = {
    "Ynn": {ANY_ORDER: "ymd"},
    "YMn": {ANY_ORDER: "ymd"},
    "nMY": {ANY_ORDER: "dmy"},
    "nMn": {ANY_ORDER: "dmy"},
    "MnY": {ANY_ORDER: "mdy"},
    "Mnn": {ANY_ORDER: "mdy"},
    "nnY": {DAY_FIRST: "dmy", MONTH_FIRST: "mdy"},
    "nnn": {DAY_FIRST: "dmy", MONTH_FIRST: "mdy", YEAR_FIRST: "ymd"},
    "Yn": {ANY_ORDER: "ym"},
    "YM": {ANY_ORDER: "ym"},
    "nY": {ANY_ORDER: "my"},
    "MY": {ANY_ORDER: "my"},
}


def _letter(part: str) -> str:
    if not part.isdecimal():
        return "M" if _month(part) else "?"
    return "n" if len(part) < 3 else "Y" if len(part) == 4 and 1000 <= int(part) < 3000 else "?"


@lru_cache(maxsize=256)
def _month(word: str) -> int:
    months = {i for i, names in enumerate(_MONTH_NAMES, 1) for name in names.split() if name.startswith(word)}
    return months.pop() if len(word) > 2 and len(months) == 1 else 0


def full_year(two_digits: int) -> int:
    """Return the latest such year that is at most ten years ahead: measurements lie in the past."""
    latest = date.today().year + 10
    return latest - (latest - two_digits) % 100
