"""Chunk files: the finished part of a stage that one task wrote, as blocks of packed records."""

import os
import struct
import zlib
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

import msgpack

from stochexp_cli.artifacts.container import Record, pack_each, unpack_records
from stochexp_cli.artifacts.validation import term_key
from stochexp_cli.artifacts.workspace import PARTIAL_SUFFIX
from stochexp_cli.errors import StochexpError
from stochexp_cli.execution.sharing import open_written
from stochexp_cli.kernel.session import Packed

# A chunk ends in an index of its blocks, then the index's size and checksum.
_FOOTER = struct.Struct("<QI")
BLOCK_RECORDS = 1024
_BLOCK_BYTES = 1 << 20


@dataclass(frozen=True, slots=True)
class Block:
    path: Path
    offset: int
    size: int
    checksum: int
    count: int
    # The keys of the first and last record, if the records are sorted.
    first: tuple[Any, ...]
    last: tuple[Any, ...]
    is_aside: bool = False

    def packed(self) -> bytes:
        with open_written(self.path) as file:
            packed = os.pread(file.fileno(), self.size, self.offset)
        if zlib.crc32(packed) != self.checksum:
            raise StochexpError(
                f"{self.path}: a temporary file was damaged. Run the command again."
            )
        return packed

    def records(self) -> Iterator[Record]:
        return unpack_records(self.packed())


def _packed(records: Sequence[Record]) -> Iterator[Packed]:
    """Blocks of bounded size, but for a single long record."""
    for start in range(0, len(records), BLOCK_RECORDS):
        some = records[start : start + BLOCK_RECORDS]
        packed = pack_each(some)
        ends, first = list(accumulate(map(len, packed), initial=0)), 0
        while first < len(some):
            stop = min(bisect_left(ends, ends[first] + _BLOCK_BYTES), len(some))
            yield Packed(b"".join(packed[first:stop]), stop - first, some[first], some[stop - 1])
            first = stop


def write_chunk(path: Path, groups: Iterable[Sequence[Record] | Packed], keyed: bool) -> None:
    """Write a chunk atomically. A cluster may run one task twice, so the partial name is unique."""
    partial = path.with_name(f"{path.stem}-{os.urandom(6).hex()}{PARTIAL_SUFFIX}")
    try:
        _write_blocks(partial, groups, keyed)
        partial.replace(path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def _write_blocks(path: Path, groups: Iterable[Sequence[Record] | Packed], keyed: bool) -> None:
    index = []
    with path.open("wb") as file:
        for group in groups:
            for block in [group] if isinstance(group, Packed) else _packed(group):
                packed = block.records
                keys = [term_key(r) if keyed and r else () for r in (block.first, block.last)]
                place = file.tell(), len(packed), zlib.crc32(packed)
                index.append((*place, block.count, *keys, block.is_aside))
                file.write(packed)
        packed = msgpack.packb(index)
        file.write(packed + _FOOTER.pack(len(packed), zlib.crc32(packed)))


def read_blocks(path: Path) -> list[Block]:
    with open_written(path) as file:
        end = file.seek(-_FOOTER.size, os.SEEK_END)
        size, checksum = _FOOTER.unpack(file.read())
        file.seek(max(0, end - size))
        packed = file.read(min(size, end))
    if not packed or zlib.crc32(packed) != checksum:
        raise StochexpError(f"{path}: a temporary file was damaged. Run the command again.")
    return [Block(path, *entry) for entry in msgpack.unpackb(packed, use_list=False)]


def is_finished(path: Path) -> bool:
    """Whether an earlier run left this chunk whole; a crash of the machine may not have."""
    try:
        for block in read_blocks(path):
            block.packed()
    except (OSError, StochexpError):
        return False
    return True
