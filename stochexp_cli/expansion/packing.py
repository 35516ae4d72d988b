"""Many words and their coefficients in one FLINT polynomial.

The polynomial has one variable. A term's exponent holds, from the top bits down, the letters of a
word from its last to its first, then the exponents of the ring's generators. FLINT's term order
is thus the order of an expansion, and one product acts on every word at once.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, repeat
from operator import and_, itemgetter, rshift
from typing import Generic, TypeAlias, TypeVar

from flint import fmpq, fmpq_mpoly_ctx

from stochexp_cli.algebra.rules import QTable
from stochexp_cli.algebra.truncation import Basis
from stochexp_cli.algebra.words import Word
from stochexp_cli.symbolic.ring import Exponents, Poly, exponents_of, largest_exponents

# A word, and its coefficient's monomials (in descending order) and scalars.
WordTerms: TypeAlias = tuple[Word, Sequence[Exponents], Sequence[fmpq]]
Value = TypeVar("Value")

_LINE = fmpq_mpoly_ctx.get("x")
_MEMO_ENTRIES = 1 << 17


class _Memo(dict[int, Value], Generic[Value]):
    """A bounded cache whose hits never leave C."""

    def __init__(self, compute: Callable[[int], Value]) -> None:
        self._compute = compute

    def __missing__(self, key: int) -> Value:
        if len(self) >= _MEMO_ENTRIES:
            self.clear()
        self[key] = value = self._compute(key)
        return value


class Packing:
    """`largest` must bound each generator's exponent in every Stratonovich coefficient."""

    def __init__(self, table: QTable, basis: Basis, largest: Sequence[int], longest: int) -> None:
        self.ring, self.longest = table.ring, longest
        if basis is Basis.ITO:
            correlations = (m for *_, rho in table.correlation for m in exponents_of(rho))
            per_pair = largest_exponents(self.ring, correlations)
            largest = [
                e + more * max(1, longest // 2) for e, more in zip(largest, per_pair, strict=True)
            ]
        self._letter_bits = (table.letters - 1).bit_length()
        self._widths = [exponent.bit_length() for exponent in largest]
        self._offsets = [sum(self._widths[i + 1 :]) for i in range(len(largest))]
        self._ring_bits = sum(self._widths)
        self._exponents = _Memo(self._unpack_exponents)
        self._normal_forms = _Memo(self._normal_form)

    def pack(self, monomials: Iterable[Exponents], scalars: Iterable[fmpq]) -> Poly:
        keys = (
            (sum(e << offset for e, offset in zip(exponents, self._offsets, strict=True)),)
            for exponents in monomials
        )
        return _LINE.from_dict(dict(zip(keys, scalars, strict=True)))

    def pack_poly(self, poly: Poly) -> Poly:
        return self.pack(exponents_of(poly), poly.coeffs())

    def _offset(self, length: int) -> int:
        """The lowest bit used by words of this length."""
        return self._ring_bits + (self.longest - length) * self._letter_bits

    def prepend(self, letter: int, length: int) -> Poly:
        """The factor that puts `letter` in front of words of this length."""
        return _LINE.term(1, [letter << self._offset(length + 1)])

    def middle(self, polys: Iterable[Poly], length: int) -> Poly | None:
        """A divisor whose remainder is the lower half of the words; None if there is one word."""
        offset = self._offset(length)
        ends = [int(p.monomial(i)[0]) >> offset for p in polys for i in (0, len(p) - 1)]
        low, high = min(ends), max(ends)
        return None if low == high else _LINE.term(1, [(low + high + 1) // 2 << offset])

    def _unpack_exponents(self, key: int) -> Exponents:
        fields = zip(self._offsets, self._widths, strict=True)
        return tuple(key >> offset & (1 << width) - 1 for offset, width in fields)

    def _normal_form(self, key: int) -> list[tuple[Exponents, fmpq]]:
        reduced = self.ring.reduce(self.ring.context.term(1, self._exponents[key]))
        return list(zip(exponents_of(reduced), reduced.coeffs(), strict=True))

    def _words(self, codes: Iterable[int], length: int) -> Iterator[Word]:
        bits, low = self._letter_bits, length // 2

        def letters(count: int) -> _Memo[Word]:
            mask = (1 << bits) - 1
            return _Memo(lambda code: tuple(code >> i * bits & mask for i in range(count)))

        heads, tails, split = letters(low), letters(length - low), low * bits
        return (heads[code & (1 << split) - 1] + tails[code >> split] for code in codes)

    def unpack(self, poly: Poly, length: int) -> list[WordTerms]:
        """The words in ascending order, with reduced coefficients, none of them zero."""
        keys = list(map(int, map(itemgetter(0), poly.monoms())))
        scalars = poly.coeffs()
        sizes = Counter(map(rshift, keys, repeat(self._offset(length))))
        ring_keys = list(map(and_, keys, repeat((1 << self._ring_bits) - 1)))
        stops = list(accumulate(sizes.values()))
        spans = zip(self._words(sizes, length), map(slice, [0, *stops], stops), strict=True)
        if self.ring.relations:
            words = [self._reduced(word, ring_keys[at], scalars[at]) for word, at in spans]
            return [terms for terms in reversed(words) if terms[1]]
        monomials = list(map(self._exponents.__getitem__, ring_keys))
        words = [(word, monomials[at], scalars[at]) for word, at in spans]
        return words[::-1]

    def _reduced(self, word: Word, keys: list[int], scalars: list[fmpq]) -> WordTerms:
        sums: dict[Exponents, fmpq] = {}
        for key, scalar in zip(keys, scalars, strict=True):
            for exponents, factor in self._normal_forms[key]:
                term = scalar * factor
                sums[exponents] = sums[exponents] + term if exponents in sums else term
        monomials = sorted((m for m, scalar in sums.items() if scalar), reverse=True)
        return word, monomials, [sums[m] for m in monomials]
