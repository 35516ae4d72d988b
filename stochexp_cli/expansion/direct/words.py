"""The direct method: the coefficient of w1...wk is (V_w1 ... V_wk z_R) at z = 0.

That is the Stratonovich-Taylor expansion (Kloeden and Platen, 1992, chapter 5) of the system in
`iterates`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from stochexp_cli.algebra.counting import longest_word
from stochexp_cli.algebra.words import Word
from stochexp_cli.artifacts.container import Record
from stochexp_cli.artifacts.header import Header
from stochexp_cli.expansion.direct.iterates import iterate_system
from stochexp_cli.expansion.direct.support import Support
from stochexp_cli.expansion.packing import Packing
from stochexp_cli.expansion.walk import Node, System, expand
from stochexp_cli.symbolic.ring import exponents_of, largest_exponents

_MOST_SHARDS = 4096


@dataclass(frozen=True)
class Shard:
    """A state's words with one ending and, if `stop` is given, at most that many letters."""

    state: int
    ending: Word = ()
    stop: int | None = None


def shards(header: Header, count: int) -> list[Shard]:
    """About `count` shards, and at least one for each state."""
    support = Support(header.table, header.truncation, header.basis)
    wanted = min(_MOST_SHARDS, count) / len(support.starts)
    sizes: dict[Shard, int] = {}
    for state, start in enumerate(support.starts):
        endings: dict[Word, frozenset[Node]] = {(): frozenset([start])}
        length = 0
        while 0 < len(endings) * 1.5 < wanted:
            endings = {
                (letter, *ending): following
                for ending, nodes in endings.items()
                for letter, following in support.step(nodes).items()
            }
            length += 1
        sizes |= {Shard(state, ending): len(nodes) for ending, nodes in endings.items()}
        if length:
            sizes[Shard(state, stop=length - 1)] = 0
    # Those with most nodes take longest, so they start first.
    return sorted(sizes, key=sizes.__getitem__, reverse=True)


@lru_cache(1)
def _prepared(header: Header) -> tuple[Packing, System, list[Node]]:
    table = header.table
    source = header.truncation.stratonovich_source(header.basis, bool(table.drivers))
    longest = longest_word(table, source)
    monomials = (m for rule in table.rules for _, poly in rule.terms for m in exponents_of(poly))
    largest = [e * max(longest, 1) for e in largest_exponents(table.ring, monomials)]
    packing = Packing(table, header.basis, largest, longest)
    return packing, *iterate_system(table, header.truncation, header.basis, packing.pack_poly)


def words(header: Header, shard: Shard) -> Iterator[list[Record]]:
    packing, system, starts = _prepared(header)
    stop = packing.longest if shard.stop is None else min(shard.stop, packing.longest)
    if len(shard.ending) <= stop:
        start = {starts[shard.state]: packing.pack_poly(header.table.ring.context.constant(1))}
        for block in expand(system, packing, start, shard.ending, stop):
            yield [(shard.state, *term) for term in block]
