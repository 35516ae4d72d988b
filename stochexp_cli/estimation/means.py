"""A model's means at one horizon, as functions of its parameters."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import factorial
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq

from stochexp_cli import limits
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
from stochexp_cli.process.quantities import Quantity, integral_name, integral_word
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import (
    Expr,
    exact_number,
    product,
    symbol,
    symbols_in,
    whole_power,
)
from stochexp_cli.symbolic.ring import Poly, Ring

# From the parameters and whether to carry gradients, to each mean, and the size of its last terms.
Means: TypeAlias = Callable[[Array, bool], tuple[list[Any], Array]]

# Each order has some twenty times the terms of the one before, so it follows only a short series.
_SERIES_ORDERS, _SHORT_SERIES, _SERIES_TERMS = (5, 8, 12), 4_000, 30_000


def _closed(system: Model, exprs: Sequence[Expr], names: Sequence[str], horizon: float) -> Means:
    process = Process.of(system)
    check_proved(process, exprs)
    flow, times = Flow(process, exprs, (), names), np.array([horizon])
    return lambda point, gradient: (flow.means(times, (), point, gradient), np.zeros(len(exprs)))


class _Series:
    """A series has thousands of terms in a few generators, so they are summed as arrays."""

    def __init__(
        self, ring: Ring, rows: Sequence[Sequence[Poly]], names: Sequence[str], horizon: float
    ) -> None:
        self._generators = [product([generator]) for generator in ring.generators]
        self._functions = Functions(self._generators, (), names)
        places: dict[tuple[int, ...], int] = {}
        entries = [
            (
                (index, max(0, power + 3 - len(row))),
                [places.setdefault(exponents, len(places)) for exponents in poly.monoms()],
                np.array([float(scalar) for scalar in poly.coeffs()]) * horizon**power,
            )
            for index, row in enumerate(rows)
            for power, poly in enumerate(row)
        ]
        # For each mean: all but its last two terms, and each of those.
        self._table = np.zeros((len(rows), 3, len(places)))
        for part, own, values in entries:
            self._table[part][own] += values
        self._powers = np.array(list(places), int).reshape(len(places), len(self._generators))

    def __len__(self) -> int:
        return len(self._powers)

    def _parts(self, point: Array, gradient: bool) -> Any:
        values = self._functions((), point, gradient)
        size = len(point) if gradient else 1
        monomials = np.ones((len(self), size), complex if gradient else float)
        for generator, column in zip(self._generators, self._powers.T, strict=True):
            exponents = np.arange(column.max(initial=0) + 1)[:, None]
            monomials *= np.where(exponents, np.ravel(values[generator]), 1).cumprod(axis=0)[column]
        # As pairs of floats, which spares making the table complex.
        return (self._table @ monomials.view(float)).view(monomials.dtype)

    def means(self, is_whole: bool, without_last: bool = False) -> Means:
        def summed(point: Array, gradient: bool) -> tuple[list[Any], Array]:
            parts = self._parts(point, gradient)
            tails = np.abs(parts[:, 1:, 0].real).sum(axis=1) * (not is_whole)
            return list(parts[:, : 3 - without_last].sum(axis=1)[..., None]), tails

        return summed


@dataclass(frozen=True)
class ModelMeans:
    means: Means
    # How they were found, in words.
    source: str
    # Of a series: its order, the same to one order less, and the other orders that are worth a try.
    order: int | None = None
    lower: Means | None = None
    other_orders: Sequence[int] = ()


def _in_states(model: Model, exprs: Sequence[Expr]) -> list[Expr]:
    """By the shuffle product, a letter repeated needs no state, and a pair one for both orders."""
    starts, powers = dict(zip(model.states, model.initial, strict=False)), {}
    for name in symbols_in(exprs):
        word = integral_word(name) or [TIME_NAME]
        if len(set(word)) == 1 and word[0] in starts:
            increment = symbol(word[0]) - starts[word[0]]
            powers[name] = whole_power(increment, len(word)).scaled(fmpq(1, factorial(len(word))))
        elif len(word) == 2 and starts.keys() >= set(word) and word[0] > word[1]:
            first, second = (symbol(letter) - starts[letter] for letter in word)
            powers[name] = first * second - symbol(integral_name(word[::-1]))
    return list(map(Substitution(powers), exprs))


def model_means(
    request: Request, exprs: Sequence[Expr], names: Sequence[str], ensemble: Ensemble
) -> ModelMeans:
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
        means = _Series(ring, rows, names, horizon).means(is_whole=True)
        return ModelMeans(means, f"of Picard iterate {request.iterations}")
    pairs = zip(system.variables, system.initial, strict=True)
    system = replace(
        system,
        initial=tuple(exact_number(ensemble.start_time) if n == TIME_NAME else v for n, v in pairs),
    )
    with suppress(NoFormulaError):
        return ModelMeans(_closed(system, exprs, names, horizon), "in closed form")

    def series_to(order: int, most_terms: float = limits.MOMENT_TERMS) -> _Series:
        ring, rows = MomentJob(system, (), most_terms).polynomials(system, parts, order)
        rows = [[*row, *[ring.context.constant(0)] * (order + 1 - len(row))] for row in rows]
        return _Series(ring, rows, names, horizon)

    order = request.order or _SERIES_ORDERS[0]
    series = series_to(order)
    with suppress(TooLargeError):
        for higher in _SERIES_ORDERS[1:] if request.order is None else ():
            if len(series) < _SHORT_SERIES:
                series, order = series_to(higher, _SERIES_TERMS), higher
    # The series may diverge, so its best order can as well be lower. A higher one is far longer.
    steps = (-2, 4, -4) if len(series) < _SERIES_TERMS else (-2, -4)
    return ModelMeans(
        series.means(is_whole=False),
        f"as series to order {order}",
        order,
        series.means(is_whole=True, without_last=True),
        [order + step for step in steps if order + step > 3],
    )
