"""The functions of the grammar. An entry in one of the two tables here adds one everywhere.

`ATOMIC` has those of one argument that stay as they are, and says how each is differentiated,
evaluated and spelt. `FORMULAS` has those, of any number of arguments, that are rewritten in them.
"""

from collections import ChainMap
from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature
from typing import Any

from flint import fmpq

from stochexp_cli.errors import UndefinedError
from stochexp_cli.symbolic.balls import is_real, sign
from stochexp_cli.symbolic.expr import ONE, PI, Expr, Kind, atom, height, number, of_atom
from stochexp_cli.symbolic.powers import exp, log, power, reciprocal


@dataclass(frozen=True)
class Function:
    """Its key in `ATOMIC` is also its name in FLINT's `arb`, in sympy and in math.h."""

    slope: Callable[[Expr], Expr]
    # Its value at a FLINT series of balls.
    series: Callable[[Any], Any]
    numpy: str
    latex: str
    mathematica: str
    # 1 if it is even, and -1 if it is odd.
    parity: int = 0
    # What must not be negative, and what must not be 0, for it to have a value.
    radicand: Callable[[Expr], Expr] | None = None
    divisor: Callable[[Expr], Expr] | None = None
    is_bounded: bool = False
    is_rising: bool = False
    # Whether it is a sum of exponentials, so that its derivatives bring in no higher power of it.
    is_exponential: bool = False


def sqrt(argument: Expr) -> Expr:
    return power(argument, number(fmpq(1, 2)))


def _inverse_root(argument: Expr) -> Expr:
    return power(argument, number(fmpq(-1, 2)))


# fmt: off
ATOMIC = {
    "log": Function(
        reciprocal, lambda s: s.log(),
        "log", "\\log", "Log", radicand=lambda u: u, is_rising=True,
    ),
    "sin": Function(
        lambda u: call("cos", u), lambda s: s.sin(),
        "sin", "\\sin", "Sin", parity=-1, is_bounded=True, is_exponential=True,
    ),
    "cos": Function(
        lambda u: -call("sin", u), lambda s: s.cos(),
        "cos", "\\cos", "Cos", parity=1, is_bounded=True, is_exponential=True,
    ),
    "tan": Function(
        lambda u: ONE + call("tan", u) * call("tan", u), lambda s: s.tan(),
        "tan", "\\tan", "Tan", parity=-1, divisor=lambda u: call("cos", u),
    ),
    "sinh": Function(
        lambda u: call("cosh", u), lambda s: (s.exp() - (-s).exp()) / 2,
        "sinh", "\\sinh", "Sinh", parity=-1, is_exponential=True, is_rising=True,
    ),
    "cosh": Function(
        lambda u: call("sinh", u), lambda s: (s.exp() + (-s).exp()) / 2,
        "cosh", "\\cosh", "Cosh", parity=1, is_exponential=True,
    ),
    "tanh": Function(
        lambda u: ONE - call("tanh", u) * call("tanh", u), lambda s: 1 - 2 / ((2 * s).exp() + 1),
        "tanh", "\\tanh", "Tanh", parity=-1, is_bounded=True, is_rising=True,
    ),
    "asin": Function(
        lambda u: _inverse_root(ONE - u * u), lambda s: s.asin(),
        "arcsin", "\\operatorname{arcsin}", "ArcSin", parity=-1, radicand=lambda u: ONE - u * u,
        is_rising=True,
    ),
    "acos": Function(
        lambda u: -_inverse_root(ONE - u * u), lambda s: s.acos(),
        "arccos", "\\operatorname{arccos}", "ArcCos", radicand=lambda u: ONE - u * u,
    ),
    "atan": Function(
        lambda u: reciprocal(ONE + u * u), lambda s: s.atan(),
        "arctan", "\\operatorname{arctan}", "ArcTan", parity=-1, is_bounded=True, is_rising=True,
    ),
    "asinh": Function(
        lambda u: _inverse_root(ONE + u * u), lambda s: (s + (s * s + 1).sqrt()).log(),
        "arcsinh", "\\operatorname{arcsinh}", "ArcSinh", parity=-1, is_rising=True,
    ),
    "acosh": Function(
        lambda u: _inverse_root(u + ONE) * _inverse_root(u - ONE),
        lambda s: (s + (s * s - 1).sqrt()).log(),
        "arccosh", "\\operatorname{arccosh}", "ArcCosh", radicand=lambda u: u - ONE,
    ),
    "atanh": Function(
        lambda u: reciprocal(ONE - u * u), lambda s: ((1 + s) / (1 - s)).log() / 2,
        "arctanh", "\\operatorname{arctanh}", "ArcTanh", parity=-1, radicand=lambda u: ONE - u * u,
    ),
}
# fmt: on
FORMULAS: dict[str, Callable[..., Expr]] = {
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
# arcsin is asin.
_SPELLINGS = {function.numpy: name for name, function in ATOMIC.items()}
FUNCTIONS = ChainMap[str, Any](ATOMIC, FORMULAS, _SPELLINGS).keys()


def arity(name: str) -> int:
    return len(signature(FORMULAS[name]).parameters) if name in FORMULAS else 1


def _leans_negative(argument: Expr) -> bool:
    """True of just one of u and -u, so that f(u) and f(-u) are written with the same atom."""
    if not argument.symbols():
        return sign(argument) == -1
    terms = argument.sorted().terms.items()
    return next(c < 0 for monomial, c in terms if any(base.symbols for base, _ in monomial))


def call(name: str, *arguments: Expr) -> Expr:
    name = _SPELLINGS.get(name, name)
    if name in FORMULAS:
        return FORMULAS[name](*arguments)
    (argument,) = arguments
    if ATOMIC[name].parity and _leans_negative(argument):
        return call(name, -argument).scaled(ATOMIC[name].parity)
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

    # Each module needs the other, and this use is the rare one.
    from stochexp_cli.symbolic.conversion import from_sympy, to_sympy

    value = getattr(sympy, name)(to_sympy(argument))
    return from_sympy(value) if value.is_real and not value.atoms(sympy.Function) else None
