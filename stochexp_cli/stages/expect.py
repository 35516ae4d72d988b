"""Stage 6. The mean, word by word: records (state, power of t, monomials, scalars)."""

from collections.abc import Callable, Iterable, Iterator
from math import factorial, prod

from stochexp_cli.algebra.exactness import exact_through, is_whole_solution
from stochexp_cli.algebra.kernel.library import Declined
from stochexp_cli.algebra.kernel.merges import Merge
from stochexp_cli.algebra.truncation import Basis
from stochexp_cli.algebra.words import Word, noise_pairs
from stochexp_cli.artifacts.batches import batches, shape_of
from stochexp_cli.artifacts.container import Record, Span, unpack_records
from stochexp_cli.artifacts.header import Header, Kind
from stochexp_cli.artifacts.summary import Series
from stochexp_cli.artifacts.values import poly_fields, read_poly, require
from stochexp_cli.coefficients.expr import symbol
from stochexp_cli.coefficients.ring import Poly
from stochexp_cli.model.quantities import Quantity


def header_from(source: Header) -> Header:
    table, truncation = source.table, source.truncation
    series = Series(
        tuple(Quantity(state, "E", (symbol(state),)) for state in table.states),
        increments=True,
        exact_through=exact_through(table, truncation, source.basis),
        complete=is_whole_solution(table, truncation),
    )
    return Header(Kind.EXPECTATION, truncation, table, source.basis, series)


def _pairings(header: Header) -> dict[tuple[int, int], Poly]:
    # An Itô integral against any noise has mean 0, which is to say that no letters pair up.
    return header.table.pairings() if header.basis is Basis.STRATONOVICH else {}


def _pairs(word: Word, pairings: dict[tuple[int, int], Poly]) -> list[tuple[int, int]] | None:
    """None if the word's mean is zero."""
    pairs = noise_pairs(word)
    return pairs if pairs is not None and all(pair in pairings for pair in pairs) else None


def with_a_mean(header: Header, words: Span) -> Iterator[Record]:
    """The other words' coefficients are not decoded."""
    pairings = _pairings(header)
    with words.reader() as reader:
        for _ in range(words.count):
            require(reader.read_array_header() == 4, "record")
            state, word = reader.unpack(), reader.unpack()
            if _pairs(word, pairings) is None:
                reader.skip()
                reader.skip()
            else:
                yield state, word, reader.unpack(), reader.unpack()


def condensed(header: Header, words: Span, advance: Callable[[int], object]) -> Iterator[Record]:
    """Far fewer records with the same mean, made by the kernel. It declines at once or never."""
    merge, pairings = Merge(shape_of(header)), _pairings(header)

    def records() -> Iterator[Record]:
        nonlocal merge
        for count, batch in batches(words):
            try:
                batch = b"".join(block.records for block in merge.by_mean(batch, pairings))
            except Declined:
                merge = Merge(merge.shape)
            yield from unpack_records(batch)
            advance(count)

    return records()


def means(header: Header, words: Iterable[Record]) -> Iterator[Record]:
    ring, pairings = header.table.ring, _pairings(header)
    sums: dict[tuple[int, int], Poly] = {}
    for state, word, monomials, scalars in words:
        if (pairs := _pairs(word, pairings)) is not None:
            term = prod(
                (pairings[pair] for pair in pairs), start=read_poly(ring, monomials, scalars)
            )
            key = state, len(word) - len(pairs)
            sums[key] = sums[key] + term if key in sums else term
    for state, power in sorted(sums):
        if mean := ring.reduce(sums[state, power]):
            yield state, power, *poly_fields(mean / factorial(power))
