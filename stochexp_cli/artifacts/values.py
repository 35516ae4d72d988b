"""Scalars, coefficients and expressions as plain msgpack values, and back."""

import re
from collections.abc import Sequence
from typing import Any

from flint import fmpq

from stochexp_cli import limits
from stochexp_cli.errors import InputError
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import (
    Atom,
    Exponent,
    Expr,
    Kind,
    as_exponent,
    as_scalar,
    atom,
    number,
    of_atom,
    product,
    total,
)
from stochexp_cli.symbolic.functions import ATOMIC
from stochexp_cli.symbolic.generic import Derivative, is_function, signature
from stochexp_cli.symbolic.powers import combined
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.ring import Exponents, Generator, Poly, Ring, exponents_of
from stochexp_cli.symbolic.roots import is_root

_RATIONAL = re.compile(r"-?[0-9]+(/[1-9][0-9]*)?")
_ARGUMENT_COUNTS = {Kind.SYMBOL: 0, Kind.CONSTANT: 0, Kind.GROUP: 1, Kind.CALL: 1, Kind.POWER: 2}
_NAMES = {Kind.CONSTANT: ("pi", "e"), Kind.GROUP: ("",), Kind.CALL: ATOMIC, Kind.POWER: ("",)}


def require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"bad {what}")


def read_scalar(value: int | str) -> fmpq:
    if type(value) is int:
        return fmpq(value)
    require(_RATIONAL.fullmatch(text := str(value)), "number")
    top, _, bottom = text.partition("/")
    # Python reads a short integer twice as fast as FLINT, and refuses a very long one.
    return fmpq(int(top), int(bottom or 1)) if len(text) < 100 else fmpq(text)


def read_name(value: Any) -> str:
    # Names go into generated code, so a file gets no more trust than a model.
    require(isinstance(value, str) and value.isidentifier() and value[0] != "_", "name")
    return str(value)


def read_key(value: Any) -> str:
    """A name, or a function's signature."""
    if not is_function(str(value)):
        return read_name(value)
    function = Derivative.named(value)
    return signature(read_name(function.function), map(read_name, function.variables))


def poly_fields(poly: Poly) -> tuple[list[Exponents], list[fmpq]]:
    return exponents_of(poly), poly.coeffs()


def read_poly(ring: Ring, monomials: Sequence[Exponents], scalars: Sequence[int | str]) -> Poly:
    return ring.context.from_dict(dict(zip(monomials, map(read_scalar, scalars), strict=True)))


def factor_value(base: Atom, exponent: Exponent) -> list[Any]:
    return [base.kind.value, base.name, [expr_value(arg) for arg in base.args], as_scalar(exponent)]


def read_factor(value: Sequence[Any]) -> tuple[Atom, Exponent]:
    written, name, args, exponent = value
    kind = Kind(written)
    if kind is Kind.GENERIC:
        derivative = Derivative.named(str(name))
        read_key(derivative.signature)
        require(len(args) == len(derivative.variables) == len(derivative.orders), "function")
        require(all(order in range(limits.EXPONENT) for order in derivative.orders), "function")
    else:
        require(read_name(name) if kind is Kind.SYMBOL else name in _NAMES[kind], "function")
        require(len(args) == _ARGUMENT_COUNTS[kind], "function")
    return atom(kind, name, *map(read_expr, args)), as_exponent(read_scalar(exponent))


def generator_value(base: Atom, unit: Exponent) -> list[Any]:
    """Readers take a fractional unit for a root, so any other is written as a power atom."""
    if unit.denominator == 1 or is_root(unit):
        return factor_value(base, unit)
    arguments = [expr_value(of_atom(base)), expr_value(number(as_scalar(unit)))]
    return [Kind.POWER.value, "", arguments, 1]


def read_generator(value: Sequence[Any]) -> Generator:
    factor = read_factor(value)
    ((base, exponent),) = combined((factor,)).items()
    unit = exponent.rational()
    return factor if unit is None else (base, as_exponent(unit))


def expr_value(expr: Expr) -> list[Any]:
    for base in indicators_in([expr]):
        raise InputError(
            f"a stored result cannot hold a choice, here by whether {show(base.args[0])} "
            f"{base.name} 0. Give its symbols values."
        )
    return [[c, [factor_value(*factor) for factor in m]] for m, c in expr.sorted().terms.items()]


def read_expr(value: Sequence[Any]) -> Expr:
    return total(product(map(read_factor, factors), read_scalar(c)) for c, factors in value)
