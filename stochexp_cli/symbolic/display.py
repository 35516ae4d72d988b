"""Expressions that keep their brackets. They are for printing and evaluating, not for algebra."""

from collections.abc import Mapping
from itertools import count

from flint import fmpq

from stochexp_cli.symbolic.decimals import rounded
from stochexp_cli.symbolic.expr import (
    EULER,
    ONE,
    Atom,
    Exponent,
    Expr,
    Kind,
    as_exponent,
    atom,
    of_atom,
    product,
)
from stochexp_cli.symbolic.powers import combined

_SERIAL = count()


def _unique(kind: Kind, name: str, *args: Expr) -> Atom:
    return Atom(kind, name, args, f"bracket:{next(_SERIAL)}")


def times(left: Expr, right: Expr) -> Expr:
    """The product, with a sum left in its brackets."""
    factors, scalar = list[tuple[Atom, Exponent]](), fmpq(1)
    for side in (left, right):
        if len(side.terms) == 1:
            ((monomial, own),) = side.terms.items()
            factors += monomial
            scalar *= own
        else:
            factors.append((_unique(Kind.GROUP, "", side), 1))
    return Expr({tuple(factors): scalar} if left and right else {})


def bracketed(formula: Expr, values: Mapping[str, Expr]) -> Expr:
    """The formula with each value in brackets, in place of its name."""

    def replaced(base: Atom) -> Atom:
        if base.symbols.isdisjoint(values):
            return base
        if base.kind is Kind.SYMBOL:
            return _unique(Kind.GROUP, "", values[base.name])
        return _unique(base.kind, base.name, *(bracketed(arg, values) for arg in base.args))

    terms = formula.terms.items()
    return Expr({tuple((replaced(base), e) for base, e in m): scalar for m, scalar in terms})


def exponential(argument: Expr) -> Expr:
    """exp, without the limit on exponents that guards typed input: rates and times can be large."""
    return product(
        (atom(Kind.POWER, "", of_atom(EULER), product(m)) if m else EULER, as_exponent(scalar))
        for m, scalar in argument.terms.items()
    )


def rounded_inside(function: Expr, digits: int) -> tuple[Expr, Expr]:
    """A product as (its symbolic factors, with decimals in exp and the like; its constant)."""
    if len(function.terms) != 1:
        return function, ONE
    ((monomial, scalar),) = function.terms.items()
    varying = tuple(factor for factor in monomial if factor[0].symbols)
    factors: list[tuple[Atom, Exponent]] = []
    for base, exponent in combined(varying).items():
        if base is EULER:
            factors.append((_unique(Kind.POWER, "", of_atom(base), rounded(exponent, digits)), 1))
        elif base.kind is Kind.CALL and exponent == ONE:
            factors.append((_unique(base.kind, base.name, rounded(base.args[0], digits)), 1))
        else:
            factors += [factor for factor in varying if base in combined((factor,))]
    constant = product((factor for factor in monomial if factor not in varying), scalar)
    return Expr({tuple(factors): fmpq(1)}), constant
