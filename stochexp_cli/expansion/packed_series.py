"""A series held as an expansion's records, and the products of two such.

The kernel multiplies them as they are, so a chain of products decodes no coefficient.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

from stochexp_cli import limits
from stochexp_cli.algebra.words import Word, word_grade, word_order
from stochexp_cli.artifacts.container import pack_records, unpack_records
from stochexp_cli.artifacts.values import poly_fields, read_poly, read_scalar
from stochexp_cli.expansion.compiled_walk import ProductWalk
from stochexp_cli.expansion.products import Product
from stochexp_cli.kernel.library import Declined
from stochexp_cli.kernel.shape import Bounds, Shape
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.ring import Poly, Ring

# The records may hold states beyond the series' own.
_ANY_STATES = 1 << 31


@dataclass(frozen=True)
class PackedSeries:
    ring: Ring
    records: bytes
    # None if the kernel could not hold its numbers.
    bounds: Bounds | None
    # The records of other states are no part of it.
    state: int = 0

    @staticmethod
    def of(ring: Ring, terms: Mapping[Word, Poly]) -> "PackedSeries":
        """The polynomials are reduced."""
        words = sorted(filter(terms.__getitem__, terms), key=word_order)
        records = pack_records((0, word, *poly_fields(terms[word])) for word in words)
        try:
            return PackedSeries(ring, records, Bounds.of(ring, terms.values()))
        except Declined:
            return PackedSeries(ring, records, None)

    def _fields(self) -> Iterator[tuple[Word, Any]]:
        own = (record for record in unpack_records(self.records) if record[0] == self.state)
        return ((record[1], record[2:]) for record in own)

    @cached_property
    def _by_word(self) -> dict[Word, Any]:
        return dict(self._fields())

    def _lifted(self, monomials: Any, scalars: Any) -> Expr:
        return self.ring.lift_terms(monomials, map(read_scalar, scalars))

    def __len__(self) -> int:
        return len(self._by_word)

    def __iter__(self) -> Iterator[Word]:
        return iter(self._by_word)

    def get(self, word: Word) -> Expr | None:
        return self._lifted(*self._by_word[word]) if word in self._by_word else None

    def items(self) -> Iterator[tuple[Word, Expr]]:
        return ((word, self._lifted(*fields)) for word, fields in self._fields())

    def polys(self, rule: Product) -> dict[Word, Poly]:
        """Of the words that can matter under this rule."""
        return {
            word: read_poly(self.ring, *fields)
            for word, fields in self._fields()
            if len(word) <= rule.length_budget and word_grade(word) <= rule.grade_budget
        }

    @property
    def constant(self) -> Poly:
        for _, word, *fields in islice(unpack_records(self.records), 1):
            if not word:
                return read_poly(self.ring, *fields)
        return self.ring.context.constant(0)


def _compiled(
    left: PackedSeries, right: PackedSeries, rule: Product, letters: int, half: bool
) -> PackedSeries:
    if left.bounds is None or right.bounds is None:
        raise Declined
    ring = left.ring
    # Each letter of the shorter factor can meet one of the other's.
    meetings = Bounds.of(ring, rule.covariations.values()).power(
        int(min(rule.length_budget, limits.WORD_LENGTH))
    )
    bounds = (left.bounds * right.bounds * meetings).reduced(ring)
    walk = ProductWalk(Shape.within(ring, _ANY_STATES, letters, bounds), rule)
    blocks = walk.multiply([(side.records, side.state) for side in (left, right)], half)
    constant = ring.reduce(left.constant * right.constant * int(not half))
    first = pack_records([(0, (), *poly_fields(constant))] * bool(constant))
    # Blocks of one length come in their order.
    ordered = sorted(blocks, key=lambda block: len(block.first[1]))
    return PackedSeries(ring, b"".join([first, *(block.records for block in ordered)]), bounds)


def multiplied(
    left: PackedSeries, right: PackedSeries, rule: Product, letters: int, half: bool
) -> PackedSeries:
    """left * right, or if `half` left ▷ right. They have one ring."""
    with suppress(Declined):
        return _compiled(left, right, rule, letters, half)
    terms = rule.terms(left.polys(rule), right.polys(rule), half)
    return PackedSeries.of(left.ring, {word: left.ring.reduce(poly) for word, poly in terms})
