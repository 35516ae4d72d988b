"""Building one artifact: run its pieces as chunks, merge them if they overlap, publish it."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any

from stochexp_cli import reporting
from stochexp_cli.artifacts.artifact import Artifact
from stochexp_cli.artifacts.container import Record, pack_records, write_container
from stochexp_cli.artifacts.header import WRITER, Header, Kind
from stochexp_cli.artifacts.workspace import CHUNK_SUFFIX, PARTIAL_SUFFIX, Workspace
from stochexp_cli.execution.chunks import Block, is_finished, read_blocks
from stochexp_cli.execution.executors import Executor
from stochexp_cli.execution.merge import compiled_sum, key_ranges, overlap, sum_range
from stochexp_cli.execution.tasks import (
    MERGED_KINDS,
    Compiled,
    Compute,
    Task,
    WorkersLostError,
    grouped,
)
from stochexp_cli.execution.writing import writing_behind


@dataclass(frozen=True)
class Work:
    """A stage cut into pieces. The cut never depends on the number of workers."""

    title: str
    compute: Compute
    # (piece, its share of `total`)
    pieces: Iterable[tuple[Any, int]]
    total: int
    # With the header, this determines every piece, so chunks made under it can be used again.
    source: bytes = b""
    compiled: Compiled | None = None


@dataclass(frozen=True)
class Engine:
    executor: Executor
    has_spare_core: bool = False

    def store(self, header: Header, records: Iterable[Record], workspace: Workspace) -> Artifact:
        """Publish records that were computed in this process."""
        body = ((len(group), pack_records(group)) for group in grouped(records))
        return self._publish(WRITER[header.kind], header, body, workspace)

    def build(self, header: Header, work: Work, workspace: Workspace) -> Artifact:
        with self.building(header, work, workspace) as (artifact, _):
            return artifact

    @contextmanager
    def building(
        self, header: Header, work: Work, workspace: Workspace
    ) -> Iterator[tuple[Artifact, Iterable[bytes] | None]]:
        """The published artifact; and the records that were set aside, if every chunk did so."""
        job = hashlib.sha256(f"{header.fingerprint} {work.title}".encode() + work.source)
        with workspace.scratch(job.hexdigest()[:32]) as folder:
            try:
                blocks, aside = self._blocks(header, work, folder)
            except BaseException as error:
                self.executor.close()  # before the folder is tidied, so that nothing writes to it
                if isinstance(error, WorkersLostError):
                    raise WorkersLostError(
                        f"{error} Finished chunks are kept: run the same command again."
                    ) from None
                raise
            body = ((block.count, block.packed()) for block in blocks)
            artifact = self._publish(work.title, header, body, workspace)
            yield artifact, map(Block.packed, aside) if aside else None

    def _blocks(self, header: Header, work: Work, folder: Path) -> tuple[list[Block], list[Block]]:
        header_file = folder / "header"
        with (partial := folder / f"header{PARTIAL_SUFFIX}").open("wb") as file:
            write_container(file.write, header_file, header.value, ())
        partial.replace(header_file)
        blocks = self._run(work, header_file)
        aside = [block for block in blocks if block.is_aside]
        if {block.path for block in aside} != {block.path for block in blocks}:
            aside = []
        blocks = [block for block in blocks if not block.is_aside]
        if header.kind in MERGED_KINDS:
            blocks.sort(key=attrgetter("first"))
            if overlap(blocks):
                ranges = [(keys, 1) for keys in key_ranges(blocks)]
                compiled = compiled_sum if header.kind is Kind.EXPANSION else None
                # A resumed run may have other blocks, from a kernel that the first did not have.
                cuts = hashlib.sha256(repr([keys.low for keys, _ in ranges]).encode()).hexdigest()
                merge = Work("merge", sum_range, ranges, len(ranges), compiled=compiled)
                blocks = self._run(merge, header_file, f"-{cuts[:16]}")
        return blocks, aside

    def _run(self, work: Work, header_file: Path, tag: str = "") -> list[Block]:
        shares: dict[Path, int] = {}
        computed = 0
        # Asking for a chunk that is not yet there would make a shared folder remember it as absent.
        present = set(header_file.parent.iterdir())
        with reporting.bar(work.title, work.total) as advance:

            def unfinished() -> Iterator[Task]:
                for number, (piece, share) in enumerate(work.pieces):
                    chunk = header_file.with_name(f"{work.title}{tag}-{number}{CHUNK_SUFFIX}")
                    shares[chunk] = share
                    if chunk in present and is_finished(chunk):
                        advance(share)
                    else:
                        yield Task(work.compute, work.compiled, header_file, piece, chunk)

            for task in self.executor.run(unfinished()):
                advance(shares[task.chunk])
                computed += 1
        if computed < len(shares):
            reporting.say(
                f"{work.title}: resumed, with {len(shares) - computed} of {len(shares)} chunks"
                " already done"
            )
        return [block for chunk in shares for block in read_blocks(chunk)]

    def _publish(
        self, title: str, header: Header, body: Iterable[tuple[int, bytes]], workspace: Workspace
    ) -> Artifact:
        with (
            workspace.publishing() as file,
            writing_behind(file) if self.has_spare_core else nullcontext(file.write) as write,
        ):
            records = write_container(write, workspace.target, header.value, body)
        artifact = Artifact(workspace.name, header, records)
        reporting.say(f"{title}: {artifact.contents}")
        return artifact
