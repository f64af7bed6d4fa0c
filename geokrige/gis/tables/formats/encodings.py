"""From bytes to text: what the file marks, else what the user says, else a guess that is announced."""

import codecs
import re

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
_NON_LATIN = ["cp932", "gb18030", "big5", "cp949", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp866"]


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
    codec = marked or given or _unmarked_utf16(data) or guess_codec(data, name, notes)
    try:
        return data.decode(codec).lstrip("\ufeff")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"Line {line:,} of {name} is not {codec} text. Correct that line, or give the file's "
            "encoding with `encoding`."
        ) from None


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and delimiters leave every other byte zero."""
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else None


def guess_codec(data: bytes, name: str, notes: Notes) -> str:
    """Return UTF-8 if it fits, else the likeliest code page, with a warning that shows its effect."""
    if _fits(data, "utf-8"):
        return "utf-8"
    readable = data[:2_000_000].decode("utf-8", "replace")
    if 0 < 3 * readable.count("\ufffd") <= len(re.findall(r"[^\x00-\x7f\ufffd]", readable)):
        return "utf-8"  # with a few damaged characters; a code page would garble all the others
    words = [word for word in data[:2_000_000].replace(b",", b" ").split() if not word.isascii()][:2000]
    sample = b" ".join(words)
    codec = "cp1252" if _fits(data, "cp1252") else "latin-1"
    # In Latin scripts accents stand alone among plain letters. Statistical detection is poor at those.
    if len(re.findall(rb"(?:[\x80-\xff][@-~]?){2}[\x80-\xff]", sample)) > len(words) / 4:
        from charset_normalizer import from_bytes

        matches = (match.encoding for match in from_bytes(sample, cp_isolation=_NON_LATIN))
        codec = next((match for match in matches if _fits(data, match)), codec)
    example = f", which gives {words[0].decode(codec, 'replace')[:30]!r}" if words else ""
    notes.warn(f"{name} is not UTF-8 and was read as {codec}{example}. If that is wrong, give `encoding`.")
    return codec


def _fits(data: bytes, codec: str) -> bool:
    try:
        data.decode(codec)
    except UnicodeError:
        return False
    return True
