"""`--digits`: each number in an expression as a decimal whose digits are all right."""

from flint import arb, fmpq

from stochexp_cli.errors import UndefinedError
from stochexp_cli.symbolic.balls import to_ball, trimmed
from stochexp_cli.symbolic.expr import Atom, Expr, Kind, Monomial, product, total
from stochexp_cli.symbolic.precision import working_precision

# Bits beyond the digits asked for. Past the last, a number that still straddles 0 is 0.
_GUARD_BITS = (64, 1024, 8192)


def bits_for(digits: int) -> int:
    return digits * 10 // 3 + 1


def numeral(ball: arb, digits: int) -> str | None:
    """The digits that every point of the ball rounds to, if they all agree."""
    if not ball.is_finite() or ball.contains(0):
        return None
    low, high = (end.str(digits, radius=False) for end in (ball.lower(), ball.upper()))
    return trimmed(low) if low == high else None


def _constant(expr: Expr, digits: int) -> str:
    for guard in _GUARD_BITS:
        with working_precision(bits_for(digits) + guard):
            ball = to_ball(expr)
            text = numeral(ball, digits)
            # A rational such as 0.125 can be a tie, and either way of rounding it is right.
            if text is None and ball.rel_accuracy_bits() > bits_for(digits) + 1000:
                text = trimmed(ball.mid().str(digits, radius=False))
        if text is not None:
            return text
    if not ball.is_finite():
        raise UndefinedError("a constant is too large to evaluate.")
    return "0"


def with_numeral(text: str, monomial: Monomial = ()) -> Expr:
    size = text.lstrip("-")
    if size == "0":
        return Expr({})
    # Not interned: a long listing must not keep every number that it printed.
    factors = monomial if size == "1" else ((Atom(Kind.NUMERAL, size, (), size), 1), *monomial)
    return Expr({factors: fmpq(1 if size == text else -1)})


def rounded(expr: Expr, digits: int | None) -> Expr:
    """One decimal for each product of symbols. The result is for printing, not for arithmetic."""
    if digits is None:
        return expr
    constants: dict[Monomial, list[Expr]] = {}
    for monomial, scalar in expr.terms.items():
        symbolic = tuple(factor for factor in monomial if factor[0].symbols)
        constant = product((factor for factor in monomial if not factor[0].symbols), scalar)
        constants.setdefault(symbolic, []).append(constant)
    return total(
        with_numeral(_constant(total(parts), digits), symbolic)
        for symbolic, parts in constants.items()
    )
