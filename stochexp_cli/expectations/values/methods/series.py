"""The Taylor series in t, where it has settled and agrees with a pilot sample.

It is summed by optimal truncation, so its error is an estimate from the first terms left out.
"""

from collections.abc import Sequence
from contextlib import suppress

from flint import arb

from stochexp_cli.errors import TooLargeError, UndefinedError
from stochexp_cli.expectations.series.balls import ball_series, summed
from stochexp_cli.expectations.values.grounds import FAR_TAIL, needing_squares
from stochexp_cli.expectations.values.methods import backward
from stochexp_cli.expectations.values.pilot import Pilot, agrees
from stochexp_cli.expectations.values.problem import Cell, Method, Problem
from stochexp_cli.symbolic.balls import to_ball, to_float
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.singularities import kinks

# The highest of these orders is taken that needs no more products than this: about a second.
_ORDERS, _PRODUCTS = (24, 16, 11, 8), 1_000_000
# The terms left out can add up to several times the first few.
_SAFETY = 10
# A series that is worse than this has not settled.
_WORST_USEFUL = 1e-4


def _sums(problem: Problem, times: Sequence[Expr]) -> dict[Expr, Cell]:
    for order in _ORDERS:
        with suppress(TooLargeError, UndefinedError):
            series = ball_series(problem.process, problem.quantity.leaves, order, _PRODUCTS)
            cells = {}
            for time in times:
                sums = (summed(terms, to_ball(time), order // 3) for terms in series)
                parts = [part + arb(0, _SAFETY * part.rad()) for part in sums]
                cells[time] = Cell.of(problem.statistic.from_parts(time, parts), "series")
            return cells
    return {}


class Series(Method):
    rank = 70
    detects_pulses = can_override = False

    def applies(self, problem: Problem) -> bool:
        # No term of the series sees a kink.
        is_kinked = kinks([*problem.process.coefficients, *problem.quantity.observed])
        is_smooth = not (is_kinked or problem.quantity.has_quantile)
        return problem.is_plain and is_smooth and not backward.METHOD.applies(problem)

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        goal = max(self.goal(problem.request), _WORST_USEFUL)
        settled = {time: cell for time, cell in _sums(problem, times).items() if cell.meets(goal)}
        checked = {
            time: cell
            for time, cell in settled.items()
            if agrees(
                cell.value or 0, *Pilot.of(problem, settled).estimate(problem, to_float(time))
            )
        }
        return needing_squares(problem, times, list(map(checked.get, times)), FAR_TAIL)


METHOD = Series()
