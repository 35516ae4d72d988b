"""Expressions to sympy and back, by their structure. No text is ever evaluated."""

from functools import cache, cmp_to_key, lru_cache, reduce
from itertools import cycle, product
from operator import itemgetter, mul
from typing import Any, NamedTuple

from flint import fmpq

from stochexp_cli.errors import InputError
from stochexp_cli.symbolic.expr import (
    EULER,
    ONE,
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
    if any(expr.terms) and _sorts_as_sympy() and (whole := _assembled(expr)) is not None:
        return whole
    return _evaluated(expr)


def _evaluated(expr: Expr) -> Any:
    import sympy

    terms = expr.terms.items()
    return sympy.Add(*(sympy.Rational(int(c.p), int(c.q)) * _monomial(m) for m, c in terms))


# For each class of sympy's, what sorts as its members do among those of other classes.
_CLASS_KEYS: dict[type, Any] = {}


@lru_cache(1 << 12)
def _key(node: Any) -> tuple[Any, ...]:
    """It sorts as `Basic.compare` does. Equal parts are one object, so they compare at once."""
    import sympy

    key = cmp_to_key(sympy.Basic.compare)(node)
    return _CLASS_KEYS.setdefault(type(node), key), key


class _Factors(NamedTuple):
    """Of a monomial in sympy, in its order."""

    whole: Any
    args: tuple[Any, ...]
    keys: tuple[Any, ...]


@lru_cache(1 << 16)
def _factors(monomial: Monomial) -> _Factors | None:
    """None if sympy would do more than put a number in front of them."""
    whole = _monomial(monomial)
    args = whole.args if whole.is_Mul else (whole,)
    return None if args[0].is_Number or whole.is_Add else _Factors(whole, args, (*map(_key, args),))


@lru_cache(1 << 14)
def _scalar(top: int, bottom: int) -> tuple[Any, tuple[Any, ...]]:
    import sympy

    scalar = sympy.Integer(top) if bottom == 1 else sympy.Rational(top, bottom)
    return scalar, (_CLASS_KEYS.get(type(scalar)) or _key(scalar)[0], top, bottom)


def _assembled(expr: Expr) -> Any:
    """The sum with its terms put in sympy's order, which takes sympy itself ten times as long.

    None if some terms might combine.
    """
    import sympy

    multiplied, product_key = sympy.Mul._from_args, _product_key()
    constant, keyed, seen = [], [], set()
    for monomial, value in expr.terms.items():
        scalar, scalar_key = _scalar(int(value.p), int(value.q))
        if not monomial:
            constant.append(scalar)
            continue
        if (factors := _factors(monomial)) is None:
            return None
        whole, args, keys = factors
        seen.add(whole)
        if scalar is not sympy.S.One:
            whole, keys = multiplied((scalar, *args), True), (scalar_key, *keys)
        keyed.append(((product_key, len(keys), keys) if len(keys) > 1 else keys[0], whole))
    if len(seen) < len(keyed):
        return None
    keyed.sort(key=itemgetter(0))
    return sympy.Add._from_args((*constant, *map(itemgetter(1), keyed)), is_commutative=True)


@cache
def _product_key() -> Any:
    import sympy

    return _key(2 * sympy.Symbol("x"))[0]


@cache
def _sorts_as_sympy() -> bool:
    """A later sympy may have another order."""
    x, y = symbol("x"), symbol("y")
    powers = product(*[(ONE, z, z * z) for z in (x, y, of_atom(PI))])
    scalars = cycle(fmpq(sixths, 6) for sixths in (6, -6, 3, 6, 18, -4, -30, 2))
    probe = total(reduce(mul, factors).scaled(next(scalars)) for factors in powers)
    return bool(_assembled(probe) == _evaluated(probe))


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
