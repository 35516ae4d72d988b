"""Choosing time steps from a pilot run, by the eigenvalues of the fields' Jacobians along it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import islice, pairwise
from math import ceil, log2, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.algebra.words import TIME
from stochexp_cli.kernel.normals import standard_normals
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.numerical import StateFunctions, jacobian
from stochexp_cli.process.process import Process
from stochexp_cli.simulation.drawing import generator
from stochexp_cli.simulation.schemes import Order, derive
from stochexp_cli.simulation.stepping import InitialLaw, Stepper, drop_lost
from stochexp_cli.simulation.stiff import Exponential, Trapezoid, finite_or_zero

EULER = Order("weak", Fraction(1))

_PILOT_PATHS = 32
_PILOT_STEPS = 24
_MOST_SPLITS = 12
_FEWEST_LONG_STEPS = 16
# A prime, so that no periodic forcing hides between the probes.
_TIME_PROBES = 10_007


def march(
    stepper: Stepper, grid: Array, state: Array, random: np.random.Generator
) -> Iterator[Array]:
    """The state at each time of the grid, the first included."""
    ignored = np.zeros(state.shape[1], bool)
    yield state
    for t, end in pairwise(grid.tolist()):
        normals = standard_normals(random, stepper.normals, state.shape[1])
        state = stepper.advance(t, end - t, state, normals, ignored)
        yield state


def divided(grid: Array, parts: int) -> Array:
    places = np.arange((len(grid) - 1) * parts + 1) / parts
    return np.interp(places, np.arange(len(grid)), grid)


def _graded(until: float, steps: int, rate: float) -> Array:
    """Even steps, but the first is cut finer and finer until it follows a transient this fast."""
    step = until / steps
    cuts = ceil(2 * log2(min(max(2 * rate * step, 1.0), 1e30)))
    early = 2 * step * 2 ** (-np.arange(cuts + 2, 0, -1) / 2) if cuts else [step]
    return np.concatenate([[0.0], early, np.linspace(0, until, steps + 1)[2:]])


@dataclass(frozen=True)
class TimeScales:
    # On each interval of `nodes`, the rate that an explicit step must keep up with.
    nodes: Array
    rates: Array
    # The rate of all but decay, which the trapezoidal rule need not follow.
    undamped_rate: float
    # The rate of all but the states that the exponential scheme solves for, if there are any.
    slow_rate: float | None

    @property
    def explicit_steps(self) -> float:
        return float(self.rates.dot(np.diff(self.nodes)))

    def explicit(self, times: Sequence[float], fewest: int) -> Array:
        """A grid that holds `times`, with steps of 1/rate."""
        return _through(times, self.nodes, np.maximum(self.rates, fewest / self.nodes[-1]))

    def graded(self, times: Sequence[float], steps: float) -> Array:
        """A grid that holds `times`, of about this many even steps after a fine start."""
        nodes = _graded(float(self.nodes[-1]), ceil(max(steps, _FEWEST_LONG_STEPS)), self.rates[0])
        return _through(times, nodes, 1 / np.diff(nodes))

    def implicit(self, times: Sequence[float], most: float) -> Array:
        # The rule damps a decay of rate r at the rate 4/(r h^2), which must itself be fast.
        steps = max(4 * sqrt(self.explicit_steps), self.undamped_rate * self.nodes[-1])
        return self.graded(times, min(steps, most))


def _through(times: Sequence[float], nodes: Array, density: Array) -> Array:
    count = np.concatenate([[0.0], np.cumsum(density * np.diff(nodes))])
    pieces = [np.zeros(1)]
    for start, end in pairwise(sorted({0.0, *times})):
        low, high = np.interp([start, end], nodes, count)
        inner = np.linspace(low, high, max(1, ceil(high - low - 1e-6)) + 1)[1:-1]
        pieces += [np.interp(inner, count, nodes), np.array([end])]
    return np.concatenate(pieces)


class Rates(NamedTuple):
    """Spectral radii, by time and path."""

    drift: Array
    # The drift's fastest growth or oscillation.
    undamped: Array
    diffusion: Array


@lru_cache(4)
def _slopes(
    process: Process, letter: int, without: tuple[int, ...]
) -> StateFunctions[tuple[int, int]]:
    slopes = {at: s for at, s in jacobian(process, letter).items() if at[0] not in without}
    return StateFunctions(process, slopes)


def spectrum_along(
    process: Process, letter: int, times: Array, states: Array, without: Collection[int] = ()
) -> NDArray[Any]:
    """The eigenvalues of one field's Jacobian, by time, path and eigenvalue.

    `states` is by row, time and path. The equations in the rows `without` are left out.
    """
    slopes = _slopes(process, letter, tuple(without))
    if not slopes.keys:
        return np.zeros((*states.shape[1:], 1))
    values = slopes(times[:, None], states)
    rows = sorted({row for row, _ in values})
    matrix = np.zeros((*np.broadcast_shapes(*map(np.shape, values.values())), *[len(rows)] * 2))
    for (row, column), value in values.items():
        if column in rows:
            matrix[..., rows.index(row), rows.index(column)] = finite_or_zero(value)
    spectrum = np.linalg.eigvals(matrix) if len(rows) > 1 else matrix[..., 0]
    return np.broadcast_to(spectrum, (*states.shape[1:], len(rows)))


def rates_along(
    process: Process, times: Array, states: Array, without: Collection[int] = ()
) -> Rates:
    spectrum = spectrum_along(process, TIME, times, states, without)
    diffusion = np.zeros(states.shape[1:])
    for letter in range(1, process.drivers.count + 1):
        diffusion += np.abs(spectrum_along(process, letter, times, states, without)).max(-1) ** 2
    undamped = np.maximum(spectrum.real, np.abs(spectrum.imag))
    return Rates(np.abs(spectrum).max(axis=-1), undamped.max(axis=-1), diffusion)


def _forcing_rate(process: Process, until: float, state: Array) -> float:
    """How fast the fields change with t alone: the steepest slope, over half the range."""
    timed = dict(enumerate(field for field in process.fields if TIME_NAME in field.symbols()))
    # The ends are left out, where a bridge's drift or a root of t is singular.
    times = np.linspace(0.01 * until, 0.99 * until, _TIME_PROBES)
    rate = 0.0
    for values in StateFunctions(process, timed)(times[:, None], state).values():
        slopes = np.abs(np.diff(values, axis=0)).max(axis=0) / (times[1] - times[0])
        rate = np.fmax.reduce(finite_or_zero(2 * slopes / np.ptp(values, axis=0)), initial=rate)
    return float(rate)


class PilotRun:
    """Runs a few paths by the trapezoidal rule, to see what steps the model needs."""

    def __init__(self, initial: InitialLaw) -> None:
        self._initial = initial
        self.euler = derive(initial.process, EULER)
        self.trapezoid = Trapezoid(self.euler)

    @cached_property
    def exponential(self) -> Exponential:
        return Exponential(self.euler)

    def time_scales(self, until: float) -> TimeScales:
        first = self._time_scales(until, 1)
        if first.explicit_steps <= _PILOT_STEPS:
            return first
        # Steps that are too long throw the paths to where the model is far faster.
        return self._time_scales(
            until, min(ceil(2 * first.explicit_steps / _PILOT_STEPS), _MOST_SPLITS)
        )

    def _time_scales(self, until: float, splits: int) -> TimeScales:
        process, random = self._initial.process, generator(0)
        start = self._initial(random, _PILOT_PATHS)
        first = rates_along(process, np.zeros(1), start[:, None]).drift
        nodes = _graded(until, _PILOT_STEPS, float(first.max()))
        steps = march(self.trapezoid, divided(nodes, splits), start, random)
        *earlier, last = islice(steps, 0, None, splits)
        states, is_lost = np.stack(earlier, axis=1), drop_lost(last)
        rates = rates_along(process, nodes[:-1], states)
        # No step follows a path that is blowing up, and the rest need none so short.
        for values in rates:
            values[:, is_lost] = np.minimum(values[:, is_lost], _PILOT_STEPS * splits / until)
        # Near the boundary of a root the noise's slope is large, but the step has its own rule
        # there.
        drift, diffusion = _ranked(rates.drift, 7 / 8), _ranked(rates.diffusion, 1 / 4)
        if self.trapezoid.boundaries:
            diffusion = np.minimum(diffusion, np.maximum(drift, 8 / until))
        forcing = _forcing_rate(process, until, states[:, [0, -1], 0])
        needed = np.maximum(np.maximum(drift, diffusion), forcing)
        # A rate that comes later on one path may come sooner on another.
        needed = np.maximum.accumulate(needed[::-1])[::-1]
        undamped_rate = float(max(diffusion.max(), _ranked(rates.undamped, 1 / 2).max(), forcing))
        slow_rate = None
        if splits == _MOST_SPLITS and (solved := self.exponential.fast_rows(until)):
            rest = rates_along(process, nodes[:-1], states, solved).drift
            slow_rate = max(undamped_rate, float(_ranked(rest, 7 / 8).max()))
        return TimeScales(nodes, needed, undamped_rate, slow_rate)


def _ranked(rates: Array, share: float) -> Array:
    """At each time, the rate that this share of the paths is below."""
    return np.sort(rates, axis=1)[:, int(share * _PILOT_PATHS)]
