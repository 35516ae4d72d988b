"""With no noise, a mean is the value along the one solution of dx/dt = b(x)."""

from collections.abc import Sequence
from math import prod

import numpy as np
from flint import arb

from stochexp_cli import clock
from stochexp_cli.expectations.laws.integration import integrate
from stochexp_cli.expectations.values.problem import Cell, Method, Problem
from stochexp_cli.numeric.evaluator import Numeric
from stochexp_cli.symbolic.balls import propagated, to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import ONE, Expr, symbol

_NAME = "ODE"


class Ode(Method):
    rank = 30

    def applies(self, problem: Problem) -> bool:
        process = problem.process
        return bool(process.variables) and not (process.covariance or problem.request.stationary)

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        process, statistic = problem.process, problem.statistic
        names = process.variables
        needed = {when for t in times for mean in statistic.means for when, _ in mean.factors(t)}
        floats = sorted(set(map(to_float, needed)))
        if not floats[-1]:
            return [None] * len(times)
        drift = Numeric(list(process.drift.values()), names)
        start = np.array([to_float(process.start[name]) for name in names])
        rows, blown_up = integrate(lambda _, x: np.array(drift(*x), float), start, floats, process)
        states = dict(zip(floats, rows, strict=True))
        fate = "could not be followed that far"
        if blown_up is not None:
            fate = f"blows up at about t = {clock.reading(blown_up)}"

        def at(when: float, expr: Expr) -> Expr:
            return Substitution({name: symbol(f"{name}/{when}") for name in names})(expr)

        def cell(time: Expr) -> Cell:
            products = [[(to_float(t), e) for t, e in m.factors(time)] for m in statistic.means]
            values: dict[str, arb] = {}
            for when in {when for factors in products for when, _ in factors}:
                if (state := states[when]) is None:
                    return Cell.missing(_NAME, f"the solution {fate}")
                values |= {f"{name}/{when}": x for name, x in zip(names, state, strict=True)}
            # The means go in as expressions, so that a variance cancels to exactly 0.
            means = (prod((at(*factor) for factor in factors), start=ONE) for factors in products)
            exact = Substitution(dict(zip(statistic.names, means, strict=True)))
            parts = [propagated(exact(part), values) for part in statistic.parts]
            return Cell.of(statistic.from_parts(time, parts), _NAME)

        return list(map(cell, times))


METHOD = Ode()
