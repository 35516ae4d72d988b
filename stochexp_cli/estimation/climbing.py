"""From a method's estimator to its maxima: by surrogates, then roughly, then to the end."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stochexp_cli.estimation.assessment import assessed, canonical
from stochexp_cli.estimation.optimiser import Minimum, Objective, minimise
from stochexp_cli.estimation.parameters import ParameterSpace, WithinDomain
from stochexp_cli.estimation.problem import (
    Covariance,
    Estimator,
    Fitted,
    Request,
)
from stochexp_cli.estimation.starting import RIVALLING, TIE, distinct, further_minima, search
from stochexp_cli.numeric.evaluator import Array


@dataclass(frozen=True)
class Climb:
    # As the user gave it, and the name of the method.
    request: Request
    method: str
    estimator: Estimator
    space: ParameterSpace
    # The starting values, by the index of the parameter.
    starts: Mapping[int, float]

    def _within(self, objective: Objective) -> WithinDomain:
        return WithinDomain(objective, self.space)

    @property
    def rough(self) -> Objective:
        return self._within(self.estimator.rough or self.estimator.objective)

    @property
    def surrogate(self) -> Objective:
        return self._within(self.estimator.surrogates[0])

    def holding(self, values: Mapping[int, float]) -> "Climb":
        return replace(self, space=self.space.holding(values), starts={**self.starts, **values})

    def finished(self, start: Array) -> Fitted:
        objective, bounds = self._within(self.estimator.objective), self.space.bounds
        minimum = canonical(objective, minimise(objective, start, bounds, exact=True), bounds)
        return assessed(self.request, self.method, self.estimator, self.space, minimum)

    def by_surrogates(self) -> list[Array]:
        estimator, bounds = self.estimator, self.space.bounds
        found = search(self.surrogate, bounds, self.starts, thorough=not estimator.is_likelihood)
        for surrogate in map(self._within, estimator.surrogates[1:]):
            found = [minimise(surrogate, start.point, bounds, rough=True) for start in found]
        if not found and estimator.covariance is Covariance.SANDWICH:
            found = search(self.rough, bounds, self.starts)
        return [start.point for start in found]

    def _roughly(self) -> list[Minimum]:
        bounds, is_whole = self.space.bounds, len(self.starts) == len(self.space.names)
        climbed = partial(minimise, self.rough, bounds=bounds, rough=True, exact=True)
        found = []
        # A surrogate may lead away from the very maximum that a whole start is meant for.
        if is_whole:
            found = [climbed(np.array([value for _, value in sorted(self.starts.items())]))]
        if not (found and found[0].converged):
            found += map(climbed, self.by_surrogates())
        if self.estimator.is_likelihood and not is_whole:
            found += further_minima(self.rough, self.surrogate, bounds, self.starts, found)
        return distinct(found, bounds)

    def maxima(self) -> list[Fitted]:
        """The best, and then its rivals. Empty if the objective is nowhere finite."""
        if not self.space.names:
            result = self.finished(np.zeros(0))
            return [result] * bool(np.isfinite(result.value) and self.space.holds(np.zeros(0)))
        found = self._roughly()
        results = [self.finished(best.point) for best in found[:1]]
        for other in found[1:]:
            is_new = not Minimum(results[0].estimates, results[0].local, True).is_near(other.point)
            margin = RIVALLING if other.converged else -TIE
            if is_new and other.local.value < found[0].local.value + margin:
                results.append(self.finished(other.point))
                if _is_better(results[-1], results[0]):
                    results.insert(0, results.pop())
        return results


def _is_better(rival: Fitted, result: Fitted) -> bool:
    """A quasi-likelihood can be high only because its series fails there."""
    is_sound = (rival.rank, rival.is_settled) >= (result.rank, result.is_settled)
    return rival.converged and is_sound and rival.value < result.value - TIE
