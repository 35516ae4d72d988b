"""Stage 6. The mean, word by word: records (state, power of t, monomials, scalars)."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from operator import add
from typing import TypeAlias

from flint import fmpq

from stochexp_cli.algebra.exactness import exact_through, is_whole_solution
from stochexp_cli.artifacts.batches import shape_of
from stochexp_cli.artifacts.container import Record, Span, unpack_records
from stochexp_cli.artifacts.header import Header, Kind
from stochexp_cli.artifacts.summary import Series
from stochexp_cli.artifacts.values import poly_fields, read_scalar, require
from stochexp_cli.kernel.library import Declined
from stochexp_cli.kernel.merges import Merge
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.drivers import stored_law
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.symbolic.calculus import as_polynomial
from stochexp_cli.symbolic.expr import Expr, symbol
from stochexp_cli.symbolic.ring import Exponents

_Terms: TypeAlias = dict[Exponents, fmpq]

# Records that are added up at once.
_CONDENSED_BYTES = 4 << 20


def header_from(source: Header) -> Header:
    table, truncation = source.table, source.truncation
    series = Series(
        tuple(Quantity.mean_of(symbol(state), state) for state in table.states),
        increments=True,
        exact_through=exact_through(table, truncation, source.basis),
        complete=is_whole_solution(table, truncation),
    )
    return Header(Kind.EXPECTATION, truncation, table, source.basis, series)


def with_a_mean(header: Header, words: Span) -> Iterator[Record]:
    """The other words' coefficients are not decoded."""
    law = stored_law(header.table, header.table.ring.lift)
    with words.reader() as reader:
        for _ in range(words.count):
            require(reader.read_array_header() == 4, "record")
            state, word = reader.unpack(), reader.unpack()
            if not law.word_mean(word, header.basis):
                reader.skip()
                reader.skip()
            else:
                yield state, word, reader.unpack(), reader.unpack()


def condensed(header: Header, parts: Iterable[bytes]) -> Iterator[Record]:
    """Far fewer records with the same mean, made by the kernel. It declines at once or never."""
    shape = shape_of(header)

    def summed(records: bytes) -> bytes:
        return b"".join(block.records for block in Merge(shape).by_mean(records))

    def records() -> Iterator[Record]:
        held, size = [b""], 0
        for part in chain(parts, [None]):
            if part is not None:
                held.append(part)
                size += len(part)
            # The sum so far is added in again, so it waits for several times as much.
            if part is None or size > max(_CONDENSED_BYTES, 3 * len(held[0])):
                whole, size = b"".join(held), 0
                try:
                    held = [summed(whole)]
                except Declined:
                    held = [b""]
                    yield from unpack_records(whole)
        yield from unpack_records(held[0])

    return records()


def _add(
    terms: _Terms,
    monomials: Sequence[Exponents],
    scalars: Sequence[int | str],
    shifts: list[Exponents],
    factors: list[fmpq],
) -> None:
    """terms += (monomials, scalars) * (shifts, factors)"""
    values = [scalar if type(scalar) is int else read_scalar(scalar) for scalar in scalars]
    for shift, factor in zip(shifts, factors, strict=True):
        shifted = [tuple(map(add, m, shift)) for m in monomials] if any(shift) else monomials
        for monomial, value in zip(shifted, values, strict=True):
            term = factor * value
            terms[monomial] = terms[monomial] + term if monomial in terms else term


def means(header: Header, words: Iterable[Record]) -> Iterator[Record]:
    """Plain mappings are added, since going into FLINT and out costs more than the sums do."""
    ring = header.table.ring
    law = stored_law(header.table, ring.lift)

    @lru_cache(1 << 10)
    def by_power(mean: Expr) -> dict[int, tuple[list[Exponents], list[fmpq]]]:
        powers = as_polynomial(mean, TIME_NAME) or {}
        return {power: poly_fields(ring.lower(weight)) for power, weight in powers.items()}

    width, sums = len(ring.generators), dict[tuple[int, int], _Terms]()
    for state, word, monomials, scalars in words:
        for power, weight in by_power(law.word_mean(word, header.basis)).items():
            _add(sums.setdefault((state, power), {}), monomials, scalars, *weight)
    for state, power in sorted(sums):
        terms = sums.pop((state, power))
        require(all(len(m) == width and min(m, default=0) >= 0 for m in terms), "monomial")
        if ring.relations:
            terms = dict(zip(*poly_fields(ring.reduce(ring.context.from_dict(terms))), strict=True))
        if monomials := sorted(filter(terms.get, terms), reverse=True):
            yield state, power, monomials, [terms[m] for m in monomials]
