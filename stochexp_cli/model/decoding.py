"""Bytes as people's editors save them, to text."""

import codecs
import re
import unicodedata
from contextlib import nullcontext
from pathlib import Path
from typing import BinaryIO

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
# UTF-8 is here for a file with a stray byte in a comment.
_CODE_PAGES = ("cp1252", "utf-8", "cp1253", "cp932", "gbk", "cp949", "cp950")
_FORMULA = re.compile("[\0-\x7fΑ-ω！-～\xa0\u3000·×÷−–—√∘°¹²³¼½¾µ“”‘’]*")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# Left around text that was copied from a Markdown page.
_FENCES = re.compile(r"^ *```\w* *$", re.MULTILINE)
# Letters in both the Western and the Greek code page; 0xD7 and 0xF7 are signs in the first.
_HIGH_LETTER = rb"[\xc0-\xd6\xd8-\xf6\xf8-\xff]"


def read_text(path: Path, max_bytes: int | None = None, stream: BinaryIO | None = None) -> str:
    """If there is a `stream`, the path is only its name in messages."""
    try:
        with path.open("rb") if stream is None else nullcontext(stream) as file:
            raw = file.read(-1 if max_bytes is None else max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if max_bytes is not None and len(raw) > max_bytes:
        raise TooLargeError(f"{path}: larger than the limit of {max_bytes:,} bytes for this file.")
    return as_text(raw, str(path))


def as_text(raw: bytes, name: str) -> str:
    try:
        text = _decode(raw)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{name}: not a text file. Save it as plain text in UTF-8.")
    return clean_text(text)


def clean_text(text: str) -> str:
    """Without what editors and web pages add unseen."""
    if text.isascii() and not any(mark in text for mark in "\x1a\x0c`"):
        # The same as below, and far faster on a large table.
        if "\r" not in text:
            return text
        if "\r" not in (plain := text.replace("\r\n", "\n")):
            return plain
    text = _SPACES.sub(" ", _INVISIBLE.sub("", text)).translate(_FULL_WIDTH)
    return unicodedata.normalize("NFC", _FENCES.sub("", _LINE_ENDS.sub("\n", text)))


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
    """The encoding in which the formulas hold only signs and Greek letters.

    A wrong choice could change how a name is spelled, but never a number.
    """
    formulas = _PROSE.sub(b"", raw)
    # An accented letter inside a Latin word would pass for a Greek one.
    accented = re.search(rb"[a-z]%b|%b[a-z]" % (_HIGH_LETTER, _HIGH_LETTER), formulas)
    for page in _CODE_PAGES:
        makes_sense = _FORMULA.fullmatch(formulas.decode(page, errors="replace"))
        if makes_sense and not (page == "cp1253" and accented):
            return page
    return _CODE_PAGES[0]
