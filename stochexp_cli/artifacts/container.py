"""The msgpack-lines container: a header, the records, and a trailer that vouches for both."""

from __future__ import annotations

import hashlib
import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import msgpack
from flint import fmpq, fmpz

from stochexp_cli import limits
from stochexp_cli.errors import ArtifactError, TooLargeError

Record: TypeAlias = tuple[Any, ...]

# The latest. A file says the earliest version that can hold it, so that older releases read it.
FORMAT_VERSION = 2
# A header is a small map whose first entry is this.
_SIGNATURE = msgpack.packb("format") + msgpack.packb("stochexp")
_TRAILER_START = b"\x83" + msgpack.packb("kind") + msgpack.packb("trailer")
_TRAILER_MOST_BYTES = 128
_READ_BYTES = 1 << 20


def _plain_scalar(value: fmpq | int) -> int | str:
    """A rational as an integer if msgpack has room for it, and otherwise as "p" or "p/q"."""
    if not isinstance(value, int) and value.height_bits() < 1000 and (bottom := int(value.q)) > 1:
        return f"{int(value.p)}/{bottom}"  # twice as fast as FLINT's own
    text = str(fmpz(value) if isinstance(value, int) else value)
    if len(text) <= 20 and "/" not in text and -(1 << 63) <= (whole := int(text)) < 1 << 64:
        return whole
    return text


def pack_each(records: Iterable[Any]) -> list[bytes]:
    packed = list(map(msgpack.Packer(default=_plain_scalar).pack, records))
    if max(map(len, packed), default=0) > limits.RECORD_BYTES:
        raise TooLargeError(
            f"one record would pass the limit of {limits.RECORD_BYTES >> 20} MiB. "
            "Give some parameters values in the model, or truncate."
        )
    return packed


def pack_records(records: Iterable[Any]) -> bytes:
    return b"".join(pack_each(records))


def unpacker(file: BinaryIO) -> Any:
    return msgpack.Unpacker(
        file, use_list=False, read_size=1 << 16, max_buffer_size=limits.RECORD_BYTES + _READ_BYTES
    )


def unpack_records(packed: bytes) -> Iterator[Record]:
    yield from unpacker(io.BytesIO(packed))


def _trailer(digest: Any, count: int) -> bytes:
    digest.update(str(count).encode())
    return pack_records([{"kind": "trailer", "records": count, "sha256": digest.hexdigest()}])


def check_replaceable(path: Path) -> None:
    """Refuse a file that is neither an artifact nor what is left of one."""
    if path.is_file():
        with path.open("rb") as file:
            opening = file.read(1 + len(_SIGNATURE))
        if len(opening) == 1 or not _SIGNATURE.startswith(opening[1:]):
            raise ArtifactError(
                f"{path}: stochexp did not write this, and will not replace it. "
                "Move it, or choose another -o."
            )


@dataclass(frozen=True)
class Span:
    """`count` consecutive records of a checked file, small enough to send to a worker."""

    path: str
    trailer: bytes
    start: int
    count: int

    @contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        """The file, at the first record."""
        with open(self.path, "rb") as file:
            file.seek(max(0, os.fstat(file.fileno()).st_size - len(self.trailer)))
            if file.read() != self.trailer:
                raise ArtifactError(
                    f"{self.path}: replaced while it was being read. Run the command again."
                )
            file.seek(self.start)
            yield file

    @contextmanager
    def reader(self) -> Iterator[Any]:
        with self.opened() as file:
            yield unpacker(file)

    def __iter__(self) -> Iterator[Record]:
        with self.reader() as reader:
            for _ in range(self.count):
                yield reader.unpack()

    def pieces(self, most_records: int, most_bytes: int) -> Iterator[Span]:
        with self.reader() as reader:
            left = self.count
            while left:
                begin, count = reader.tell(), 0
                while count < min(left, most_records) and reader.tell() - begin < most_bytes:
                    reader.skip()
                    count += 1
                yield Span(self.path, self.trailer, self.start + begin, count)
                left -= count


def write_container(
    write: Callable[[bytes], object],
    path: Path,
    header: dict[str, Any],
    body: Iterable[tuple[int, bytes]],
) -> Span:
    """Write (record count, packed records) pieces to a file that will be found at `path`."""
    first = pack_records([{"format": "stochexp", "version": 1, **header}])
    write(first)
    digest, count = hashlib.sha256(first), 0
    for records, packed in body:
        write(packed)
        digest.update(packed)
        count += records
    trailer = _trailer(digest, count)
    write(trailer)
    return Span(str(path), trailer, len(first), count)


def read_container(path: Path, name: str) -> tuple[dict[str, Any], Span]:
    """The header and the records of a file whose checksum has been checked to the last byte."""
    try:
        with path.open("rb") as file:
            header, start = _read_header(file, name)
            trailer, count = _check_trailer(file, name)
    except OSError as error:
        raise ArtifactError(f"{name}: cannot be read: {error.strerror}.") from None
    return header, Span(str(path.absolute()), trailer, start, count)


def damaged(name: str, cause: str) -> ArtifactError:
    return ArtifactError(
        f"{name}: cut short or damaged ({cause}). Make it again with the command that wrote it."
    )


def _read_header(file: BinaryIO, name: str) -> tuple[dict[str, Any], int]:
    opening = file.read(1 + len(_SIGNATURE))
    if not opening:
        raise damaged(name, "it is empty")
    if not _SIGNATURE.startswith(opening[1:]):
        is_model = name.lower().endswith((".yaml", ".yml"))
        hint = "For a model use 'stochexp run'." if is_model else "Give a file that a stage wrote."
        raise ArtifactError(f"{name}: not a stochexp artifact. {hint}")
    file.seek(0)
    try:
        reader = unpacker(file)
        header = reader.unpack()
        version = header["version"]
        newer = version > FORMAT_VERSION
    except (msgpack.UnpackException, ValueError, TypeError, KeyError):
        raise damaged(name, "its header cannot be read") from None
    if newer:
        raise ArtifactError(
            f"{name}: written in format version {version}, and this stochexp reads up to "
            f"version {FORMAT_VERSION}. Upgrade stochexp."
        )
    return header, reader.tell()


def _check_trailer(file: BinaryIO, name: str) -> tuple[bytes, int]:
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - _TRAILER_MOST_BYTES))
    tail = file.read()
    trailer = tail[max(0, tail.rfind(_TRAILER_START)) :]
    try:
        count = int(msgpack.unpackb(trailer)["records"])
    except (msgpack.UnpackException, ValueError, TypeError, KeyError):
        raise damaged(name, "it does not end in a trailer") from None
    file.seek(0)
    digest = hashlib.sha256()
    for left in range(size - len(trailer), 0, -_READ_BYTES):
        digest.update(file.read(min(left, _READ_BYTES)))
    if _trailer(digest, count) != trailer:
        raise damaged(name, "its checksum does not match")
    return trailer, count
