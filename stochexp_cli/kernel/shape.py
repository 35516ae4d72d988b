"""What the kernel is told of a model. Generators are only places for exponents."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from math import lcm

from flint import fmpz

from stochexp_cli.algebra.counting import longest_word
from stochexp_cli.algebra.rules import QTable
from stochexp_cli.algebra.truncation import Basis, Truncation
from stochexp_cli.kernel.library import Declined
from stochexp_cli.symbolic.ring import Poly, exponents_of, largest_exponents

# As in c/integers.h
_MOST_BITS, _MOST_PRIMES = 4096, 32
_WIDEST_EXPONENT = 31


def denominator(polys: Iterable[Poly]) -> int:
    return lcm(*(int(scalar.q) for poly in polys for scalar in poly.coeffs()))


def _primes(polys: Iterable[Poly]) -> tuple[int, ...]:
    """Of the denominators. The larger are mostly products of the smaller, so those come first."""
    primes: set[int] = set()
    for number in sorted({int(scalar.q) for poly in polys for scalar in poly.coeffs()}):
        if number.bit_length() > _MOST_BITS or len(primes) > _MOST_PRIMES:
            raise Declined
        for prime in primes:
            while number % prime == 0:
                number //= prime
        for factor, _ in fmpz(number).factor_smooth(16):
            if factor.bit_length() > 64:
                raise Declined
            primes |= {int(prime) for prime, _ in factor.factor()}
    return tuple(sorted(primes))


@dataclass(frozen=True)
class Shape:
    table: QTable
    # The bits for each generator's exponent. The kernel declines what turns out not to fit.
    widths: tuple[int, ...]
    # Whether each generator occurs in a relation of the ring.
    related: tuple[bool, ...]
    # Every denominator is a product of these.
    primes: tuple[int, ...]
    # For each pair of letters, whether they have a mean side by side. In the Itô basis none do.
    correlated: bytes

    @staticmethod
    def of(table: QTable, truncation: Truncation, basis: Basis) -> "Shape":
        ring = table.ring
        weights = [poly for rule in table.rules for _, poly in rule.terms]
        weights += [rho for *_, rho in table.correlation]
        source = truncation.stratonovich_source(basis, bool(table.drivers))
        # Trees may have a letter more than the Itô words need, and a pair of letters brings a rho.
        factors = (longest_word(table, source) + 1) * (2 if table.correlation else 1)
        per_factor = largest_exponents(ring, (m for poly in weights for m in exponents_of(poly)))
        largest = [exponent * factors for exponent in per_factor]
        degrees = largest_exponents(ring, (m for r in ring.relations for m in exponents_of(r)))
        # A relation moves powers from one generator to others.
        moved = sum(e for e, degree in zip(largest, degrees, strict=True) if degree) + 1
        widths = (
            min((e + moved * degree).bit_length(), _WIDEST_EXPONENT)
            for e, degree in zip(largest, degrees, strict=True)
        )
        monic = (relation / relation.leading_coefficient() for relation in ring.relations)
        halves = table.pairings().values() if basis is Basis.ITO else ()
        primes = _primes([*weights, *monic, *halves])
        pairs = table.pairings() if basis is Basis.STRATONOVICH else {}
        correlated = bytes(pair in pairs for pair in product(range(table.letters), repeat=2))
        return Shape(table, tuple(widths), tuple(map(bool, degrees)), primes, correlated)

    def powers(self, number: int) -> list[int]:
        """The power of each of the primes in a denominator."""
        powers = [0] * len(self.primes)
        for place, prime in enumerate(self.primes):
            while number % prime == 0:
                number //= prime
                powers[place] += 1
        if number != 1:
            raise Declined
        return powers
