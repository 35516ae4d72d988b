"""Certified numerical values of expressions, by ball arithmetic (Johansson, 2017)."""

from collections.abc import Iterator, Mapping
from math import inf

from flint import arb, ctx, fmpq

from stochexp_cli.errors import UndefinedError
from stochexp_cli.symbolic.expr import PI, Atom, Expr, Kind, as_scalar, number
from stochexp_cli.symbolic.precision import working_precision

_PRECISIONS = (128, 1024, 8192)


def _indicator_ball(relation: str, argument: arb) -> arb:
    if argument.is_zero():
        return arb(relation == ">=")
    if argument > 0 or argument < 0:
        return arb(argument > 0)
    return argument if argument.is_nan() else arb(0.5, 0.5)


def _atom_ball(base: Atom, values: Mapping[str, arb]) -> arb:
    if base.kind is Kind.SYMBOL:
        return values[base.name]
    if base.kind is Kind.CONSTANT:
        return arb.pi() if base is PI else arb(1).exp()
    inner = to_ball(base.args[0], values)
    if base.kind is Kind.INDICATOR:
        return _indicator_ball(base.name, inner)
    if base.kind is Kind.POWER:
        return inner ** to_ball(base.args[1], values)
    return inner if base.kind is Kind.GROUP else arb(getattr(inner, base.name)())


def to_ball(expr: Expr, values: Mapping[str, arb] = {}) -> arb:
    """At the working precision, with these values for its symbols. Not finite where undefined."""
    value = arb(0)
    for monomial, scalar in expr.terms.items():
        term = arb(scalar)
        for base, exponent in monomial:
            factor = _atom_ball(base, values) ** arb(as_scalar(exponent))
            if base.kind is Kind.INDICATOR and factor.is_zero():
                term = factor
                break
            term *= factor
        value += term
    return value


def midpoint(ball: arb) -> Expr:
    mantissa, exponent = ball.mid().man_exp()
    return number(mantissa * fmpq(2) ** exponent)


def snapped(ball: arb) -> arb:
    """A ball that holds 0, and is tiny for the precision, stands for an exact cancellation."""
    return arb(0) if ball.contains(0) and ball.rad() < arb(2) ** (-ctx.prec // 2) else ball


def propagated(formula: Expr, values: Mapping[str, arb]) -> arb:
    """The formula at the midpoints, with the sum of what each radius can change.

    Plain ball arithmetic would count a radius once for each time that its name occurs.
    """
    if not all(ball.is_finite() for ball in values.values()):
        return arb(0, inf)
    middles = {name: ball.mid() for name, ball in values.items()}
    centre, radius = to_ball(formula, middles), arb(0)
    for name in formula.symbols():
        ends = values[name].lower(), values[name].upper()
        low, high = (abs(to_ball(formula, middles | {name: end}) - centre) for end in ends)
        radius += low.max(high)
    return centre + arb(0, radius.upper()) if radius.is_finite() else arb(0, inf)


def _narrowing(expr: Expr) -> Iterator[arb]:
    for bits in _PRECISIONS:
        with working_precision(bits):
            ball = to_ball(expr)
        yield ball


def sign(expr: Expr) -> int | None:
    """-1, 0 or 1; None if symbols remain. A constant that 8,192 bits cannot tell from 0 is 0."""
    value = expr.rational()
    if value is not None:
        return int(value > 0) - int(value < 0)
    if expr.symbols():
        return None
    for ball in _narrowing(expr):
        if ball > 0 or ball < 0:
            return 1 if ball > 0 else -1
    return 0 if ball.is_finite() else None


def is_real(expr: Expr) -> bool:
    return any(ball.is_finite() for ball in _narrowing(expr))


def _accurate(expr: Expr) -> arb:
    for ball in _narrowing(expr):
        if ball.rel_accuracy_bits() >= 64:
            return ball
    if not ball.is_finite():
        raise UndefinedError("a constant is too large to evaluate.")
    return arb(0)


def to_float(expr: Expr) -> float:
    return float(_accurate(expr))


def decimal(expr: Expr, digits: int = 15) -> str:
    """So many significant digits, whatever the magnitude."""
    return trimmed(_accurate(expr).str(digits, radius=False))


def trimmed(text: str) -> str:
    mantissa, mark, exponent = text.partition("e")
    return (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + mark + exponent
