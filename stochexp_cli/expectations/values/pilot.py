"""A rough simulation, to size a grid and to catch a deterministic method that has gone astray."""

from collections.abc import Collection, Sequence

import numpy as np

from stochexp_cli.expectations.values.problem import Problem
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.numerical import StateFunctions
from stochexp_cli.process.process import Process
from stochexp_cli.simulation.estimates import pilot_sample
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import Expr

_PATHS, _BATCHES, _LOOKS = 2048, 8, 16
# It has few paths and long steps, so only a gross disagreement counts.
_SPREADS, _BIAS = 10, 0.15


class Pilot:
    def __init__(self, process: Process, times: Collection[Expr]) -> None:
        self._process = process
        asked = list(map(to_float, times))
        looks = sorted({*asked, *np.linspace(0, max(asked), _LOOKS + 1)[1:-1].tolist()})
        self._states = pilot_sample(process, looks, _PATHS)

    @staticmethod
    def of(problem: Problem, times: Collection[Expr]) -> "Pilot":
        """The quantities of a request share their paths."""
        cache, key = problem.request.cache, (Pilot, *times)
        if key not in cache:
            cache[key] = Pilot(problem.request.process, times)
        pilot: Pilot = cache[key]
        return pilot

    def is_whole(self, time: Expr) -> bool:
        """Whether all paths are there by then, but for a few that a long step may have lost."""
        return bool(np.isfinite(self._states[to_float(time)]).mean() > 0.99)

    def visited(self, name: str, until: float) -> Array:
        row = self._process.states.index(name)
        return np.concatenate([state[row] for t, state in self._states.items() if t <= until])

    def _values(self, exprs: Sequence[Expr], time: Expr) -> Array:
        state = self._states[to_float(time)]
        kept = np.flatnonzero(np.isfinite(state).all(axis=0))
        state = state[:, np.resize(kept, _PATHS)] if len(kept) else state
        values = StateFunctions(self._process, dict(enumerate(exprs)))(to_float(time), state)
        return np.array([value + np.zeros(_PATHS) for value in values.values()])

    def mean(self, expr: Expr, time: Expr) -> float:
        return float(self._values([expr], time).mean())

    def estimate(self, problem: Problem, time: Expr) -> tuple[float, float]:
        """The quantity, and the standard deviation of its estimates from single batches."""
        values = self._values([mean.now for mean in problem.statistic.means], time)
        batches = values.reshape(len(values), _BATCHES, -1).mean(axis=2).T
        spread = np.std([problem.function(to_float(time), batch) for batch in batches], ddof=1)
        return problem.function(to_float(time), values.mean(axis=1)), float(spread)


def agrees(value: float, rough: float, spread: float) -> bool:
    # Paths that all miss a rare event have no spread, and say nothing.
    slack = _SPREADS * spread + _BIAS * max(abs(rough), abs(value))
    return bool(abs(value - rough) <= slack or (rough == 0 and spread == 0))
