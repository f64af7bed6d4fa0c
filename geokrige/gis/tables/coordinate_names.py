"""The names that people and portals give to columns of coordinates."""

import re
from collections.abc import Iterable

from geokrige.gis.tables.columns import folded

_LON = "lon|long|lng|longitude|longitud"
_LAT = "lat|latitude|latitud"
_EAST = "easting|eastings|rechtswert|ostwert"
_NORTH = "northing|northings|hochwert|nordwert"
_BEFORE = r"(?:decimal|dec|dd|gps|utm|point|pos|coord|site|station)?"
_AFTER = r"(?:coord|coordinate|dd|dms|deg|degrees|dec|decimal|utm|wgs84|m|ft|km)*"
_WEST, _SOUTH = r"(?:e|east|w|west)?", r"(?:n|north|s|south)?"
#: The usual names of each pair of coordinates, in order of preference.
_USUAL = [
    (re.compile(f"{_BEFORE}(?:{x}){_AFTER}{x_side}"), re.compile(f"{_BEFORE}(?:{y}){_AFTER}{y_side}"))
    for x, y, x_side, y_side in (
        (_LON, _LAT, _WEST, _SOUTH),
        (f"{_EAST}|east|utme", f"{_NORTH}|north|utmn", "", ""),
        ("x", "y", "", ""),
        ("e", "n", "", ""),
    )
]
_SHAPES = re.compile(r"wkt|wktgeom|wktgeometry|geomwkt|geometry|geom|thegeom|shape")

#: The words that mark a pair within longer names, which must agree in all else: dec_long_va and dec_lat_va.
#: A velocity has an x and a y too, so those count only beside a word for a place.
_PLACE = "coord|koord|loc|utm|pos|geom|point|pt|site|station|well|collar|hole|proj|crs|epsg|etrs|lambert|gk|rd|lv"
_WITHIN = [
    (re.compile(x), re.compile(y), re.compile(beside))
    for x, y, beside in (
        (f"{_LON}|longitudine|lengtegraad|l(?:ä|ae)ngengrad", f"{_LAT}|latitudine|breedtegraad|breitengrad", ""),
        ("l(?:ä|ae)nge", "breite", "geo"),
        (_EAST, _NORTH, ""),
        ("x|east", "y|north", _PLACE),
    )
]
_ABOUT_COORDINATES = re.compile(
    r"err(or)?|accuracy|acy|acc|precision|uncertainty|sd|std|sigma|var|min|max|minutes?|sec|seconds?|offset|diff|delta"
    r"|res|resolution|dir|direction|hemisphere|ref|flag|units?|method|source|index|idx|velocity|speed"
)
#: A long word for an axis is known anywhere, and a short one where it is joined to a place: XCOLLAR, LOCATIONX.
_LONG_AXIS = re.compile(r"(longitude|latitude|easting|northing)")
_SHORT_AXIS = "x|y|east|north|long|lon|lat"
_JOINED_AXIS = re.compile(rf"({_SHORT_AXIS})((?:{_PLACE}).*)|((?:{_PLACE}).*?)({_SHORT_AXIS})")

#: The columns that could be x, and those that could be y.
Candidates = tuple[list[str], list[str]]


def _key(name: object) -> str:
    """Return a column's name without units in brackets, case or punctuation."""
    return re.sub(r"[(\[].*|[\W_]", "", folded(name)[:100])


def _words(name: str) -> list[str]:
    """Split a name at punctuation, digits and capitals, and leave out units in brackets."""
    spaced = folded(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|[(\[].*", " ", str(name)[:200]))
    words = re.findall(r"[^\W\d_]+|\d+", _LONG_AXIS.sub(r" \1 ", spaced))
    parts = (match.groups() if (match := _JOINED_AXIS.fullmatch(word)) else (word,) for word in words)
    return [part for each in parts for part in each if part]


def _named(columns: Iterable[str], pattern: re.Pattern[str]) -> list[str]:
    return [column for column in columns if pattern.fullmatch(_key(column))]


def usual_pairs(columns: list[str], *, degrees_first: bool = True) -> list[Candidates]:
    """Return the columns with the usual names of coordinates, kind by kind in order of preference."""
    pairs = [(_named(columns, x), _named(columns, y)) for x, y in _USUAL]
    if not degrees_first:
        pairs.insert(2, pairs.pop(0))
    return [(xs, ys) for xs, ys in pairs if xs and ys]


def shape_columns(columns: list[str]) -> list[str]:
    """Return the columns that are named as holding WKT."""
    return _named(columns, _SHAPES)


def longer_pairs(columns: list[str], *, degrees_first: bool = True) -> list[tuple[str, str]]:
    """Return the pairs of the best kind whose names differ only in the word for the axis."""
    words = {column: _words(column) for column in columns}
    for x, y, beside in _WITHIN if degrees_first else _WITHIN[2:] + _WITHIN[:2]:
        xs, ys = _by_other_words(words, x), _by_other_words(words, y)
        shared = [rest for rest in xs if rest in ys and any(map(beside.match, rest or ("",)))]
        # The USGS has lat_va, in packed degrees, minutes and seconds, beside dec_lat_va.
        if found := [rest for rest in shared if {"dec", "decimal", "dd"} & set(rest)] or shared:
            return [(xs[rest], ys[rest]) for rest in found]
    return []


def _by_other_words(words: dict[str, list[str]], axis: re.Pattern[str]) -> dict[tuple[str, ...], str]:
    found = {}
    for column, own in words.items():
        rest = tuple(word for word in own if not axis.fullmatch(word))
        if len(rest) < len(own) and not any(map(_ABOUT_COORDINATES.fullmatch, rest)):
            found[rest] = column
    return found


def are_longitude_then_latitude(x: str, y: str) -> bool:
    """Tell whether two columns are named as the longitude and the latitude, in that order."""
    if _named([x], _USUAL[0][0]) and _named([y], _USUAL[0][1]):
        return True
    degrees = any(any(map(longitude.fullmatch, _words(x))) for longitude, _, _ in _WITHIN[:2])
    return degrees and longer_pairs([x, y]) == [(x, y)]
