"""Means from the closed system: a certified matrix exponential, or an ODE if it holds t."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from flint import arb, arb_mat

from stochexp_cli.expectations.closed.closure import ClosedSystem, NoFormulaError, close
from stochexp_cli.expectations.closed.start import Start
from stochexp_cli.expectations.values.ode import integrate
from stochexp_cli.expectations.values.problem import Mean
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.process import Dynamics
from stochexp_cli.symbolic.balls import to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import ZERO, Expr, product

# A larger system is integrated in floating point.
_LARGEST_CERTIFIED = 160


def _matrix(system: ClosedSystem) -> arb_mat:
    size = len(system.rows)
    matrix = arb_mat(size, size)
    for i, row in enumerate(system.rows):
        for j, entry in row.items():
            matrix[i, j] = to_ball(entry)
    return matrix


def _at_one_time(dynamics: Dynamics, mean: Mean) -> list[tuple[arb, Expr]]:
    """The mean as a weighted sum of means at the earlier time."""
    if mean.later is None or mean.lag is None:
        return [(arb(1), mean.now)]
    system = close(dynamics, [mean.later])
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
    entries = Numeric([entry for row in system.rows for entry in row.values()], [HORIZON])
    at = lru_cache(1)(lambda time: np.array(entries(np.float64(time)), dtype=float))

    def slope(time: float, means: Array) -> Array:
        now = at(time if HORIZON in system.dynamics.drift else 0.0)
        return np.bincount(rows, now * means[columns], len(means)).astype(float)

    return integrate(
        slope, np.array(list(map(to_float, start))), list(map(to_float, times)), system.dynamics
    )[0]


def closed_means(
    dynamics: Dynamics, means: Sequence[Mean], times: Sequence[Expr], stationary: Sequence[str]
) -> tuple[list[list[arb] | None], tuple[str, ...]]:
    """Each mean at each time, and the caveats. Raises `NoFormulaError` if the system is not
    closed.
    """
    sums = [_at_one_time(dynamics, mean) for mean in means]
    exprs = [expr for terms in sums for _, expr in terms]
    try:
        system = close(dynamics, exprs)
        is_certified = len(system.rows) <= _LARGEST_CERTIFIED
    except NoFormulaError:
        if HORIZON not in dynamics.drift:
            raise
        system, is_certified = close(dynamics, exprs, timed=True), False
    initial, _ = Start(dynamics, stationary, system.monomials).exact()
    start = [initial[monomial] for monomial in system.monomials]
    states = (_certified if is_certified else _integrated)(system, start, times)

    def value(expr: Expr, time: Expr, state: list[arb]) -> arb:
        now, terms = Substitution({HORIZON: time}), system.coordinates(expr).items()
        return sum((to_ball(now(c)) * state[i] for i, c in terms), arb(0))

    return [
        None
        if state is None
        else [sum((w * value(e, time, state) for w, e in terms), arb(0)) for terms in sums]
        for time, state in zip(times, states, strict=True)
    ], system.caveats
