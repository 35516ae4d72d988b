"""A Gaussian quasi-likelihood, from the mean and the covariance of each move (Kessler, 1997).

They come from the closed system of moments if there is one, and otherwise from their series in the
step. For a linear model this is the exact likelihood.
"""

from collections.abc import Sequence

from stochexp_cli.errors import InputError
from stochexp_cli.estimation.parameters import ParameterSpace
from stochexp_cli.estimation.problem import Covariance, Estimator, Request
from stochexp_cli.estimation.steps import Likelihood, Steps
from stochexp_cli.estimation.stepwise import (
    SEARCHED_STEPS,
    Stepwise,
    fallback_warnings,
    higher_orders,
)
from stochexp_cli.estimation.transition.moves import BySeries, step_moments
from stochexp_cli.estimation.transition.taylor import covariance_of, determinant_and_inverse
from stochexp_cli.process.process import Process

_SERIES_ORDER = 4


def _least_order(process: Process, states: Sequence[str]) -> int:
    """Noise that reaches a state through n others gives it a variance of order 2n + 1."""
    reached, order = {name for name in states if process.variance(name)}, 1
    while missing := [name for name in states if name not in reached]:
        driven = {name for name in missing if process.drift[name].symbols() & reached}
        if not driven:
            raise InputError(
                f"no noise reaches {', '.join(missing)}, so the data have no likelihood. Give each "
                "some noise, or write its solution into the other equations."
            )
        reached, order = reached | driven, order + 2
    return order


def _set_up(request: Request, process: Process, space: ParameterSpace, steps: Steps) -> Estimator:
    model, names = request.model, space.names
    least = _least_order(process, model.states)
    if determinant_and_inverse(covariance_of(process))[1] is None:
        least = max(least, 3)
    wanted = request.order or max(_SERIES_ORDER, least + 2)
    transition, order = step_moments(model, process, names, wanted)
    if order is not None and order < least:
        raise InputError(
            f"--order {order}: the covariance of a step is singular below order {least}."
        )
    likelihood = Likelihood(transition, steps)
    first = transition if order is None and least > 1 else BySeries(model, names, least)
    other = None if order is None else BySeries(model, names, order + (-1 if order > least else 1))
    source = "in closed form" if order is None else f"as series to order {order}"
    return Estimator(
        description=f"Gaussian quasi-likelihood, with each step's mean and covariance {source}",
        order=order,
        objective=likelihood,
        covariance=Covariance.SANDWICH,
        surrogates=(Likelihood(first, steps.thinned(SEARCHED_STEPS)),),
        lower=None if other is None else Likelihood(other, steps),
        warnings_at=fallback_warnings(
            likelihood, "the series is no covariance, so a lower order stood in"
        ),
        residuals=lambda point: transition.residuals(steps, point),
        further_orders=higher_orders(order, len(model.states)) if order else (),
    )


METHOD = Stepwise(20, _set_up)
