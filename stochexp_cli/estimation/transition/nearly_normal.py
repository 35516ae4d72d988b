"""Short steps of a model in which noise reaches some states only through others.

Such a model has no expansion of its density, but a short move is nearly normal. Bridges check that.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.approximation import (
    Approximation,
    Density,
    Errors,
    in_chunks,
)
from stochexp_cli.estimation.transition.bridges import Sampled, Scheme
from stochexp_cli.estimation.transition.coordinates import Coordinates
from stochexp_cli.numeric.evaluator import Array

# Bridges of a lower level are less accurate than what they would check.
CHECKING_LEVEL = 2
# Of a longer series, the check takes so many of the least likely steps, and as many at random.
_CHECKED = 500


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
            unlikely, others = np.split(np.argsort(np.nan_to_num(own, nan=-inf)), [_CHECKED])
            sample, unseen = np.split(np.random.default_rng(0).permutation(others), [_CHECKED])
            seen = np.concatenate([unlikely, sample])
            changed, jacobian = self.coordinates.changed(steps[seen])
            finer, bounds = Sampled(self.scheme, changed, point, CHECKING_LEVEL, 1)(point)
            found = Errors.of(np.zeros(len(steps)))
            found[seen] = Errors.of(finer + jacobian - own[seen], bounds)
            if len(unseen):
                found.bounds[unseen] = found[sample].total / len(sample)
            return found

        return Approximation(terms, errors)
