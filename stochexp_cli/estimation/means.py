"""A model's means at one horizon, as functions of its parameters."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from math import factorial
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq

from stochexp_cli.artifacts.values import read_poly
from stochexp_cli.errors import InputError, TooLargeError
from stochexp_cli.estimation.flows import Flow, check_proved
from stochexp_cli.estimation.problem import Request
from stochexp_cli.estimation.samples import Ensemble
from stochexp_cli.expectations.closed.closure import NoFormulaError
from stochexp_cli.expectations.series.job import MomentJob
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.numeric.gradients import Functions
from stochexp_cli.process.extension import extended
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Quantity, integral_word
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import (
    Expr,
    exact_number,
    product,
    symbol,
    symbols_in,
    whole_power,
)
from stochexp_cli.symbolic.ring import Poly, Ring, exponents_of

# From the parameters and whether to carry gradients, to each mean, and the size of its last terms.
Means: TypeAlias = Callable[[Array, bool], tuple[list[Any], Array]]

_SERIES_ORDERS, _SERIES_TERMS = (12, 8, 5), 30_000


def _closed(system: Model, exprs: Sequence[Expr], names: Sequence[str], horizon: float) -> Means:
    process = Process.of(system)
    check_proved(process, exprs)
    flow, times = Flow(process, exprs, (), names), np.array([horizon])
    return lambda point, gradient: (flow.means(times, (), point, gradient), np.zeros(len(exprs)))


def _summed(
    ring: Ring, rows: Sequence[Sequence[Poly]], names: Sequence[str], horizon: float, is_whole: bool
) -> Means:
    """A series has thousands of terms in a few generators, so they are summed as arrays."""
    generators = [product([generator]) for generator in ring.generators]
    functions, places = Functions(generators, (), names), dict[tuple[int, ...], int]()
    entries = [
        (
            index,
            max(0, power + 3 - len(row)),
            places.setdefault(exponents, len(places)),
            float(scalar) * horizon**power,
        )
        for index, row in enumerate(rows)
        for power, poly in enumerate(row)
        for exponents, scalar in zip(exponents_of(poly), poly.coeffs(), strict=True)
    ]
    # For each mean: all but its last two terms, and each of those.
    table = np.zeros((len(rows), 3, len(places)))
    for index, part, place, value in entries:
        table[index, part, place] += value
    powers = np.array(list(places), dtype=int).reshape(len(places), len(generators))

    def means(point: Array, gradient: bool) -> tuple[list[Any], Array]:
        values = functions((), point, gradient)
        monomials = np.ones(
            (len(point) if gradient else 1, len(places)), complex if gradient else float
        )
        for generator, column in zip(generators, powers.T, strict=True):
            base = np.reshape(values[generator], (-1, 1))
            monomials *= np.cumprod(
                np.where(np.arange(column.max(initial=0) + 1), base, 1), axis=1
            )[:, column]
        parts = table @ monomials.T
        tails = np.abs(parts[:, 1:, 0].real).sum(axis=1) * (not is_whole)
        return list(parts.sum(axis=1)[..., None]), tails

    return means


def _in_states(model: Model, exprs: Sequence[Expr]) -> list[Expr]:
    """The integral of one letter repeated is a power of its increment, and needs no state."""
    starts, powers = dict(zip(model.states, model.initial, strict=False)), {}
    for name in symbols_in(exprs):
        word = integral_word(name) or [TIME_NAME]
        if len(set(word)) == 1 and word[0] in starts:
            increment = symbol(word[0]) - starts[word[0]]
            powers[name] = whole_power(increment, len(word)).scaled(fmpq(1, factorial(len(word))))
    return list(map(Substitution(powers), exprs))


def model_means(
    request: Request, exprs: Sequence[Expr], names: Sequence[str], ensemble: Ensemble
) -> tuple[Means, Means | None, int | None, str]:
    """The means; the same to one order less; the order; and how they were found."""
    exprs, horizon = _in_states(request.model, exprs), ensemble.horizon
    parts = tuple(Quantity.mean_of(expr) for expr in exprs)
    system = extended(request.model, parts)
    if request.iterations:
        if ensemble.start_time and TIME_NAME in request.model.variables:
            raise InputError(
                f"{ensemble.data.name}: an iterate starts at t = 0, and these paths do not."
            )
        result = MomentJob(request.model, parts).of_iterate(request.iterations)
        ring, rows = result.header.table.ring, [list[Poly]() for _ in parts]
        for index, power, monomials, scalars in result.records:
            gap = [ring.context.constant(0)] * (power - len(rows[index]))
            rows[index] += [*gap, read_poly(ring, monomials, scalars)]
        return (
            _summed(ring, rows, names, horizon, True),
            None,
            None,
            f"of Picard iterate {request.iterations}",
        )
    pairs = zip(system.variables, system.initial, strict=True)
    system = replace(
        system,
        initial=tuple(exact_number(ensemble.start_time) if n == TIME_NAME else v for n, v in pairs),
    )
    with suppress(NoFormulaError):
        return _closed(system, exprs, names, horizon), None, None, "in closed form"
    for order in _SERIES_ORDERS if request.order is None else ():
        with suppress(TooLargeError):
            ring, rows = MomentJob(system, (), _SERIES_TERMS).polynomials(system, parts, order)
            break
    else:
        order = request.order or _SERIES_ORDERS[-1]
        ring, rows = MomentJob(system, ()).polynomials(system, parts, order)
    rows = [[*row, *[ring.context.constant(0)] * (order + 1 - len(row))] for row in rows]
    lower = _summed(ring, [row[:-1] for row in rows], names, horizon, True)
    return _summed(ring, rows, names, horizon, False), lower, order, f"as series to order {order}"
