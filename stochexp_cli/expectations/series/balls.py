"""Series of moments in ball arithmetic, and their sums by optimal truncation (Boyd, 1999)."""

from collections.abc import Sequence
from math import inf

from flint import arb

from stochexp_cli.errors import UndefinedError
from stochexp_cli.expectations.series.jets import Jets
from stochexp_cli.expectations.series.puiseux import Arithmetic, Truncated
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.process.statistics import from_means, observables
from stochexp_cli.symbolic.balls import snapped, to_ball

# So many that a ball which still holds 0, and is tiny, stands for an exact cancellation.
SERIES_BITS = 1024
_WINDOW = 3


BALLS = Arithmetic(to_ball, lambda c, exponent: c ** to_ball(exponent), snapped, arb.is_zero)


def ball_series(
    process: Process, parts: Sequence[Quantity], order: int, most_products: float
) -> list[list[arb]]:
    """Each part's coefficients of t^0 to t^order, at the working precision."""
    exprs = observables(parts)
    jets = Jets(process.needed_for(exprs), order, most_products)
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
