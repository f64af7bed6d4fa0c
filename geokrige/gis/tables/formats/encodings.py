"""From bytes to text: what the file marks, else what the user says, else a guess that is announced."""

import codecs
import re
from contextlib import suppress

from geokrige.errors import InputError
from geokrige.runtime.notes import Notes

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Big5 and the other Latin code pages are left out, because short Western files are taken for them.
_GUESSED = (
    *("utf-8", "utf-16-le", "utf-16-be", "cp1252", "cp1251", "cp866", "cp1253"),
    *("cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949"),
)
# The detector is shown only the other words: among a table's digits, it takes a few accents for Thai.
_ASCII_WORDS = re.compile(rb"(?<![^\s,;])[ -~\s]*[\s,;]")


def codec_named(name: str) -> str | None:
    """Return Python's name for an encoding, also as a .cpg file spells it: ``ANSI 1251``, ``88591``."""
    name = re.sub(r"^(ansi|oem|windows)[ -]*(?=\d)", "", name.strip().lower())
    name = re.sub(r"^8859-?", "iso8859-", name)
    try:
        codec = codecs.lookup(f"cp{name}" if name.isdigit() else name).name
        "a".encode(codec)  # refuses codecs such as hex, which are not for text
    except (LookupError, ValueError):
        return None
    return "cp932" if codec == "shift_jis" else codec  # what Windows writes under that name


def chosen_codec(encoding: str) -> str:
    """Return Python's name for the value of ``--encoding``."""
    if codec := codec_named(encoding):
        return codec
    raise InputError(f"`encoding`: {encoding!r} is not known. Give a name such as utf-8, cp1252 or cp932.")


def decode(data: bytes, encoding: str | None, name: str, notes: Notes) -> str:
    """Return the text of a file."""
    given = chosen_codec(encoding) if encoding else None
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = marked or given or guess_codec(data, name, notes)
    try:
        return data.decode(codec).lstrip("\ufeff")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"Line {line:,} of {name} is not {codec} text. Correct that line, or give the file's "
            "encoding with `encoding`."
        ) from None


def guess_codec(data: bytes, name: str, notes: Notes) -> str:
    """Return UTF-8 if it fits, else the likeliest encoding, with a warning that shows its effect."""
    if not (wide := b"\0" in data[:100]):  # digits in UTF-16 are valid UTF-8 too
        with suppress(UnicodeError):
            data.decode()
            return "utf-8"
    import chardet

    words = data if wide else _ASCII_WORDS.sub(b"", data)
    codec = codecs.lookup(chardet.detect(words, include_encodings=_GUESSED)["encoding"] or "cp1252").name
    word = re.split(r"[\s,;]", words[:120].decode(codec, "replace"))[0][:30]
    notes.warn(f"{name} is not UTF-8 and was read as {codec}, which gives {word!r}. If that is wrong, give `encoding`.")
    return codec
