"""The elementary functions. sympy supplies their derivatives and exact values."""

from collections.abc import Callable
from functools import reduce
from operator import mul
from typing import Any

from flint import fmpq

from stochexp_cli.errors import UndefinedError
from stochexp_cli.symbolic.balls import is_real, sign
from stochexp_cli.symbolic.expr import PI, Expr, Kind, atom, height, number, of_atom, total
from stochexp_cli.symbolic.powers import exp, log, power, reciprocal

_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_INVERSES = tuple(f"a{name}" for name in _TRIGONOMETRIC)
# Functions that stay as they are, as atoms. The others are rewritten in terms of these.
ATOMIC = ("log", *_TRIGONOMETRIC, *_INVERSES)
_EVEN, _WITHOUT_PARITY = ("cos", "cosh"), ("acos", "acosh")


def _leans_negative(argument: Expr) -> bool:
    """True of just one of u and -u, so that f(u) and f(-u) are written with the same atom."""
    if not argument.symbols():
        return sign(argument) == -1
    terms = argument.sorted().terms.items()
    return next(c < 0 for monomial, c in terms if any(base.symbols for base, _ in monomial))


def sqrt(argument: Expr) -> Expr:
    return power(argument, number(fmpq(1, 2)))


_REWRITTEN: dict[str, Callable[[Expr], Expr]] = {
    "sqrt": sqrt,
    "abs": lambda u: sqrt(u * u),
    "exp": exp,
    "log": log,
    "ln": log,
    "sec": lambda u: reciprocal(call("cos", u)),
    "csc": lambda u: reciprocal(call("sin", u)),
    "cot": lambda u: call("cos", u) * reciprocal(call("sin", u)),
    "sech": lambda u: reciprocal(call("cosh", u)),
    "csch": lambda u: reciprocal(call("sinh", u)),
    "coth": lambda u: reciprocal(call("tanh", u)),
}
_SPELLINGS = {f"arc{name}": f"a{name}" for name in _TRIGONOMETRIC}
FUNCTIONS = frozenset((*ATOMIC, *_REWRITTEN, *_SPELLINGS))


def call(name: str, argument: Expr) -> Expr:
    name = _SPELLINGS.get(name, name)
    if name in _REWRITTEN:
        return _REWRITTEN[name](argument)
    if name not in _WITHOUT_PARITY and _leans_negative(argument):
        mirrored = call(name, -argument)
        return mirrored if name in _EVEN else -mirrored
    opaque = of_atom(atom(Kind.CALL, name, argument))
    if argument.symbols():
        return opaque
    value = _exact_value(name, argument)
    if value is None and not is_real(opaque):
        raise UndefinedError(f"{name} has no real value at this argument.")
    return opaque if value is None else value


def _exact_value(name: str, argument: Expr) -> Expr | None:
    """Values such as cos(0), sin(pi/6) and atan(1)."""
    if height(argument) > 16 or not argument.terms.keys() <= {(), ((PI, 1),)}:
        return None
    import sympy

    point = sum(
        sympy.Rational(int(scalar.p), int(scalar.q)) * (sympy.pi if monomial else 1)
        for monomial, scalar in argument.terms.items()
    )
    value = getattr(sympy, name)(point)
    return (
        _from_sympy(value, argument) if value.is_real and not value.atoms(sympy.Function) else None
    )


# The commonest, since importing sympy takes longer than many a whole job.
_SLOPES: dict[str, Callable[[Expr], Expr]] = {
    "sin": lambda u: call("cos", u),
    "cos": lambda u: -call("sin", u),
    "sinh": lambda u: call("cosh", u),
    "cosh": lambda u: call("sinh", u),
    "log": reciprocal,
}


def slope(name: str, argument: Expr) -> Expr:
    """The derivative of an atomic function, at `argument`."""
    if name in _SLOPES:
        return _SLOPES[name](argument)
    import sympy

    u = sympy.Symbol("u")
    return _from_sympy(getattr(sympy, name)(u).diff(u), argument)


def _from_sympy(node: Any, variable: Expr) -> Expr:
    if node.is_Rational:
        return number(fmpq(int(node.p), int(node.q)))
    if node.is_Atom:
        return variable if node.is_Symbol else of_atom(PI)
    parts = [_from_sympy(arg, variable) for arg in node.args]
    if node.is_Add:
        return total(parts)
    if node.is_Mul:
        return reduce(mul, parts)
    return power(*parts) if node.is_Pow else call(node.func.__name__, *parts)
