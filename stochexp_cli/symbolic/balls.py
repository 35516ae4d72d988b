"""Certified numerical values of constant expressions, by ball arithmetic."""

from collections.abc import Iterator

from flint import arb

from stochexp_cli.errors import UndefinedError
from stochexp_cli.symbolic.expr import PI, Atom, Expr, Kind, as_scalar
from stochexp_cli.symbolic.precision import working_precision

_PRECISIONS = (128, 1024, 8192)


def _atom_ball(base: Atom) -> arb:
    if base.kind is Kind.CONSTANT:
        return arb.pi() if base is PI else arb(1).exp()
    inner = to_ball(base.args[0])
    if base.kind is Kind.POWER:
        return inner ** to_ball(base.args[1])
    return inner if base.kind is Kind.GROUP else arb(getattr(inner, base.name)())


def to_ball(expr: Expr) -> arb:
    value = arb(0)
    for monomial, scalar in expr.terms.items():
        term = arb(scalar)
        for base, exponent in monomial:
            term *= _atom_ball(base) ** arb(as_scalar(exponent))
        value += term
    return value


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
