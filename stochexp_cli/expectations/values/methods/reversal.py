"""The integral of a geometric Brownian motion, such as an Asian average or a perpetuity.

Let dA = g dt, where dg = m g dt + s g dW. Reversing the increments of W in time shows that at each
time A has the law of Y, where dY = (g(0) + m Y) dt + s Y dW (Dufresne, 1990). That is
one state. Their paths differ, so this holds for no quantity of two times.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

from stochexp_cli.errors import InputError
from stochexp_cli.expectations.values.choice import best_answers
from stochexp_cli.expectations.values.grounds import with_grounds
from stochexp_cli.expectations.values.problem import Cell, Method, Problem
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.drivers import Brownian
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, symbol, symbols_in
from stochexp_cli.symbolic.functions import sqrt
from stochexp_cli.symbolic.powers import reciprocal
from stochexp_cli.symbolic.ring import simplify


def _reversed(problem: Problem) -> Process | None:
    process = problem.process
    names = symbols_in(problem.quantity.observed).intersection(process.states)
    if len(names) != 1 or len(process.states) < 2 or not problem.is_plain:
        return None
    (name,) = names
    rate, start = process.drift[name], process.start[name]
    if process.variance(name) or name in symbols_in(process.fields) or indicators_in([rate]):
        return None
    with suppress(InputError):
        inverse, noise = reciprocal(rate), process.diffusion_of(rate)
        growth = simplify(process.generator(rate) * inverse)
        variance = simplify(process.covariation(noise, noise) * inverse * inverse)
        if variance and not symbols_in([growth, variance]):
            gain = symbol(name) - start
            drift = Substitution(process.start)(rate) + growth * gain
            return Process(
                {name: start, TIME_NAME: ZERO},
                {name: drift, TIME_NAME: ONE},
                {name: {1: sqrt(variance) * gain}, TIME_NAME: {}},
                Brownian.independent([1]),
            )
    return None


class Reversal(Method):
    rank = 52

    def _cells(self, problem: Problem, times: Collection[Expr | None]) -> list[Cell | None]:
        if (process := _reversed(problem)) is None:
            return [None] * len(times)
        methods = [method for method in problem.request.methods if method.rank < self.rank]
        request = problem.request.once(
            (Reversal, problem.process, process.states),
            lambda: replace(problem.request.about(process), methods=methods),
        )
        observed = problem.quantity.observed
        own = Problem(request, problem.quantity, request.part(observed), list(observed))
        answers = best_answers(own, times)
        cells = with_grounds(own, {time: answers[time].cell for time in times if time in answers})
        shown = frozenset(problem.statistic.means)
        return [(cell := cells.get(time)) and replace(cell, finite=shown) for time in times]

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        return self._cells(problem, times)

    def limit(self, problem: Problem) -> Cell | None:
        return self._cells(problem, [None])[0]


METHOD = Reversal()
