"""A coordinate z that covers the state's whole interval, and the equation in it.

Towards each end, z is the logarithm of the state's size or of its distance from that end. So a
power law there is an exponential in z, and a few long panels reach 1e-130 or 1e130.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import asinh, inf, isclose, log

import numpy as np
from flint import arb

from stochexp_cli.errors import InputError
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.domain import BITS
from stochexp_cli.process.process import Process
from stochexp_cli.process.tails import Tail
from stochexp_cli.symbolic.balls import midpoint, to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import Expr, symbol
from stochexp_cli.symbolic.precision import working_precision

Time = float | Array

# The axis ends at the last of these at which floating point still gives the coefficients.
_REACHES = (0.5, 1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 45, 64, 100, 150, 220, 300)
_KEPT_DIGITS = 1e-8
# Rates within this range can be divided by a cell's width twice, and remain floats.
_LARGEST = 1e250


class NotSolvedError(Exception):
    """The model is outside what this solver covers."""


class Axis:
    def __init__(self, process: Process, until: float) -> None:
        """`until` is the time whose spread sets the scale on an interval with no finite end."""
        (self._name,) = process.states
        self.process, self._until = process, until
        self._time = until / 2 if process.is_timed else 0
        self.tails = Tail(process, -1, self._time), Tail(process, 1, self._time)
        self._ends = lower, upper = self.tails[0].end, self.tails[1].end
        start = process.start[self._name]
        self._origin = to_float(start)
        self._gaps = [abs(to_float(start - end.location)) if end else inf for end in self._ends]
        self._exprs = process.drift[self._name], process.variance(self._name)
        if lower and upper:
            self._scale = to_float(upper.location - lower.location)
        else:
            self._scale = min(self._gaps) or 1.0 if lower or upper else self._natural_scale()
        self._coefficients = self.functions(self._exprs)

    def _natural_scale(self) -> float:
        """How far the noise takes the state in that time, or until the drift rivals it."""
        steps = 2.0 ** (np.arange(-200, 200) + 0.3)  # not the zeros of sin(pi y)
        numeric = Numeric(self._exprs, (TIME_NAME, self._name))
        rivals = np.zeros(len(steps), bool)
        for side in (-1, 1):
            drift, variance = numeric(np.float64(self._time), self._origin + side * steps)
            rivals |= (np.abs(drift) * steps > variance) | (steps**2 > variance * self._until)
        return max(
            float(steps[np.argmax(rivals)]) if rivals.any() else 1.0, 1e-9 * abs(self._origin)
        )

    @cached_property
    def start(self) -> float:
        below, above = self._gaps
        if not below or not above:
            return self.reach[0] if not below else self.reach[1]
        return float(np.clip(log(below / above), *self.reach)) if all(self._ends) else 0.0

    def _chart(self, z: Array) -> tuple[Array, Array, Array]:
        """The state, or its distance from the nearer end; dy/dz; and the slope of log(dy/dz)."""
        lower, upper = self._ends
        if lower and upper:
            share = 1 / (1 + np.exp(np.abs(z)))
            return self._scale * share, self._scale * share * (1 - share), -np.tanh(z / 2)
        if lower or upper:
            sense = 1 if lower else -1
            distance = self._scale * np.exp(sense * z)
            return distance, distance, np.full_like(z, sense)
        return self._origin + self._scale * np.sinh(z), self._scale * np.cosh(z), np.tanh(z)

    def place_at(self, offset: float) -> float:
        """The z that lies so far above the start, on an interval with no finite end."""
        return asinh(offset / self._scale)

    def rounding(self, z: float) -> float:
        """How far rounding can move z, or the state that it stands for."""
        place, slope, _ = self._chart(np.array([z]))
        return float(np.finfo(float).eps * (abs(z) + abs(place[0] / slope[0])))

    def state(self, z: Array) -> Array:
        return self.functions([symbol(self._name)])(0.0, z)[0]

    def _measured_from(self, side: int, exprs: Sequence[Expr]) -> list[Expr]:
        """In the distance from the end, which keeps the digits that the state itself would lose."""
        if not (end := self._ends[side] or self._ends[1 - side]):
            return list(exprs)
        with working_precision(128):
            place = end.location if end.is_exact else midpoint(+to_ball(end.location))
        try:
            return list(
                map(
                    Substitution({self._name: place + symbol(self._name).scaled(end.inward)}), exprs
                )
            )
        except InputError:
            raise NotSolvedError from None

    def functions(self, exprs: Sequence[Expr]) -> Callable[[Time, Array], list[Array]]:
        """The expressions as functions of t and z."""
        sides = (0, 1) if all(self._ends) else (0,)
        below, *above = (
            Numeric(self._measured_from(s, exprs), (TIME_NAME, self._name)) for s in sides
        )

        def values(t: Time, z: Array) -> list[Array]:
            inputs = np.asarray(t, float)[()], self._chart(z)[0]
            found = below(*inputs)
            if above:
                found = [
                    np.where(z < 0, *pair) for pair in zip(found, above[0](*inputs), strict=True)
                ]
            return [value + np.zeros(np.broadcast_shapes(np.shape(t), z.shape)) for value in found]

        return values

    def function(self, expr: Expr, t: float) -> Callable[[Array], Array]:
        values = self.functions([expr])
        return lambda z: values(t, z)[0]

    def coefficients(self, t: Time, z: Array) -> tuple[Array, Array]:
        """The drift of z over D, and D, which is half its variance."""
        _, slope, bend = self._chart(z)
        drift, variance = self._coefficients(t, z)
        return 2 * (drift / variance) * slope - bend, variance / slope / slope / 2

    def _reach(self, side: int) -> float:
        points = (2 * side - 1) * np.array(_REACHES, float)
        ratios, spreads = self.coefficients(self._time, points)
        rates = np.array([np.abs(ratios), np.abs(ratios * spreads), spreads, 1 / spreads])
        is_usable = rates.max(axis=0) < _LARGEST
        floats, exprs = (
            self._coefficients(self._time, points),
            self._measured_from(side, self._exprs),
        )
        reach = 0.0
        with working_precision(BITS // 2):
            places, slopes, _ = self._chart(points)
            for index, place in enumerate(places):
                values = {self._name: arb(place), TIME_NAME: arb(self._time)}
                drift, variance = (to_ball(expr, values) for expr in exprs)
                if variance.is_zero():
                    raise NotSolvedError
                slack = _KEPT_DIGITS * float(variance / slopes[index])
                is_kept = isclose(floats[0][index], drift, rel_tol=_KEPT_DIGITS, abs_tol=slack)
                is_kept &= isclose(floats[1][index], variance, rel_tol=_KEPT_DIGITS)
                if not (is_usable[index] and is_kept):
                    break
                reach = float(points[index])
        if not reach:
            raise NotSolvedError
        return reach

    @cached_property
    def reach(self) -> tuple[float, float]:
        return self._reach(0), self._reach(1)
