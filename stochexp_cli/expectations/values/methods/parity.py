"""Put-call parity, for a payoff whose square is not shown to have a mean.

A grid or a simulation leaves out the far tail, where such a payoff may have much of its mean. So
the branch that holds there is taken from the closed moment equations, and they get only the rest.
"""

from collections.abc import Sequence
from dataclasses import replace

from flint import arb

from stochexp_cli.expectations.values.by_means import combined
from stochexp_cli.expectations.values.choice import best_answers
from stochexp_cli.expectations.values.grounds import verdicts
from stochexp_cli.expectations.values.methods import closed
from stochexp_cli.expectations.values.problem import Cell, Method, Problem, Question
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.process.statistics import Mean
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.conditions import indicators_in, opposite
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, of_atom

# Far out of the money the two parts cancel. A result that is worse than this is none.
_WORST_USEFUL = 0.1


def _sum(far: Cell | None, rest: Cell) -> Cell | None:
    if far is None or far.value is None or rest.value is None or rest.error is None:
        return None
    total = Cell.of(arb(far.value, far.error) + arb(rest.value, rest.error), rest.method or "")
    return replace(total, caveat=rest.caveat) if total.meets(_WORST_USEFUL) else None


def _by_parity(problem: Problem, mean: Mean, times: Sequence[Expr]) -> list[Cell | None]:
    request = problem.request
    for condition in indicators_in([mean.now]):
        flipped = Substitution({}, {condition: ONE - of_atom(opposite(condition))})(mean.now)
        far = Substitution({}, {opposite(condition): ZERO})(flipped)
        rest = flipped - far
        if indicators_in([far]) or verdicts(problem, [Mean(rest)], times, power=2):
            continue
        exact = closed.METHOD.mean(Question(request, Mean(far), closed.METHOD.tolerance), times)
        if any(exact):
            answers = best_answers(replace(problem, quantity=Quantity.mean_of(rest)), times)
            return [_sum(cell, answers[t].cell) for cell, t in zip(exact, times, strict=True)]
    return [None] * len(times)


class Parity(Method):
    rank = 58
    detects_pulses = False

    def applies(self, problem: Problem) -> bool:
        is_one_mean = len(problem.statistic.means) == 1 and not problem.quantity.has_quantile
        return problem.is_plain and is_one_mean and bool(indicators_in(problem.quantity.observed))

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        (mean,) = problem.statistic.means
        if not verdicts(problem, [mean], times, power=2):
            return [None] * len(times)
        cells = zip(times, _by_parity(problem, mean, times), strict=True)
        return [combined(problem, time, [cell]) for time, cell in cells]


METHOD = Parity()
