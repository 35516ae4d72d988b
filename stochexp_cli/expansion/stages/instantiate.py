"""Stage 5. Give ▷ its meaning: records (state, word, monomials, scalars).

A tree is the sum of the words that list its nodes with every child before its parent.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

from stochexp_cli.algebra.truncation import Basis
from stochexp_cli.artifacts.batches import batches, shape_of
from stochexp_cli.artifacts.container import Record, Span
from stochexp_cli.artifacts.header import Header, Kind
from stochexp_cli.artifacts.values import read_scalar
from stochexp_cli.expansion.compiled_walk import ForestWalk
from stochexp_cli.expansion.forests import Forests
from stochexp_cli.expansion.packing import Packing
from stochexp_cli.expansion.walk import Batch, expand, in_basis
from stochexp_cli.kernel.session import Packed
from stochexp_cli.symbolic.ring import largest_exponents


def header_from(source: Header, basis: Basis) -> Header:
    truncation = source.truncation.in_basis(basis, bool(source.table.drivers))
    return Header(Kind.EXPANSION, truncation, source.table, basis)


def compiled_words(header: Header, monomials: Span) -> Iterator[Packed]:
    walk = ForestWalk(shape_of(header), header.table, header.basis)
    stop = header.truncation.max_length if header.basis is Basis.ITO else None
    return walk.expand(b"".join(records for _, records in batches(monomials)), stop)


def words(header: Header, monomials: Iterable[Record]) -> Iterator[list[Record]]:
    """The sum of these X-monomials, in sorted groups."""
    table, forests = header.table, Forests()
    terms = [(state, (forests.number(tree),), e, s) for state, tree, e, s in monomials]
    longest = max((forests.fewest_letters(term[1]) for term in terms), default=0)
    largest = largest_exponents(table.ring, set(chain.from_iterable(term[2] for term in terms)))
    packing = Packing(table, header.basis, largest, longest)
    system, enter = in_basis(
        forests, header.basis, header.truncation, table.pairings(), packing.pack_poly
    )
    by_state: dict[int, Batch] = {}
    for state, forest, exponents, scalars in terms:
        batch, node = by_state.setdefault(state, {}), enter(forest)
        coefficient = packing.pack(exponents, map(read_scalar, scalars))
        batch[node] = batch[node] + coefficient if node in batch else coefficient
    for state, batch in by_state.items():
        for block in expand(system, packing, {node: poly for node, poly in batch.items() if poly}):
            yield [(state, *term) for term in block]
