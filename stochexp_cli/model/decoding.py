"""Bytes as people's editors save them, to text."""

import codecs
import re
import unicodedata
from pathlib import Path

from stochexp_cli.errors import InputError, TooLargeError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\u00ad\x1a]")
_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_LINE_ENDS = re.compile("\r*\n|[\r\x0c\x85\u2028\u2029]")
_PROSE = re.compile(rb"#.*|^\s*(name|description)\s*:.*", re.IGNORECASE | re.MULTILINE)
# Letters in both the Western and the Greek code page; 0xD7 and 0xF7 are signs in the first.
_HIGH_LETTER = rb"[\xc0-\xd6\xd8-\xf6\xf8-\xff]"


def read_text(path: Path, max_bytes: int | None = None) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(-1 if max_bytes is None else max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if max_bytes is not None and len(raw) > max_bytes:
        raise TooLargeError(f"{path}: larger than the limit of {max_bytes:,} bytes for this file.")
    try:
        text = _decode(raw)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as plain text in UTF-8.")
    text = _SPACES.sub(" ", _INVISIBLE.sub("", text))
    return unicodedata.normalize("NFC", _LINE_ENDS.sub("\n", text))


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > min(len(raw), 2000) // 8:
        return raw.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode(_code_page(raw), errors="replace")


def _code_page(raw: bytes) -> str:
    # The choice only affects how names are spelled. Accented letters occur inside Latin words;
    # a letter that stands alone in a formula is Greek.
    formulas = _PROSE.sub(b"", raw)
    inside_word = re.search(rb"[a-z]%b|%b[a-z]" % (_HIGH_LETTER, _HIGH_LETTER), formulas)
    return "cp1253" if re.search(_HIGH_LETTER, formulas) and not inside_word else "cp1252"
