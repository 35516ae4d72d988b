"""Multilevel Monte Carlo. Each quantity has its own paths, so that no other changes its value."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stochexp_cli.errors import located
from stochexp_cli.expectations.laws.one_state.mesh import Effort
from stochexp_cli.expectations.values.by_means import combined
from stochexp_cli.expectations.values.grounds import needing_squares
from stochexp_cli.expectations.values.methods.one_state import long_run_of
from stochexp_cli.expectations.values.problem import Cell, Method, Problem, Status
from stochexp_cli.model.branches import may_jump
from stochexp_cli.process.numerical import StateFunctions
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.process.statistics import Mean, Statistic
from stochexp_cli.simulation.estimates import estimate
from stochexp_cli.simulation.pilots import pilot_sample
from stochexp_cli.simulation.stepping import InitialLaw
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.conditions import Event, indicators_in
from stochexp_cli.symbolic.expr import ONE, Expr, exact_number, of_atom, symbol

NAME = "simulation"
_PILOT_PATHS = 1 << 14
# A quantile is sought among those of a pilot run whose smaller tail is these multiples of its own.
_LADDER = np.exp(np.sinh(np.linspace(-4, 4, 41)) / 30)
_NO_VARIANCE = (
    "the simulated values are not known to have a variance, so the error may be too small"
)


def _initial_law(problem: Problem) -> InitialLaw | None:
    process, request = problem.process, problem.request
    names = [name for name in request.stationary if name in process.states]
    if any(len(request.part([symbol(name)]).states) > 1 for name in names):
        return None
    tables = {}
    for name in names:
        long_run = long_run_of(request, request.part([symbol(name)]))
        with located(f"--stationary {name}"):
            long_run.check_stationary()
        if (laws := long_run.stationary.at(Effort())) is None:
            return None
        tables[name] = laws[0].distribution()
    medians = {name: exact_number(np.interp(0.5, *table)) for name, table in tables.items()}
    return InitialLaw(process.starting_at(medians), tables)


def _doubt_about_conditions(problem: Problem, initial: InitialLaw, time: float) -> str | None:
    """What the sample's own spread cannot show."""
    process, observed = problem.process, list(problem.quantity.observed)
    conditions = [b for b in indicators_in(observed) if not b.symbols.isdisjoint(process.states)]
    if not (conditions and process.covariance) or problem.quantity.has_lag:
        return None
    for (argument,) in (base.args for base in conditions):
        can_rest = not process.diffusion_of(argument) and indicators_in(
            [process.generator(argument)]
        )
        if can_rest and any(may_jump(expr, argument.symbols()) for expr in observed):
            return (
                "steps can miss a brief visit to another branch, and that bias may be understated"
            )
    states = pilot_sample(initial, [time], _PILOT_PATHS)[time]
    sides = StateFunctions(process, {base: of_atom(base) for base in conditions})(time, states)
    if any(np.nanmin(side) == np.nanmax(side) for side in sides.values()):
        return "too few simulated paths fall on one side of a condition for the error to be known"
    return None


class Simulation(Method):
    rank = 90
    tolerance, finest = 1e-2, 1e-4
    detects_pulses = can_override = False

    def _cells(
        self, problem: Problem, initial: InitialLaw, targets: Sequence[tuple[Statistic, Expr]]
    ) -> list[Cell]:
        request = problem.request
        found = estimate(
            initial, targets, self.goal(request), request.seed, sharing=request.sharing()
        )
        return [
            Cell(e.value, e.error, NAME, e.caveat and e.caveat.rstrip("."), size=e.size)
            for e in found
        ]

    def _quantile(self, problem: Problem, initial: InitialLaw, mean: Mean, time: Expr) -> Cell:
        """Between two points of a ladder whose probabilities surely enclose the level."""
        level, moment = to_float(mean.level or ONE), to_float(time)
        tail, is_upper = min(level, 1 - level), level > 0.5
        states = pilot_sample(initial, [moment], _PILOT_PATHS)[moment]
        sample = StateFunctions(problem.process, {0: mean.now})(moment, states)[0] + 0 * states[0]
        shares = np.minimum(tail * _LADDER, 1)
        points = np.unique(np.nanquantile(sample, 1 - shares if is_upper else shares))
        points = points[np.isfinite(points)]
        events = (Event.of(mean.now, "<=", exact_number(x)) for x in points)
        asked = (Quantity.mean_of(event.fails if is_upper else event.holds) for event in events)
        cells = self._cells(
            problem, initial, [(Statistic.of(quantity), time) for quantity in asked]
        )
        values, errors = np.array([[c.value, c.error] for c in cells], float).reshape(-1, 2).T
        excess = tail - values if is_upper else values - tail
        below, above = points[excess < -errors], points[excess >= errors]
        if not (len(below) and len(above)):
            cause = "not found: the simulated probabilities do not enclose this quantile"
            return Cell.missing(NAME, next((c.caveat for c in cells if c.value is None), cause))
        value = float(np.interp(0, np.maximum.accumulate(excess), points))
        error = float(max(value - below.max(), above.min() - value))
        return Cell(value, error, NAME, cells[int(np.abs(excess).argmin())].caveat)

    def _mean(self, problem: Problem, initial: InitialLaw, mean: Mean, time: Expr) -> Cell:
        if mean.level is not None:
            return self._quantile(problem, initial, mean, time)
        return self._cells(problem, initial, [(problem.statistic.only(mean), time)])[0]

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        means = problem.statistic.means
        if (initial := _initial_law(problem)) is None:
            cause = (
                "not found: the moments do not close, and only a state that depends on no other "
                "can be drawn from its stationary law"
            )
            return [replace(Cell.missing(None, cause), status=Status.FALLBACK)] * len(times)
        cells: Sequence[Cell | None]
        if problem.quantity.has_quantile:
            cells = [
                combined(problem, t, [self._mean(problem, initial, m, t) for m in means])
                for t in times
            ]
        else:
            cells = self._cells(problem, initial, [(problem.statistic, time) for time in times])
        if doubt := _doubt_about_conditions(problem, initial, to_float(times[-1])):
            cells = [cell and replace(cell, caveat=cell.caveat or doubt) for cell in cells]
        return needing_squares(problem, times, cells, _NO_VARIANCE)


METHOD = Simulation()
