"""The value at t = 0, from the start alone."""

from collections.abc import Sequence

from stochexp_cli.errors import UndefinedError
from stochexp_cli.expectations.values.problem import Cell, Method, Problem
from stochexp_cli.symbolic.balls import to_ball
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import ZERO, Expr

_NAME = "initial value"


class InitialValue(Method):
    rank = 10

    def applies(self, problem: Problem) -> bool:
        return problem.is_plain

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        return [None if time else self._at_the_start(problem) for time in times]

    def _at_the_start(self, problem: Problem) -> Cell:
        start, statistic = Substitution(problem.process.start), problem.statistic
        try:
            means = [to_ball(start(mean.now)) for mean in statistic.means]
            return Cell.of(statistic.from_means(ZERO, means), _NAME)
        except UndefinedError as error:
            return Cell.missing(_NAME, error)


METHOD = InitialValue()
