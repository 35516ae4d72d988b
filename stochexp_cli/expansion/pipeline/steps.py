"""Each stage cut into pieces and handed to the engine. The subcommands and `run` share these."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from stochexp_cli import reporting
from stochexp_cli.algebra.counting import count_trees
from stochexp_cli.algebra.rules import QTable
from stochexp_cli.algebra.truncation import Basis, Truncation
from stochexp_cli.artifacts.artifact import Artifact, checking, read_artifact
from stochexp_cli.artifacts.batches import batches
from stochexp_cli.artifacts.container import Record, Span
from stochexp_cli.artifacts.header import WRITER, Header
from stochexp_cli.artifacts.workspace import Workspace
from stochexp_cli.errors import ArtifactError, located
from stochexp_cli.execution.engine import Engine, Work
from stochexp_cli.execution.tasks import Compiled, Compute, grouped
from stochexp_cli.expansion.direct import compiled as compiled_direct
from stochexp_cli.expansion.direct import words as direct
from stochexp_cli.expansion.pipeline.planning import TRUNCATE_OR_AVOID_TREES, Plan, check_monomials
from stochexp_cli.expansion.stages import (
    expect,
    instantiate,
    picard_q,
    split_q,
    split_x,
    substitute,
)
from stochexp_cli.kernel.library import Declined

# Pieces take a good part of a second: long enough to pay for a task, short enough to share out.
_TREES_PER_PIECE = 20_000
_PIECE_BYTES = 4 << 20
_Groups = Iterator[Sequence[Record]]


def _split_q(header: Header, piece: tuple[Span, int, int]) -> _Groups:
    return grouped(split_q.monomials(header, *piece))


def _substitute(header: Header, records: Span) -> _Groups:
    return grouped(substitute.polynomials(header, records))


def _split_x(header: Header, records: Span) -> _Groups:
    return grouped(split_x.monomials(header, records))


def _expect(header: Header, records: Span) -> _Groups:
    with checking(records.path):
        return grouped(list(expect.means(header, expect.with_a_mean(header, records))))


def _in_batches(records: Span) -> Iterator[bytes]:
    with reporting.bar("expect", records.count) as advance:
        for count, batch in batches(records):
            yield batch
            advance(count)


@dataclass(frozen=True)
class Steps:
    engine: Engine
    limited: bool = True
    # Whether an output that already holds the very result wanted is left as it is.
    reuse: bool = False

    def _existing(self, header: Header, output: Workspace) -> Artifact | None:
        if not self.reuse:
            return None
        try:
            artifact = read_artifact(output.target, output.name)
        except ArtifactError:
            return None
        if artifact.header.fingerprint != header.fingerprint:
            return None
        reporting.say(f"{WRITER[header.kind]}: {artifact.contents} (up to date)")
        return artifact

    def _build(self, header: Header, work: Work, output: Workspace) -> Artifact:
        return self._existing(header, output) or self.engine.build(header, work, output)

    def _map(
        self,
        header: Header,
        compute: Compute,
        source: Artifact,
        per_piece: int,
        output: Workspace,
        compiled: Compiled | None = None,
    ) -> Artifact:
        records = source.records
        pieces = ((piece, piece.count) for piece in records.pieces(per_piece, _PIECE_BYTES))
        cut = records.trailer + f"{per_piece} {_PIECE_BYTES}".encode()
        work = Work(WRITER[header.kind], compute, pieces, records.count, cut, compiled)
        return self._build(header, work, output)

    def picard_q(self, header: Header, output: Workspace) -> Artifact:
        return self._existing(header, output) or self.engine.store(
            header, picard_q.iterates(header), output
        )

    def split_q(self, source: Artifact, output: Workspace) -> Artifact:
        header = split_q.header_from(source.header)
        count = count_trees(header.space.slots, header.space.shown, header.truncation)
        if self.limited:
            check_monomials(count, "Q-monomials", TRUNCATE_OR_AVOID_TREES)
        pieces = (
            (
                (source.records, start, start + _TREES_PER_PIECE),
                min(_TREES_PER_PIECE, count - start),
            )
            for start in range(0, count, _TREES_PER_PIECE)
        )
        return self._build(header, Work("split-q", _split_q, pieces, count), output)

    def substitute(
        self, source: Artifact, table: QTable, truncation: Truncation, output: Workspace
    ) -> Artifact:
        with located(source.name):
            header = substitute.header_from(source.header, table, truncation)
        return self._map(header, _substitute, source, _TREES_PER_PIECE, output)

    def split_x(self, source: Artifact, max_grade: int | None, output: Workspace) -> Artifact:
        header = split_x.header_from(source.header, max_grade)
        count = Plan(header.table, header.truncation, Basis.STRATONOVICH).x_monomials
        if self.limited:
            check_monomials(count, "X-monomials", TRUNCATE_OR_AVOID_TREES)
        # Later trees have many more letterings than the average, so these pieces are cut smaller.
        per_piece = _TREES_PER_PIECE * source.records.count // max(4 * count, 1)
        return self._map(header, _split_x, source, min(max(per_piece, 1), _TREES_PER_PIECE), output)

    def instantiate(self, source: Artifact, header: Header, output: Workspace) -> Artifact:
        if self.limited:
            Plan(header.table, header.truncation, header.basis).check_words()
        return self._map(
            header, instantiate.words, source, _TREES_PER_PIECE, output, instantiate.compiled_words
        )

    def direct(self, plan: Plan, expansion: Workspace, expectation: Workspace) -> Artifact:
        """Gives the expectation, which the kernel's chunks hold the words for."""
        if existing := self._existing(plan.header, expansion):
            return self.expect(existing, expectation)
        pieces = [(shard, 1) for shard in direct.shards(plan.header, plan.shard_count)]
        cut = repr(pieces).encode()
        work = Work("direct", direct.words, pieces, len(pieces), cut, compiled_direct.words)
        with self.engine.building(plan.header, work, expansion) as (words, with_a_mean):
            return self.expect(words, expectation, with_a_mean)

    def expect(
        self, source: Artifact, output: Workspace, with_a_mean: Iterable[bytes] | None = None
    ) -> Artifact:
        """`with_a_mean` can stand for the source's records."""
        header = expect.header_from(source.header)
        if existing := self._existing(header, output):
            return existing
        # The kernel is through with the words in the time that cutting them into pieces would take.
        with suppress(Declined):
            with checking(source.name):
                words = expect.condensed(header, with_a_mean or _in_batches(source.records))
                means = list(expect.means(header, words))
            return self.engine.store(header, means, output)
        return self._map(header, _expect, source, _TREES_PER_PIECE, output)
