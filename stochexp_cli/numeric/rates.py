"""Rates such as x/(1 - exp(-x)) and their derivatives, whose poles at 0 cancel.

With the denominator written as exp(s) - 1, each is a sum of functions of s alone. Near 0 such a
function is its Taylor polynomial. Elsewhere it is a form in q = 1/expm1(s) and p = -1/expm1(-s).
"""

from dataclasses import dataclass
from functools import lru_cache
from math import comb, factorial
from typing import TypeAlias

from flint import fmpq, fmpq_poly

from stochexp_cli.numeric.rearranging import as_expm1, exponent_of
from stochexp_cli.symbolic.expr import (
    Atom,
    Expr,
    Kind,
    Monomial,
    atom,
    product,
    symbol,
    total,
    whole_power,
)
from stochexp_cli.symbolic.powers import exp

_LARGEST_POWER = 16
S, Q, P = (atom(Kind.SYMBOL, f"rate/{name}") for name in "sqp")
# The coefficient of s^a q^k exp(b s), by (a, k, b).
_Terms: TypeAlias = dict[tuple[int, int, fmpq], fmpq]


@dataclass(frozen=True)
class Rate:
    # A polynomial in S, Q and P, which may hold exp(S).
    far: Expr
    # The Taylor coefficients, which serve where |s| < radius.
    near: tuple[float, ...]
    radius: float


@dataclass(frozen=True)
class Rates:
    """The expression is `rest`, plus each rate at s = `argument` times its weight."""

    argument: Expr
    weights: dict[Rate, Expr]
    rest: Expr


def _pivots(argument: Expr) -> list[tuple[Atom, Expr]]:
    """Each symbol that the argument is linear in, with its value in terms of S."""
    found = []
    for monomial, scalar in argument.terms.items():
        others = Expr({m: c for m, c in argument.terms.items() if m != monomial})
        for base in (b for b, e in monomial if b.kind is Kind.SYMBOL and e == 1):
            slope = product([*monomial, (base, -1)], scalar)
            if base.name not in others.symbols() | slope.symbols():
                found.append((base, (symbol(S.name) - others) * whole_power(slope, -1)))
    return found


def _without_growth(monomial: Monomial, argument: Expr) -> tuple[fmpq, Expr]:
    """(b, m) with the monomial equal to exp(b*argument)*m, where b is whole."""
    lead, scalar = next((m, c) for m, c in argument.terms.items() if any(b.symbols for b, _ in m))
    multiple = exponent_of(monomial).terms.get(lead, fmpq(0)) / scalar
    if multiple.q != 1 or not 0 < abs(multiple) <= _LARGEST_POWER:
        return fmpq(0), product(monomial)
    return multiple, product(monomial) * exp(argument.scaled(-multiple))


def _by_cofactor(
    expr: Expr, group: Atom, scale: Expr, argument: Expr, pivot: tuple[Atom, Expr]
) -> dict[Monomial, _Terms] | None:
    groups: dict[Monomial, _Terms] = {}
    for monomial, scalar in expr.terms.items():
        powers = dict(monomial)
        level, degree = -powers.pop(group, 0), powers.pop(pivot[0], 0)
        if not all(n in range(_LARGEST_POWER + 1) for n in (level, degree)):
            return None
        term = product(powers.items(), scalar) * whole_power(scale, -int(level))
        for own, weight in (term * whole_power(pivot[1], int(degree))).terms.items():
            growth, rest = _without_growth(tuple(f for f in own if f[0] is not S), argument)
            for cofactor, unit in rest.terms.items():
                terms = groups.setdefault(cofactor, {})
                key = int(dict(own).get(S, 0)), int(level), growth
                terms[key] = terms.get(key, fmpq(0)) + weight * unit
    return {m: {key: c for key, c in terms.items() if c} for m, terms in groups.items()}


def _taylor(terms: _Terms, top: int, length: int) -> list[fmpq] | None:
    """None if a pole is left."""
    size = length + top
    # s q = sum of B_n s^n / n!
    bernoulli = fmpq_poly([fmpq.bernoulli(n) / factorial(n) for n in range(size)])
    shifted = fmpq_poly([])
    for (degree, level, growth), scalar in terms.items():
        series = fmpq_poly([scalar * growth**n / factorial(n) for n in range(size)])
        for _ in range(level):
            series = (series * bernoulli).truncate(size)
        shifted += series.left_shift(degree + top - level)
    if any(shifted[n] for n in range(top)):
        return None
    return [shifted[n] for n in range(top, size)]


def _far(terms: _Terms) -> Expr:
    """Of one degree in p and q, by p - q = 1. Each vanishes at one end, so neither tail cancels."""
    parts = []
    for (degree, level, growth), scalar in terms.items():
        top = max(other for own, other, _ in terms if own == degree)
        absorbed = min(max(int(growth), 0), level)  # exp(s) q = p
        rest = exp(symbol(S.name).scaled(growth - absorbed))
        for i in range(top - level + 1):
            factors = (S, degree), (Q, level - absorbed + i), (P, absorbed + top - level - i)
            parts.append(product(factors, scalar * comb(top - level, i) * (-1) ** i) * rest)
    return total(parts)


@lru_cache(1 << 10)
def _rate(items: tuple[tuple[tuple[int, int, fmpq], fmpq], ...]) -> Rate | None:
    terms = dict(items)
    top = max(level for _, level, _ in terms)
    # The series converges for |s| < 2 pi. Only poles that cancel each other need it far from 0.
    radius, length = (2.0**-10, 8) if len(terms) == 1 else (2.0, 40 + 4 * top)
    series = _taylor(terms, top, length + max(degree for degree, _, _ in terms))
    return None if series is None else Rate(_far(terms), tuple(map(float, series)), radius)


def split_rates(expr: Expr, group: Atom) -> Rates | None:
    """The parts of an expression whose poles at the zero of this denominator cancel."""
    if (form := as_expm1(group.args[0])) is None or not form[1].symbols():
        return None
    scale, argument = form
    for pivot in _pivots(argument):
        inside = Expr({m: c for m, c in expr.terms.items() if group in dict(m)})
        rest = expr - inside
        groups = _by_cofactor(inside, group, scale, argument, pivot) or {}
        # Dividing through leaves terms such as the x of x + x/(exp(x) - 1), which belong here.
        joined = _by_cofactor(rest, group, scale, argument, pivot) or {}
        if joined and all(
            any(key[0] == own[0] for own in groups.get(cofactor, ()))
            for cofactor, terms in joined.items()
            for key in terms
        ):
            groups, rest = _by_cofactor(expr, group, scale, argument, pivot) or {}, Expr({})
        weights: dict[Rate, Expr] = {}
        for cofactor, terms in groups.items():
            items = sorted(terms.items())
            if not items:
                continue
            rate = _rate(tuple((key, scalar / items[0][1]) for key, scalar in items))
            if rate is None:
                break
            weights[rate] = weights.get(rate, Expr({})) + Expr({cofactor: items[0][1]})
        else:
            if weights:
                return Rates(argument, weights, rest)
    return None
