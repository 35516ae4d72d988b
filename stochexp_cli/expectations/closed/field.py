"""Fractions of FLINT polynomials in a model's constants, with square roots adjoined as needed.

A denominator is kept as powers of its irreducible factors, so that adding needs no gcd.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from math import lcm, prod

from flint import fmpq, fmpq_mpoly_ctx

from stochexp_cli.expectations.closed.closure import NoFormulaError
from stochexp_cli.symbolic.expr import Atom, Exponent, Expr, Kind, product, total
from stochexp_cli.symbolic.ring import Poly, balanced_sum

RADICALS = 6


@dataclass(frozen=True, eq=False)
class Ratio:
    field: Field
    top: Poly
    # The power of each of the field's `factors`.
    bottom: dict[int, int]

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __add__(self, other: Ratio) -> Ratio:
        return self.field.sum([self, other])

    def __neg__(self) -> Ratio:
        return self.scaled(-1)

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def scaled(self, factor: int | fmpq) -> Ratio:
        return Ratio(self.field, self.top * factor, self.bottom)

    def __mul__(self, other: Ratio) -> Ratio:
        bottom = dict(self.bottom)
        for index, power in other.bottom.items():
            bottom[index] = bottom.get(index, 0) + power
        return Ratio(self.field, self.field.times(self.top, other.top), bottom)

    def inverse(self) -> Ratio:
        field = self.field
        norm, top = self.top, field.expanded(self.bottom)
        for index in range(len(field.radicands)):
            if slope := norm.derivative(index):
                conjugate = norm - 2 * slope * field.variables[index]
                norm, top = field.times(norm, conjugate), field.times(top, conjugate)
        scalar, bottom = field.factored(norm)
        return Ratio(field, top / scalar, bottom).cancelled()

    def cancelled(self) -> Ratio:
        top, bottom = self.top, {}
        for index, power in self.bottom.items() if top else ():
            while power:
                quotient, remainder = divmod(top, self.field.factors[index])
                if remainder:
                    bottom[index] = power
                    break
                top, power = quotient, power - 1
        return Ratio(self.field, top, bottom)

    @property
    def key(self) -> str:
        """Equal for equal values."""
        lowest = self.cancelled()
        return f"{lowest.top}/{sorted(lowest.bottom.items())}"


def _atoms(exprs: Iterable[Expr]) -> Iterator[tuple[Atom, Exponent]]:
    for expr in exprs:
        for monomial in expr.terms:
            for base, exponent in monomial:
                if base.kind is Kind.GROUP:
                    yield from _atoms(base.args)
                if base.kind is not Kind.GROUP or exponent.denominator > 1:
                    yield base, exponent


class Field:
    """The polynomials' variables are the radicals, then `generators`, then one spare."""

    def __init__(self, exprs: Iterable[Expr], most_terms: float) -> None:
        self.most_terms = most_terms
        roots: dict[Atom, int] = {}
        for base, exponent in _atoms(exprs):
            roots[base] = lcm(roots.get(base, 1), exponent.denominator)
        ordered = sorted(roots, key=lambda base: (base.depth, base.key))
        self.generators: list[tuple[Atom, Exponent]] = [
            (base, Fraction(1, roots[base]) if roots[base] > 1 else 1) for base in ordered
        ]
        self.context = fmpq_mpoly_ctx.get(("c", RADICALS + len(ordered) + 1))
        self.variables = self.context.gens()
        self._units = {b: (self.variables[RADICALS + i], roots[b]) for i, b in enumerate(ordered)}
        self.factors: list[Poly] = []
        self._factor_places: dict[str, int] = {}
        self.radicands: list[Poly] = []
        self.zero, self.one = self.number(0), self.number(1)

    def number(self, value: int | fmpq) -> Ratio:
        return Ratio(self, self.context.constant(value), {})

    def of(self, expr: Expr) -> Ratio:
        return self.sum(
            prod((self._power(*factor) for factor in monomial), start=self.number(scalar))
            for monomial, scalar in expr.terms.items()
        )

    def _power(self, base: Atom, exponent: Exponent) -> Ratio:
        result = self.one
        if base.kind is Kind.GROUP:
            # A whole power of a bracket is negative: any other is multiplied out.
            whole = -int(exponent // 1)
            result = prod([self.of(base.args[0]).inverse()] * whole, start=result)
            exponent += whole
        if exponent:
            variable, root = self._units[base]
            raised = Ratio(self, variable ** abs(int(exponent * root)), {})
            result *= raised if exponent > 0 else raised.inverse()
        return result

    def times(self, left: Poly, right: Poly) -> Poly:
        if len(left) * len(right) > 200 * self.most_terms:
            raise self._too_long()
        result = left * right
        for variable, radicand in zip(self.variables, self.radicands, strict=False):
            result %= variable**2 - radicand
        if len(result) > self.most_terms:
            raise self._too_long()
        return result

    def _too_long(self) -> NoFormulaError:
        return NoFormulaError(
            f"the formula has grown past the limit of {self.most_terms:,} terms, which --no-limit "
            "lifts. Values from --set make it shorter"
        )

    def expanded(self, powers: dict[int, int]) -> Poly:
        return prod((self.factors[i] ** n for i, n in powers.items() if n), start=self.one.top)

    def sum(self, terms: Iterable[Ratio]) -> Ratio:
        kept = [term for term in terms if term]
        if len(kept) < 2:
            return kept[0] if kept else self.zero
        bottom: dict[int, int] = {}
        for term in kept:
            for index, power in term.bottom.items():
                bottom[index] = max(power, bottom.get(index, 0))
        tops = [
            term.top
            if term.bottom == bottom
            else self.times(
                term.top, self.expanded({i: n - term.bottom.get(i, 0) for i, n in bottom.items()})
            )
            for term in kept
        ]
        return Ratio(self, balanced_sum(tops), bottom)

    def factored(self, poly: Poly) -> tuple[fmpq, dict[int, int]]:
        scalar, factors = poly.factor()
        powers = {}
        for factor, power in factors:
            place = self._factor_places.setdefault(str(factor), len(self.factors))
            if place == len(self.factors):
                self.factors.append(factor)
            powers[place] = int(power)
        return scalar, powers

    def _square_and_rest(self, poly: Poly) -> tuple[Poly, Poly]:
        """(s, r) with poly = s² r and r free of squares."""
        scalar, powers = self.factored(poly)
        whole = scalar.p * scalar.q
        root = prod(p ** (n // 2) for p, n in whole.factor(trial_limit=1000))
        if (rest := abs(whole) // root**2).is_square():
            root *= rest.isqrt()
        square = self.expanded({i: n // 2 for i, n in powers.items()}) * fmpq(root, scalar.q)
        return square, self.expanded({i: n % 2 for i, n in powers.items()}) * (whole // root**2)

    def sqrt(self, poly: Poly) -> Ratio:
        """One square root of a polynomial that holds no radical."""
        if not poly:
            return self.zero
        known = range(len(self.radicands))
        # Reusing products of radicals keeps them independent, so that no norm is 0.
        for chosen in (c for size in range(len(known) + 1) for c in combinations(known, size)):
            square, rest = self._square_and_rest(
                prod((self.radicands[i] for i in chosen), start=poly)
            )
            if rest.is_one():
                radicals = prod((self.variables[i] for i in chosen), start=self.one.top)
                return (Ratio(self, square, {}) * Ratio(self, radicals, {}).inverse()).cancelled()
        if len(known) == RADICALS:
            raise NoFormulaError(f"the rates hold more than {RADICALS} different square roots")
        square, rest = self._square_and_rest(poly)
        self.radicands.append(rest)
        return Ratio(self, square * self.variables[len(known)], {})

    def lift(self, poly: Poly) -> Expr:
        """A polynomial that holds no radical."""
        return total(
            product(
                (
                    (b, unit * int(n))
                    for (b, unit), n in zip(self.generators, m[RADICALS:], strict=False)
                    if n
                ),
                c,
            )
            for m, c in poly.terms()
        )
