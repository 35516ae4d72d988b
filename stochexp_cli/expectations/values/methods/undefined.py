"""No method: the times at which the model, or the quantity, has stopped being defined."""

from collections.abc import Sequence

from stochexp_cli import clock
from stochexp_cli.expectations.values.problem import Cell, Method, Problem
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.forcing import SAME_TIME, end_of_time
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import Expr


class Undefined(Method):
    rank = 0

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        longest_lag = max((to_float(mean.lag) for mean in problem.statistic.means), default=0)
        reaches = [to_float(time) + longest_lag for time in times]
        if not (problem.process.is_timed and reaches[-1]):
            return [None] * len(times)
        end, is_pole = end_of_time(problem.process, reaches[-1])
        cause = f"the model is undefined after about t = {clock.reading(end, 4)}"
        if is_pole:
            cause += ", where a coefficient has a pole. Ask for a time just before that"
        last = end * (1 - SAME_TIME if is_pole else 1 + SAME_TIME)
        return [Cell.missing(None, cause) if reach > last else None for reach in reaches]

    def limit(self, problem: Problem) -> Cell | None:
        if TIME_NAME in problem.quantity.formula.symbols():
            return Cell.missing(None, "t cannot be infinite outside a mean")
        return None


METHOD = Undefined()
