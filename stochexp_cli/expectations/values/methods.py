"""The methods that need no grid and no paths. Each gives a cell for each time, or None."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from flint import arb

from stochexp_cli.errors import TooLargeError, UndefinedError
from stochexp_cli.expectations.closed.closure import NoFormulaError
from stochexp_cli.expectations.closed.forms import NoLongRunError, long_run_means
from stochexp_cli.expectations.series.balls import ball_series, summed
from stochexp_cli.expectations.values.density import Density, NoDensityError, stationary_means
from stochexp_cli.expectations.values.linear import closed_means
from stochexp_cli.expectations.values.ode import integrate
from stochexp_cli.expectations.values.problem import Cell, Problem, cell_of, mean_name
from stochexp_cli.expectations.values.riccati import riccati_mean
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.numeric.evaluator import Numeric
from stochexp_cli.symbolic.balls import propagated, to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution, non_polynomial_factors
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, Kind, symbol

CLOSED, SERIES = "closed form", "series"
_SERIES_ORDERS, _SERIES_PRODUCTS, _SERIES_SAFETY = (24, 16, 11, 8), 1_000_000, 10


def _with_caveats(cell: Cell, caveats: Sequence[str]) -> Cell:
    return Cell(cell.value, None, cell.method, " ".join(caveats).rstrip(".")) if caveats else cell


def at_the_start(problem: Problem) -> Cell | None:
    if problem.stationary or not problem.is_at_one_time:
        return None
    try:
        means = [to_ball(problem.model.start(mean.now)) for mean in problem.means]
        return cell_of(problem.from_means(ZERO, means), "initial value")
    except UndefinedError as error:
        return Cell(None, None, "initial value", str(error).rstrip("."))


def closed_system(problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
    try:
        rows, caveats = closed_means(problem.dynamics, problem.means, times, problem.stationary)
    except NoFormulaError:
        return [None] * len(times)
    return [
        None
        if means is None
        else _with_caveats(cell_of(problem.from_means(time, means), CLOSED), caveats)
        for time, means in zip(times, rows, strict=True)
    ]


def without_noise(problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
    dynamics, names = problem.dynamics, problem.dynamics.variables
    if dynamics.covariance or not names:
        return [None] * len(times)
    drift = Numeric(list(dynamics.drift.values()), names)
    moments = sorted(
        {to_float(t + (mean.lag or ZERO)) for t in times for mean in problem.means}
        | set(map(to_float, times))
    )
    start = np.array([to_float(dynamics.start[name]) for name in names])
    rows, blown_up = integrate(
        lambda _, state: np.array(drift(*state), dtype=float), start, moments, dynamics
    )
    states = dict(zip(moments, rows, strict=True))

    def cell(time: Expr) -> Cell:
        values: dict[str, arb] = {}
        renamed = []
        for mean in problem.means:
            factors = ONE
            for lag, expr in ((ZERO, mean.now), (mean.lag or ZERO, mean.later)):
                moment = to_float(time + lag)
                if (state := states[moment]) is None:
                    cause = (
                        "could not be followed that far"
                        if blown_up is None
                        else f"blows up at about t = {blown_up:.6g}"
                    )
                    return Cell(None, None, "ODE", f"the solution {cause}")
                values |= {
                    f"{name}/{moment}": ball for name, ball in zip(names, state, strict=True)
                }
                if expr is not None:
                    factors *= Substitution({n: symbol(f"{n}/{moment}") for n in names})(expr)
            renamed.append(factors)
        means = Substitution({mean_name(i): expr for i, expr in enumerate(renamed)})
        parts = [propagated(means(part), values) for part in problem.parts]
        return cell_of(problem.from_parts(time, parts), "ODE")

    return list(map(cell, times))


def riccati(problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
    """Any polynomial means that the quantity also needs come from their closed system."""
    columns: list[Sequence[arb | float | None]] = []
    for mean in problem.means:
        column = riccati_mean(problem.dynamics, mean.now, times)
        if column is None:
            try:
                rows, caveats = closed_means(problem.dynamics, [mean], times, ())
            except NoFormulaError:
                return [None] * len(times)
            column = [None if row is None or caveats else row[0] for row in rows]
        columns.append(column)

    def cell(time: Expr, means: Sequence[arb | float | None]) -> Cell | None:
        for mean in means:
            if isinstance(mean, float):
                return Cell(
                    None,
                    None,
                    "Riccati",
                    f"a mean that it needs is infinite from about t = {mean:.6g}",
                )
        balls = [mean for mean in means if isinstance(mean, arb)]
        return (
            cell_of(problem.from_means(time, balls), "Riccati")
            if len(balls) == len(means)
            else None
        )

    return list(map(cell, times, zip(*columns, strict=True)))


def settled_series(problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
    dynamics, leaves = problem.dynamics, problem.quantity.leaves
    exprs = (*dynamics.coefficients, *problem.quantity.observed)
    # No term of the series sees a kink.
    if not any(_has_root(expr, dynamics.variables) for expr in exprs):
        for order in _SERIES_ORDERS:
            with suppress(TooLargeError, UndefinedError):
                series = ball_series(dynamics, leaves, order, _SERIES_PRODUCTS)
                sums = (
                    [summed(terms, to_ball(time), order // 3) for terms in series] for time in times
                )
                balls = (
                    problem.from_parts(t, [s + arb(0, _SERIES_SAFETY * s.rad()) for s in row])
                    for t, row in zip(times, sums, strict=True)
                )
                return [cell_of(ball, SERIES) if ball.is_finite() else None for ball in balls]
    return [None] * len(times)


def _has_root(expr: Expr, names: Sequence[str]) -> bool:
    return any(
        (exponent.denominator != 1 and base.kind is not Kind.POWER)
        or any(_has_root(a, names) for a in base.args)
        for base, exponent in non_polynomial_factors(expr, names)
    )


def in_the_long_run(problem: Problem) -> Cell:
    dynamics = problem.dynamics
    if HORIZON in problem.quantity.formula.symbols():
        return Cell(None, None, None, "t cannot be infinite outside a mean")
    has_density = len(dynamics.variables) == 1 and dynamics.covariance and problem.is_at_one_time
    try:
        parts, caveats = long_run_means(dynamics, problem.quantity.leaves, problem.stationary)
        if not (caveats and has_density):
            ball = problem.from_parts(None, list(map(to_ball, parts)))
            return _with_caveats(cell_of(ball, CLOSED), caveats)
    except NoLongRunError as error:
        return Cell(None, None, CLOSED, str(error).rstrip("."))
    except NoFormulaError as error:
        if not has_density:
            limit = "a stationary density serves one noisy state at one time"
            return Cell(
                None, None, None, f"not found: {error}, and {limit}. Try a large finite time"
            )
    try:
        law = Density(dynamics)
        centred = problem.centred(lambda expr: law.mean(expr)[0])
        means = stationary_means(dynamics, [mean.now for mean in centred.means])
    except NoDensityError as error:
        return Cell(None, None, "stationary density", str(error))
    return cell_of(centred.from_means(None, means), "stationary density")
