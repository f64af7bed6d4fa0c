"""What shapefiles need beyond GDAL: a lost index, and code pages that are misspelt or not stated."""

import shutil
import struct
from pathlib import Path

import pandas as pd

from geokrige.errors import InputError
from geokrige.gis.sidecars import sidecar
from geokrige.gis.sources import read_bytes, source_files
from geokrige.gis.tables.formats.encodings import chosen_codec, codec_named, guess_codec
from geokrige.runtime.notes import Notes

#: The encoding that maps each byte to one character, so that `recode` can get the bytes back.
RAW = "ISO-8859-1"

_HEADER_BYTES = 100
_CODE_PAGE_BYTE = 29
#: "None" and "the system's own", which writers put in a .dbf whatever the text is.
_VAGUE_CODE_PAGES = (b"", b"\x00", b"\x57")


def with_index(path: Path, scratch: Path) -> Path:
    """Return the shapefile, or if its .shx is lost a copy in the scratch folder that has one."""
    if sidecar(path, ".shx"):
        return path
    shapes = read_bytes(path)
    entries, offset = [], _HEADER_BYTES
    while offset + 8 <= len(shapes):
        (words,) = struct.unpack_from(">I", shapes, offset + 4)  # lengths count 16-bit words
        entries.append(struct.pack(">II", offset // 2, words))
        offset += 8 + 2 * words
    if offset != len(shapes):
        raise InputError(f"{path} is cut short or damaged, and has no .shx file. Get a fresh copy.")
    for file in source_files(path):
        shutil.copyfile(file, scratch / file.name)
    length = struct.pack(">I", _HEADER_BYTES // 2 + 4 * len(entries))
    copy = scratch / path.name
    copy.with_suffix(".shx").write_bytes(shapes[:24] + length + shapes[28:_HEADER_BYTES] + b"".join(entries))
    return copy


def check_whole(path: Path) -> None:
    """Refuse a shapefile whose parts disagree: GDAL would give fewer rows, or rows without shapes."""
    head = read_bytes(path, _HEADER_BYTES)
    if len(head) < _HEADER_BYTES or path.stat().st_size < 2 * struct.unpack_from(">I", head, 24)[0]:
        raise InputError(f"{path.name} is cut short or damaged. Get a fresh copy.")
    index, table = sidecar(path, ".shx"), sidecar(path, ".dbf")
    if index and table:
        shapes = (index.stat().st_size - _HEADER_BYTES) // 8
        rows, start, width = struct.unpack_from("<IHH", read_bytes(table, 12).ljust(12, b"\0"), 4)
        if rows != shapes or table.stat().st_size < start + rows * width:
            raise InputError(
                f"{table.name} does not have one whole row for each of the {shapes:,} shapes in {path.name}. "
                "It is cut short or was edited apart from them: export the layer again."
            )


def stated_codec(path: Path, encoding: str | None) -> str | None:
    """Return the encoding that the user or the .cpg file gives."""
    if encoding:
        return chosen_codec(encoding)
    page = sidecar(path, ".cpg")
    return codec_named(read_bytes(page, 100).decode("ascii", "ignore")) if page else None


def has_code_page_byte(path: Path) -> bool:
    """Tell whether the .dbf names its code page, which GDAL then applies."""
    table = sidecar(path, ".dbf")
    return bool(table and read_bytes(table, 32)[_CODE_PAGE_BYTE:][:1] not in _VAGUE_CODE_PAGES)


def recode(table: pd.DataFrame, codec: str | None, name: str, notes: Notes) -> pd.DataFrame:
    """Decode names and text that were read as `RAW`."""
    texts = {
        column: [text for text in table[column].dropna().unique() if not str(text).isascii()]
        for column in table.columns
        if table[column].dtype.kind == "O" and column != "geometry"
    }
    found = [text for group in (table.columns, *texts.values()) for text in group if not text.isascii()]
    if not found:
        return table
    codec = codec or guess_codec(" ".join(found).encode(RAW), name, notes)
    # A field's fixed width can cut its last character in two.
    decoded = {text: text.encode(RAW).decode(codec, "replace").rstrip("\ufffd") for text in found}
    if any("\ufffd" in text for text in decoded.values()):
        notes.warn(f"Some text in {name} is not {codec}, and is garbled. Give its encoding with `encoding`.")
    for column in (column for column, changed in texts.items() if changed):
        table[column] = table[column].map(lambda text: decoded.get(text, text))
    return table.rename(columns=decoded)
