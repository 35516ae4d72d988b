"""`fit`: trying methods and orders, and minimising."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from stochexp_cli import reporting
from stochexp_cli.errors import InputError
from stochexp_cli.estimation.assessment import assessed, with_positive_signs
from stochexp_cli.estimation.methods.density import by_density, by_gaussian
from stochexp_cli.estimation.methods.moments import by_moments, default_quantities
from stochexp_cli.estimation.optimiser import (
    Bounds,
    Minimum,
    minimise,
)
from stochexp_cli.estimation.parameters import Confined, ParameterSpace, bounds_for
from stochexp_cli.estimation.preparation import (
    as_increments,
    initial_from_data,
    method_for,
    only_initial,
    unknowns,
    with_start,
)
from stochexp_cli.estimation.problem import Approach, Fitted, Request
from stochexp_cli.estimation.samples import Ensemble
from stochexp_cli.estimation.starting import candidates, search
from stochexp_cli.estimation.transition.taylor import NoDensityError
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.process import Process

# A larger share of steps that the expansion cannot take makes `gaussian` the better default.
_MOST_CRUDE = 0.03


class _TooCoarseError(Exception):
    """The density was only the default, and does not suit these data."""


@dataclass(frozen=True)
class _Unknowns:
    """The parameters to be estimated, their bounds, and the starts that were given, by index."""

    names: tuple[str, ...]
    bounds: Bounds
    given: dict[int, float]


def fit(request: Request) -> Fitted:
    method, asked, model = method_for(request), request, request.model
    if method == "moments":
        request = with_start(request)
    if model.increments:
        request = as_increments(request)
    names = unknowns(request, method or "", only_initial(model))
    bounds = bounds_for(model, names, request.bounds, request.data)
    given = {names.index(name): value for name, value in request.starts.items()}
    for index, value in given.items():
        if not bounds.low[index] <= value <= bounds.high[index]:
            raise InputError(
                f"--start {names[index]}: {value:g} is outside {bounds.low[index]:g} to "
                f"{bounds.high[index]:g}."
            )
    space = _Unknowns(names, bounds, given)
    with np.errstate(all="ignore"):
        try:
            result = _at_a_settled_order(request, method, space)
            if method is None and result.approach.method == "density" and request.order is None:
                _check_usable(
                    result.approach, result.estimates, result.converged and result.is_settled
                )
        except _TooCoarseError:
            reporting.say(
                "fit: the steps are too long for the density's expansion. Using --method gaussian."
            )
            result = _at_a_settled_order(request, "gaussian", space)
    for warning in result.warnings:
        reporting.warn(f"{warning}.")
    approach = replace(result.approach, initial=initial_from_data(asked))
    return replace(result, request=asked, approach=approach)


def _check_usable(approach: Approach, point: Array, is_sound: bool = True) -> None:
    if not is_sound or approach.crude_share(point) > _MOST_CRUDE:
        raise _TooCoarseError


def _at_a_settled_order(request: Request, method: str | None, space: _Unknowns) -> Fitted:
    result = _best(request, method, space)
    # An order that was not asked for is raised while that changes the estimates.
    for order in _further_orders(result) if request.order is None else ():
        found = dict(enumerate(result.estimates.tolist()))
        again = replace(request, order=order, quantities=result.approach.quantities)
        with suppress(InputError):
            other = _best(again, result.approach.method, replace(space, given=found))
            if other.converged and (other.is_settled or result.approach.method != "moments"):
                result = other
        if result.is_settled:
            break
    return result


def _further_orders(result: Fitted) -> Sequence[int]:
    order, states = result.approach.order, len(result.request.model.states)
    if result.is_settled or order is None or not result.converged:
        return ()
    if result.approach.method == "moments":
        # That series may diverge, so its best order can as well be lower.
        return [other for other in (order - 2, order + 4, order - 4) if other > 3]
    return range(order + 1, order + (3 if states == 1 else 2 if states < 5 else 1))


def _best(request: Request, method: str | None, space: _Unknowns) -> Fitted:
    for approach, domain in _approaches(request, method, space):
        minimum = _minimum(approach, domain, space, method is None and request.order is None)
        result = assessed(request, approach, space.names, space.bounds, minimum)
        if result.rank == len(space.names):
            break
    return result


def _approaches(
    request: Request, method: str | None, space: _Unknowns
) -> Iterator[tuple[Approach, ParameterSpace]]:
    """More than one only where further quantities may determine what the first do not."""
    model, data, names = request.model, request.data, space.names
    process, domain = Process.of(model), ParameterSpace(model, names, data)
    points = candidates(space.bounds, {})
    if method == "moments":
        sets = (
            [request.quantities]
            if request.quantities
            else list(default_quantities(Ensemble(data, False)))
        )
        enough = [quantities for quantities in sets if len(quantities) >= len(names)] or sets[-1:]
        yield from (
            (by_moments(request, names, quantities), domain) for quantities in islice(enough, 2)
        )
        return
    steps = len(data.times) - len(data.starts)
    if steps * len(model.states) <= len(names) + 1:
        raise InputError(
            f"{data.name}: too few rows. Rows {data.rows.min()} to {data.rows.max()} make {steps} "
            f"step{'s' * (steps != 1)}, and there are {len(names)} parameters to estimate."
        )
    domain.check_rows(points, list(process.coefficients))
    if method != "gaussian":
        try:
            yield by_density(request, process, names, domain, points), domain
            return
        except NoDensityError as error:
            if method:
                raise InputError(f"--method density: {error}. Try --method gaussian.") from None
            reporting.say(f"fit: no density, as {error}. Using --method gaussian.")
    yield by_gaussian(request, process, names), domain


def _minimum(
    approach: Approach, domain: ParameterSpace, space: _Unknowns, may_give_up: bool
) -> Minimum:
    bounds, given = space.bounds, space.given
    first, *rest = (Confined(objective, domain) for objective in approach.rehearsals)
    objective, is_matched = Confined(approach.objective, domain), approach.method == "moments"
    found = search(first, bounds, given, thorough=is_matched)
    for rehearsal in rest if found else ():
        found = found and minimise(rehearsal, found.point, bounds, rough=True)
    if found and may_give_up:
        _check_usable(approach, found.point)
    if found is None or not np.isfinite(objective.value(found.point)):
        found = search(objective, bounds, given)
    if found is None:
        cause = (
            "the series of the means has settled at the paths' end. Cut them shorter with --to"
            if is_matched and approach.order
            else "the model gives these data a likelihood. Check that they lie in its domain and "
            "that its noise reaches every direction"
        )
        raise InputError(
            f"no values of the parameters were found at which {cause}, or give --start."
        )
    best = minimise(objective, found.point, bounds, exact=True)
    if may_give_up and approach.method == "density":
        return with_positive_signs(objective, best, bounds)
    if not best.converged and not is_matched and (again := search(objective, bounds, given)):
        other = minimise(objective, again.point, bounds, exact=True)
        best = other if other.slope.value < best.slope.value else best
    return with_positive_signs(objective, best, bounds)
