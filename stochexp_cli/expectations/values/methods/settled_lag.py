"""The long run of one state at two times: that of a stationary start, which is simulated."""

from dataclasses import replace

from stochexp_cli.expectations.laws.one_state.long_run import NoLimitError
from stochexp_cli.expectations.values.grounds import verdicts
from stochexp_cli.expectations.values.methods import simulation
from stochexp_cli.expectations.values.methods.one_state import long_run_of
from stochexp_cli.expectations.values.problem import Cell, Method, Problem
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.symbolic.expr import ZERO


class SettledLag(Method):
    rank = 95
    tolerance = simulation.METHOD.tolerance

    def applies(self, problem: Problem) -> bool:
        process, quantity = problem.process, problem.quantity
        is_one_state = len(process.variables) == len(process.states) == 1
        is_steady = bool(process.covariance) and TIME_NAME not in quantity.symbols
        return quantity.has_lag and is_one_state and is_steady

    def limit(self, problem: Problem) -> Cell | None:
        request, process = problem.request, problem.process
        try:
            long_run_of(request, process).check_stationary()
        except NoLimitError:
            return None
        at_rest = replace(request.about(process), stationary=tuple(process.states), times=[ZERO])
        settled = replace(problem, request=at_rest)
        if verdicts(settled, problem.statistic.means, [ZERO]):
            return None
        return simulation.METHOD.solve(settled, [ZERO])[0]


METHOD = SettledLag()
