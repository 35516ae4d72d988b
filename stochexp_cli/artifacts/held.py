"""Files that stay readable after they are removed or replaced."""

from __future__ import annotations

import io
import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, BinaryIO, cast

from stochexp_cli.artifacts.artifact import Artifact
from stochexp_cli.artifacts.container import Span
from stochexp_cli.errors import ArtifactError

# Smaller files are kept in memory, so that many results do not use up the open files.
_IN_MEMORY_BYTES = 4 << 20


class _OpenFile:
    """Sliced like bytes. It has no position, so that threads and iterators can share it."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = os.dup(descriptor)
        weakref.finalize(self, os.close, self._descriptor)
        self._written = os.fstat(descriptor).st_mtime_ns

    def __getitem__(self, part: slice) -> bytes:
        # stochexp replaces a file in one step, but other programs write into it.
        if os.fstat(self._descriptor).st_mtime_ns != self._written:
            raise ArtifactError("this result's file has been written over. Make the result again.")
        return os.pread(self._descriptor, part.stop - part.start, part.start)

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (self[0 : os.fstat(self._descriptor).st_size],)


class _Cursor(io.RawIOBase):
    def __init__(self, file: HeldFile, position: int) -> None:
        self._file, self._position = file, position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._file.size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        stop = self._file.size if size < 0 else self._position + size
        part = self._file.content[self._position : stop]
        self._position += len(part)
        return part

    def readinto(self, buffer: Any) -> int:
        part = self.read(len(buffer))
        buffer[: len(part)] = part
        return len(part)


class HeldFile:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        with open(path, "rb") as file:
            self.size = os.fstat(file.fileno()).st_size
            is_small = self.size <= _IN_MEMORY_BYTES
            self.content = file.read() if is_small else _OpenFile(file.fileno())

    def opened(self, position: int = 0) -> BinaryIO:
        return cast(BinaryIO, _Cursor(self, position))

    def buffered(self) -> BinaryIO:
        """For a reader that takes lines."""
        return io.BufferedReader(_Cursor(self, 0))


@dataclass(frozen=True)
class HeldSpan(Span):
    file: HeldFile

    @contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        yield self.file.opened(self.start)


def held(artifact: Artifact) -> Artifact:
    span, file = artifact.records, HeldFile(artifact.records.path)
    if file.opened(max(0, file.size - len(span.trailer))).read() != span.trailer:
        raise ArtifactError(f"{artifact.name}: replaced while it was being read. Read it again.")
    return replace(
        artifact, records=HeldSpan(span.path, span.trailer, span.start, span.count, file)
    )
