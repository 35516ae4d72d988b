"""Quantiles of two states, from the probabilities that `backward.py` gives.

A grid's weights serve every probability, so the search costs little more than one of them does.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from stochexp_cli.expectations.values.by_means import MeanMethod
from stochexp_cli.expectations.values.methods import backward
from stochexp_cli.expectations.values.pilot import Pilot
from stochexp_cli.expectations.values.problem import Cell, Problem, Question
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import ONE, Expr

# The search's first step, as a share of the pilot paths' range. A long one would leave the box.
_FIRST_STEP = 0.01


def _problem(question: Question) -> Problem | None:
    process, expr = question.process, question.mean.now
    if len(process.states) != 2 or process.is_timed or not question.is_plain:
        return None
    request = replace(question.request, tolerance=question.tolerance)
    return Problem(request, Quantity.mean_of(expr), process, [expr])


class BackwardQuantile(MeanMethod):
    rank = 68
    # A probability has a jump, at which a grid seldom does better.
    tolerance = 1e-4

    def applies(self, problem: Problem) -> bool:
        return problem.quantity.has_quantile and not problem.quantity.has_lag

    def guess(self, question: Question, time: Expr | None) -> tuple[float, float] | None:
        if (problem := _problem(question)) is None:
            return None
        if time is None and not backward.has_a_long_run(problem):
            return None
        if (pilot := Pilot.at_rest(problem) if time is None else Pilot.of(problem, [time])) is None:
            return None
        (sample,) = pilot.values([question.mean.now], inf if time is None else to_float(time))
        level = to_float(question.mean.level or ONE)
        start, low, high = np.quantile(sample, [level, 0.02, 0.98]).tolist()
        return (start, _FIRST_STEP * (high - low)) if high > low else None

    def mean(self, question: Question, times: Sequence[Expr | None]) -> list[Cell | None]:
        if (problem := _problem(question)) is None:
            return [None] * len(times)
        grid = backward.METHOD
        return [grid.limit(problem) if t is None else grid.solve(problem, [t])[0] for t in times]


METHOD = BackwardQuantile()
