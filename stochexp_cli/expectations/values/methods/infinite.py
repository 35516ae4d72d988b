"""No method: the times at which a mean is shown to be infinite."""

from collections.abc import Sequence

from stochexp_cli.expectations.values.grounds import verdicts
from stochexp_cli.expectations.values.problem import Cell, Method, Problem
from stochexp_cli.process.existence import Finding
from stochexp_cli.symbolic.expr import Expr


class Infinite(Method):
    rank = 35

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        # A product of two times can be finite though its factors' squares are not.
        means = [mean for mean in problem.statistic.means if mean.later is None]
        causes = {
            time: Cell.missing(None, verdict.reason)
            for time, verdict in verdicts(problem, means, times).items()
            if verdict.finding is Finding.INFINITE
        }
        return [causes.get(time) for time in times]


METHOD = Infinite()
