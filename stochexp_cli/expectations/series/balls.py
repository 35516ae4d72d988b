"""Moments as balls: a value and a radius that covers its error."""

from collections.abc import Sequence
from math import inf

from flint import arb, ctx, fmpq

from stochexp_cli.errors import UndefinedError
from stochexp_cli.expectations.series.jets import Jets
from stochexp_cli.expectations.series.puiseux import Arithmetic, Truncated
from stochexp_cli.process.process import Dynamics
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.process.statistics import from_means, observables
from stochexp_cli.symbolic.balls import to_ball
from stochexp_cli.symbolic.display import bracketed
from stochexp_cli.symbolic.expr import Expr, number

# So many that a ball which still holds 0, and is tiny, stands for an exact cancellation.
SERIES_BITS = 1024
_WINDOW = 3


def snapped(ball: arb) -> arb:
    return arb(0) if ball.contains(0) and ball.rad() < arb(2) ** (-ctx.prec // 2) else ball


BALLS = Arithmetic(to_ball, lambda c, exponent: c ** to_ball(exponent), snapped, arb.is_zero)


def midpoint(ball: arb) -> Expr:
    mantissa, exponent = ball.mid().man_exp()
    return number(mantissa * fmpq(2) ** exponent)


def ball_series(
    dynamics: Dynamics, parts: Sequence[Quantity], order: int, most_products: float
) -> list[list[arb]]:
    """Each part's coefficients of t^0 to t^order, at the working precision."""
    exprs = observables(parts)
    jets = Jets(dynamics.needed_for(exprs), order, most_products)
    means = {expr: Truncated(jets.mean(expr), order, sum) for expr in exprs}
    series = [list(map(snapped, from_means(part, means.__getitem__).terms)) for part in parts]
    if not all(term.is_finite() for terms in series for term in terms):
        raise UndefinedError("the model is not smooth at its start.")
    return series


def summed(coefficients: Sequence[arb], time: arb, at_least: int = 0) -> arb:
    """The series cut where its next three terms are smallest and falling; they are the radius.

    That is an estimate, not a bound. The series may well diverge, so a later cut is not better.
    """
    terms = [c * time**k for k, c in enumerate(coefficients)]
    if not all(term.is_finite() for term in terms):
        return arb(0, inf)
    nonzero = [k for k, term in enumerate(terms) if not term.is_zero()]
    if len(terms) - max(nonzero, default=0) > max(2 * _WINDOW, len(terms) // 3):
        return sum(terms, arb(0))  # it has come to an end
    best = arb(0, inf)
    for place, cut in enumerate(nonzero[: 1 - _WINDOW]):
        sizes = [abs(terms[k]) for k in nonzero[place : place + _WINDOW]]
        radius = sum(sizes, arb(0)).upper()
        if cut > at_least and any(sizes[-1] < size for size in sizes) and radius < best.rad():
            best = sum(terms[:cut], arb(0)) + arb(0, radius)
    return best


def propagated(formula: Expr, values: dict[str, arb]) -> arb:
    """The formula at the midpoints, with the sum of what each radius can change.

    Plain ball arithmetic would count a radius once for each time that its name occurs.
    """
    if not all(ball.is_finite() for ball in values.values()):
        return arb(0, inf)
    middles = {name: midpoint(ball) for name, ball in values.items()}
    centre = to_ball(bracketed(formula, middles))
    radius = arb(0)
    for name in formula.symbols():
        ball = values[name]
        ends = (
            bracketed(formula, middles | {name: midpoint(end)})
            for end in (ball.lower(), ball.upper())
        )
        low, high = (abs(to_ball(end) - centre) for end in ends)
        radius += low.max(high)
    return centre + arb(0, radius.upper()) if radius.is_finite() else arb(0, inf)
