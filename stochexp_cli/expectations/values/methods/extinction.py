"""The long run of two states of which one or both are shown to die out. See `persistence.py`."""

from contextlib import suppress
from dataclasses import replace

from stochexp_cli.errors import InputError
from stochexp_cli.expectations.values.methods import backward
from stochexp_cli.expectations.values.persistence import dying, limit_without
from stochexp_cli.expectations.values.problem import Cell, Method, Problem
from stochexp_cli.process.ergodicity import populations
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import ZERO


class Extinction(Method):
    rank = 57

    def applies(self, problem: Problem) -> bool:
        is_fixed = not problem.request.stationary
        return is_fixed and backward.has_a_long_run(problem) and bool(populations(problem.process))

    def limit(self, problem: Problem) -> Cell | None:
        if not (names := dying(problem)):
            return None
        gone = Substitution(dict.fromkeys(names, ZERO))
        with suppress(InputError):
            # P(y > 0) stays 1, though y tends to 0.
            if all(gone(base.args[0]) for base in indicators_in(problem.quantity.observed)):
                cell = limit_without(problem, names, problem.quantity)
                return replace(cell, finite=frozenset(problem.statistic.means))
        return None


METHOD = Extinction()
