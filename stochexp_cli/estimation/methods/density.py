"""Setting up the two methods that go step by step: `density` and `gaussian`."""

from collections.abc import Callable, Sequence

import numpy as np

from stochexp_cli.data.reading import first_rows
from stochexp_cli.errors import InputError
from stochexp_cli.estimation.methods.gaussian import BySeries, Closed, Gaussian
from stochexp_cli.estimation.parameters import ParameterSpace
from stochexp_cli.estimation.problem import Approach, Request
from stochexp_cli.estimation.steps import Likelihood, Steps
from stochexp_cli.estimation.transition.expanded import Expanded
from stochexp_cli.estimation.transition.taylor import (
    NoDensityError,
    covariance_of,
    determinant_and_inverse,
    lamperti_noise,
)
from stochexp_cli.expectations.closed.closure import NoFormulaError
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.process import Process

# By the number of states.
_DENSITY_ORDERS = {1: 3, 2: 2, 3: 2}
_SERIES_ORDER = 4
_REHEARSED_STEPS = 1500


def _crude_steps(likelihood: Likelihood, what: str) -> Callable[[Array], list[str]]:
    def doubts(point: Array) -> list[str]:
        rows = likelihood.crude_rows(point).tolist()
        listed = first_rows(rows)
        sentence = f"at {len(rows):,} of {len(likelihood.steps):,} steps (to row {listed}) {what}"
        return [sentence] if rows else []

    return doubts


def _check_regular(
    request: Request,
    process: Process,
    names: Sequence[str],
    domain: ParameterSpace,
    points: Sequence[Array],
) -> None:
    model, data = request.model, request.data
    determinant, _ = determinant_and_inverse(covariance_of(model, process))
    function, bad = (
        Numeric([determinant], [*model.states, HORIZON, *names]),
        np.arange(len(data.times)),
    )
    for point in points:
        (values,) = function(*(data.values[s][bad] for s in model.states), data.times[bad], *point)
        bad = bad[~np.broadcast_to(values > 0, bad.shape)]
    if len(bad):
        raise NoDensityError(f"{domain.describe(int(bad[0]))} is where the noise vanishes")


def by_density(
    request: Request,
    process: Process,
    names: Sequence[str],
    domain: ParameterSpace,
    points: Sequence[Array],
) -> Approach:
    model, steps = request.model, Steps.of(request.data, request.model.states)
    order = request.order or _DENSITY_ORDERS.get(len(model.states), 1)
    likelihood = Likelihood(Expanded(model, process, names, order, request.data), steps)
    _check_regular(request, process, names, domain, points)
    euler = BySeries(model, names, 1)
    lower = Expanded(model, process, names, order - 1, request.data) if order > 1 else euler
    variable = " in Lamperti's variable" if lamperti_noise(model, process) else ""
    return Approach(
        "density",
        f"maximum likelihood, with the transition density to order {order}{variable}",
        order,
        likelihood,
        (Likelihood(euler, steps.thinned(_REHEARSED_STEPS)), Likelihood(euler, steps)),
        Likelihood(lower, steps),
        _crude_steps(likelihood, "the move is too large for the expansion, so a Gaussian stood in"),
        lambda point: _gaussian(request, process, names, 2)[0].residuals(steps, point),
        crude_share=lambda point: len(likelihood.crude_rows(point)) / len(steps),
    )


def _gaussian(
    request: Request, process: Process, names: Sequence[str], order: int
) -> tuple[Gaussian, int | None]:
    try:
        return Closed(request.model, process, names), None
    except NoFormulaError:
        return BySeries(request.model, names, order), order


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


def by_gaussian(request: Request, process: Process, names: Sequence[str]) -> Approach:
    model, steps = request.model, Steps.of(request.data, request.model.states)
    least = _least_order(process, model.states)
    if determinant_and_inverse(covariance_of(model, process))[1] is None:
        least = max(least, 3)
    transition, order = _gaussian(
        request, process, names, request.order or max(_SERIES_ORDER, least + 2)
    )
    if order is not None and order < least:
        raise InputError(
            f"--order {order}: the covariance of a step is singular below order {least}."
        )
    likelihood = Likelihood(transition, steps)
    first = transition if order is None and least > 1 else BySeries(model, names, least)
    source = "in closed form" if order is None else f"as series to order {order}"
    return Approach(
        "gaussian",
        f"Gaussian quasi-likelihood, with each step's mean and covariance {source}",
        order,
        likelihood,
        (Likelihood(first, steps.thinned(_REHEARSED_STEPS)),),
        None
        if order is None
        else Likelihood(BySeries(model, names, order - 1 if order > least else order + 1), steps),
        _crude_steps(likelihood, "the series is no covariance, so a lower order stood in"),
        lambda point: transition.residuals(steps, point),
    )
