"""Probabilities and payoffs of an affine model, by Fourier inversion. See `laws/fourier.py`.

It takes sums of exp(a.x) times a polynomial in one combination b.x, between limits on b.x.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import comb, inf, prod

import numpy as np
from flint import arb

from stochexp_cli.errors import InputError
from stochexp_cli.expectations.laws.fourier import Direction
from stochexp_cli.expectations.laws.transform import NotFollowedError
from stochexp_cli.expectations.values.by_means import MeanMethod
from stochexp_cli.expectations.values.problem import Cell, Question, Request
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.affine import affine_forms, coefficients_of
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import sign, to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution, as_polynomial, is_affine, split
from stochexp_cli.symbolic.conditions import maximum
from stochexp_cli.symbolic.expr import (
    EULER,
    ZERO,
    Expr,
    Kind,
    Monomial,
    guards,
    number,
    product,
    symbol,
    total,
    whole_power,
)
from stochexp_cli.symbolic.functions import sqrt
from stochexp_cli.symbolic.powers import combined, log, reciprocal
from stochexp_cli.symbolic.ring import factorised

_NAME = "Fourier"
_ALONG = "fourier/along"


class _NotCoveredError(Exception):
    pass


def _without_abs(expr: Expr) -> Expr:
    """abs(u) is held as the root of u², and here becomes max(u, -u)."""
    terms = []
    for monomial, scalar in expr.terms.items():
        term = number(scalar)
        for base, exponent in monomial:
            factor = product([(base, exponent)])
            if base.kind is Kind.GROUP and base.symbols and 2 * exponent == 1:
                content, squares = factorised(base.args[0])
                if content > 0 and all(count % 2 == 0 for _, count in squares):
                    halves = (whole_power(part, count // 2) for part, count in squares)
                    root = prod(halves, start=sqrt(number(content)))
                    factor = maximum(root, -root)
            term *= factor
        terms.append(term)
    return total(terms)


def _as_affine(argument: Expr, names: Sequence[str]) -> Expr:
    """An affine expression with the same sign. That of A exp(p) - B exp(q) is p - q + log(A/B)."""
    if is_affine(argument, names):
        return argument
    terms = [(weight, combined(monomial)) for monomial, weight in split(argument, names).items()]
    if len(terms) > 2 or any(factors.keys() - {EULER} for _, factors in terms):
        raise _NotCoveredError
    if len({sign(weight) for weight, _ in terms}) == 1:
        return terms[0][0]
    (above, p), (below, q) = sorted(terms, key=lambda term: -(sign(term[0]) or 0))
    found = p.get(EULER, ZERO) - q.get(EULER, ZERO) + log(-above * reciprocal(below))
    if not is_affine(found, names):
        raise _NotCoveredError
    return found


@dataclass(frozen=True)
class _Window:
    """The event that a combination of the states, whose first weight is 1, lies between limits."""

    first: str
    combination: Expr
    low: float = -inf
    high: float = inf

    def cut_by(self, argument: Expr, process: Process) -> "_Window":
        *slopes, constant = coefficients_of(argument, process)
        if not any(slopes):
            return self if sign(constant) == 1 else replace(self, low=inf)
        first, lead = next(pair for pair in zip(process.states, slopes, strict=True) if pair[1])
        combination = (argument - constant) * reciprocal(lead)
        if self.combination not in (ZERO, combination):
            raise _NotCoveredError
        place = to_float(-constant * reciprocal(lead))
        if sign(lead) == 1:
            return _Window(first, combination, max(self.low, place), self.high)
        return _Window(first, combination, self.low, min(self.high, place))


def _pieces(expr: Expr, process: Process) -> Iterator[tuple[Expr, _Window, dict[int, Expr]]]:
    """Each exponent and window, with the polynomial in the window's combination."""
    names, groups = process.states, dict[tuple[Expr, Monomial], Expr]()
    for monomial, weight in split(expr, names).items():
        own, tilt = guards(monomial), combined(monomial).get(EULER, ZERO)
        rest = product(f for f in monomial if f not in own and EULER not in combined((f,)))
        groups[tilt, own] = groups.get((tilt, own), ZERO) + weight * rest
    for (tilt, own), polynomial in groups.items():
        window = _Window(names[0], ZERO)
        for base, _ in own:
            window = window.cut_by(_as_affine(base.args[0], names), process)
        if not window.combination:
            first = next((name for name in names if name in polynomial.symbols()), names[0])
            window = replace(window, first=first, combination=symbol(first))
        solved = symbol(_ALONG) - window.combination + symbol(window.first)
        along = Substitution({window.first: solved})(polynomial)
        terms = as_polynomial(along, _ALONG)
        if terms is None or along.symbols() - {_ALONG} or not is_affine(tilt, names):
            raise _NotCoveredError
        if window.low < window.high:
            yield tilt, window, terms


def _beyond(direction: Direction, terms: dict[int, Expr], place: float, side: int) -> arb:
    """The mean on that side of the place. The polynomial is rewritten in the distance from it."""
    if abs(place) == inf:
        if place * side > 0:
            return arb(0)
        return sum((to_ball(c) * direction.whole(k, 0.0) for k, c in terms.items()), arb(0))
    value = arb(0)
    for power in range(max(terms, default=0) + 1):
        parts = [
            to_ball(c) * comb(k, power) * arb(place) ** (k - power)
            for k, c in terms.items()
            if k >= power
        ]
        weight = sum(parts, arb(0))
        # A payoff that is 0 at its strike leaves only the strike's rounding here.
        if abs(weight) > 1e-15 * sum(map(abs, parts), arb(0)):
            value += weight * direction.mean(power, -place, side)
    return value


def _inverted(request: Request, process: Process, expr: Expr, time: float) -> tuple[arb, float]:
    value, size = arb(0), 0.0
    for tilt, window, terms in list(_pieces(expr, process)):

        def make(exprs: tuple[Expr, Expr] = (tilt, window.combination)) -> Direction:
            a, b = (np.array(list(map(to_float, coefficients_of(e, process)[:-1]))) for e in exprs)
            return Direction(process, time, a, b)

        direction = request.once((Direction, process, time, tilt, window.combination), make)
        if window.low == -inf:
            part = _beyond(direction, terms, window.high, -1)
        else:
            part = _beyond(direction, terms, window.low, 1) - _beyond(
                direction, terms, window.high, 1
            )
        value, size = value + part, size + float(abs(part).upper())
    return value, size


class Fourier(MeanMethod):
    rank = 55

    def _cell(self, question: Question, own: Process, time: Expr) -> Cell | None:
        for process, change in affine_forms(own):
            with suppress(_NotCoveredError, NotFollowedError, InputError):
                expr = change(_without_abs(Substitution({TIME_NAME: time})(question.mean.now)))
                ball, size = _inverted(question.request, process, expr, to_float(time))
                if (found := Cell.of(ball, _NAME)).value is not None:
                    cell = question.cell(found.value, found.error or 0, size, _NAME)
                    return cell and replace(cell, finite=frozenset([question.mean]))
        return None

    def mean(self, question: Question, times: Sequence[Expr | None]) -> list[Cell | None]:
        own = question.request.part(map(symbol, question.process.states))
        applies = question.is_plain and own.covariance
        return [self._cell(question, own, time) if time and applies else None for time in times]


METHOD = Fourier()
