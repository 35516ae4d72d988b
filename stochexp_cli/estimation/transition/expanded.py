"""The log transition density by its expansion, for many steps at once.

The expansion is a polynomial in the move. Far in the tails it is nonsense, and can be huge. So
where a step's last terms are not small it gives way, smoothly, to a Gaussian: a true density.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from math import isfinite
from typing import Any

import numpy as np

from stochexp_cli.data.reading import Data
from stochexp_cli.estimation.centring import surrounding_points
from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.recursion import Terms, expansion
from stochexp_cli.estimation.transition.taylor import Taylor, covariance_of, lamperti_noise
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.numeric.gradients import Functions, logarithm, normal_log_density
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import ZERO
from stochexp_cli.symbolic.powers import reciprocal

# Gauss's nodes: so many, and as many again for each e-folding of the longest move. A coordinate
# that is no logarithm counts as this many e-foldings.
_NODES_PER_FOLD, _MOST_NODES, _NO_SCALE = 5, 24, 2.0
# The expansion weighs 1/(1 + e^4), where e is the square of its last terms, and the Gaussian the
# rest. Outside these two values of e, one of the weights is lost in rounding.
_SHARPNESS, _NEGLIGIBLE, _OVERWHELMING = 4, 1e-4, 1e4
_gauss = cache(np.polynomial.legendre.leggauss)


@dataclass(frozen=True)
class _Coordinate:
    """The logarithm of the distance from one end, the logit between two, or else x itself."""

    low: float
    high: float

    @property
    def is_logarithmic(self) -> bool:
        return isfinite(self.low) or isfinite(self.high)

    def forward(self, x: Array) -> Any:
        above = np.log(x - self.low) if isfinite(self.low) else 0
        below = np.log(self.high - x) if isfinite(self.high) else 0
        return above - below if self.is_logarithmic else x

    def back(self, u: Array) -> tuple[Any, Any]:
        """x, and dx/du."""
        if isfinite(self.low) and isfinite(self.high):
            above = (self.high - self.low) / (1 + np.exp(-u))
            return self.low + above, above / (1 + np.exp(u))
        if not self.is_logarithmic:
            return u, 1.0
        distance = np.exp(u if isfinite(self.low) else -u)
        return self.low + distance if isfinite(self.low) else self.high - distance, distance


class Expanded:
    def __init__(
        self, model: Model, process: Process, parameters: Sequence[str], order: int, data: Data
    ) -> None:
        self._order, inputs = order, [*model.states, TIME_NAME]
        self._taylor = taylor = Taylor.of(model, process, order, lamperti_noise(model, process))
        self._drift = [process.drift[name] for name in model.states]
        self._covariance = covariance_of(process)
        # How fast the drift alone changes each variance.
        self._growth = [
            derivative(process.variance(name), name) * process.drift[name] for name in model.states
        ]
        plain = [*self._drift, *self._growth, *(entry for row in self._covariance for entry in row)]
        self._at_start = Functions([*taylor.exprs, *plain], inputs, parameters)
        self._at_end = Functions([taylor.determinant], inputs, parameters)
        self._speed = ZERO if taylor.noise is None else reciprocal(taylor.noise)
        self._is_constant = model.states[0] not in self._speed.symbols()
        self._on_the_way = Functions([self._speed], inputs[:1], parameters)
        if not self._is_constant:
            (name,) = model.states
            self._coordinate = _Coordinate(*surrounding_points(process, name, data.values[name]))

    def _transformed(self, before: Array, after: Array, point: Array, gradient: bool) -> Any:
        """The integral of dx/noise, by Gauss's rule in a coordinate in which it is smooth."""

        def speed(place: Array) -> Any:
            return self._on_the_way([place], point, gradient)[self._speed]

        if self._is_constant:
            return speed(before) * (after - before)
        start, end = map(self._coordinate.forward, (before, after))
        longest = float(np.abs(end - start).max()) if self._coordinate.is_logarithmic else _NO_SCALE
        count = min(_MOST_NODES, _NODES_PER_FOLD + int(_NODES_PER_FOLD * longest))
        result = 0.0
        for node, weight in zip(*_gauss(count), strict=True):
            place, stretch = self._coordinate.back(start + (end - start) * (node + 1) / 2)
            result = result + speed(place) * (weight / 2 * stretch * (end - start))
        return result

    def _gaussian(self, steps: Steps, values: dict[Any, Any]) -> Any:
        """Euler's, but for a variance that is near 0 and grows within the step."""
        step = steps.lengths
        covariance = [[values[entry] * step for entry in row] for row in self._covariance]
        for i, growth in enumerate(self._growth):
            covariance[i][i] = np.sqrt(
                covariance[i][i] ** 2 + (np.nan_to_num(values[growth]) * step**2 / 2) ** 2
            )
        moves = zip(steps.before, steps.after, self._drift, strict=True)
        return normal_log_density(covariance, [x - x0 - values[b] * step for x0, x, b in moves])

    def __call__(self, steps: Steps, point: Array, gradient: bool) -> tuple[Any, Any]:
        values = self._at_start([*steps.before, steps.times], point, gradient)
        spread = self._at_end([*steps.after, steps.times], point, gradient)[
            self._taylor.determinant
        ]
        moves = list(steps.after - steps.before)
        if self._taylor.noise is not None:
            moves = [self._transformed(steps.before[0], steps.after[0], point, gradient)]
        polynomials = expansion(self._taylor.local(values.__getitem__), self._order).values()
        parts = list(_evaluated(polynomials, [*moves, steps.lengths]))
        whole = (
            sum(parts) - (len(moves) * np.log(2 * np.pi * steps.lengths) + logarithm(spread)) / 2
        )
        last_terms = parts[-1] ** 2 + (parts[-2] / 3) ** 2 if self._order else 0 * whole
        if np.all(np.real(last_terms) < _NEGLIGIBLE):
            return whole, False
        is_lost = ~(np.real(last_terms) < _OVERWHELMING)
        weight = 1 / (1 + np.where(is_lost, _OVERWHELMING, last_terms) ** _SHARPNESS)
        normal = self._gaussian(steps, values) + 0 * logarithm(spread)
        return np.where(is_lost, normal, normal + weight * (whole - normal)), np.real(weight) < 0.5


def _evaluated(parts: Iterable[Terms], variables: Sequence[Any]) -> Iterator[Any]:
    """Each polynomial's value. Only the last variable, the step, has a negative power."""
    powers = [{1: variable} for variable in variables]
    powers[-1][-1] = 1 / variables[-1]
    for terms in parts:
        result = 0.0
        for exponents, term in terms.items():
            for known, exponent in zip(powers, exponents, strict=True):
                for lower in range(max(known), exponent):
                    known[lower + 1] = known[lower] * known[1]
                term = term * known[exponent] if exponent else term
            result = result + term
        yield result
