"""The mean and the covariance of each move, and the normal density that has them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from stochexp_cli.estimation.flows import Flow, check_proved
from stochexp_cli.estimation.steps import Steps
from stochexp_cli.expectations.closed.closure import NoFormulaError
from stochexp_cli.expectations.series.job import MomentJob
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.numeric.gradients import Functions, normal_log_density, whitened
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Operator, Quantity
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import ZERO, Expr, symbol

_Moments = tuple[list[Any], list[list[Any]]]


def _square(size: int, upper: Sequence[Any]) -> list[list[Any]]:
    entries = dict(zip(combinations_with_replacement(range(size), 2), upper, strict=True))
    return [[entries[min(i, j), max(i, j)] for j in range(size)] for i in range(size)]


class Gaussian:
    def moments(self, steps: Steps, point: Array, gradient: bool) -> tuple[_Moments, Any]:
        """The mean and covariance of each move, and where a lower order had to stand in."""
        raise NotImplementedError

    def __call__(self, steps: Steps, point: Array, gradient: bool) -> tuple[Any, Any]:
        (means, covariance), is_fallback = self.moments(steps, point, gradient)
        errors = [move - mean for move, mean in zip(steps.after - steps.before, means, strict=True)]
        return normal_log_density(covariance, errors), is_fallback

    def density(self, steps: Steps, point: Array) -> Array:
        return np.asarray(self(steps, point, False)[0])

    def residuals(self, steps: Steps, point: Array) -> Array:
        """By state, each given those before it, with variance 1."""
        parts = []
        for part in steps.chunks():
            (means, covariance), _ = self.moments(part, point, False)
            errors = [
                move - mean for move, mean in zip(part.after - part.before, means, strict=True)
            ]
            parts.append(
                [e / np.sqrt(v) for v, e in zip(*whitened(covariance, errors), strict=True)]
            )
        return np.concatenate(parts, axis=1)


class Closed(Gaussian):
    """The system is that of the moves, so that a small covariance is no difference of large means.

    Raises `NoFormulaError` if it does not close.
    """

    def __init__(self, process: Process, parameters: Sequence[str]) -> None:
        moves = list(map(symbol, process.states))
        exprs = [*moves, *(a * b for a, b in combinations_with_replacement(moves, 2))]
        check_proved(process, exprs)
        origins = {name: f"origin/{name}" for name in process.states}
        constant = dict.fromkeys(origins.values(), ZERO)
        start = {name: symbol(origins.get(name, name)) for name in process.variables}
        with_origins = Process(
            start | {origin: symbol(origin) for origin in constant},
            {**process.drift, **constant},
            {**process.diffusion, **{origin: {} for origin in constant}},
            process.drivers,
        )
        in_moves = with_origins.transformed(
            {name: symbol(name) - symbol(origin) for name, origin in origins.items()},
            Substitution({name: symbol(name) + symbol(origin) for name, origin in origins.items()}),
        )
        self._flow = Flow(in_moves, exprs, [*constant, TIME_NAME], parameters)

    def moments(self, steps: Steps, point: Array, gradient: bool) -> tuple[_Moments, Any]:
        means = self._flow.means(steps.lengths, [*steps.before, steps.times], point, gradient)
        size = len(steps.before)
        pairs = combinations_with_replacement(means[:size], 2)
        spreads = [both - a * b for both, (a, b) in zip(means[size:], pairs, strict=True)]
        return (means[:size], _square(size, spreads)), False


class BySeries(Gaussian):
    """`rows` has the coefficients of the step's powers, for each mean and each covariance."""

    def __init__(
        self, rows: Sequence[Sequence[Expr]], states: Sequence[str], parameters: Sequence[str]
    ) -> None:
        self._rows = rows
        self._values = Functions((c for row in rows for c in row), [*states, TIME_NAME], parameters)

    @staticmethod
    def euler(process: Process, parameters: Sequence[str]) -> "BySeries":
        """It needs no derivative, and so holds at a kink too."""
        drifts = (process.drift[name] for name in process.states)
        pairs = combinations_with_replacement(process.states, 2)
        rows = [[c] for c in (*drifts, *(process.covariance.get(pair, ZERO) for pair in pairs))]
        return BySeries(rows, process.states, parameters)

    @staticmethod
    def of(model: Model, parameters: Sequence[str], order: int) -> "BySeries":
        if order == 1:
            return BySeries.euler(Process.of(model), parameters)
        states = list(map(symbol, model.states))
        pairs = combinations_with_replacement(states, 2)
        parts = [*map(Quantity.mean_of, states), *(Quantity("", Operator.COV, p) for p in pairs)]
        anywhere = replace(model, initial=tuple(map(symbol, model.variables)))
        rows = MomentJob(anywhere, ()).coefficients(anywhere, parts, order)
        return BySeries([row[1:] for row in rows], model.states, parameters)

    def moments(self, steps: Steps, point: Array, gradient: bool) -> tuple[_Moments, Any]:
        values, size = (
            self._values([*steps.before, steps.times], point, gradient),
            len(steps.before),
        )
        powers = np.cumprod([steps.lengths] * len(self._rows[0]), axis=0)

        def through(order: int) -> list[Any]:
            return [
                sum(
                    (values[c] * h for c, h in zip(row, powers[:order], strict=False) if c),
                    0 * powers[0],
                )
                for row in self._rows
            ]

        sums, is_fallback = through(len(powers)), False
        # A cut series need not be a covariance. Where it is not, the last order that is stands in.
        for order in range(len(powers) - 1, 0, -1):
            variances, _ = whitened(_square(size, [s.real for s in sums[size:]]), [0.0] * size)
            if not (fails := np.isnan(sum(variances))).any():
                break
            is_fallback = is_fallback | fails
            sums = [
                np.where(fails, lower, s) for lower, s in zip(through(order), sums, strict=True)
            ]
        return (sums[:size], _square(size, sums[size:])), is_fallback


def step_moments(
    model: Model, process: Process, names: Sequence[str], order: int
) -> tuple[Gaussian, int | None]:
    """Also gives the order, or None if they are in closed form."""
    try:
        return Closed(process, names), None
    except NoFormulaError:
        return BySeries.of(model, names, order), order
