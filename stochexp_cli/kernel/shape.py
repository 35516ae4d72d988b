"""What the kernel is told of a model. Generators are only places for exponents."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import product
from math import lcm
from operator import add

from flint import fmpz

from stochexp_cli.algebra.counting import longest_word
from stochexp_cli.algebra.rules import QTable
from stochexp_cli.algebra.truncation import Basis, Truncation
from stochexp_cli.kernel.library import Declined
from stochexp_cli.symbolic.ring import Poly, Ring, exponents_of, largest_exponents

# As in c/integers.h
_MOST_BITS, _MOST_PRIMES = 4096, 32
_WIDEST_EXPONENT = 31


def denominator(polys: Iterable[Poly]) -> int:
    return lcm(*(int(scalar.q) for poly in polys for scalar in poly.coeffs()))


def _primes(polys: Iterable[Poly]) -> frozenset[int]:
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
    return frozenset(primes)


@dataclass(frozen=True)
class Bounds:
    """On some polynomials: each generator's exponent, and the primes of their denominators."""

    exponents: tuple[int, ...]
    primes: frozenset[int]

    @staticmethod
    def of(ring: Ring, polys: Collection[Poly]) -> "Bounds":
        largest = largest_exponents(ring, (m for poly in polys for m in exponents_of(poly)))
        return Bounds(tuple(largest), _primes(polys))

    def __mul__(self, other: "Bounds") -> "Bounds":
        return Bounds(tuple(map(add, self.exponents, other.exponents)), self.primes | other.primes)

    def power(self, count: int) -> "Bounds":
        return Bounds(tuple(count * exponent for exponent in self.exponents), self.primes)

    def reduced(self, ring: Ring) -> "Bounds":
        """A relation moves powers from one generator to others."""
        monic = Bounds.of(ring, [r / r.leading_coefficient() for r in ring.relations])
        pairs = zip(self.exponents, monic.exponents, strict=True)
        return self * monic.power(sum(exponent for exponent, degree in pairs if degree) + 1)


def bounds_of(table: QTable, truncation: Truncation, basis: Basis) -> Bounds:
    """On the coefficients of a job."""
    weights = [poly for rule in table.rules for _, poly in rule.terms]
    weights += [rho for *_, rho in table.correlation]
    source = truncation.stratonovich_source(basis, bool(table.drivers))
    # Trees may have a letter more than the Itô words need, and a pair of letters brings a rho.
    factors = (longest_word(table, source) + 1) * (2 if table.correlation else 1)
    halves = Bounds.of(table.ring, table.pairings().values() if basis is Basis.ITO else ())
    return (Bounds.of(table.ring, weights).power(factors) * halves.power(0)).reduced(table.ring)


@dataclass(frozen=True)
class Shape:
    ring: Ring
    states: int
    letters: int
    # The bits for each generator's exponent. The kernel declines what turns out not to fit.
    widths: tuple[int, ...]
    # Whether each generator occurs in a relation of the ring.
    related: tuple[bool, ...]
    # Every denominator is a product of these.
    primes: tuple[int, ...]
    # For each pair of letters, whether they have a mean side by side. In the Itô basis none do.
    correlated: bytes = b""

    @staticmethod
    def within(ring: Ring, states: int, letters: int, bounds: Bounds) -> "Shape":
        widths = (min(exponent.bit_length(), _WIDEST_EXPONENT) for exponent in bounds.exponents)
        degrees = largest_exponents(ring, (m for r in ring.relations for m in exponents_of(r)))
        related = tuple(map(bool, degrees))
        return Shape(ring, states, letters, tuple(widths), related, tuple(sorted(bounds.primes)))

    @staticmethod
    def of(table: QTable, truncation: Truncation, basis: Basis) -> "Shape":
        bounds = bounds_of(table, truncation, basis)
        pairs = table.pairings() if basis is Basis.STRATONOVICH else {}
        correlated = bytes(pair in pairs for pair in product(range(table.letters), repeat=2))
        shape = Shape.within(table.ring, len(table.states), table.letters, bounds)
        return replace(shape, correlated=correlated)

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
