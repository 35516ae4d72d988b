"""An artifact that stays readable after its file is removed or replaced."""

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

    def __getitem__(self, part: slice) -> bytes:
        return os.pread(self._descriptor, part.stop - part.start, part.start)

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (self[0 : os.fstat(self._descriptor).st_size],)


class _Cursor(io.RawIOBase):
    def __init__(self, content: bytes | _OpenFile, position: int) -> None:
        self._content, self._position = content, position

    def read(self, size: int = -1) -> bytes:
        part = self._content[self._position : self._position + size]
        self._position += len(part)
        return part


@dataclass(frozen=True)
class HeldSpan(Span):
    content: bytes | _OpenFile

    @contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        yield cast(BinaryIO, _Cursor(self.content, self.start))


def held(artifact: Artifact) -> Artifact:
    span = artifact.records
    with open(span.path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        content = file.read() if size <= _IN_MEMORY_BYTES else _OpenFile(file.fileno())
    if content[max(0, size - len(span.trailer)) : size] != span.trailer:
        raise ArtifactError(f"{artifact.name}: replaced while it was being read. Read it again.")
    return replace(
        artifact, records=HeldSpan(span.path, span.trailer, span.start, span.count, content)
    )
