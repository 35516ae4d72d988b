"""No method: the times at which the model, or the quantity, has stopped being defined."""

from collections.abc import Sequence

import numpy as np

from stochexp_cli.expectations.values.problem import Cell, Method, Problem
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Numeric
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.singularities import divisors, nested, radicands

# The coefficients are looked at at so many even times.
_LOOKS = 100_000


def _end_of_time(process: Process, until: float) -> float | None:
    """The last time before a root's base or a divisor that holds only t changes its sign."""
    inner = nested(process.coefficients)
    exprs = [e for e in (*radicands(inner), *divisors(inner)) if e.symbols() == {TIME_NAME}]
    times = np.linspace(0, until, _LOOKS + 1)[1:]
    changes = [np.flatnonzero(v * v[0] < 0) for v in Numeric(exprs, [TIME_NAME])(times)]
    return min((float(times[places[0] - 1]) for places in changes if len(places)), default=None)


class Undefined(Method):
    rank = 0

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        longest_lag = max((to_float(mean.lag) for mean in problem.statistic.means), default=0)
        reaches = [to_float(time) + longest_lag for time in times]
        if (end := _end_of_time(problem.process, reaches[-1])) is None:
            return [None] * len(times)
        undefined = Cell.missing(None, f"the model is undefined after about t = {end:.4g}")
        # The end lies between two looks, and itself may have a value.
        return [undefined if reach > end + 2 * reaches[-1] / _LOOKS else None for reach in reaches]

    def limit(self, problem: Problem) -> Cell | None:
        if TIME_NAME in problem.quantity.formula.symbols():
            return Cell.missing(None, "t cannot be infinite outside a mean")
        return None


METHOD = Undefined()
