"""Expressions to sympy and back, by their structure. No text is ever evaluated."""

from functools import lru_cache, reduce
from operator import mul
from typing import Any

from flint import fmpq

from stochexp_cli.errors import InputError
from stochexp_cli.symbolic.expr import (
    EULER,
    PI,
    Atom,
    Expr,
    Kind,
    Monomial,
    number,
    of_atom,
    symbol,
    total,
)
from stochexp_cli.symbolic.functions import FUNCTIONS, call
from stochexp_cli.symbolic.generic import Derivative
from stochexp_cli.symbolic.powers import combined, power


def to_sympy(expr: Expr) -> Any:
    import sympy

    return sympy.Add(*(_term(m, int(c.p), int(c.q)) for m, c in expr.terms.items()))


def _term(monomial: Monomial, top: int, bottom: int) -> Any:
    import sympy

    factors, scalar = sympy.Mul.make_args(_monomial(monomial)), sympy.Rational(top, bottom)
    if top == bottom or factors[0].is_Number or factors[0].is_Add:
        return scalar * _monomial(monomial)
    # The factors are in sympy's own order already, and sorting them again is most of the time.
    return sympy.Mul(scalar, *factors, evaluate=False)


@lru_cache(1 << 14)
def _monomial(monomial: Monomial) -> Any:
    import sympy

    return sympy.Mul(*(_atom(base) ** to_sympy(e) for base, e in combined(monomial).items()))


def _atom(base: Atom) -> Any:
    import sympy

    if base.kind is Kind.SYMBOL:
        return sympy.Symbol(base.name)
    if base.kind is Kind.NUMERAL:
        return sympy.Float(base.name, max(15, len(base.name)))
    if base.kind is Kind.CONSTANT:
        return sympy.pi if base is PI else sympy.E
    if base.kind is Kind.GENERIC:
        return _generic(Derivative.named(base.name), list(map(to_sympy, base.args)))
    inner = to_sympy(base.args[0])
    if base.kind is Kind.INDICATOR:
        return sympy.Heaviside(inner, int(base.name == ">="))
    return inner if base.kind is Kind.GROUP else getattr(sympy, base.name)(inner)


def _generic(derivative: Derivative, arguments: list[Any]) -> Any:
    import sympy

    # sympy's own substitution gives its own normal form: a Derivative, or a Subs where it must.
    dummies = [sympy.Dummy(variable) for variable in derivative.variables]
    steps = [pair for pair in zip(dummies, derivative.orders, strict=True) if pair[1]]
    function = sympy.Function(derivative.function)
    if not steps:
        return function(*arguments)
    value = sympy.Derivative(function(*dummies), *steps)
    if all(a.is_Symbol for a in arguments) and len(set(arguments)) == len(arguments):
        return value.xreplace(dict(zip(dummies, arguments, strict=True))).doit()
    return sympy.Subs(value, dummies, arguments).doit()


def from_sympy(node: Any) -> Expr:
    import sympy

    if node.is_Float:
        node = sympy.Rational(str(node))
    if node.is_Rational:
        return number(fmpq(int(node.p), int(node.q)))
    if node.is_Symbol:
        return symbol(node.name)
    if node is sympy.oo:
        return symbol("inf")
    if node in (sympy.pi, sympy.E):
        return of_atom(PI if node is sympy.pi else EULER)
    name = type(node).__name__.lower()
    if not (node.is_Add or node.is_Mul or node.is_Pow or name in FUNCTIONS):
        raise InputError(f"{node} is not a real number or an elementary function.")
    parts = [from_sympy(argument) for argument in node.args]
    if node.is_Add:
        return total(parts)
    if node.is_Mul:
        return reduce(mul, parts)
    return power(*parts) if node.is_Pow else call(name, *parts)
