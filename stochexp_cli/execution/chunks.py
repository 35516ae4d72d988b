"""Chunk files: the finished part of a stage that one task wrote, as blocks of packed records."""

import os
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack

from stochexp_cli.artifacts.container import Record, pack_records, unpacker
from stochexp_cli.artifacts.validation import term_key
from stochexp_cli.artifacts.workspace import PARTIAL_SUFFIX
from stochexp_cli.errors import StochexpError

# A chunk ends in an index of its blocks, then the index's size and checksum.
_FOOTER = struct.Struct("<QI")
BLOCK_RECORDS = 1024


@dataclass(frozen=True, slots=True)
class Block:
    path: str
    offset: int
    size: int
    checksum: int
    count: int
    # The keys of the first and last record, if the records are sorted.
    first: tuple[Any, ...]
    last: tuple[Any, ...]

    def packed(self) -> bytes:
        with open(self.path, "rb") as file:
            file.seek(self.offset)
            packed = file.read(self.size)
        if zlib.crc32(packed) != self.checksum:
            raise StochexpError(
                f"{self.path}: a temporary file was damaged. Run the command again."
            )
        return packed

    def records(self) -> Iterator[Record]:
        reader = unpacker()
        reader.feed(self.packed())
        yield from reader


def write_chunk(path: Path, groups: Iterable[Sequence[Record]], keyed: bool) -> None:
    """Write a chunk atomically. A cluster may run one task twice, so the partial name is unique."""
    partial = path.with_name(f"{path.stem}-{os.urandom(6).hex()}{PARTIAL_SUFFIX}")
    index = []
    with partial.open("wb") as file:
        for group in groups:
            for start in range(0, len(group), BLOCK_RECORDS):
                records = group[start : start + BLOCK_RECORDS]
                packed = pack_records(records)
                keys = (term_key(records[0]), term_key(records[-1])) if keyed else ((), ())
                index.append((file.tell(), len(packed), zlib.crc32(packed), len(records), *keys))
                file.write(packed)
        packed = msgpack.packb(index)
        file.write(packed + _FOOTER.pack(len(packed), zlib.crc32(packed)))
    partial.replace(path)


def read_blocks(path: Path) -> list[Block]:
    with path.open("rb") as file:
        end = file.seek(-_FOOTER.size, os.SEEK_END)
        size, checksum = _FOOTER.unpack(file.read())
        file.seek(max(0, end - size))
        packed = file.read(min(size, end))
    if not packed or zlib.crc32(packed) != checksum:
        raise StochexpError(f"{path}: a temporary file was damaged. Run the command again.")
    return [Block(str(path), *entry) for entry in msgpack.unpackb(packed, use_list=False)]


def is_finished(path: Path) -> bool:
    """Whether an earlier run left this chunk whole; a crash of the machine may not have."""
    try:
        for block in read_blocks(path):
            block.packed()
    except (OSError, StochexpError):
        return False
    return True
