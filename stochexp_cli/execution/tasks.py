"""One unit of work, the same in this process, in a pool and on a cluster."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeVar

from stochexp_cli import __version__
from stochexp_cli.artifacts.artifact import read_artifact
from stochexp_cli.artifacts.container import Record
from stochexp_cli.artifacts.header import Header, Kind
from stochexp_cli.errors import StochexpError
from stochexp_cli.execution.chunks import BLOCK_RECORDS, write_chunk
from stochexp_cli.execution.sharing import open_written
from stochexp_cli.kernel.library import Declined
from stochexp_cli.kernel.session import Packed

# From the output's header and a piece of the input, to groups of output records.
Compute: TypeAlias = Callable[[Header, Any], Iterable[Sequence[Record]]]
# The same in the compiled kernel, which may decline at any point.
Compiled: TypeAlias = Callable[[Header, Any], Iterable[Packed]]
# The kinds whose chunks overlap, so that their records are merged by key.
MERGED_KINDS = (Kind.EXPANSION, Kind.EXPECTATION)


class Runnable(Protocol):
    """What an executor runs. It can be pickled, and its result is a file that it writes."""

    def run(self) -> None: ...


AnyTask = TypeVar("AnyTask", bound=Runnable)


class WorkersLostError(StochexpError):
    """The tasks were sound, but what ran them is gone or stuck."""


@dataclass(frozen=True)
class Task:
    compute: Compute
    compiled: Compiled | None
    # Headers can be large, so workers read them from a file, once each.
    header_file: Path
    piece: Any
    chunk: Path

    def run(self) -> None:
        header = _header(self.header_file)
        keyed = header.kind in MERGED_KINDS
        if self.compiled:
            with suppress(Declined):
                write_chunk(self.chunk, self.compiled(header, self.piece), keyed)
                return
        write_chunk(self.chunk, self.compute(header, self.piece), keyed)


@lru_cache(2)
def _header(path: Path) -> Header:
    try:
        open_written(path).close()
    except FileNotFoundError:
        raise StochexpError(
            f"a worker cannot see {path.parent}. The output must be in a folder that every "
            "worker shares, under the same path."
        ) from None
    header = read_artifact(path).header
    if header.producer != __version__:
        raise StochexpError(
            f"a worker has stochexp {__version__}, but this is {header.producer}. Install one"
            " version everywhere."
        )
    return header


def grouped(records: Iterable[Record]) -> Iterator[list[Record]]:
    remaining = iter(records)
    while group := list(islice(remaining, BLOCK_RECORDS)):
        yield group
