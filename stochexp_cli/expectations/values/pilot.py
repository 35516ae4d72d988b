"""A rough simulation, to size a grid and to catch a deterministic method that has gone astray."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from stochexp_cli.expectations.values.problem import Problem
from stochexp_cli.model.model import Model
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.simulation.estimates import sample
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import Expr

_PATHS, _BATCHES, _LOOKS = 2048, 8, 16
# It has few paths and long steps, so only a gross disagreement counts.
_SPREADS, _BIAS = 10, 0.15


class Pilot:
    def __init__(self, model: Model, times: Sequence[Expr]) -> None:
        self._model = model
        # What has been solved on the boxes that these paths give.
        self.weights: dict[Hashable, dict[tuple[int, float], list[Array]]] = {}
        asked = list(map(to_float, times))
        self._times = sorted({*asked, *np.linspace(0, max(asked), _LOOKS + 1)[1:-1].tolist()})

    @cached_property
    def _paths(self) -> Array:
        return sample(self._model, self._times, _PATHS, 0)

    def is_whole(self, time: Expr) -> bool:
        """Whether all paths are there by then, but for a few that a long step may have lost."""
        return bool(np.isfinite(self._paths[self._times.index(to_float(time))]).mean() > 0.99)

    def cloud(self, name: str, until: float) -> Array:
        return self._paths[
            : self._times.index(until) + 1, self._model.variables.index(name)
        ].ravel()

    def _values(self, exprs: Sequence[Expr], time: Expr) -> Array:
        paths = self._paths[self._times.index(to_float(time))]
        kept = np.flatnonzero(np.isfinite(paths).all(axis=0))
        paths = paths[:, np.resize(kept, _PATHS)] if len(kept) else paths
        values = Numeric(exprs, self._model.variables, clamp=True)(*paths)
        return np.array([value + np.zeros(_PATHS) for value in values])

    def mean(self, expr: Expr, time: Expr) -> float:
        return float(self._values([expr], time).mean())

    def estimate(self, problem: Problem, time: Expr) -> tuple[float, float]:
        """The quantity, and the standard deviation of its estimates from single batches."""
        values = self._values([mean.now for mean in problem.means], time)
        batches = values.reshape(len(values), _BATCHES, -1).mean(axis=2).T
        spread = np.std([problem.number(time, batch.tolist()) for batch in batches], ddof=1)
        return problem.number(time, values.mean(axis=1).tolist()), float(spread)

    @staticmethod
    def agrees(value: float, rough: float, spread: float) -> bool:
        # Paths that all miss a rare event have no spread, and say nothing.
        slack = _SPREADS * spread + _BIAS * max(abs(rough), abs(value))
        return bool(abs(value - rough) <= slack or (rough == 0 and spread == 0))
