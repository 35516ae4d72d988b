"""Measuring the states, time and the parameters that are their levels from points near the data.

The formulas of a likelihood are multiplied out, so far from the origin their terms would cancel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from stochexp_cli.estimation.optimiser import Derivatives, Objective
from stochexp_cli.estimation.problem import Estimator, Request
from stochexp_cli.estimation.units import levels_of, moving
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import ZERO, Expr, exact_number


def surrounding_points(process: Process, name: str, values: Array) -> tuple[float, float]:
    """The nearest points below and above the data where the noise vanishes or is not smooth."""
    from_data = process.starting_at({name: exact_number(values[0])})
    points = domain_of(from_data).critical_points(name)
    places = [to_float(point.value) for point in points if not point.value.symbols()]
    below = max((place for place in places if place <= values.min()), default=-inf)
    return below, min((place for place in places if place >= values.max()), default=inf)


def _origin(process: Process, name: str, values: Array) -> float:
    middle = float(np.median(values))
    if abs(middle) <= np.ptp(values):
        return 0.0
    # A root's base is simplest when it is measured from its own zero.
    ends = [end for end in surrounding_points(process, name, values) if np.isfinite(end)]
    return 0.0 if 0 in ends else min(ends, key=lambda end: abs(end - middle), default=middle)


def _moved(model: Model, origins: Mapping[str, Expr]) -> Model:
    moved = moving(origins)
    return replace(model, fields=tuple(tuple(map(moved, row)) for row in model.fields))


def centred(request: Request, parameters: Sequence[str]) -> tuple[Request, Array]:
    """Also gives the parameters' origins."""
    data, process = request.data, Process.of(request.model)
    origins = {name: exact_number(_origin(process, name, x)) for name, x in data.values.items()}
    start = {TIME_NAME: exact_number(data.times.min())}
    if levels_of(process.fields, parameters, start):
        origins |= start
        data = replace(data, times=data.times - to_float(start[TIME_NAME]))
    offsets = dict.fromkeys(parameters, ZERO) | levels_of(process.fields, parameters, origins)
    model = _moved(request.model, origins | offsets)
    values = {name: x - to_float(origins[name]) for name, x in data.values.items()}
    moved = replace(request, model=model, data=replace(data, values=values))
    return moved, np.array([to_float(at) for at in offsets.values()])


@dataclass(frozen=True)
class _Uncentred:
    objective: Objective
    origins: Array

    def value(self, point: Array) -> float:
        return self.objective.value(point - self.origins)

    def derivatives(self, point: Array) -> Derivatives:
        return self.objective.derivatives(point - self.origins)


def uncentred(estimator: Estimator, origins: Array) -> Estimator:
    """The estimator of a centred request, taking the parameters as the user wrote them."""
    error_at = estimator.error_at
    return replace(
        estimator,
        objective=_Uncentred(estimator.objective, origins),
        surrogates=tuple(_Uncentred(surrogate, origins) for surrogate in estimator.surrogates),
        lower=estimator.lower and _Uncentred(estimator.lower, origins),
        rough=estimator.rough and _Uncentred(estimator.rough, origins),
        caveats_at=lambda point: estimator.caveats_at(point - origins),
        error_at=error_at and (lambda point: error_at(point - origins)),
        residuals=lambda point: estimator.residuals(point - origins),
    )
