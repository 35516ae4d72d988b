"""Keeping a step inside the model's domain.

Near a boundary a step is split, as by Strang (1968): half of the drift, the noise alone, and the
other half. Where the noise vanishes at the boundary, Euler's move is replaced by Andersen's (2008)
quadratic-exponential law, which has the same mean and variance and cannot cross. A move across a
pole of the drift is reflected.

All of it can be traced, so a state is a sequence with an entry for each of the process's.
"""

from collections.abc import Sequence
from math import inf, sqrt
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.algebra.words import TIME
from stochexp_cli.numeric.tracing import erfc, rarely
from stochexp_cli.process.boundaries import Behaviour, Boundary
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.numerical import StateFunctions, field_functions
from stochexp_cli.process.process import Process
from stochexp_cli.simulation.schemes import Scheme
from stochexp_cli.symbolic.calculus import as_polynomial, non_polynomial_factors
from stochexp_cli.symbolic.expr import ZERO, Expr, symbol, symbols_in
from stochexp_cli.symbolic.singularities import divisors, nested, root_bases

Mask = NDArray[np.bool_]
State: TypeAlias = Sequence[Any]

# A path is near a boundary within this many standard deviations of a step. From further away,
# about one step in a thousand would cross.
_NEAR = 3.0
# Andersen's ratio of variance to squared mean, above which the exponential law takes over.
_SWITCH = 1.5
# Within so many floats of a boundary, rounding decides the sign of what vanishes there.
_ROUNDING = 64
# As good as 0 in any unit, and its cube is still a float.
_BESIDE_ZERO = 1e-100
_OPEN = (Behaviour.UNDEFINED, Behaviour.UNDETERMINED)


def _quadratic_exponential(mean: Any, deviation: Any, normal: Any) -> Any:
    ratio = (deviation / mean) ** 2
    shift = np.maximum(2 / ratio - 1, 0.0)
    shift = shift + np.sqrt(shift * (shift + 1))
    quadratic = mean * (np.sqrt(shift) + normal) ** 2 / (1 + shift)
    alive, chance = 2 / (ratio + 1), erfc(normal * sqrt(0.5)) * 0.5
    (result,) = rarely(ratio > _SWITCH, [mean / alive * np.log(alive / chance)], [quadratic])
    return np.fmax(result, 0.0)


def _reach(drift: Any, variance: Any, h: Any) -> Any:
    """How far a step may move something with this drift and variance."""
    return _NEAR * np.sqrt(np.abs(variance) * h) + np.abs(drift) * h


def _clearance(process: Process, end: Boundary) -> float:
    """0, unless a field is a quotient that has only a limit there, as sqrt(x - x²)/sqrt(x) has."""
    domain = domain_of(process)
    inner = nested(process.fields)
    if end.has_repelling_pole or not any(
        divisor.symbols() == {end.state} and domain.vanishes_at(divisor, end)
        for divisor in divisors(inner)
    ):
        return 0
    has_pole = any(end.location in domain.poles(field, end.state) for field in process.fields)
    return 0 if has_pole else max(float(np.spacing(abs(end.value))), _BESIDE_ZERO)


class _End:
    """A boundary that a state is kept to."""

    def __init__(self, process: Process, boundary: Boundary) -> None:
        name, domain = boundary.state, domain_of(process)
        self.row, self._value = process.states.index(name), boundary.value
        self._inward, self._reflects = boundary.inward, boundary.has_repelling_pole
        self._may_leave = boundary.behaviour in _OPEN
        self._limit = boundary.value + boundary.inward * _clearance(process, boundary)
        other = next((end for end in domain.interval(name) if end.inward != boundary.inward), None)
        self._width = abs(other.value - self._value) if other else inf
        own = {0: process.drift[name].scaled(boundary.inward), 1: process.variance(name)}
        self._drift_and_variance = StateFunctions(process, own)
        # Each state's covariance with this one, through the fields that vanish here.
        shared = {
            row: process.covariation(
                {
                    k: s
                    for k, s in fields.items()
                    if name in s.symbols() and domain.vanishes_at(s, boundary)
                },
                process.diffusion[name],
            )
            for row, fields in enumerate(map(process.diffusion.__getitem__, process.states))
        }
        shared[self.row] = process.variance(name)
        self._covariances = StateFunctions(process, {row: c for row, c in shared.items() if c})

    def gap(self, value: Any) -> Any:
        return value + -self._value if self._inward > 0 else self._value - value

    def is_touched(self, state: State) -> Any:
        return self.gap(state[self.row]) <= _ROUNDING * np.spacing(abs(self._value))

    def confined(self, value: Any) -> Any:
        if not self._reflects:
            return (np.maximum if self._inward > 0 else np.minimum)(value, self._limit)
        gap, width = self.gap(value), self._width
        if width < inf:
            # A move so long that its reflection passes the other end is folded between the two.
            (gap,) = rarely(gap < -width, [np.fmod(width - gap, 2 * width) - width], [gap])
        return self._value + self._inward * np.abs(gap)

    def approach(self, t: Any, h: Any, state: State) -> tuple[Any, Any]:
        drift, variance = self._drift_and_variance(t, state).values()
        gap = self.gap(state[self.row])
        is_near = gap <= _reach(drift, variance, h)
        if not self._may_leave:
            return is_near, np.False_
        is_there = is_near if self._reflects else gap <= abs(self._limit - self._value)
        return is_near, is_there & (drift < 0)

    def reshaped(self, t: Any, h: Any, before: State, after: State) -> State:
        """The noise's move from `before` to `after`, redrawn so that it does not cross.

        Every field that vanishes here gets the same change of the noise, so that the states keep
        their covariances, and what the model conserves is conserved.
        """
        if self._reflects or self.row not in self._covariances.keys:
            return after
        covariances, after = self._covariances(t, before), list(after)
        variance = covariances.pop(self.row)
        mean, gap = self.gap(before[self.row]), self.gap(after[self.row])
        deviation = np.sqrt(np.abs(variance) * h)
        is_close = (deviation > 0) & (mean <= 2 * _NEAR * deviation)
        redrawn = _quadratic_exponential(mean, deviation, (gap - mean) / deviation)
        after[self.row] = self._value + self._inward * np.where(is_close, redrawn, gap)
        for row, covariance in covariances.items():
            change = self._inward * (redrawn - gap) * (covariance / variance)
            after[row] = after[row] + np.where(is_close, change, 0.0)
        return after


def _is_kept(end: Boundary) -> bool:
    return end.noise_vanishes or end.has_repelling_pole


def _is_distance_from(base: Expr, boundary: Boundary) -> bool:
    terms = as_polynomial(base, boundary.state) or {}
    return max(terms, default=0) == 1 and not terms.get(0, ZERO) + terms[1] * boundary.location


class BoundaryRule:
    """False if the model has no root or pole to keep to. It can be pickled."""

    def __init__(self, scheme: Scheme) -> None:
        process = scheme.process
        boundaries = list(filter(_is_kept, domain_of(process).singular_boundaries))
        self._ends = [_End(process, boundary) for boundary in boundaries]
        # The base of any other root is watched. Unless the scheme divides by it, only a base that
        # has reached 0 matters.
        in_denominators = divisors(nested(t.coefficient for t in scheme.terms if len(t.word) > 1))
        self._roots = []
        for base in root_bases(nested(process.fields)):
            if not any(_is_distance_from(base, boundary) for boundary in boundaries):
                moving = base if base in in_denominators else ZERO
                noise = process.diffusion_of(moving)
                exprs = base, process.generator(moving), process.covariation(noise, noise)
                self._roots.append(StateFunctions(process, dict(enumerate(exprs))))
        if self:
            self._drift = field_functions(process, [TIME])
            self._noise = field_functions(process, range(1, process.drivers.count + 1))

    def __bool__(self) -> bool:
        return bool(self._ends or self._roots)

    def confined(self, state: State) -> State:
        state = list(state)
        for end in self._ends:
            state[end.row] = end.confined(state[end.row])
        return state

    def approach(self, t: Any, h: Any, state: State) -> tuple[Any, Any]:
        """Whether a step could reach a boundary; and whether the model itself has taken the path
        over one, or is pushing it over.
        """
        is_near = is_outside = is_touching = np.False_
        for end in self._ends:
            near, outside = end.approach(t, h, state)
            is_near, is_outside = is_near | near, is_outside | outside
            is_touching = is_touching | end.is_touched(state)
        for root in self._roots:
            base, drift, variance = root(t, state).values()
            is_clear = np.isnan(base) | (base > _reach(drift, variance, h))
            is_near, is_outside = is_near | ~is_clear, is_outside | ((base < 0) & ~is_touching)
        return is_near, is_outside

    def step(self, t: Any, h: Any, state: State, increments: Sequence[Any]) -> State:
        before = self._flow(t, h / 2, state)
        moved = list(before)
        for (row, letter), field in self._noise(t + h / 2, before).items():
            moved[row] = moved[row] + field * increments[letter - 1]
        after: State = moved
        for end in self._ends:
            after = end.reshaped(t + h / 2, h, before, after)
        return self._flow(t + h / 2, h / 2, self.confined(after))

    def _flow(self, t: Any, h: Any, state: State) -> State:
        """The midpoint rule for the drift."""
        point = state
        for time, length in ((t, h / 2), (t + h / 2, h)):
            moved = list(state)
            for (row, _), rate in self._drift(time, point).items():
                moved[row] = moved[row] + rate * length
            point = self.confined(moved)
        return point


class Poles:
    """Those that nothing keeps a path from. A step near one means little, so crossings are counted.

    They are a pole of the drift that draws paths in, a pole of the noise, a pole in another state's
    equation, and one between states.
    """

    def __init__(self, process: Process) -> None:
        domain, inner = domain_of(process), divisors(nested(process.fields))
        places = [
            (end.state, end.location)
            for end in domain.singular_boundaries
            if not _is_kept(end) and end.is_defined_beyond and end.behaviour in _OPEN
        ]
        for name in sorted(symbols_in(inner).intersection(process.states)):
            kept = {end.location for end in domain.interval(name) if _is_kept(end)}
            others = [state for state in process.states if state != name]
            fields = [*map(process.variance, others), *(process.drift[state] for state in others)]
            places += [(name, pole) for pole in domain.poles(process.variance(name), name)]
            places += [(name, p) for f in fields for p in domain.poles(f, name) if p not in kept]
        # A divisor that is no polynomial may belong to a rate such as x/(1 - exp(-x)).
        between = [
            divisor
            for divisor in inner
            if len(divisor.symbols()) > 1
            and not any(non_polynomial_factors(divisor, process.variables))
        ]
        exprs = [*(symbol(name) - place for name, place in dict.fromkeys(places)), *between]
        self._sides = StateFunctions(process, dict(enumerate(exprs)))

    def is_crossed(self, t: Any, h: Any, before: State, after: State) -> Any:
        now, later, found = self._sides(t, before), self._sides(t + h, after), np.False_
        for key, side in now.items():
            found = found | (side * later[key] < 0)
        return found
