"""Lamperti's (1964) transform as a formula: the integral of dx/s(x), where it is a standard one."""

from flint import fmpq

from stochexp_cli.symbolic.balls import sign
from stochexp_cli.symbolic.calculus import (
    Substitution,
    as_polynomial,
    derivative,
    split,
)
from stochexp_cli.symbolic.expr import EULER, ONE, ZERO, Expr, number, product, symbol
from stochexp_cli.symbolic.functions import call, sqrt
from stochexp_cli.symbolic.powers import combined, exp, log, power, reciprocal


def _factor(noise: Expr, name: str) -> tuple[Expr, Expr | None, Expr] | None:
    """(c, base, exponent) with noise = c base^exponent; no base stands for e."""
    terms = split(noise, [name])
    if len(terms) > 1:
        return ONE, noise, ONE
    ((monomial, constant),) = terms.items()
    factors = combined(monomial)
    if len(factors) == 1:
        ((base, exponent),) = factors.items()
        return constant, None if base is EULER else product([(base, 1)]), exponent
    if factors and all(exponent == number(fmpq(1, 2)) for exponent in factors.values()):
        return constant, product((base, 1) for base in factors), number(fmpq(1, 2))
    return None if factors else (constant, symbol(name), ZERO)


def displacement(noise: Expr, name: str, start: Expr) -> tuple[Expr, Expr | None] | None:
    """The integral from `start` to the state, and an expression that must not be 0; or None."""
    if (parts := _factor(noise, name)) is None:
        return None
    constant, base, exponent = parts
    at_start, scale = Substitution({name: start}), reciprocal(constant)
    inner = exponent if base is None else base
    terms = as_polynomial(inner, name)
    if terms is None or (base is not None and name in exponent.symbols()):
        return None
    needed: Expr | None = None
    if max(terms) == 1:
        needed = terms[1]
        scale *= reciprocal(terms[1])
        if base is None:
            integral = -exp(-exponent)
        elif exponent == ONE:
            return scale * log(base * reciprocal(at_start(base))), needed
        else:
            needed *= ONE - exponent
            integral = power(base, ONE - exponent) * reciprocal(ONE - exponent)
    elif max(terms) == 2 and base is not None and exponent == number(fmpq(1, 2)):
        a, b, c = (terms.get(k, ZERO) for k in (2, 1, 0))
        gap, slope = b * b - (a * c).scaled(4), derivative(base, name)
        if sign(a) == -1:
            integral = -call("asin", slope * reciprocal(sqrt(gap))) * reciprocal(sqrt(-a))
        elif sign(a) == 1 and sign(gap) == -1:
            integral = call("asinh", slope * reciprocal(sqrt(-gap))) * reciprocal(sqrt(a))
        else:
            return None
    else:
        return None
    return scale * (integral - at_start(integral)), needed
