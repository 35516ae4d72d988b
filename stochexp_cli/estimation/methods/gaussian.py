"""A Gaussian quasi-likelihood, from the mean and the covariance of each move (Kessler, 1997).

They come from the closed system of moments if there is one, and otherwise from their series in the
step. For a linear model this is the exact likelihood.
"""

from functools import partial

from stochexp_cli.data.reading import first_rows
from stochexp_cli.errors import InputError
from stochexp_cli.estimation.parameters import ParameterSpace
from stochexp_cli.estimation.problem import Covariance, Estimator, Request
from stochexp_cli.estimation.steps import Likelihood, Steps
from stochexp_cli.estimation.stepwise import (
    SEARCHED_STEPS,
    Stepwise,
    least_order,
)
from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.estimation.transition.known_laws import Formula, by_moment_equations
from stochexp_cli.estimation.transition.moves import BySeries, step_moments
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.existence import is_linear
from stochexp_cli.process.process import Process

_SERIES_ORDER = 4


def _higher_orders(order: int, states: int) -> range:
    """Fewer for more states, since each order then costs far more."""
    return range(order + 1, order + (3 if states == 1 else 2 if states < 5 else 1))


def _fallback_caveats(likelihood: Likelihood, point: Array) -> list[str]:
    if not (rows := likelihood.fallback_rows(point).tolist()):
        return []
    return [
        f"At {len(rows):,} of {len(likelihood.steps):,} steps (to row {first_rows(rows)}) the "
        "series is no covariance, so a lower order stood in."
    ]


def _set_up(request: Request, process: Process, space: ParameterSpace, steps: Steps) -> Estimator:
    model, names = request.model, space.names
    least = least_order(process)
    wanted = request.order or max(_SERIES_ORDER, least + 2)
    transition, order = step_moments(model, process, names, wanted)
    if order is not None and order < least:
        raise InputError(
            f"--order {order}: the covariance of a step is singular below order {least}."
        )
    likelihood = Likelihood(transition, steps)
    first = transition if order is None and least > 1 else BySeries.of(model, names, least)
    other = (
        None if order is None else BySeries.of(model, names, order + (-1 if order > least else 1))
    )
    source = "in closed form" if order is None else f"as series to order {order}"
    is_exact = order is None and is_linear(process)
    kind = "maximum likelihood" if is_exact else "Gaussian quasi-likelihood"

    def error_at(point: Array) -> float:
        check = by_moment_equations(Family(process, names))
        return Formula("", transition.density, check).about(steps, point).errors(point).total

    return Estimator(
        description=f"{kind}, with each step's mean and covariance {source}",
        order=order,
        objective=likelihood,
        covariance=Covariance.SANDWICH,
        surrogates=(Likelihood(first, steps.thinned(SEARCHED_STEPS)),),
        lower=None if other is None else Likelihood(other, steps),
        caveats_at=partial(_fallback_caveats, likelihood),
        error_at=error_at if is_exact else None,
        residuals=lambda point: transition.residuals(steps, point),
        further_orders=_higher_orders(order, len(model.states)) if order else (),
    )


METHOD = Stepwise(20, _set_up)
