"""The values and the signs that an expression can take, while each symbol keeps to a range.

Values are enclosed by interval arithmetic (Moore, 1966), with infinite ends. That overstates
wherever a symbol occurs twice, so signs are also sought factor by factor, and between zeros.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise
from math import inf, isfinite
from typing import TypeAlias

from flint import arb

from stochexp_cli.symbolic.balls import sign, to_ball, to_float
from stochexp_cli.symbolic.expr import EULER, Atom, Expr, Kind, Monomial, of_atom
from stochexp_cli.symbolic.functions import ATOMIC
from stochexp_cli.symbolic.powers import combined
from stochexp_cli.symbolic.precision import working_precision
from stochexp_cli.symbolic.ring import factorised
from stochexp_cli.symbolic.singularities import break_points

Signs: TypeAlias = frozenset[int]
ANY, NOT_NEGATIVE, NOT_POSITIVE = Signs({-1, 0, 1}), Signs({0, 1}), Signs({-1, 0})
POSITIVE = Signs({1})
_BITS = 256


@dataclass(frozen=True)
class Range:
    low: float = -inf
    high: float = inf
    # The finite ends that are never taken.
    excluded: frozenset[float] = frozenset()

    @property
    def is_bounded(self) -> bool:
        return isfinite(self.low) and isfinite(self.high)

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high and value not in self.excluded

    @property
    def signs(self) -> Signs:
        found = {-1: self.low < 0, 0: self.holds(0), 1: self.high > 0}
        return Signs(side for side, is_taken in found.items() if is_taken)

    def __add__(self, other: "Range") -> "Range":
        return Range(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Range") -> "Range":
        ends = [a and b and a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        return Range(min(ends), max(ends))


Box: TypeAlias = Mapping[str, Range]


def _rising(name: str, inner: Range) -> Range:
    def at(value: float, otherwise: float) -> float:
        try:
            return float(getattr(math, name)(value))
        except (ValueError, OverflowError):
            return otherwise

    return Range(at(inner.low, -inf), at(inner.high, inf))


def _power(base: Range, exponent: float) -> Range:
    def raised(value: float) -> float:
        try:
            return float(value**exponent)
        except (ZeroDivisionError, OverflowError):
            return inf

    above = sorted(map(raised, (max(base.low, 0), max(base.high, 0))))
    if base.low >= 0 or exponent % 1:
        return Range(min(above), max(above))
    parity = -1 if exponent % 2 else 1
    ends = [parity * raised(abs(min(end, 0))) for end in (base.low, base.high)]
    ends += above if base.high > 0 else []
    return Range(min(ends), max(ends))


def _atom_range(base: Atom, box: Box) -> Range:
    if base.kind is Kind.SYMBOL:
        return box.get(base.name, Range())
    if not base.symbols:
        return range_of(of_atom(base), box)
    inner = range_of(base.args[0], box)
    if base.kind is Kind.INDICATOR:
        taken = {float(side > 0 or (side == 0 and base.name == ">=")) for side in inner.signs}
        return Range(min(taken), max(taken))
    if base.kind is not Kind.CALL:
        return inner if base.kind is Kind.GROUP else Range()
    function = ATOMIC[base.name]
    if function.is_rising:
        return _rising(base.name, inner)
    if function.is_bounded:
        return Range(-1, 1)
    if function.parity == 1:
        return _rising(base.name, _power(_power(inner, 2), 0.5))
    return Range()


def factor_range(base: Atom, exponent: Expr, box: Box) -> Range:
    if (value := exponent.rational()) is not None:
        return _power(_atom_range(base, box), float(value))
    logarithm = Range(1, 1) if base is EULER else _rising("log", _atom_range(base, box))
    found = _rising("exp", logarithm * range_of(exponent, box))
    return Range(max(found.low, 0), found.high)


def range_of(expr: Expr, box: Box) -> Range:
    """Where it is defined. A symbol that the box lacks is free."""
    if not expr.symbols():
        return Range(to_float(expr), to_float(expr))
    whole = Range(0, 0)
    for monomial, scalar in expr.terms.items():
        term = Range(float(arb(scalar)), float(arb(scalar)))
        for base, exponent in combined(monomial).items():
            term *= factor_range(base, exponent, box)
        whole += term
    return whole if whole.low <= whole.high else Range()


def _product(factors: Iterable[Signs]) -> Signs:
    return reduce(lambda left, right: Signs(a * b for a in left for b in right), factors, POSITIVE)


def _sum(left: Signs, right: Signs) -> Signs:
    return Signs().union(*(ANY if a * b < 0 else {a or b} for a in left for b in right))


def _factor_signs(base: Atom, exponent: Expr, box: Box) -> Signs:
    if base is EULER:
        return POSITIVE
    own = signs(base.args[0], box) if base.kind is Kind.GROUP else _atom_range(base, box).signs
    value = exponent.rational()
    if value is not None and value < 0:
        own -= {0}
    return own if value is not None and value.q == 1 and value.p % 2 else Signs(map(abs, own))


@lru_cache(256)
def _between_zeros(expr: Expr, name: str, limits: Range) -> Signs:
    near = min(max(0.0, limits.low), limits.high)
    points = {to_float(point) for point in break_points([expr], name, near, with_zeros=True)}
    cuts = sorted({limits.low, limits.high, *(p for p in points if limits.low < p < limits.high)})
    span = 1 + 2 * max((abs(cut) for cut in cuts if isfinite(cut)), default=0)
    middles = [(max(a, -span) + min(b, span)) / 2 for a, b in pairwise(cuts)] or cuts
    with working_precision(_BITS):
        values = [to_ball(expr, {name: arb(middle)}) for middle in middles]
    found = [
        Range(float(v.lower()), float(v.upper())).signs if v.is_finite() else ANY for v in values
    ]
    return Signs({0} if any(map(limits.holds, points)) else ()).union(*found) or ANY


def by_factors(expr: Expr, signs_of: Callable[[Expr], Signs]) -> Signs:
    scalar, factors = factorised(expr)
    powers = (Signs(side**count for side in signs_of(factor)) for factor, count in factors)
    return _product([Signs({1 if scalar > 0 else -1}), *powers])


def signs(expr: Expr, box: Box) -> Signs:
    """Those that are not ruled out."""
    if (known := sign(expr)) is not None:
        return Signs({known})
    terms = (
        _product(
            [Signs({1 if c > 0 else -1}), *(_factor_signs(*f, box) for f in combined(m).items())]
        )
        for m, c in expr.terms.items()
    )
    found = reduce(_sum, terms)
    if len(found) == 1:
        return found
    name, *others = sorted(expr.symbols())
    if not others and name in box:
        return found & _between_zeros(expr, name, box[name])
    found &= range_of(expr, box).signs
    if len(found) == 1 or len(expr.terms) == 1:
        return found
    if sum(count for _, count in factorised(expr)[1]) > 1:
        found &= by_factors(expr, lambda factor: signs(factor, box))
    return found


def narrowed(box: Box, indicators: Monomial) -> Box:
    """Without the far sides on which one of these, of a single symbol, is 0."""
    ranges = dict(box)
    for base, _ in indicators:
        name, *others = base.symbols
        if others or name not in box:
            continue
        points = list(map(to_float, break_points([base.args[0]], name, 0, with_zeros=True)))
        low, high = ranges[name].low, ranges[name].high
        if points and signs(base.args[0], {name: Range(max(points), inf)}) <= NOT_POSITIVE:
            high = min(high, max(points))
        if points and signs(base.args[0], {name: Range(-inf, min(points))}) <= NOT_POSITIVE:
            low = max(low, min(points))
        ranges[name] = Range(low, max(low, high), ranges[name].excluded)
    return ranges
