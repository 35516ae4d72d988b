"""Series in t with a known number of terms, and the Puiseux series of a formula in them.

A statistic such as std(y) starts with a fractional power of t, which FLINT's series cannot hold.
For the power of a series see Knuth (1997, section 4.7).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.symbolic.calculus import split
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, Kind, as_scalar, number


@dataclass(frozen=True)
class Truncated:
    """The coefficients of t^0, t^1, ...; those past `order` are not known."""

    terms: list[Any]
    order: int | None
    add: Callable[[list[Any]], Any]

    def _of(self, parts: Mapping[int, list[Any]]) -> Truncated:
        return Truncated([self.add(parts[k]) for k in range(len(parts))], self.order, self.add)

    def __rmul__(self, factor: int) -> Truncated:
        return Truncated([term * factor for term in self.terms], self.order, self.add)

    def __sub__(self, other: Truncated) -> Truncated:
        parts = {power: [term] for power, term in enumerate(self.terms)}
        for power, term in enumerate(other.terms):
            parts.setdefault(power, []).append(-term)
        return self._of(parts)

    def __mul__(self, other: Truncated) -> Truncated:
        parts: dict[int, list[Any]] = {}
        for i, a in enumerate(self.terms):
            for j, b in enumerate(
                other.terms[: None if self.order is None else self.order - i + 1]
            ):
                parts.setdefault(i + j, []).append(a * b)
        return self._of(parts)


class NoPowerSeriesError(Exception):
    """The formula mixes powers of t that are not a whole number apart, or holds a function."""


class UnknownLeadError(Exception):
    """A denominator is 0 as far as it is known."""


@dataclass(frozen=True)
class Puiseux:
    """t^lowest (terms[0] + terms[1] t + ...), known as far as the terms go."""

    lowest: Fraction
    terms: list[Any]

    @property
    def known_below(self) -> Fraction:
        return self.lowest + len(self.terms)


@dataclass(frozen=True)
class Arithmetic:
    """How to compute with coefficients: exact expressions, or balls."""

    constant: Callable[[Expr], Any]
    power: Callable[[Any, Expr], Any]
    # Brings a coefficient to a form in which `is_zero` can tell.
    tidy: Callable[[Any], Any]
    is_zero: Callable[[Any], bool]

    def series(self, lowest: Fraction, terms: Sequence[Any]) -> Puiseux:
        terms = list(map(self.tidy, terms))
        zeros = next((k for k, term in enumerate(terms) if not self.is_zero(term)), len(terms))
        return Puiseux(lowest + zeros, terms[zeros:])

    def _times(self, left: Puiseux, right: Puiseux) -> Puiseux:
        terms = (
            sum((left.terms[k] * right.terms[n - k] for k in range(n + 1)), self.constant(ZERO))
            for n in range(min(len(left.terms), len(right.terms)))
        )
        return self.series(left.lowest + right.lowest, list(terms))

    def _plus(self, left: Puiseux, right: Puiseux) -> Puiseux:
        lowest, end = min(left.lowest, right.lowest), min(left.known_below, right.known_below)
        if (left.lowest - right.lowest).denominator != 1:
            raise NoPowerSeriesError
        terms = [self.constant(ZERO)] * int(end - lowest)
        for side in (left, right):
            for k, term in enumerate(side.terms, start=int(side.lowest - lowest)):
                if k < len(terms):
                    terms[k] += term
        return self.series(lowest, terms)

    def _raised(self, base: Puiseux, exponent: Fraction) -> Puiseux:
        if not base.terms and exponent < 0:
            raise UnknownLeadError
        if not base.terms or exponent == 1:
            return Puiseux(base.lowest * exponent, base.terms)
        wanted, inverse = number(as_scalar(exponent)), self.power(base.terms[0], -ONE)
        unit = [self.tidy(term * inverse) for term in base.terms]
        # Miller's recurrence for (1 + u_1 t + ...)^e: n c_n = sum_k (e k - n + k) u_k c_(n-k).
        terms = [self.constant(ONE)]
        for n in range(1, len(unit)):
            weights = (as_scalar((exponent * k - n + k) / n) for k in range(1, n + 1))
            products = (
                self.constant(number(weight)) * unit[k] * terms[n - k]
                for k, weight in enumerate(weights, start=1)
            )
            terms.append(self.tidy(sum(products, self.constant(ZERO))))
        lead = self.power(base.terms[0], wanted)
        return self.series(base.lowest * exponent, [lead * term for term in terms])

    def expand(self, formula: Expr, parts: Mapping[str, Puiseux], length: int) -> Puiseux:
        """Exact factors, such as constants, are given `length` terms."""
        zeros = [self.constant(ZERO)] * (length - 1)
        known = {**parts, TIME_NAME: Puiseux(Fraction(1), [self.constant(ONE), *zeros])}
        terms = []
        for monomial, constant in split(formula, known).items():
            factors = [Puiseux(Fraction(0), [self.constant(constant), *zeros])]
            for base, exponent in monomial:
                if base.kind not in (Kind.SYMBOL, Kind.GROUP):
                    raise NoPowerSeriesError
                inner = self.expand(base.args[0], parts, length) if base.args else known[base.name]
                factors.append(self._raised(inner, Fraction(exponent)))
            terms.append(reduce(self._times, factors))
        return reduce(self._plus, terms) if terms else Puiseux(Fraction(length), [])
