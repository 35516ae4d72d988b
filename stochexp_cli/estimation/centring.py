"""Measuring each state from a point near its data.

The formulas of a likelihood are multiplied out, so far from the origin their terms would cancel.
"""

from dataclasses import replace
from math import inf

import numpy as np

from stochexp_cli.estimation.problem import Request
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import exact_number, symbol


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


def centred(request: Request) -> Request:
    model, data, process = request.model, request.data, Process.of(request.model)
    origins = {name: exact_number(_origin(process, name, x)) for name, x in data.values.items()}
    moved = Substitution({name: symbol(name) + at for name, at in origins.items() if at})
    return replace(
        request,
        model=replace(model, fields=tuple(tuple(map(moved, row)) for row in model.fields)),
        data=replace(data, values={n: x - to_float(origins[n]) for n, x in data.values.items()}),
    )
