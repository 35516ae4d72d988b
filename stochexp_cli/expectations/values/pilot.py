"""A rough simulation, to size a grid and to catch a deterministic method that has gone astray."""

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import islice
from math import inf

import numpy as np

from stochexp_cli.algebra.words import TIME
from stochexp_cli.expectations.values.problem import Problem
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.numerical import StateFunctions, jacobian
from stochexp_cli.process.process import Process
from stochexp_cli.process.region import region_of
from stochexp_cli.simulation.estimates import endless_pilot, pilot_sample
from stochexp_cli.simulation.grids import rates_along
from stochexp_cli.simulation.stepping import InitialLaw, initial_states
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import Expr

_PATHS, _BATCHES, _LOOKS = 2048, 8, 16
# It has few paths and long steps, so only a gross disagreement counts.
_SPREADS, _BIAS = 10, 0.15
# From 2^24 standard deviations away, Newton's method on a cubic takes 40 steps to come near.
_STARTS, _NEWTON_STEPS = 512, 80
# After this many of its time scales a start is forgotten.
_RELAXED = 20
# Paths are at rest if their quantiles move by less than this share of their range.
_SETTLED, _MOST_DOUBLINGS = 0.05, 7


def _wells(process: Process, sample: Array) -> tuple[Array, Array]:
    """The drift's stable equilibria, and the slowest rate at which each draws paths in.

    Newton's method seeks them from points at every distance from the sample.
    """
    size, random = len(process.states), np.random.default_rng(0)
    drift = StateFunctions(process, dict(enumerate(map(process.drift.__getitem__, process.states))))
    slopes = StateFunctions(process, jacobian(process, TIME))
    spread = np.fmax(np.nanstd(sample, axis=1), 1e-9)[:, None] * 2 ** random.uniform(0, 24, _STARTS)
    points = np.nanmedian(sample, axis=1)[:, None] + spread * random.standard_normal(
        (size, _STARTS)
    )
    for _ in range(_NEWTON_STEPS):
        matrices = np.zeros((_STARTS, size, size))
        for (row, column), slope in slopes(0, points).items():
            matrices[:, row, column] = slope
        matrices[
            ~(np.abs(np.linalg.det(matrices)) > 1e-200) | ~np.isfinite(matrices).all(axis=(1, 2))
        ] = np.eye(size)
        rates = np.array([rate + np.zeros(_STARTS) for rate in drift(0, points).values()])
        steps = np.linalg.solve(matrices, rates.T[..., None])[..., 0].T
        points -= steps
    decay = -np.linalg.eigvals(matrices).real.max(axis=1)
    is_well = (np.abs(steps) < 1e-6 * spread.min(axis=1)[:, None]).all(axis=0) & (decay > 0)
    for name, values in zip(process.states, points, strict=True):
        limits = region_of(process).box[name]
        is_well &= (limits.low < values) & (values < limits.high)
    return points[:, is_well], decay[is_well]


class Pilot:
    """Its times are floats, and infinity stands for the long run."""

    def __init__(self, process: Process, states: dict[float, Array]) -> None:
        self._process, self._states = process, states

    @staticmethod
    def of(problem: Problem, times: Collection[Expr]) -> "Pilot":
        """Quantities of the same states share their paths."""
        process, asked = problem.process, list(map(to_float, times))
        looks = sorted({*asked, *np.linspace(0, max(asked), _LOOKS + 1)[1:-1].tolist()})
        return problem.request.once(
            (Pilot, process, *times),
            lambda: Pilot(process, pilot_sample(InitialLaw(process), looks, _PATHS)),
        )

    @staticmethod
    def at_rest(process: Process) -> "Pilot | None":
        """Paths are run for longer and longer, until they spread no further. None if they do."""
        start = initial_states(process, 1)[:, None]
        rates = rates_along(process, np.zeros(1), start)
        span = _RELAXED / (float(rates.drift.max() + rates.diffusion.max()) or 1)
        samples, earlier = endless_pilot(process, span, _PATHS), None
        for doublings in range(_MOST_DOUBLINGS):
            # Each stretch is pooled, since paths on a cycle keep in step for long.
            states = list(islice(samples, 0, 8 << doublings, 1 << doublings))
            if not np.isfinite(states[-1]).mean() > 0.99:
                return None
            now = np.nanquantile(pooled := np.hstack(states), [0.05, 0.25, 0.75, 0.95], axis=1)
            if (
                earlier is not None
                and (np.abs(now - earlier) < _SETTLED * (now[-1] - now[0])).all()
            ):
                return Pilot(
                    process,
                    {
                        0: pooled,
                        inf: np.random.default_rng(0).permutation(pooled, axis=1)[:, :_PATHS],
                    },
                )
            earlier = now
        return None

    def is_whole(self, time: float) -> bool:
        """Whether all paths are there by then, but for a few that a long step may have lost."""
        return bool(np.isfinite(self._states[time]).mean() > 0.99)

    def _sample(self, until: float) -> Array:
        return np.hstack([state for time, state in self._states.items() if time <= until])

    @cached_property
    def _all_wells(self) -> tuple[Array, Array]:
        return _wells(self._process, self._sample(inf))

    def _missed_wells(self, until: float) -> Array:
        """In a time that is long for a well, paths may get there though none of these did."""
        sample = self._sample(until)
        wells, rates = self._all_wells
        low, high = np.nanquantile(sample, [0.02, 0.98], axis=1)[:, :, None]
        return wells[:, ((wells < low) | (wells > high)).any(axis=0) & (rates * until > _RELAXED)]

    def misses_a_well(self, until: float) -> bool:
        return bool(self._missed_wells(until).size)

    def at(self, name: str, time: float) -> Array:
        return np.asarray(self._states[time][self._process.states.index(name)])

    def visited(self, name: str, until: float) -> Array:
        """The paths so far, and a copy of the last of them about each well that they missed."""
        row = self._process.states.index(name)
        last = self.at(name, until)
        wells = np.unique(self._missed_wells(until)[row].astype(np.float32))
        copies = (last - np.nanmedian(last) + well for well in wells for _ in range(_LOOKS // 4))
        return np.concatenate([self._sample(until)[row], *copies])

    def _values(self, exprs: Sequence[Expr], time: float) -> Array:
        state = self._states[time]
        kept = np.flatnonzero(np.isfinite(state).all(axis=0))
        state = state[:, np.resize(kept, _PATHS)] if len(kept) else state
        values = StateFunctions(self._process, dict(enumerate(exprs)))(time, state)
        return np.array([value + np.zeros(_PATHS) for value in values.values()])

    def mean(self, expr: Expr, time: float) -> float:
        return float(self._values([expr], time).mean())

    def estimate(self, problem: Problem, time: float) -> tuple[float, float]:
        """The quantity, and the standard deviation of its estimates from single batches."""
        values = self._values([mean.now for mean in problem.statistic.means], time)
        batches = values.reshape(len(values), _BATCHES, -1).mean(axis=2).T
        spread = np.std([problem.function(time, batch) for batch in batches], ddof=1)
        return problem.function(time, values.mean(axis=1)), float(spread)


def agrees(value: float, rough: float, spread: float) -> bool:
    # Paths that all miss a rare event have no spread, and say nothing.
    slack = _SPREADS * spread + _BIAS * max(abs(rough), abs(value))
    return bool(abs(value - rough) <= slack or (rough == 0 and spread == 0))
