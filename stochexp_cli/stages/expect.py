"""Stage 6. The mean, word by word: records (state, power of t, monomials, scalars)."""

from collections.abc import Iterable, Iterator
from math import factorial, prod

from stochexp_cli.algebra.exactness import exact_through, is_whole_solution
from stochexp_cli.algebra.truncation import Basis
from stochexp_cli.algebra.words import noise_pairs
from stochexp_cli.artifacts.container import Record
from stochexp_cli.artifacts.header import Header, Kind
from stochexp_cli.artifacts.summary import Series
from stochexp_cli.artifacts.values import poly_fields, read_poly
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


def means(header: Header, words: Iterable[Record]) -> Iterator[Record]:
    ring = header.table.ring
    # An Itô integral against any noise has mean 0, which is to say that no letters pair up.
    pairings = header.table.pairings() if header.basis is Basis.STRATONOVICH else {}
    sums: dict[tuple[int, int], Poly] = {}
    for state, word, monomials, scalars in words:
        pairs = noise_pairs(word)
        if pairs is not None and all(pair in pairings for pair in pairs):
            term = prod(
                (pairings[pair] for pair in pairs), start=read_poly(ring, monomials, scalars)
            )
            key = state, len(word) - len(pairs)
            sums[key] = sums[key] + term if key in sums else term
    for state, power in sorted(sums):
        if mean := ring.reduce(sums[state, power]):
            yield state, power, *poly_fields(mean / factorial(power))
