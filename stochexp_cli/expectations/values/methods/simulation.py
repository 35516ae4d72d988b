"""Multilevel Monte Carlo, with one set of paths for all the quantities that are left."""

from collections.abc import Sequence

from flint import arb

from stochexp_cli.errors import located
from stochexp_cli.expectations.values.methods.stationary import Density, check_not_absorbed
from stochexp_cli.expectations.values.problem import Cell, Method, Problem
from stochexp_cli.simulation.estimates import estimate
from stochexp_cli.simulation.stepping import InitialLaw
from stochexp_cli.symbolic.balls import midpoint
from stochexp_cli.symbolic.expr import Expr, symbol

NAME = "simulation"


def _initial_law(problem: Problem) -> InitialLaw:
    process = problem.request.process
    if not problem.request.stationary:
        return InitialLaw(process)
    (name,) = problem.request.stationary
    with located(f"--stationary {name}"):
        check_not_absorbed(problem.as_typed.needed_for([symbol(name)]))
        density = Density(process.needed_for([symbol(name)]))
    return InitialLaw(process.starting_at({name: midpoint(arb(density.median))}), density.draw)


class Simulation(Method):
    rank = 90
    tolerance = 1e-2
    detects_heavy_tails = detects_pulses = can_override = False

    def solve_all(
        self, asked: Sequence[tuple[Problem, Sequence[Expr]]]
    ) -> list[Sequence[Cell | None]]:
        first, _ = asked[0]
        if len(first.request.stationary) > 1:
            cause = (
                "not found: the moments do not close, and only one state can be drawn from its "
                "stationary law"
            )
            return [[Cell.missing(None, cause)] * len(times) for _, times in asked]
        targets = [(problem.statistic, time) for problem, times in asked for time in times]
        found = estimate(_initial_law(first), targets, self.goal(first.request), first.request.seed)
        cells = (Cell(e.value, e.error, NAME, e.caveat and e.caveat.rstrip(".")) for e in found)
        return [[next(cells) for _ in times] for _, times in asked]


METHOD = Simulation()
