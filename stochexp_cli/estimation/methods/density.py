"""Maximum likelihood, with Aït-Sahalia's (2002, 2008) expansion of the log transition density."""

from stochexp_cli.estimation.parameters import ParameterSpace
from stochexp_cli.estimation.problem import Covariance, Estimator, Request, UnsuitedError
from stochexp_cli.estimation.steps import Likelihood, Steps
from stochexp_cli.estimation.stepwise import (
    SEARCHED_STEPS,
    Stepwise,
    fallback_warnings,
    higher_orders,
)
from stochexp_cli.estimation.transition.expanded import Expanded
from stochexp_cli.estimation.transition.moves import BySeries, step_moments
from stochexp_cli.estimation.transition.taylor import NoDensityError, lamperti_noise
from stochexp_cli.process.process import Process

# By the number of states. With more, the order is 1.
_ORDERS = {1: 3, 2: 2, 3: 2}


def _set_up(request: Request, process: Process, space: ParameterSpace, steps: Steps) -> Estimator:
    model, names = request.model, space.names
    order = request.order or _ORDERS.get(len(model.states), 1)
    try:
        density = Expanded(model, process, names, order, request.data)
    except NoDensityError as error:
        raise UnsuitedError(f"no density, as {error}") from None
    if row := space.first_singular_row():
        raise UnsuitedError(f"no density, as {row} is where the noise vanishes")
    likelihood, euler = Likelihood(density, steps), BySeries(model, names, 1)
    lower = Expanded(model, process, names, order - 1, request.data) if order > 1 else euler
    variable = " in Lamperti's variable" if lamperti_noise(model, process) else ""
    too_large = "the move is too large for the expansion, so a Gaussian stood in"
    return Estimator(
        description=f"maximum likelihood, with the transition density to order {order}{variable}",
        order=order,
        objective=likelihood,
        covariance=Covariance.HESSIAN,
        surrogates=(Likelihood(euler, steps.thinned(SEARCHED_STEPS)), Likelihood(euler, steps)),
        lower=Likelihood(lower, steps),
        warnings_at=fallback_warnings(likelihood, too_large),
        residuals=lambda point: step_moments(model, process, names, 2)[0].residuals(steps, point),
        fallback_share=lambda point: len(likelihood.fallback_rows(point)) / len(steps),
        further_orders=higher_orders(order, len(model.states)),
        alternative="gaussian",
    )


METHOD = Stepwise(10, _set_up)
