"""The real zeros of an expression in one variable."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice, pairwise
from math import frexp, isclose
from typing import Any

from flint import arb, fmpq_poly

from stochexp_cli.errors import InputError
from stochexp_cli.symbolic.balls import midpoint, sign, to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution, as_polynomial, derivative
from stochexp_cli.symbolic.expr import ZERO, Expr, Kind, as_scalar, number
from stochexp_cli.symbolic.functions import sqrt
from stochexp_cli.symbolic.powers import reciprocal
from stochexp_cli.symbolic.precision import working_precision
from stochexp_cli.symbolic.ring import factorised

# A zero that has no formula is given to this many bits.
BITS = 2048
# A sign change is looked for at four distances to each doubling, which meets the nearest few zeros
# of a periodic function, whatever its period. They reach 2^40 beyond 1, and the point's own size.
_PER_DOUBLING, _DOUBLINGS = 4, 40
_NEAREST_ZEROS = 4
# Bisection gives Newton's method 60 bits, which 8 of its steps double past `BITS`.
_BISECTIONS, _NEWTON_STEPS = 60, 8


@dataclass(frozen=True)
class Zero:
    value: Expr
    is_exact: bool = True


def polynomial_zeros(terms: Mapping[int, Expr]) -> list[Zero] | None:
    """All the real ones, from the coefficient of each power; None if they cannot be told."""
    coefficients = [terms.get(power, ZERO) for power in range(max(terms) + 1)]
    if len(coefficients) == 2:
        return [Zero(-coefficients[0] * reciprocal(coefficients[1]))]
    if any(coefficient.symbols() for coefficient in coefficients):
        return None
    if len(coefficients) == 3:
        c, b, a = coefficients
        discriminant = b * b - (a * c).scaled(4)
        if sign(discriminant) == -1:
            return []
        root = sqrt(discriminant) if sign(discriminant) else ZERO
        return [Zero((side - b) * reciprocal(a.scaled(2))) for side in (root, -root)]
    rationals = [value for c in coefficients if (value := c.rational()) is not None]
    if len(rationals) < len(coefficients):
        return None
    with working_precision(BITS):
        roots: Any = fmpq_poly(rationals).complex_roots()
        return [Zero(midpoint(root.real), False) for root, _ in roots if root.imag.is_zero()]


def _refined(expr: Expr, name: str, low: arb, high: arb) -> arb:
    """The point between these two at which the sign changes."""
    slope, is_positive = derivative(expr, name), to_ball(expr, {name: low}) > 0
    for _ in range(_BISECTIONS):
        point = ((low + high) / 2).mid()
        low, high = (
            (point, high) if (to_ball(expr, {name: point}) > 0) == is_positive else (low, point)
        )
    for _ in range(_NEWTON_STEPS):
        step = to_ball(expr, {name: point}) / to_ball(slope, {name: point})
        if abs(step) < 2 * abs(high - low):
            point = (point - step).mid()
    return point


def _sign_changes(expr: Expr, name: str, near: arb) -> Iterator[arb]:
    yield near
    _, size = frexp(float(near))
    low, high = min(size, 0) - _DOUBLINGS, max(size, 0) + _DOUBLINGS
    powers = [k / _PER_DOUBLING for k in range(low * _PER_DOUBLING, high * _PER_DOUBLING + 1)]
    for side in (-1, 1):
        points = [near + side * arb(2) ** power for power in powers]
        with working_precision(128):
            values = [to_ball(expr, {name: point}) for point in points]
        known = [(x, value > 0) for x, value in zip(points, values, strict=True) if value != 0]
        brackets = ((x, y) for (x, one), (y, other) in pairwise(known) if one != other)
        with working_precision(BITS):
            found = [_refined(expr, name, *ends) for ends in islice(brackets, _NEAREST_ZEROS)]
        yield from found


def _searched(expr: Expr, name: str, near: arb) -> Iterator[Zero]:
    """A zero at which the sign does not change is one at which the derivative's does."""
    for function in (expr, derivative(expr, name)):
        for point in _sign_changes(function, name, near):
            short = number(as_scalar(Fraction(float(point)).limit_denominator(10**6)))
            with suppress(InputError):
                if isclose(to_float(short), float(point)) and not Substitution({name: short})(expr):
                    yield Zero(short)
                    continue
            with working_precision(BITS):
                is_zero = abs(to_ball(expr, {name: point})) < arb(2) ** (-BITS // 2)
            if is_zero:
                yield Zero(midpoint(point), False)


def zeros(expr: Expr, name: str, others: frozenset[str], near: arb) -> Iterator[Zero]:
    """Values of `name` at which the expression vanishes whatever the `others` are.

    Those of a polynomial factor are all found. Of any other factor, a search finds the nearest few
    to `near`, and can miss two that lie close together.
    """
    for factor, _ in factorised(expr)[1]:
        if name not in factor.symbols() or not others.isdisjoint(factor.symbols()):
            continue
        terms = as_polynomial(factor, name)
        is_power = len(factor.terms) == 1 and all(a.kind is not Kind.CALL for a in factor.atoms())
        if terms and (found := polynomial_zeros(terms)) is not None:
            yield from found
        elif factor.symbols() == {name} and not is_power:
            yield from _searched(factor, name, near)
