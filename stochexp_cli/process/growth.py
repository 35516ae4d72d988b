"""Lyapunov functions, which show that paths do not explode and that moments are finite.

If V >= 0 tends to infinity and A V <= c V, then E V is finite at every time (Khasminskii, 2012,
chapter 3). Each test here gives every state a weight, such that whatever grows no faster than a
polynomial in the states is bounded by a power of V.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product as choices
from math import inf
from typing import TypeAlias

from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.expr import (
    EULER,
    Atom,
    Expr,
    Kind,
    Monomial,
    atom,
    product,
    symbol,
)
from stochexp_cli.symbolic.functions import ATOMIC
from stochexp_cli.symbolic.powers import combined
from stochexp_cli.symbolic.ranges import (
    NOT_NEGATIVE,
    NOT_POSITIVE,
    Box,
    Range,
    factor_range,
    range_of,
    signs,
)

Weights: TypeAlias = Mapping[str, float]

# A logarithm grows more slowly than this power, or any other.
SLOW = 1e-3
# Young's inequality must be strict where a damping term absorbs another.
_STRICT = 1.01
_MOST_MAJORANTS = 64


def _factor_growth(base: Atom, exponent: Expr, weights: Weights, box: Box) -> float:
    if (base.symbols | exponent.symbols()).isdisjoint(weights):
        return 0
    if factor_range(base, exponent, box).is_bounded:
        return 0
    power = float(exponent.rational() or -1)
    if power < 0:
        return inf
    if base.kind is Kind.SYMBOL:
        return weights[base.name] * power
    inner = growth(base.args[0], weights, box)
    if base.kind is Kind.GROUP:
        return inner * power
    is_slow = base.name == "asinh" or (base.name == "log" and range_of(base.args[0], box).low > 0)
    return SLOW * inner * power if is_slow else inf


def _majorants(monomial: Monomial, box: Box) -> Iterator[Monomial]:
    """Itself, and with a denominator of terms that are not negative cut down to one of them."""
    options = []
    for base, exponent in monomial:
        is_sum = base.kind is Kind.GROUP and exponent < 0 and base.symbols
        terms = [Expr({m: c}) for m, c in base.args[0].terms.items()] if is_sum else []
        own: list[Monomial] = [((base, exponent),)]
        if all(signs(term, box) <= NOT_NEGATIVE for term in terms):
            own += [tuple((b, e * exponent) for b, e in m) for term in terms for m in term.terms]
        options.append(own)
    for _, parts in zip(range(_MOST_MAJORANTS), choices(*options), strict=False):
        merged = product(factor for part in parts for factor in part)
        yield from merged.terms if len(merged.terms) == 1 else ()


def _plain_growth(monomial: Monomial, weights: Weights, box: Box) -> float:
    return sum(_factor_growth(*factor, weights, box) for factor in combined(monomial).items())


def monomial_growth(monomial: Monomial, weights: Weights, box: Box) -> float:
    return min((_plain_growth(m, weights, box) for m in _majorants(monomial, box)), default=inf)


def growth(expr: Expr, weights: Weights, box: Box) -> float:
    """A power of V that bounds it, if each state is bounded by V to the power of its weight."""
    return max((monomial_growth(monomial, weights, box) for monomial in expr.terms), default=0)


@dataclass(frozen=True)
class _Term:
    """One that may push a state out: for each majorant, the state's own power and the rest."""

    forms: Sequence[tuple[float, Monomial]]
    box: Box
    # The state's own power up to which that side's drift absorbs such a term.
    absorbed: float
    is_damped: bool

    def needs(self, weights: Weights) -> float:
        def need(own: float, rest: Monomial) -> float:
            others = _plain_growth(rest, weights, self.box)
            if own < self.absorbed:
                return others / (self.absorbed - own) * (_STRICT if self.is_damped else 1)
            return 0 if own == self.absorbed and not (others or self.is_damped) else inf

        return min((need(*form) for form in self.forms), default=inf)


def _own_power(monomial: Monomial, name: str) -> tuple[float, Monomial]:
    own = atom(Kind.SYMBOL, name)
    return max(float(dict(monomial).get(own, 0)), 0), tuple(f for f in monomial if f[0] is not own)


def _outward_terms(name: str, drift: Expr, variance: Expr, box: Box) -> Iterator[_Term]:
    limits = box[name]
    sides = [Range(max(1, limits.low), inf)] * (limits.high == inf)
    sides += [Range(-inf, min(-1, limits.high))] * (limits.low == -inf)
    for side in sides:
        far, damping, outward = {**box, name: side}, 1.0, []
        for monomial, scalar in drift.terms.items():
            power, rest = _own_power(monomial, name)
            if not signs(Expr({monomial: scalar}) * symbol(name), far) <= NOT_POSITIVE:
                outward.append((monomial, False))
            elif not range_of(product(rest), far).holds(0):
                damping = max(damping, power)
        for monomial, is_noise in [*outward, *((m, True) for m in variance.terms)]:
            forms = [_own_power(majorant, name) for majorant in _majorants(monomial, far)]
            yield _Term(forms, far, damping + is_noise, damping > 1)


def own_coefficients(process: Process, names: Iterable[str]) -> dict[str, tuple[Expr, Expr]]:
    return {name: (process.drift[name], process.variance(name)) for name in names}


def linear_growth(
    coefficients: Mapping[str, tuple[Expr, Expr]], box: Box, given: Weights | None = None
) -> Weights | None:
    """Weights w for which the sum of |x_i|^(n/w_i) is a Lyapunov function, for every large n.

    The drift of each of these states may grow like its own weight, and its variance like twice
    that. What points inwards is free. Any other name is bounded, unless its weight is `given`.
    """
    terms = {name: list(_outward_terms(name, *own, box)) for name, own in coefficients.items()}
    weights = dict.fromkeys(terms, SLOW) | dict(given or {})
    for _ in range(20 * len(terms) + 1):
        needed = {
            name: max([weights[name], *(term.needs(weights) for term in own)])
            for name, own in terms.items()
        }
        if inf in needed.values():
            return None
        if all(need <= weights[name] * (1 + 1e-6) for name, need in needed.items()):
            return weights
        weights |= needed
    return None


def has_normal_mean(expr: Expr) -> bool:
    """Whether it is shown to grow more slowly than exp(x²), as a normal mean needs."""
    ones = dict.fromkeys(expr.symbols() - {TIME_NAME}, 1.0)

    def is_slow(base: Atom, exponent: Expr) -> bool:
        if base is EULER:
            return growth(exponent, ones, {}) < 2
        if _factor_growth(base, exponent, ones, {}) < inf:
            return True
        if float(exponent.rational() or -1) < 0:
            return False
        if base.kind is Kind.CALL and ATOMIC[base.name].is_exponential:
            return growth(base.args[0], ones, {}) < 2
        is_below_it = base.kind is Kind.GROUP or (
            base.name == "log" and range_of(base.args[0], {}).low > 0
        )
        return is_below_it and has_normal_mean(base.args[0])

    return all(is_slow(*factor) for monomial in expr.terms for factor in combined(monomial).items())
