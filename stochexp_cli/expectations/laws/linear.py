"""The normal law of a linear model dx = (A x + c) dt + noise of covariance Q.

Over a time h, x becomes F x + g plus normal noise of covariance C. A step so short that Taylor's
series serves is doubled until it is the whole time (Smith, 1968), or for the long run until F is 0.
Where the coefficients hold t, the equations m' = A m + c and C' = A C + C A' + Q are integrated.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import ceil, inf, log2

import numpy as np

from stochexp_cli.expectations.laws.integration import integrate
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.numeric.threads import one_thread
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import split

# With |A| h below 1/8, the terms after these are below rounding.
_SHORT, _TERMS = 1 / 8, 14
_MOST_DOUBLINGS = 200
# Two more versions have each entry moved by about this share, some hundred roundings. How far their
# results move is the error.
_NUDGE, _VERSIONS = 2.0**-45, 3


@dataclass(frozen=True)
class Normal:
    mean: Array
    covariance: Array


@dataclass(frozen=True)
class _Step:
    """In the state with a last entry of 1, so that g is a column of F."""

    # F less the identity, which keeps the digits of a slow mode.
    change: Array
    covariance: Array

    @staticmethod
    def short(slopes: Array, noise: Array, length: float) -> "_Step":
        change, covariance = term, spread = slopes * length, noise * length
        for order in range(2, _TERMS):
            term = term @ slopes * (length / order)
            spread = slopes @ spread * (length / order)
            spread = spread + spread.T
            change, covariance = change + term, covariance + spread
        return _Step(change, covariance)

    @property
    def flow(self) -> Array:
        return self.change + np.eye(len(self.change))

    def doubled(self) -> "_Step":
        flow = self.flow
        return _Step(
            self.change @ self.change + 2 * self.change,
            self.covariance + flow @ self.covariance @ flow.T,
        )

    def __call__(self, law: Normal) -> Normal:
        flow = self.flow
        return Normal(flow @ law.mean, self.covariance + flow @ law.covariance @ flow.T)


def _step(slopes: Array, noise: Array, time: float) -> _Step | None:
    """None if the time is infinite, and the start is never forgotten."""
    rate = float(np.abs(slopes[:-1, :-1]).sum(axis=1).max())
    if time == inf:
        step = _Step.short(slopes, noise, _SHORT / (rate or 1))
        for _ in range(_MOST_DOUBLINGS):
            step = step.doubled()
            if np.abs(step.flow[:-1, :-1]).max() < 1e-9:
                return step.doubled().doubled()
        return None
    doublings = ceil(log2(max(rate * time / _SHORT, 1)))
    step = _Step.short(slopes, noise, time / 2**doublings)
    for _ in range(doublings):
        step = step.doubled()
    return step


class Linear:
    """Each law comes in versions, which differ by no less than its error."""

    def __init__(self, process: Process, stationary: Collection[str]) -> None:
        self._process, names = process, process.states
        places = {name: place for place, name in enumerate(names)}
        slopes = {
            (places[name], places[monomial[0][0].name] if monomial else len(names)): slope
            for name in names
            for monomial, slope in split(process.drift[name], names).items()
        }
        noise = {(places[i], places[j]): entry for (i, j), entry in process.covariance.items()}
        self._places = [
            [layer, *place] for layer, own in enumerate((slopes, noise)) for place in own
        ]
        self._entries = Numeric([*slopes.values(), *noise.values()], [TIME_NAME])
        self._drawn = [places[name] for name in stationary if name in places]
        self._start = [0 if name in stationary else to_float(process.start[name]) for name in names]

    def _matrices(self, time: float, version: int = 0) -> Array:
        matrices = np.zeros((2, *[len(self._start) + 1] * 2))
        matrices[tuple(np.transpose(self._places))] = self._entries(np.float64(time))
        if version:
            nudges = np.random.default_rng(version).choice((-1, 1), matrices.shape) * _NUDGE
            nudges[1] = np.triu(nudges[1]) + np.triu(nudges[1], 1).T
            matrices *= 1 + nudges
        return matrices

    def _at_the_start(self, matrices: Array, version: int = 0) -> Normal | None:
        nudges = np.random.default_rng(version).choice((-1, 1), len(self._start)) * bool(version)
        law = Normal(
            np.append(self._start * (1 + nudges * _NUDGE / 16), 1.0), np.zeros_like(matrices[0])
        )
        if not self._drawn:
            return law
        own = np.ix_(*[[*self._drawn, -1]] * 2)
        if (step := _step(matrices[0][own], matrices[1][own], inf)) is None:
            return None
        law.mean[self._drawn], law.covariance[own] = step.flow[:-1, -1], step.covariance
        return law

    def _by_doubling(self, time: float, lag: float | None, version: int) -> Normal | None:
        matrices = self._matrices(0, version)
        start, step = self._at_the_start(matrices, version), _step(matrices[0], matrices[1], time)
        if start is None or step is None:
            return None
        now = step(start)
        if lag is None or (onward := _step(matrices[0], matrices[1], lag)) is None:
            return Normal(now.mean[:-1], now.covariance[:-1, :-1])
        later, cross = onward(now), (onward.flow @ now.covariance)[:-1, :-1]
        return Normal(
            np.concatenate([now.mean[:-1], later.mean[:-1]]),
            np.block([[now.covariance[:-1, :-1], cross.T], [cross, later.covariance[:-1, :-1]]]),
        )

    def _by_integration(self, times: Sequence[float]) -> list[list[Normal] | None]:
        size = len(self._start) + 1

        def slope(time: float, state: Array) -> Array:
            slopes, noise = self._matrices(time)
            spread = slopes @ state[size:].reshape(size, size)
            return np.append(slopes @ state[:size], spread + spread.T + noise)

        def versions(middles: Array, errors: Array) -> list[Normal]:
            signs = np.random.default_rng(0).choice((-1, 1), len(errors))
            states = (middles + errors * shift for shift in (0, 1, signs))
            pairs = ((x[: size - 1], x[size:].reshape(size, size)[:-1, :-1]) for x in states)
            return [Normal(mean, (spread + spread.T) / 2) for mean, spread in pairs]

        if (start := self._at_the_start(self._matrices(0))) is None:
            return [None] * len(times)
        rows, _ = integrate(slope, np.append(start.mean, start.covariance), times, self._process)
        tables = (
            row and np.array([[ball.mid(), ball.rad()] for ball in row], float) for row in rows
        )
        return [versions(*table.T) if isinstance(table, np.ndarray) else None for table in tables]

    def laws(self, times: Sequence[float], lag: float | None) -> list[list[Normal] | None]:
        """With a lag, of the state at each time followed by the state that much later."""
        if self._process.is_timed:
            finite = [time for time in times if 0 < time < inf and lag is None]
            found = dict(zip(finite, self._by_integration(finite) if finite else (), strict=True))
            return list(map(found.get, times))
        with one_thread():
            rows = [[self._by_doubling(time, lag, k) for k in range(_VERSIONS)] for time in times]
        return [laws if len(laws := list(filter(None, row))) == _VERSIONS else None for row in rows]
