"""The line on which one state moves: its ends and kinks, as the parameters place them."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, isfinite
from typing import Any

import numpy as np

from stochexp_cli.estimation.transition.crossings import Crossings
from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.domain import domain_of
from stochexp_cli.symbolic.expr import exact_number
from stochexp_cli.symbolic.singularities import kinks


@dataclass(frozen=True)
class Chart:
    """z is the logarithm of the distance from one end, the logit between two, or else x itself."""

    low: float = -inf
    high: float = inf

    @property
    def is_logarithmic(self) -> bool:
        return isfinite(self.low) or isfinite(self.high)

    def forward(self, x: Array) -> Any:
        above = np.log(x - self.low) if isfinite(self.low) else 0
        below = np.log(self.high - x) if isfinite(self.high) else 0
        return above - below if self.is_logarithmic else x

    def back(self, z: Array) -> tuple[Array, Array, Any]:
        """x, dx/dz, and the slope of log(dx/dz)."""
        if isfinite(self.low) and isfinite(self.high):
            above, below = ((self.high - self.low) / (1 + np.exp(side * z)) for side in (-1, 1))
            x = np.where(z < 0, self.low + above, self.high - below)
            return x, above * below / (self.high - self.low), -np.tanh(z / 2)
        if not self.is_logarithmic:
            return z, np.ones_like(z), 0
        side, end = (1, self.low) if isfinite(self.low) else (-1, self.high)
        distance = np.exp(side * z)
        return end + side * distance, distance, side


class Line:
    def __init__(self, family: Family, name: str, values: Array) -> None:
        """`values` are the state's, in the data."""
        self._family, self._name = family, name
        self._least, self._greatest = float(values.min()), float(values.max())
        from_data = family.process.starting_at({name: exact_number(float(values[0]))})
        self.critical_points = [p.value for p in domain_of(from_data).critical_points(name)]
        self._critical = Numeric(self.critical_points, family.parameters)

    def chart(self, point: Array) -> Chart:
        """Between the nearest points outside the data where the noise vanishes or is not smooth."""
        places = np.array(self._critical(*point), dtype=float)
        return Chart(
            places[places <= self._least].max(initial=-inf),
            places[places >= self._greatest].min(initial=inf),
        )

    @cached_property
    def kinks(self) -> Crossings:
        """Where a coefficient may bend or jump."""
        return Crossings(self._family, kinks(self._family.process.coefficients), self._name)
