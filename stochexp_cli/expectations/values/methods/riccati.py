"""Exponential moments of an affine model.

If the drift b and the covariance a are affine in x, then E exp(u.x(T)) = exp(c + p.x(0)), where p
and c solve Riccati's equations backwards from p = u and c = 0: the coefficient of each x_k, and the
constant, in b.p + p.a.p/2 (Duffie, Pan and Singleton, 2000). A state with geometric dynamics is
first replaced by its logarithm.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
from flint import arb

from stochexp_cli.expectations.closed.closure import NoFormulaError
from stochexp_cli.expectations.values.integration import integrate
from stochexp_cli.expectations.values.methods.closed import closed_means
from stochexp_cli.expectations.values.problem import Cell, Method, Problem
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.coordinates import geometric_states, in_logarithms
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution, derivative, non_polynomial_factors, split
from stochexp_cli.symbolic.expr import EULER, ZERO, Expr, symbol, total
from stochexp_cli.symbolic.powers import combined

_NAME = "Riccati"


def _is_affine(expr: Expr, names: Sequence[str]) -> bool:
    return not any(non_polynomial_factors(expr, names)) and all(
        sum(exponent for _, exponent in monomial) <= 1 for monomial in split(expr, names)
    )


def _affine_form(
    process: Process, observable: Expr
) -> tuple[Process, list[tuple[Expr, Expr]]] | None:
    """Affine process, and the observable as (weight, affine exponent) pairs; or None."""
    names = process.states
    for logged in ([], geometric_states(process)):
        changed, change = in_logarithms(process, logged)
        terms = [(c, combined(m)) for m, c in split(change(observable), names).items()]
        exponents = [factors.get(EULER, ZERO) for _, factors in terms]
        if all(factors.keys() <= {EULER} for _, factors in terms) and all(
            _is_affine(expr, names) for expr in (*changed.coefficients, *exponents)
        ):
            pairs = [(c, exponent) for (c, _), exponent in zip(terms, exponents, strict=True)]
            return changed, pairs
    return None


def _exponential_mean(
    process: Process, exponent: Expr, times: Sequence[Expr]
) -> list[arb | float | None]:
    names = process.states
    dual = {name: symbol(f"dual/{name}") for name in names}
    # The generator's symbol: each derivative gives way to its dual variable.
    terms = (item for item in process.generator_terms.items() if item[0] != (TIME_NAME,))
    rate = total(prod(map(dual.__getitem__, by), start=coefficient) for by, coefficient in terms)

    def coefficients(affine: Expr) -> list[Expr]:
        return [
            *(derivative(affine, n) for n in names),
            Substitution(dict.fromkeys(names, ZERO))(affine),
        ]

    slopes = Numeric(coefficients(rate), [*(f"dual/{name}" for name in names), TIME_NAME])
    start = [*(to_ball(process.start[name]) for name in names), arb(1)]
    result: list[arb | float | None] = []
    # Where the equations hold t, each horizon has its own.
    for group in [[time] for time in times] if TIME_NAME in process.drift else [list(times)]:
        end = to_float(group[-1])

        def slope(left: float, duals: Array, end: float = end) -> Array:
            return np.array(slopes(*duals[:-1], np.float64(end - left)), dtype=float)

        final = coefficients(Substitution({TIME_NAME: group[-1]})(exponent))
        rows, blown_up = integrate(
            slope, np.array(list(map(to_float, final))), list(map(to_float, group)), process
        )
        result += [
            blown_up
            if row is None
            else sum((p * x for p, x in zip(row, start, strict=True)), arb(0)).exp()
            for row in rows
        ]
    return result


def _riccati_mean(
    process: Process, observable: Expr, times: Sequence[Expr]
) -> list[arb | float | None] | None:
    """At each time a ball, or the time at which the mean became infinite, or None if not found.

    None in place of the list means that the method does not apply.
    """
    form = _affine_form(process.needed_for([observable]), observable)
    if form is None:
        return None
    affine, terms = form
    result: list[arb | float | None] = [arb(0)] * len(times)
    for weight, exponent in terms:
        for index, mean in enumerate(_exponential_mean(affine, exponent, times)):
            if isinstance(earlier := result[index], arb):
                now = to_ball(Substitution({TIME_NAME: times[index]})(weight))
                result[index] = earlier + now * mean if isinstance(mean, arb) else mean
    return result


def _cell(problem: Problem, time: Expr, means: Sequence[arb | float | None]) -> Cell | None:
    for mean in means:
        if isinstance(mean, float):
            return Cell.missing(
                _NAME, f"a mean that it needs is infinite from about t = {mean:.6g}"
            )
    balls = [mean for mean in means if isinstance(mean, arb)]
    if len(balls) < len(means):
        return None
    return Cell.of(problem.statistic.from_means(time, balls), _NAME)


class Riccati(Method):
    """Any polynomial means that the quantity also needs come from their closed system."""

    rank = 40

    def applies(self, problem: Problem) -> bool:
        return problem.is_plain

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        columns: list[Sequence[arb | float | None]] = []
        for mean in problem.statistic.means:
            column = _riccati_mean(problem.process, mean.now, times)
            if column is None:
                try:
                    closed = closed_means(problem.process, [mean], times, ())
                except NoFormulaError:
                    return [None] * len(times)
                column = [row[0] if row and closed.is_proved else None for row in closed.rows]
            columns.append(column)
        return [_cell(problem, time, means) for time, *means in zip(times, *columns, strict=True)]


METHOD = Riccati()
