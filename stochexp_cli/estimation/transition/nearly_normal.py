"""Short steps of a model in which noise reaches some states only through others.

Such a model has no expansion of its density, but a short move is nearly normal. Bridges check that.
"""

from dataclasses import dataclass
from math import inf
from typing import Any

from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.approximation import (
    Approximation,
    Density,
    Errors,
    by_sample,
    in_chunks,
)
from stochexp_cli.estimation.transition.bridges import Sampled
from stochexp_cli.estimation.transition.coordinates import Coordinates
from stochexp_cli.estimation.transition.guiding import Scheme
from stochexp_cli.numeric.evaluator import Array

# Bridges of a lower level are less accurate than what they would check.
CHECKING_LEVEL = 2


@dataclass(frozen=True)
class NearlyNormal:
    density: Density
    order: int
    scheme: Scheme
    coordinates: Coordinates
    capacity: float = inf

    @property
    def label(self) -> str:
        return f"as a normal one with moments to order {self.order}"

    def about(self, steps: Steps, point: Array) -> Approximation:
        terms = in_chunks(self.density, steps)

        def errors(point: Array) -> Errors:
            own = terms(point)

            def check(chosen: Any) -> Errors:
                changed, jacobian = self.coordinates.changed(steps[chosen])
                finer, bounds = Sampled(self.scheme, changed, point, CHECKING_LEVEL, 1)(point)
                return Errors.of(finer + jacobian - own[chosen], bounds)

            found, _ = by_sample(check, -own)
            return Errors.of(
                found.differences, found.bounds + self.scheme.breaks.bounds(steps, point)
            )

        return Approximation(terms, errors)
