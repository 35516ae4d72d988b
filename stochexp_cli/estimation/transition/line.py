"""The line on which one state moves: its ends and kinks, as the parameters place them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from math import inf, isfinite
from typing import Any

import numpy as np
from flint import arb

from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.domain import domain_of
from stochexp_cli.symbolic.conditions import branches_of
from stochexp_cli.symbolic.expr import Expr, exact_number
from stochexp_cli.symbolic.singularities import kinks
from stochexp_cli.symbolic.zeros import zeros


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
        self._first = float(values[0])
        from_data = family.process.starting_at({name: exact_number(self._first)})
        self.critical_points = [p.value for p in domain_of(from_data).critical_points(name)]
        self._critical = self._located(self.critical_points)

    def _located(self, exprs: Iterable[Expr]) -> Callable[[Array], Array]:
        numeric = Numeric(list(exprs), self._family.parameters)
        return lambda point: np.array(numeric(*point), dtype=float)

    def chart(self, point: Array) -> Chart:
        """Between the nearest points outside the data where the noise vanishes or is not smooth."""
        places = self._critical(point)
        return Chart(
            places[places <= self._least].max(initial=-inf),
            places[places >= self._greatest].min(initial=inf),
        )

    @cached_property
    def kinks(self) -> Callable[[Array], Array]:
        """Where a coefficient may bend or jump."""
        found = (
            zero.value
            for expr in kinks(self._family.process.coefficients)
            for branch in branches_of(expr)
            for zero in zeros(branch, self._name, frozenset(), arb(self._first))
        )
        return self._located(dict.fromkeys(found))
