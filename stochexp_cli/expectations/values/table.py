"""`moments --at`: for each quantity and time, the best method that applies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from flint import arb

from stochexp_cli import reporting
from stochexp_cli.errors import located
from stochexp_cli.expectations.values import backward, methods
from stochexp_cli.expectations.values.density import Density
from stochexp_cli.expectations.values.existence import end_of_time, judged
from stochexp_cli.expectations.values.forcing import forcing
from stochexp_cli.expectations.values.pilot import Pilot
from stochexp_cli.expectations.values.problem import Cell, Problem
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.model.settings import require_values
from stochexp_cli.process.process import Dynamics
from stochexp_cli.process.quantities import Quantity, part_name
from stochexp_cli.process.statistics import extended
from stochexp_cli.simulation.estimates import Target, estimate
from stochexp_cli.symbolic.balls import midpoint, to_float
from stochexp_cli.symbolic.calculus import non_polynomial_factors
from stochexp_cli.symbolic.expr import ZERO, Expr, symbol
from stochexp_cli.symbolic.precision import working_precision

SIMULATION = "simulation"
DETERMINISTIC_TOLERANCE, SIMULATED_TOLERANCE = 1e-6, 1e-2
# A grid's result that is worse than this gives way to simulation.
_WORST_USEFUL = 5e-3
# Times further apart than this factor get grids of their own.
_TIME_SPAN = 30
_BITS = 320


@dataclass(frozen=True)
class Table:
    model: Model
    quantities: tuple[Quantity, ...]
    # None is infinity.
    times: tuple[Expr | None, ...]
    # By quantity, then by time.
    cells: list[list[Cell]]
    stationary: tuple[str, ...]
    seed: int


def _groups(times: Sequence[Expr]) -> list[list[Expr]]:
    groups: list[list[Expr]] = []
    for time in reversed(times):
        if not groups or to_float(time) * _TIME_SPAN < to_float(groups[-1][-1]):
            groups.append([])
        groups[-1].insert(0, time)
    return groups


class _Chooser:
    def __init__(
        self,
        problem: Problem,
        times: Sequence[Expr],
        tolerance: float,
        pilots: Callable[[tuple[Expr, ...]], Pilot],
    ) -> None:
        self._problem, self._times, self._tolerance, self._pilots = (
            problem,
            times,
            tolerance,
            pilots,
        )
        self.cells: dict[Expr | None, Cell] = {}
        # Poor results, which serve only if simulation does worse.
        self.spares: dict[Expr, Cell] = {}

    def _try(
        self, method: Callable[[Problem, Sequence[Expr]], Sequence[Cell | None]], zero: bool = False
    ) -> None:
        if times := [t for t in self._times if t not in self.cells and (t or zero)]:
            found = zip(times, method(self._problem, times), strict=True)
            self.cells |= {time: cell for time, cell in found if cell is not None}

    def choose(self) -> dict[Expr | None, Cell]:
        problem = self._problem
        lags = [to_float(mean.lag) for mean in problem.means if mean.lag] or [0.0]
        reach = [to_float(time) + max(lags) for time in self._times]
        if (end := end_of_time(problem.dynamics, max(reach, default=0))) is not None:
            undefined = Cell(None, None, None, f"the model is undefined after about t = {end:.4g}")
            self.cells |= {
                t: undefined
                for t, r in zip(self._times, reach, strict=True)
                if r > end + 2e-5 * reach[-1]
            }
        if ZERO in self._times and (first := methods.at_the_start(problem)):
            self.cells[ZERO] = first
        variables = problem.dynamics.variables
        if any(any(non_polynomial_factors(e, variables)) for e in problem.quantity.observed):
            self._try(methods.without_noise)  # 1/y would close even past a blow-up of y
        self._try(methods.closed_system, zero=True)
        # A closure that rests on an unproved martingale gives way to a method that disagrees.
        unproved = {
            t: c for t, c in self.cells.items() if t and c.value is not None and c.error is None
        }
        self.cells = {time: cell for time, cell in self.cells.items() if time not in unproved}
        if not problem.stationary:
            self._try(methods.without_noise)
            if problem.is_at_one_time:
                self._try(methods.riccati)
                self._try(self._on_a_grid if backward.applies(problem) else self._by_series)
        for time, cell in unproved.items():
            other = self.cells.get(time, cell)
            if other.value is None or abs(other.value - (cell.value or 0)) <= 3 * (
                other.error or 0
            ):
                self.cells[time] = cell
        return self.cells

    def _on_a_grid(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        cells: dict[Expr, Cell] = {}
        for group in _groups(times):
            pilot = self._pilots(tuple(group))
            whole = list(filter(pilot.is_whole, group))
            found = backward.backward(problem, pilot, whole, self._tolerance) if whole else []
            for time, cell in zip(whole, found, strict=True):
                spread = pilot.estimate(problem, time)[1]
                if cell is not None:
                    goal = max(self._tolerance, _WORST_USEFUL) * max(abs(cell.value or 0), spread)
                    (cells if (cell.error or 0) <= goal else self.spares)[time] = cell
        return [cells.get(time) for time in times]

    def _by_series(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        cells = dict(zip(times, methods.settled_series(problem, times), strict=True))
        good = {t: c for t, c in cells.items() if c and c.meets(max(self._tolerance, 1e-4))}
        pilot = self._pilots(tuple(good)) if good else None
        return [
            cell
            if pilot
            and (cell := good.get(t))
            and pilot.agrees(cell.value or 0, *pilot.estimate(problem, t))
            else None
            for t in times
        ]


def _target(problem: Problem, time: Expr) -> Target:
    now = to_float(time)
    means = tuple(
        ((now, m.now),)
        if m.later is None
        else ((now, m.now), (to_float(time + (m.lag or ZERO)), m.later))
        for m in problem.means
    )
    return Target(means, problem.plain_formula(time))


def _simulated(wanted: Sequence[tuple[Problem, Expr]], tolerance: float, seed: int) -> list[Cell]:
    problem, start = wanted[0][0], None
    if len(problem.stationary) > 1:
        cause = (
            "not found: the moments do not close, and only one state can be drawn from its "
            "stationary law"
        )
        return [Cell(None, None, None, cause)] * len(wanted)
    model = problem.model
    if problem.stationary:
        with located(f"--stationary {problem.stationary[0]}"):
            start = Density(problem.whole.needed_for(map(symbol, problem.stationary))).draw
        typical = midpoint(
            arb(float(np.median(start(np.random.default_rng(0), 101)[problem.stationary[0]])))
        )
        pairs = zip(model.variables, model.initial, strict=True)
        model = replace(
            model, initial=tuple(typical if n in problem.stationary else v for n, v in pairs)
        )
    found = estimate(model, [_target(*pair) for pair in wanted], tolerance, seed, start)
    return [Cell(e.value, e.error, SIMULATION, e.doubt and e.doubt.rstrip(".")) for e in found]


def _check_numeric(model: Model, quantities: Sequence[Quantity], stationary: Sequence[str]) -> None:
    starts = (v for n, v in zip(model.variables, model.initial, strict=True) if n not in stationary)
    leaves = [leaf for quantity in quantities for leaf in quantity.leaves]
    rows = (
        starts,
        *model.fields,
        *model.correlation,
        *(leaf.arguments for leaf in leaves),
        [q.formula for q in quantities],
    )
    names = (*model.variables, HORIZON, *map(part_name, range(len(leaves))))
    require_values((expr for row in rows for expr in row), names)


def tabulate(
    model: Model,
    quantities: Sequence[Quantity],
    times: Sequence[Expr | None],
    stationary: tuple[str, ...],
    tolerance: float | None,
    seed: int,
) -> Table:
    system = extended(model, quantities)
    _check_numeric(system, quantities, stationary)
    dynamics, pilots = Dynamics.of(system), cache(lambda times: Pilot(system, times))
    problems = [Problem(system, dynamics, quantity, stationary) for quantity in quantities]
    finite = sorted({time for time in times if time is not None}, key=to_float)
    found: list[dict[Expr | None, Cell]] = []
    with (
        working_precision(_BITS),
        np.errstate(all="ignore"),
        reporting.bar("moments", len(problems) + 1) as advance,
    ):
        choosers = [
            _Chooser(p, finite, tolerance or DETERMINISTIC_TOLERANCE, pilots) for p in problems
        ]
        for problem, chooser in zip(problems, choosers, strict=True):
            found.append(chooser.choose())
            if None in times:
                found[-1][None] = methods.in_the_long_run(problem)
            advance(1)
        left = [(i, time) for i, cells in enumerate(found) for time in finite if time not in cells]
        if left:
            simulated = _simulated(
                [(problems[i], t) for i, t in left], tolerance or SIMULATED_TOLERANCE, seed
            )
            for (i, time), cell in zip(left, simulated, strict=True):
                spare = choosers[i].spares.get(time)
                is_better = (
                    spare and cell.error and not cell.doubt and (spare.error or 0) < cell.error / 3
                )
                found[i][time] = spare if spare and is_better else cell
        for problem, cells in zip(problems, found, strict=True):
            blind = [t for t, c in cells.items() if t and c.method in (methods.SERIES, SIMULATION)]
            if blind and forcing(problem.dynamics, max(map(to_float, blind))).has_pulse:
                doubt = "a coefficient changes so briefly in t that this method may have missed it"
                cells |= {t: replace(cells[t], doubt=cells[t].doubt or doubt) for t in blind}
            local = (backward.METHOD, methods.SERIES, SIMULATION)
            cells |= judged(problem, {t: c for t, c in cells.items() if c.method in local})
    table = Table(
        model,
        tuple(quantities),
        tuple(times),
        [[c[t] for t in times] for c in found],
        stationary,
        seed,
    )
    _warn(table, tolerance)
    return table


def _warn(table: Table, tolerance: float | None) -> None:
    for quantity, cells in zip(table.quantities, table.cells, strict=True):
        places: dict[str, list[str]] = {}
        for time, cell in zip(table.times, cells, strict=True):
            goal = tolerance or (
                SIMULATED_TOLERANCE if cell.method == SIMULATION else DETERMINISTIC_TOLERANCE
            )
            # An error can be no small share of a value that is 0.
            is_zero = cell.error is not None and abs(cell.value or 0) <= cell.error < 1e-3 * goal
            if cell.doubt or not (cell.meets(goal) or is_zero):
                cause = (
                    cell.doubt
                    or f"the relative error {goal:g} was not reached; the error that was is given"
                )
                places.setdefault(cause, []).append(
                    "inf" if time is None else f"{to_float(time):g}"
                )
        for cause, moments in places.items():
            listed = ", ".join(moments if len(moments) < 7 else [*moments[:3], "...", moments[-1]])
            reporting.warn(f"{quantity.label} at t = {listed}: {cause}.")
