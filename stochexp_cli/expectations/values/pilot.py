"""A rough simulation, to size a grid and to catch a deterministic method that has gone astray."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from math import inf, tau

import numpy as np

from stochexp_cli.expectations.values.attractors import RELAXED, Attractors
from stochexp_cli.expectations.values.problem import Problem
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.coordinates import geometric_states, in_logarithms
from stochexp_cli.process.numerical import StateFunctions
from stochexp_cli.process.process import Process
from stochexp_cli.simulation.grids import rates_along
from stochexp_cli.simulation.pilots import endless_pilot, pilot_sample
from stochexp_cli.simulation.stepping import InitialLaw, initial_states
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import Expr

_PATHS, _BATCHES, _LOOKS = 2048, 8, 16
# It has few paths and long steps, so only a gross disagreement counts.
_SPREADS, _BIAS = 10, 0.15
# In fewer time scales than this, what the pilot paths missed is met too seldom to matter.
_LONG_FOR_A_CYCLE = 100
# Paths are at rest if their quantiles move by less than this share of their range.
_SETTLED, _MOST_DOUBLINGS = 0.05, 7
# Each step is cut into so many parts in turn, until no path is lost. The last may lose this share.
_PARTS, _MOST_LOST = (1, 3, 9), 0.01

_Angles = Mapping[str, float]


def _lost(state: Array) -> float:
    return float(1 - np.isfinite(state).mean())


def _at_times(process: Process, times: Sequence[float]) -> dict[float, Array]:
    for parts in _PARTS:
        states = pilot_sample(InitialLaw(process), times, _PATHS, parts)
        if not _lost(states[times[-1]]):
            break
    return states


def _stretches(process: Process, parts: int) -> Iterator[Array]:
    """Ever longer ones. Each is pooled, since paths on a cycle keep in step for long."""
    rates = rates_along(process, np.zeros(1), initial_states(process, 1)[:, None])
    span = RELAXED / (float(rates.drift.max() + rates.diffusion.max()) or 1)
    # In logarithms no step can take a population below 0.
    geometric = geometric_states(process)
    is_logged = np.isin(process.states, geometric)[:, None]
    samples = endless_pilot(in_logarithms(process, geometric)[0], span, _PATHS, parts)
    for doublings in range(_MOST_DOUBLINGS):
        pooled = np.hstack(list(islice(samples, 0, 8 << doublings, 1 << doublings)))
        yield np.where(is_logged, np.exp(pooled), pooled)


def _quantiles(process: Process, angles: _Angles, sample: Array) -> Array:
    rows = []
    for name, row in zip(process.states, sample, strict=True):
        phases = row * (tau / angles[name]) if name in angles else None
        rows += [row] if phases is None else [np.cos(phases), np.sin(phases)]
    return np.asarray(np.nanquantile(rows, [0.05, 0.25, 0.75, 0.95], axis=1))


def _at_rest(process: Process, angles: _Angles) -> Array | None:
    """Paths are run for longer and longer, until they spread no further. None if they do."""
    for parts in _PARTS:
        earlier = np.array(inf)
        for sample in _stretches(process, parts):
            if _lost(sample) > _MOST_LOST * (parts == _PARTS[-1]):
                break
            now = _quantiles(process, angles, sample)
            if (np.abs(now - earlier) < _SETTLED * (now[-1] - now[0])).all():
                return sample
            earlier = now
        else:
            break
    return None


class Pilot:
    """Its times are floats, and infinity stands for the long run."""

    def __init__(self, process: Process, angles: _Angles, states: dict[float, Array]) -> None:
        self._process, self.angles, self._states = process, angles, states

    @staticmethod
    def of(problem: Problem, times: Collection[Expr]) -> "Pilot":
        """Quantities of the same states share their paths."""
        process, asked = problem.process, list(map(to_float, times))
        looks = sorted({*asked, *np.linspace(0, max(asked), _LOOKS + 1)[1:-1].tolist()})
        return problem.request.once(
            (Pilot, process, *problem.angles.items(), *times),
            lambda: Pilot(process, problem.angles, _at_times(process, looks)),
        )

    @staticmethod
    def at_rest(problem: Problem) -> "Pilot | None":
        process, angles = problem.process, problem.angles

        def make() -> Pilot | None:
            if (sample := _at_rest(process, angles)) is None:
                return None
            some = np.random.default_rng(0).permutation(sample, axis=1)[:, :_PATHS]
            return Pilot(process, angles, {0: sample, inf: some})

        return problem.request.once((Pilot, process, *angles.items(), inf), make)

    def is_whole(self, time: float) -> bool:
        """Whether all paths are there by then, but for a few that a long step may have lost."""
        return _lost(self._states[time]) < _MOST_LOST

    def _sample(self, until: float) -> Array:
        return np.hstack([state for time, state in self._states.items() if time <= until])

    @cached_property
    def _attractors(self) -> Attractors:
        return Attractors(self._process, self.angles, self._sample(inf))

    def _missed_wells(self, until: float) -> Array:
        """In a long time, paths may get to a well or a cycle though none of these did."""
        sample, attractors = self._sample(until), self._attractors

        def outside(points: Array, share: float) -> Array:
            low, high = np.nanquantile(sample, [share, 1 - share], axis=1)[:, :, None]
            return points[:, ((points < low) | (points > high)).any(axis=0)]

        wells, rates = attractors.wells
        missed = outside(wells[:, rates * until > RELAXED], 0.02)
        if until * attractors.typical_rate > _LONG_FOR_A_CYCLE and self._process.covariance:
            return np.hstack([missed, outside(attractors.cycles, 0)])
        return missed

    def misses_a_well(self, until: float) -> bool:
        return bool(self._missed_wells(until).size)

    def at(self, name: str, time: float) -> Array:
        return np.asarray(self._states[time][self._process.states.index(name)])

    def visited(self, name: str, until: float) -> Array:
        """The paths so far, and a copy of the last of them about each well that they missed."""
        row = self._process.states.index(name)
        last = self.at(name, until)
        missed = self._missed_wells(until)[row]
        wells = [missed.min(), missed.max()] if len(missed) else []
        copies = (last - np.nanmedian(last) + well for well in wells for _ in range(_LOOKS // 4))
        return np.concatenate([self._sample(until)[row], *copies])

    def values(self, exprs: Sequence[Expr], time: float) -> Array:
        state = self._states[time]
        kept = np.flatnonzero(np.isfinite(state).all(axis=0))
        state = state[:, np.resize(kept, _PATHS)] if len(kept) else state
        values = StateFunctions(self._process, dict(enumerate(exprs)))(time, state)
        return np.array([value + np.zeros(_PATHS) for value in values.values()])

    def mean(self, expr: Expr, time: float) -> float:
        return float(self.values([expr], time).mean())

    def estimate(self, problem: Problem, time: float) -> tuple[float, float]:
        """The quantity, and the standard deviation of its estimates from single batches."""
        values = self.values([mean.now for mean in problem.statistic.means], time)
        batches = values.reshape(len(values), _BATCHES, -1).mean(axis=2).T
        spread = np.std([problem.function(time, batch) for batch in batches], ddof=1)
        return problem.function(time, values.mean(axis=1)), float(spread)


def agrees(value: float, rough: float, spread: float) -> bool:
    # Paths that all miss a rare event have no spread, and say nothing.
    slack = _SPREADS * spread + _BIAS * max(abs(rough), abs(value))
    return bool(abs(value - rough) <= slack or (rough == 0 and spread == 0))
