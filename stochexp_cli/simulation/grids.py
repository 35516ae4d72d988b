"""Choosing time steps from a quick look at how fast a model moves."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import islice, pairwise
from math import ceil, log2, sqrt

import numpy as np

from stochexp_cli.algebra.words import TIME
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.simulation.drawing import generator
from stochexp_cli.simulation.schemes import Order, Scheme, derive
from stochexp_cli.simulation.stepping import Marks, Origin, Stepper, drop_lost
from stochexp_cli.simulation.stiff import Exponential, Trapezoid
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import Expr

EULER = Order("weak", Fraction(1))

_SCOUTS = 32
_SCOUT_STEPS = 24
_MOST_SPLITS = 12
_FEWEST_LONG_STEPS = 16
# A prime, so that no periodic forcing hides between the probes.
_TIME_PROBES = 10_007


def march(
    stepper: Stepper, grid: Array, state: Array, random: np.random.Generator
) -> Iterator[Array]:
    """The state at each time of the grid, the first included."""
    marks = Marks.for_paths(state.shape[1])
    yield state
    for t, end in pairwise(grid.tolist()):
        normals = random.standard_normal((stepper.normals, state.shape[1]))
        state = stepper.advance(t, end - t, state, normals, marks)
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
class Survey:
    # On each interval of `nodes`, the rate that an explicit step must keep up with.
    nodes: Array
    rates: Array
    # The rate of all but decay, which the trapezoidal rule need not follow.
    lively_rate: float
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
        steps = max(4 * sqrt(self.explicit_steps), self.lively_rate * self.nodes[-1])
        return self.graded(times, min(steps, most))


def _through(times: Sequence[float], nodes: Array, density: Array) -> Array:
    count = np.concatenate([[0.0], np.cumsum(density * np.diff(nodes))])
    pieces = [np.zeros(1)]
    for start, end in pairwise(sorted({0.0, *times})):
        low, high = np.interp([start, end], nodes, count)
        inner = np.linspace(low, high, max(1, ceil(high - low - 1e-6)) + 1)[1:-1]
        pieces += [np.interp(inner, count, nodes), np.array([end])]
    return np.concatenate(pieces)


class Rates:
    """On each path: the drift's fastest rate, its fastest other than decay, and the noise's."""

    def __init__(self, scheme: Scheme, without: Collection[int] = ()) -> None:
        self._slopes: dict[int, dict[tuple[int, int], Expr]] = {}
        for term in scheme.terms:
            if len(term.word) > 1 or term.row in without:
                continue
            for column, name in enumerate(scheme.states):
                if slope := derivative(term.coefficient, name):
                    self._slopes.setdefault(term.word[0], {})[term.row, column] = slope
        self._names = (HORIZON, *scheme.states)

    def of(self, times: Array, states: Array) -> tuple[Array, Array, Array]:
        """`states` is by variable, time and path. The results are by time and path."""
        drift, lively, noise = np.zeros((3, *states.shape[1:]))
        for letter, slopes in self._slopes.items():
            values = Numeric(list(slopes.values()), self._names, clamp=True)(
                times[:, None], *states
            )
            rows = sorted({row for row, _ in slopes})
            shape = np.broadcast_shapes(*map(np.shape, values))
            jacobian = np.zeros((*shape, len(rows), len(rows)))
            for (row, column), value in zip(slopes, values, strict=True):
                if column in rows:
                    jacobian[..., rows.index(row), rows.index(column)] = value
            jacobian[~np.isfinite(jacobian)] = 0.0
            spectrum = np.linalg.eigvals(jacobian) if len(rows) > 1 else jacobian[..., 0]
            radius = np.abs(spectrum).max(axis=-1)
            if letter == TIME:
                drift += radius
                lively += np.maximum(spectrum.real, np.abs(spectrum.imag)).max(axis=-1)
            else:
                noise += radius**2
        return drift, lively, noise


def _forcing_rate(euler: Scheme, until: float, state: Array) -> float:
    """How fast the fields change with t alone: the steepest slope, over half the range."""
    fields = [term.coefficient for term in euler.terms if HORIZON in term.coefficient.symbols()]
    if not fields:
        return 0.0
    # The ends are left out, where a bridge's drift or a root of t is singular.
    times = np.linspace(0.01 * until, 0.99 * until, _TIME_PROBES)
    rate = 0.0
    for values in Numeric(fields, (HORIZON, *euler.states), clamp=True)(times[:, None], *state):
        slopes = np.abs(np.diff(values, axis=0)).max(axis=0) / (times[1] - times[0])
        rate = np.fmax.reduce(
            np.nan_to_num(2 * slopes / np.ptp(values, axis=0), posinf=0), initial=rate
        )
    return float(rate)


class Scout:
    """Runs a few paths by the trapezoidal rule, to see what steps the model needs."""

    def __init__(self, model: Model, origin: Origin) -> None:
        self.euler, self._origin = derive(model, EULER), origin
        self.trapezoid = Trapezoid(self.euler, origin.typical)

    @cached_property
    def exponential(self) -> Exponential:
        return Exponential(self.euler, self._origin.typical)

    def survey(self, until: float) -> Survey:
        first = self._survey(until, 1)
        if first.explicit_steps <= _SCOUT_STEPS:
            return first
        # Steps that are too long throw the scouts to where the model is far faster.
        return self._survey(until, min(ceil(2 * first.explicit_steps / _SCOUT_STEPS), _MOST_SPLITS))

    def _survey(self, until: float, splits: int) -> Survey:
        random, rates = generator(0), Rates(self.euler)
        start = self._origin(random, _SCOUTS)
        first, *_ = rates.of(np.zeros(1), start[:, None])
        nodes = _graded(until, _SCOUT_STEPS, float(first.max()))
        steps = march(self.trapezoid, divided(nodes, splits), start, random)
        *earlier, last = islice(steps, 0, None, splits)
        states, is_lost = np.stack(earlier, axis=1), drop_lost(last)
        drift, lively, noise = found = rates.of(nodes[:-1], states)
        # No step follows a path that is blowing up, and the rest need none so short.
        for values in found:
            values[:, is_lost] = np.minimum(values[:, is_lost], _SCOUT_STEPS * splits / until)
        # Near the edge of a root the noise's slope is large, but there the step has its own rule.
        fast, shaking = _ranked(drift, 7 / 8), _ranked(noise, 1 / 4)
        if self.trapezoid.edges:
            shaking = np.minimum(shaking, np.maximum(fast, 8 / until))
        forcing = _forcing_rate(self.euler, until, states[:, [0, -1], 0])
        needed = np.maximum(np.maximum(fast, shaking), forcing)
        # A rate that comes later on one path may come sooner on another.
        needed = np.maximum.accumulate(needed[::-1])[::-1]
        lively_rate = float(max(shaking.max(), _ranked(lively, 1 / 2).max(), forcing))
        slow_rate = None
        if splits == _MOST_SPLITS and (solved := self.exponential.fast_rows(until)):
            rest, *_ = Rates(self.euler, solved).of(nodes[:-1], states)
            slow_rate = max(lively_rate, float(_ranked(rest, 7 / 8).max()))
        return Survey(nodes, needed, lively_rate, slow_rate)


def _ranked(rates: Array, share: float) -> Array:
    """At each time, the rate that this share of the scouts is below."""
    return np.sort(rates, axis=1)[:, int(share * _SCOUTS)]
