"""The external merge: sorted blocks are cut into ranges of keys, and each range is summed alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from stochexp_cli.artifacts.batches import shape_of
from stochexp_cli.artifacts.container import Record
from stochexp_cli.artifacts.header import Header
from stochexp_cli.artifacts.validation import term_key
from stochexp_cli.artifacts.values import read_scalar
from stochexp_cli.execution.chunks import Block
from stochexp_cli.kernel.merges import Merge
from stochexp_cli.kernel.session import Packed

_RANGE_BYTES = 2 << 20


@dataclass(frozen=True)
class KeyRange:
    low: tuple[Any, ...]
    high: tuple[Any, ...] | None
    blocks: tuple[Block, ...]


def overlap(ordered: list[Block]) -> bool:
    return any(earlier.last >= later.first for earlier, later in pairwise(ordered))


def key_ranges(ordered: list[Block]) -> list[KeyRange]:
    """Ranges that cover all keys, each with the blocks that reach into it."""
    ranges = []
    low, blocks, room = ordered[0].first, list[Block](), _RANGE_BYTES
    for block in ordered:
        if room <= 0 and block.first > blocks[-1].first:
            ranges.append(KeyRange(low, block.first, tuple(blocks)))
            low = block.first
            blocks = [earlier for earlier in blocks if earlier.last >= low]
            # Blocks carried over are read again, so take at least as much that is new.
            room = max(_RANGE_BYTES, sum(earlier.size for earlier in blocks))
        blocks.append(block)
        room -= block.size
    return [*ranges, KeyRange(low, None, tuple(blocks))]


def compiled_sum(header: Header, keys: KeyRange) -> Iterator[Packed]:
    """For an expansion, whose keys are (state, length, letters from the last)."""
    merge, records = Merge(shape_of(header)), b"".join(block.packed() for block in keys.blocks)
    high = None if keys.high is None else (keys.high[0], keys.high[2][::-1])
    return merge.between(records, (keys.low[0], keys.low[2][::-1]), high)


def sum_range(header: Header, keys: KeyRange) -> Iterator[list[Record]]:
    sums: dict[Record, dict[Any, Any]] = {}
    for block in keys.blocks:
        inside = keys.low <= block.first and (keys.high is None or block.last < keys.high)
        for record in block.records():
            if not inside:
                key = term_key(record)
                if key < keys.low:
                    continue
                if keys.high is not None and key >= keys.high:
                    break
            terms = sums.setdefault(record[:2], {})
            for monomial, scalar in zip(record[2], record[3], strict=True):
                value = scalar if type(scalar) is int else read_scalar(scalar)
                terms[monomial] = terms.get(monomial, 0) + value
    records = []
    for element in sorted(sums, key=term_key):
        terms = sums.pop(element)
        if monomials := sorted(filter(terms.get, terms), reverse=True):
            records.append((*element, monomials, list(map(terms.get, monomials))))
    yield records
