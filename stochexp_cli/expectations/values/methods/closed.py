"""Means from the closed system m' = G m, at any time and in the long run.

m(t) = exp(G t) m(0) is found in ball arithmetic, so its error is proved. A system that is large, or
whose coefficients hold t, is integrated in floating point, and its error is an estimate.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat

from stochexp_cli.expectations.closed.closure import UNPROVED, ClosedSystem, NoFormulaError, close
from stochexp_cli.expectations.closed.forms import NoLongRunError, long_run_means
from stochexp_cli.expectations.closed.start import Start
from stochexp_cli.expectations.values.integration import integrate
from stochexp_cli.expectations.values.problem import Cell, Method, Problem, Status
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.process import Process
from stochexp_cli.process.statistics import Mean
from stochexp_cli.symbolic.balls import to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution, non_polynomial_factors
from stochexp_cli.symbolic.expr import ZERO, Expr, product

# A larger system is integrated in floating point.
_LARGEST_CERTIFIED = 160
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
    is_certified: bool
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
    return ClosedMeans(rows, is_certified, system.is_proved)


def _unproved(cell: Cell, status: Status) -> Cell:
    return replace(cell, error=None, caveat=cell.caveat or UNPROVED.rstrip("."), status=status)


class ClosedSystemMethod(Method):
    rank = 20

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        process, statistic = problem.process, problem.statistic
        observed = problem.quantity.observed
        is_polynomial = not any(any(non_polynomial_factors(e, process.variables)) for e in observed)
        if not (is_polynomial or process.covariance or problem.request.stationary):
            return [None] * len(times)  # 1/y would close even past a blow-up of y
        try:
            found = closed_means(process, statistic.means, times, problem.request.stationary)
        except NoFormulaError:
            return [None] * len(times)

        def cell(time: Expr, means: list[arb] | None) -> Cell | None:
            if means is None:
                return None
            name = _CERTIFIED if found.is_certified else _INTEGRATED
            cell = Cell.of(statistic.from_means(time, means), name)
            return (
                cell if found.is_proved or cell.value is None else _unproved(cell, Status.UNPROVED)
            )

        return list(map(cell, times, found.rows))

    def limit(self, problem: Problem) -> Cell:
        leaves, stationary = problem.quantity.leaves, problem.request.stationary
        try:
            parts, is_proved = long_run_means(problem.process, leaves, stationary)
        except NoLongRunError as error:
            return Cell.missing(_CERTIFIED, error)
        except NoFormulaError as error:
            cause = (
                f"not found: {error}, and a stationary density serves one noisy state at one "
                "time. Try a large finite time"
            )
            return replace(Cell.missing(None, cause), status=Status.FALLBACK)
        cell = Cell.of(problem.statistic.from_parts(None, list(map(to_ball, parts))), _CERTIFIED)
        return cell if is_proved else _unproved(cell, Status.FALLBACK)


METHOD = ClosedSystemMethod()
