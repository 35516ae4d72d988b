"""Opening an artifact, once it is known to be whole and of the right kind."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import msgpack

from stochexp_cli.artifacts.container import Span, damaged, read_container
from stochexp_cli.artifacts.header import READER, RECORDS, WRITER, Header, Kind, read_header
from stochexp_cli.artifacts.workspace import Workspace
from stochexp_cli.errors import ArtifactError

STANDARD_STREAM = "-"


@dataclass(frozen=True)
class Artifact:
    name: str
    header: Header
    records: Span

    @property
    def contents(self) -> str:
        count, summary = self.records.count, self.header.summary
        name = "term{}" if summary and summary.closed else RECORDS[self.header.kind]
        return f"{count:,} {name.format('' if count == 1 else 's')}"

    def require(self, kind: Kind) -> None:
        held = self.header.kind
        if held is not kind:
            raise ArtifactError(
                f"{self.name}: this is the output of {WRITER[held]} ({held}), but the output of "
                f"{WRITER[kind]} ({kind}) is needed. Give this file to 'stochexp {READER[held]}'."
            )


@contextmanager
def checking(name: str) -> Iterator[None]:
    """Report values that break the format's rules as damage to the named file."""
    try:
        yield
    except (
        ValueError,
        TypeError,
        LookupError,
        ArithmeticError,
        RecursionError,
        msgpack.UnpackException,
    ) as error:
        raise damaged(
            name, f"it breaks the format: {str(error)[:80] or type(error).__name__}"
        ) from None


def read_artifact(path: Path, name: str | None = None) -> Artifact:
    name = name or str(path)
    value, records = read_container(path, name)
    with checking(name):
        return Artifact(name, read_header(value), records)


@contextmanager
def open_artifact(name: str) -> Iterator[Artifact]:
    """A file, or `-`. A stream is first copied to disk, so that it is checked before any use."""
    path = Path(name)
    if name != STANDARD_STREAM and not path.is_fifo():
        if path.is_dir():
            raise ArtifactError(
                f"{name}: a folder. Give a file in it, such as {path / 'expansion.msgpack'}."
            )
        yield read_artifact(path)
        return
    with Workspace.temporary() as workspace:
        with workspace.publishing() as copy:
            if name == STANDARD_STREAM:
                shutil.copyfileobj(sys.stdin.buffer, copy)
            else:
                with path.open("rb") as pipe:
                    shutil.copyfileobj(pipe, copy)
        yield read_artifact(workspace.target, "standard input" if name == STANDARD_STREAM else name)
