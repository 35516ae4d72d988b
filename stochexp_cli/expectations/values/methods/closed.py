"""Means from the closed system m' = G m, at any time and in the long run.

m(t) = exp(G t) m(0) is found in ball arithmetic, so its error is proved. A system that is large, or
whose coefficients hold t, is integrated in floating point, and its error is an estimate.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat

from stochexp_cli.expectations.closed.closure import UNPROVED, ClosedSystem, NoFormulaError, close
from stochexp_cli.expectations.closed.forms import NoLongRunError, long_run_means
from stochexp_cli.expectations.closed.start import Start
from stochexp_cli.expectations.laws.integration import integrate
from stochexp_cli.expectations.values.problem import (
    Cell,
    Method,
    Problem,
    Question,
    Request,
    Status,
)
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.existence import is_linear
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.process.statistics import Mean
from stochexp_cli.symbolic.balls import to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution, non_polynomial_factors
from stochexp_cli.symbolic.expr import ZERO, Expr, product

# A larger system is integrated in floating point.
_LARGEST_CERTIFIED = 160
# With more, one matrix equation of the state's size is far quicker than one equation for each
# moment.
_MOST_LINEAR_STATES = 6
_CERTIFIED, _INTEGRATED = "closed form", "moment equations"


def _matrix(system: ClosedSystem) -> arb_mat:
    size = len(system.rows)
    matrix = arb_mat(size, size)
    for i, row in enumerate(system.rows):
        for j, entry in row.items():
            matrix[i, j] = to_ball(entry)
    return matrix


def _at_one_time(process: Process, mean: Mean) -> list[tuple[arb, Expr]]:
    """The mean as a weighted sum of means at the earlier time."""
    if mean.later is None:
        return [(arb(1), mean.now)]
    system = close(process, [mean.later])
    flow, terms = (_matrix(system) * to_ball(mean.lag)).exp(), system.coordinates(mean.later)
    return [
        (sum((to_ball(c) * flow[i, j] for i, c in terms.items()), arb(0)), mean.now * product(m))
        for j, m in enumerate(system.monomials)
    ]


def _certified(
    system: ClosedSystem, start: list[Expr], times: Sequence[Expr]
) -> list[list[arb] | None]:
    matrix, state = _matrix(system), arb_mat(len(start), 1, list(map(to_ball, start)))
    flow = cache(lambda step: (matrix * to_ball(step)).exp())
    result: list[list[arb] | None] = []
    first = state
    for earlier, time in zip([ZERO, *times], times, strict=False):
        state = flow(time - earlier) * state
        # Many steps widen the balls of an oscillating system.
        if any(ball.rad() > 1e-30 * (1 + abs(ball.mid())) for ball in state.entries()):
            state = flow(time) * first
        result.append(state.entries())
    return result


def _integrated(
    system: ClosedSystem, start: list[Expr], times: Sequence[Expr]
) -> list[list[arb] | None]:
    rows = np.array([i for i, row in enumerate(system.rows) for _ in row], dtype=int)
    columns = np.array([j for row in system.rows for j in row], dtype=int)
    entries = Numeric([entry for row in system.rows for entry in row.values()], [TIME_NAME])
    at = lru_cache(1)(lambda time: np.array(entries(np.float64(time)), dtype=float))

    def slope(time: float, means: Array) -> Array:
        now = at(time if TIME_NAME in system.process.drift else 0.0)
        return np.bincount(rows, now * means[columns], len(means)).astype(float)

    return integrate(
        slope, np.array(list(map(to_float, start))), list(map(to_float, times)), system.process
    )[0]


class ClosedMeans(NamedTuple):
    # By time, then by mean.
    rows: list[list[arb] | None]
    name: str
    is_proved: bool


def closed_means(
    process: Process, means: Sequence[Mean], times: Sequence[Expr], stationary: Sequence[str]
) -> ClosedMeans:
    """Raises `NoFormulaError` if the system is not closed."""
    sums = [_at_one_time(process, mean) for mean in means]
    exprs = [expr for terms in sums for _, expr in terms]
    try:
        system = close(process, exprs)
        is_certified = len(system.rows) <= _LARGEST_CERTIFIED
    except NoFormulaError:
        if TIME_NAME not in process.drift:
            raise
        system, is_certified = close(process, exprs, timed=True), False
    initial, _ = Start(process, stationary, system.monomials).exact()
    start = [initial[monomial] for monomial in system.monomials]
    states = (_certified if is_certified else _integrated)(system, start, times)

    def value(expr: Expr, time: Expr, state: list[arb]) -> arb:
        now, terms = Substitution({TIME_NAME: time}), system.coordinates(expr).items()
        return sum((to_ball(now(c)) * state[i] for i, c in terms), arb(0))

    rows = [
        None
        if state is None
        else [sum((w * value(e, time, state) for w, e in terms), arb(0)) for terms in sums]
        for time, state in zip(times, states, strict=True)
    ]
    return ClosedMeans(rows, _CERTIFIED if is_certified else _INTEGRATED, system.is_proved)


def _unproved(cell: Cell) -> Cell:
    caveat = cell.caveat or UNPROVED.rstrip(".")
    return replace(cell, error=None, caveat=caveat, status=Status.UNPROVED)


def _is_for_the_normal_law(process: Process) -> bool:
    return len(process.states) > _MOST_LINEAR_STATES and is_linear(process)


class ClosedSystemMethod(Method):
    rank = 20

    def applies(self, problem: Problem) -> bool:
        return not (problem.quantity.has_quantile or _is_for_the_normal_law(problem.process))

    def _balls(
        self, request: Request, means: Sequence[Mean], times: Sequence[Expr]
    ) -> ClosedMeans | None:
        exprs = [expr for mean in means for expr in mean.exprs]
        process = request.part(exprs)
        is_polynomial = not any(any(non_polynomial_factors(e, process.variables)) for e in exprs)
        if not (is_polynomial or process.covariance or request.stationary):
            return None  # 1/y would close even past a blow-up of y
        try:
            return closed_means(process, means, times, request.stationary)
        except NoFormulaError:
            return None

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        statistic = problem.statistic
        if (found := self._balls(problem.request, statistic.means, times)) is None:
            return [None] * len(times)

        def cell(time: Expr, means: list[arb]) -> Cell:
            cell = Cell.of(statistic.from_means(time, means), found.name)
            if found.is_proved or cell.value is None:
                return replace(cell, finite=frozenset(statistic.means))
            return _unproved(cell)

        return [
            None if row is None else cell(t, row) for t, row in zip(times, found.rows, strict=True)
        ]

    def mean(self, question: Question, times: Sequence[Expr | None]) -> list[Cell | None]:
        request, mean = question.request, question.mean
        cells: dict[Expr | None, Cell] = {}
        if _is_for_the_normal_law(question.process):
            return [None] * len(times)
        finite = [time for time in times if time is not None]
        if finite and (found := self._balls(request, [mean], finite)) and found.is_proved:
            rows = zip(finite, found.rows, strict=True)
            cells = {time: Cell.of(row[0], found.name) for time, row in rows if row}
        if None in times and mean.later is None:
            with suppress(NoFormulaError, NoLongRunError):
                part = Quantity.mean_of(mean.now)
                (value,), is_proved = long_run_means(question.process, [part], request.stationary)
                cells |= {None: Cell.of(to_ball(value), _CERTIFIED)} if is_proved else {}
        return [cell and replace(cell, finite=frozenset([mean])) for cell in map(cells.get, times)]

    def limit(self, problem: Problem) -> Cell | None:
        leaves, stationary = problem.quantity.leaves, problem.request.stationary
        try:
            parts, is_proved = long_run_means(problem.process, leaves, stationary)
        except NoLongRunError as error:
            return Cell.missing(_CERTIFIED, error)
        except NoFormulaError:
            return None
        cell = Cell.of(problem.statistic.from_parts(None, list(map(to_ball, parts))), _CERTIFIED)
        return cell if is_proved else _unproved(cell)


METHOD = ClosedSystemMethod()
