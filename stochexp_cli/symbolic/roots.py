"""Which fractional powers of one base become variables of a ring.

Short fractions share one root: y^(1/2) and y^(2/3) are powers of y^(1/6). A root for 0.66667 would
be raised to powers in the hundreds of thousands, so such a power is a variable of its own.
"""

from collections.abc import Collection, Iterable
from fractions import Fraction
from itertools import filterfalse
from math import floor, lcm

from stochexp_cli.symbolic.expr import Exponent

SHORT_DENOMINATOR = 100
# For a number in a bracket: clearing a root from a denominator takes as many terms as its order.
SHORT_IN_BRACKETS = 12
_LARGEST_ROOT = 1000
_MULTIPLES = range(1, 65)


def is_root(unit: Exponent) -> bool:
    return unit.numerator == 1 and 1 < unit.denominator <= _LARGEST_ROOT


class Units:
    """Writes an exponent as a whole number, and multiples of the root and of one other unit."""

    def __init__(self, units: Iterable[Exponent]) -> None:
        fractions = sorted(unit for unit in units if unit.denominator > 1)
        self._root = min((unit.denominator for unit in fractions if is_root(unit)), default=1)
        self._multiples = {
            count * unit * self._root % 1: (unit, count)
            for count in reversed(_MULTIPLES)
            for unit in fractions
        }

    def covers(self, exponent: Exponent) -> bool:
        residue = exponent * self._root % 1
        return not residue or residue in self._multiples

    def split(self, exponent: Exponent) -> tuple[int, list[tuple[Exponent, int]]]:
        """The whole number, and each unit with its multiple."""
        parts = []
        if residue := exponent * self._root % 1:
            unit, count = self._multiples[residue]
            parts.append((unit, count))
            exponent -= count * unit
        whole = floor(exponent)
        if exponent != whole:
            parts.append((Fraction(1, self._root), int((exponent - whole) * self._root)))
        return whole, parts


def units_for(exponents: Collection[Exponent], short: int) -> list[Exponent]:
    """Few fractions, of which each of `exponents` is a small multiple, up to a whole number."""
    root = 1
    for denominator in sorted({exponent.denominator for exponent in exponents}):
        if denominator <= short and lcm(root, denominator) <= _LARGEST_ROOT:
            root = lcm(root, denominator)
    units: list[Exponent] = [Fraction(1, root)] if root > 1 else []
    if all(root % exponent.denominator == 0 for exponent in exponents):
        return units
    ordered = sorted(exponents, key=lambda exponent: (abs(Fraction(exponent)) % 1, exponent))
    while missing := list(filterfalse(Units(units).covers, ordered)):
        residues = {exponent * root % 1 for exponent in missing}
        units.append(
            max(
                (exponent - int(exponent) for exponent in missing),
                key=lambda unit: sum(count * unit * root % 1 in residues for count in _MULTIPLES),
            )
        )
    return units
