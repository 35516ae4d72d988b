"""Opening a file of data, whose kind is told by its first bytes and not by its name."""

import bz2
import gzip
import io
import lzma
import sys
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from stochexp_cli.data.headers import listed
from stochexp_cli.errors import InputError
from stochexp_cli.model.decoding import as_text
from stochexp_cli.reporting import warn

_COMPRESSED = {b"\x1f\x8b": gzip, b"\xfd7zXZ\0": lzma}
_COMPRESSED |= {b"BZh%d1AY&SY" % level: bz2 for level in range(1, 10)}
_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
# As in a compressed file inside an archive.
_MOST_LAYERS = 3
_DAMAGED = (zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def opened(source: str | PathLike[str]) -> tuple[str, Any]:
    """Its name in messages, and its text or a data frame. "-" is standard input."""
    name, raw = _read(fspath(source))
    for _ in range(_MOST_LAYERS):
        if raw.startswith(_PARQUET) and raw.endswith(_PARQUET):
            with _by_pandas(name, "parquet") as pandas:
                return name, pandas.read_parquet(io.BytesIO(raw))
        try:
            inner = _unpacked(name, raw)
        except (OSError, EOFError, ValueError, RuntimeError, *_DAMAGED) as error:
            raise InputError(f"{name}: cannot be unpacked: {error}.") from None
        if inner is None:
            break
        raw = inner
    is_workbook = raw.startswith((_ZIP, _OLD_EXCEL))
    return name, _sheet(name, raw) if is_workbook else as_text(raw, name)


def _read(name: str) -> tuple[str, bytes]:
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("- reads data from a pipe, but standard input is a terminal.")
        return "standard input", sys.stdin.buffer.read()
    try:
        return str(Path(name)), Path(name).read_bytes()
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}.") from None


def _unpacked(name: str, raw: bytes) -> bytes | None:
    for mark, module in _COMPRESSED.items():
        if raw.startswith(mark):
            return bytes(module.decompress(raw))
    if not raw.startswith(_ZIP):
        return None
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names:
            return None
        if "mimetype" in names:
            raise InputError(f"{name}: an OpenDocument file is not read. Save it as .xlsx or .csv.")
        files = [n for n in names if not n.endswith("/") and not Path(n).name.startswith(".")]
        if len(files) != 1:
            raise InputError(f"{name} holds the files {listed(files)}. Unpack it, and name one.")
        return archive.read(files[0])


@contextmanager
def _by_pandas(name: str, extra: str) -> Iterator[Any]:
    import pandas

    try:
        # openpyxl warns of styles, which hold no data.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            yield pandas
    except ImportError:
        raise InputError(
            f"{name}: reading {extra.title()} needs an extra: pip install 'stochexp[{extra}]'"
        ) from None
    except Exception as error:  # each engine has errors of its own
        raise InputError(f"{name}: cannot be read as {extra.title()}: {error}.") from None


def _sheet(name: str, raw: bytes) -> str:
    """The longest one as text, so that titles and notes are passed over as in any other file."""
    with _by_pandas(name, "excel") as pandas:
        sheets = pandas.read_excel(
            io.BytesIO(raw), None, header=None, dtype=object, na_filter=False
        )
    filled = [title for title, sheet in sheets.items() if len(sheet)]
    title = max(sheets, key=lambda title: len(sheets[title]))
    if len(filled) > 1:
        warn(f"{name}: of the sheets {listed(filled)}, only the longest is read: '{title}'.")
    return str(sheets[title].to_csv(index=False, header=False, lineterminator="\n"))
