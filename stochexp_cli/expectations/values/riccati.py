"""Exponential moments of an affine model.

If the drift b and the covariance a are affine in x, then E exp(u.x(T)) = exp(c + p.x(0)), where p
and c solve Riccati's equations backwards from p = u and c = 0: the coefficient of each x_k, and the
constant, in b.p + p.a.p/2. A state with geometric dynamics is first replaced by its logarithm.
"""

from collections.abc import Sequence

import numpy as np
from flint import arb, fmpq

from stochexp_cli.expectations.values.ode import integrate
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.process import Dynamics
from stochexp_cli.symbolic.balls import to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution, derivative, non_polynomial_factors, split
from stochexp_cli.symbolic.expr import EULER, ZERO, Expr, symbol, total
from stochexp_cli.symbolic.powers import combined


def _is_affine(expr: Expr, names: Sequence[str]) -> bool:
    return not any(non_polynomial_factors(expr, names)) and all(
        sum(exponent for _, exponent in monomial) <= 1 for monomial in split(expr, names)
    )


def _affine_form(
    dynamics: Dynamics, observable: Expr
) -> tuple[Dynamics, list[tuple[Expr, Expr]]] | None:
    """Affine dynamics, and the observable as (weight, affine exponent) pairs; or None."""
    names = [name for name in dynamics.variables if name != HORIZON]
    for logged in ([], dynamics.positive_geometric):
        changed, change = dynamics.started_in_logarithms(logged)
        terms = [(c, combined(m)) for m, c in split(change(observable), names).items()]
        exponents = [factors.get(EULER, ZERO) for _, factors in terms]
        if all(factors.keys() <= {EULER} for _, factors in terms) and all(
            _is_affine(expr, names) for expr in (*changed.coefficients, *exponents)
        ):
            pairs = [(c, exponent) for (c, _), exponent in zip(terms, exponents, strict=True)]
            return changed, pairs
    return None


def _exponential_mean(
    dynamics: Dynamics, exponent: Expr, times: Sequence[Expr]
) -> list[arb | float | None]:
    names = [name for name in dynamics.variables if name != HORIZON]
    dual = {name: symbol(f"dual/{name}") for name in names}
    rate = total(dynamics.drift[n] * dual[n] for n in names) + total(
        (a * dual[i] * dual[j]).scaled(fmpq(1, 2)) for (i, j), a in dynamics.covariance.items()
    )

    def coefficients(affine: Expr) -> list[Expr]:
        return [
            *(derivative(affine, n) for n in names),
            Substitution(dict.fromkeys(names, ZERO))(affine),
        ]

    slopes = Numeric(coefficients(rate), [*(f"dual/{name}" for name in names), HORIZON])
    start = [*(to_ball(dynamics.start[name]) for name in names), arb(1)]
    result: list[arb | float | None] = []
    # Where the equations hold t, each horizon has its own.
    for group in [[time] for time in times] if HORIZON in dynamics.drift else [list(times)]:
        end = to_float(group[-1])

        def slope(left: float, duals: Array, end: float = end) -> Array:
            return np.array(slopes(*duals[:-1], np.float64(end - left)), dtype=float)

        final = coefficients(Substitution({HORIZON: group[-1]})(exponent))
        rows, blown_up = integrate(
            slope, np.array(list(map(to_float, final))), list(map(to_float, group)), dynamics
        )
        result += [
            blown_up
            if row is None
            else sum((p * x for p, x in zip(row, start, strict=True)), arb(0)).exp()
            for row in rows
        ]
    return result


def riccati_mean(
    dynamics: Dynamics, observable: Expr, times: Sequence[Expr]
) -> list[arb | float | None] | None:
    """At each time a ball, or the time at which the mean became infinite, or None if not found.

    None in place of the list means that the method does not apply.
    """
    form = _affine_form(dynamics.needed_for([observable]), observable)
    if form is None:
        return None
    affine, terms = form
    result: list[arb | float | None] = [arb(0)] * len(times)
    for weight, exponent in terms:
        for index, mean in enumerate(_exponential_mean(affine, exponent, times)):
            if isinstance(earlier := result[index], arb):
                now = to_ball(Substitution({HORIZON: times[index]})(weight))
                result[index] = earlier + now * mean if isinstance(mean, arb) else mean
    return result
