"""Finding a state's words in a stored expansion, without holding them."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import takewhile
from typing import Any

from stochexp_cli.algebra.words import Word, word_order
from stochexp_cli.artifacts.artifact import Artifact, checking
from stochexp_cli.artifacts.container import Record, Span

# Records between those whose place is remembered.
_STRIDE = 64
_MOST_MARKS = 1 << 14


class WordIndex:
    def __init__(self, artifact: Artifact) -> None:
        self._artifact = artifact

    @cached_property
    def _marks(self) -> tuple[list[tuple[Any, ...]], list[tuple[int, int]]]:
        """The keys of some records, and the (offset, number) of each."""
        records, keys, places = self._artifact.records, [], []
        stride = max(_STRIDE, records.count // _MOST_MARKS)
        with checking(self._artifact.name), records.reader() as reader:
            for number in range(records.count):
                if number % stride:
                    reader.skip()
                    continue
                places.append((reader.tell(), number))
                state, word, *_ = reader.unpack()
                keys.append((state, *word_order(word)))
        return keys, places

    def _from(self, key: tuple[Any, ...]) -> Span:
        """The records from the last mark that is not past `key`."""
        records, (keys, places) = self._artifact.records, self._marks
        offset, number = places[max(0, bisect_right(keys, key) - 1)] if keys else (0, 0)
        return replace(records, start=records.start + offset, count=records.count - number)

    def _before(self, state: int) -> int:
        span = self._from((state,))
        earlier = sum(1 for _ in takewhile(lambda record: record[0] < state, span))
        return self._artifact.records.count - span.count + earlier

    def count(self, state: int) -> int:
        return self._before(state + 1) - self._before(state)

    def records(self, state: int) -> Iterator[Record]:
        with checking(self._artifact.name):
            for record in self._from((state,)) if state else self._artifact.records:
                if record[0] > state:
                    return
                if record[0] == state:
                    yield record

    def find(self, state: int, word: Word) -> Record | None:
        key = (state, *word_order(word))
        for record in self._from(key):
            if (record[0], *word_order(record[1])) >= key:
                return record if record[:2] == (state, word) else None
        return None
