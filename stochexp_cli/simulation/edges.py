"""The edges of a model's domain, such as 0 for a square root, and how a step keeps to them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.algebra.words import TIME
from stochexp_cli.errors import UndefinedError
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.simulation.schemes import Scheme, carried
from stochexp_cli.symbolic.balls import sign, to_float
from stochexp_cli.symbolic.calculus import Substitution, derivative
from stochexp_cli.symbolic.expr import ZERO, Atom, Expr, of_atom, symbol
from stochexp_cli.symbolic.powers import combined, reciprocal
from stochexp_cli.symbolic.ring import Ring, simplify

Mask = NDArray[np.bool_]

# A path is near an edge within this many standard deviations of a step.
_NEAR = 3.0
# Andersen's ratio of variance to squared mean, above which the exponential law takes over.
_SWITCH = 1.5


def _factors(exprs: Iterable[Expr]) -> Iterator[tuple[Atom, Expr]]:
    """Each base that varies, at any depth, with its exponent."""
    for expr in exprs:
        for monomial in expr.terms:
            for base, exponent in combined(monomial).items():
                yield from _factors([exponent, *base.args])
                if base.symbols:
                    yield base, exponent


def _keeps_sign(exponent: Expr) -> bool:
    """Whether a power with this exponent can be negative."""
    value = exponent.rational()
    return value is not None and value.q == 1 and value.p % 2 == 1


def _is_positive(expr: Expr) -> bool:
    """Whether it is plain to see, as in 1 + y^2."""
    return expr.terms.get((), 0) > 0 and all(
        scalar > 0
        and not any(base.symbols and _keeps_sign(e) for base, e in combined(monomial).items())
        for monomial, scalar in expr.terms.items()
    )


def radicands(exprs: Iterable[Expr]) -> list[Atom]:
    """The bases of roots that vary, and might reach 0."""
    found = (
        base
        for base, exponent in _factors(exprs)
        if ((value := exponent.rational()) is None or value.q != 1)
        and not _is_positive(of_atom(base))
    )
    return list(dict.fromkeys(found))


def _vanishes(expr: Expr, name: str, value: Expr) -> bool:
    try:
        return not simplify(Substitution({name: value})(expr))
    except UndefinedError:
        return False


def _crossings(radicand: Expr) -> Iterator[tuple[str, Expr]]:
    """(state, value) where the radicand changes sign whatever the other states are."""
    candidates = [(name, ZERO) for name in sorted(radicand.symbols())]
    ring = Ring.spanning([radicand])
    for poly, _ in ring.lower(radicand).factor()[1]:
        factor = ring.lift(poly)
        if len(factor.symbols()) == 1:
            (name,) = factor.symbols()
            if (slope := derivative(factor, name)) and not slope.symbols():
                candidates.append((name, symbol(name) - factor * reciprocal(slope)))
    for name, value in dict.fromkeys(candidates):
        if _vanishes(radicand, name, value) and not _vanishes(
            derivative(radicand, name), name, value
        ):
            yield name, value


@dataclass(frozen=True)
class Bound:
    """A value that a state cannot pass, since its noise dies or its drift has a pole there."""

    row: int
    value: float
    # 1 if the state lies above it, and -1 if below.
    side: int
    # The (row, driver) of each noise field that dies there.
    dying: tuple[tuple[int, int], ...]
    is_pole: bool = False

    def gap(self, state: Array) -> Array:
        values: Array = state[self.row]
        return values - self.value if self.side > 0 else self.value - values


def _bounds(model: Model, bases: Sequence[Atom], inside: Mapping[str, float]) -> Iterator[Bound]:
    states = carried(model)
    noises = [model.fields[model.variables.index(name)][1:] for name in states]
    crossings = {found: base for base in bases for found in _crossings(of_atom(base))}
    for (name, value), base in crossings.items():
        if name == HORIZON:
            continue
        row = states.index(name)
        dying = tuple(
            (other, driver)
            for other, fields in enumerate(noises)
            for driver, field in enumerate(fields)
            if field and _vanishes(field, name, value)
        )
        if all((row, driver) in dying for driver, field in enumerate(noises[row]) if field):
            edge = to_float(value)
            side = int(np.sign(inside[name] - edge))
            if not side:
                side = sign(Substitution({name: value})(derivative(of_atom(base), name))) or 1
            yield Bound(row, edge, side, dying)


def _poles(scheme: Scheme, inside: Mapping[str, float]) -> Iterator[Bound]:
    """Where a state's own drift throws it back without limit, as 1/y does at 0."""
    for row, name in enumerate(scheme.states):
        drift = scheme.coefficients[row].get((TIME,), ZERO)
        divisors = {b: None for b, e in _factors([drift]) if b.symbols == {name} and sign(e) == -1}
        for _, value in dict.fromkeys(c for base in divisors for c in _crossings(of_atom(base))):
            edge, point = to_float(value), {HORIZON: 0.0, **inside}
            gaps = (inside[name] - edge) * np.array([1e-8, 1e-4])
            inputs = (edge + gaps if key == name else np.float64(x) for key, x in point.items())
            with np.errstate(all="ignore"):
                closer, further = Numeric([drift], list(point))(*inputs)[0] * np.sign(gaps)
            if closer > 1000 * further > 0:
                yield Bound(row, edge, int(np.sign(gaps[0])), (), is_pole=True)


def _matched(mean: Array, spread: Array, normal: Array) -> Array:
    """A variable that is not negative, of this mean and deviation: Andersen's (2008) QE law."""
    ratio = (spread / mean) ** 2
    shift = np.maximum(2 / ratio - 1, 0.0)
    shift += np.sqrt(shift * (shift + 1))
    result: Array = mean * (np.sqrt(shift) + normal) ** 2 / (1 + shift)
    wide = np.flatnonzero(ratio > _SWITCH)
    if len(wide):
        from scipy.special import ndtr

        alive = 2 / (ratio[wide] + 1)
        result[wide] = mean[wide] / alive * np.log(alive / ndtr(-normal[wide]))
    return np.fmax(result, 0.0)


class Edges:
    """Near an edge a step is split: half of the drift, the noise alone, and the other half.

    The noise is Euler's, reshaped so as not to cross the edge. `inside` is where paths start.
    """

    def __init__(self, scheme: Scheme, inside: Mapping[str, float]) -> None:
        model, states, names = scheme.model, scheme.states, (HORIZON, *scheme.states)
        bases = radicands(field for row in model.fields for field in row)
        found = (*_poles(scheme, inside), *_bounds(model, bases, inside))
        self.bounds = tuple({(bound.row, bound.value): bound for bound in found}.values())
        self._correlation = [[to_float(rho) for rho in row] for row in model.correlation]
        higher = (term.coefficient for term in scheme.terms if len(term.word) > 1)
        divisors = {base for base, power in _factors(higher) if sign(power) != 1}
        bounded = {symbol(states[bound.row]) for bound in self.bounds if bound.value == 0}
        self._watched = []
        for base in bases:
            if of_atom(base) not in bounded:
                rows = [row for row, name in enumerate(states) if name in base.symbols]
                rows *= base in divisors
                exprs = [of_atom(base), *(derivative(of_atom(base), states[row]) for row in rows)]
                self._watched.append((rows, Numeric(exprs, names, clamp=True)))
        if self:
            drifts = [words.get((TIME,), ZERO) for words in scheme.coefficients]
            noises = [term for term in scheme.terms if len(term.word) == 1 and any(term.word)]
            self._drift = Numeric(drifts, names, clamp=True)
            self._noise = Numeric([term.coefficient for term in noises], names, clamp=True)
            self._places = [(term.row, term.word[0] - 1) for term in noises]

    def __bool__(self) -> bool:
        return bool(self.bounds or self._watched)

    def confine(self, state: Array) -> None:
        for bound in self.bounds:
            if bound.is_pole:
                state[bound.row] = bound.value + bound.side * np.abs(bound.gap(state))
            else:
                keep = np.maximum if bound.side > 0 else np.minimum
                keep(state[bound.row], bound.value, out=state[bound.row])

    def _fields(self, t: float, state: Array) -> list[dict[int, Any]]:
        """For each row, its noise fields by driver."""
        fields: list[dict[int, Any]] = [{} for _ in state]
        values = self._noise(np.float64(t), *state)
        for (row, driver), value in zip(self._places, values, strict=True):
            fields[row][driver] = value
        return fields

    def _spread(self, fields: Mapping[int, Any], h: float) -> Any:
        if len(fields) == 1:
            return np.abs(*fields.values()) * sqrt(h)
        variance = sum(
            left * right * (h * rho if i == j else 2 * h * rho)
            for i, left in fields.items()
            for j, right in fields.items()
            if i <= j and (rho := self._correlation[i][j])
        )
        return np.sqrt(np.abs(variance))

    def near(self, t: float, h: float, state: Array, strayed: Mask) -> Mask:
        """The paths that a step could take to an edge.

        Those that the model itself has taken over one, or is pushing over, are marked in `strayed`.
        """
        near = np.zeros(state.shape[1], dtype=bool)
        drift, noise = self._drift(np.float64(t), *state), self._fields(t, state)
        for rows, function in self._watched:
            base, *slopes = function(np.float64(t), *state)
            strayed |= base < 0
            # Unless the scheme divides by it, only a base that has reached 0 matters.
            along: dict[int, Any] = {}
            for row, slope in zip(rows, slopes, strict=True):
                for driver, field in noise[row].items():
                    along[driver] = along.get(driver, 0.0) + slope * field
            pull = sum(slope * drift[row] for row, slope in zip(rows, slopes, strict=True))
            near |= base <= _NEAR * self._spread(along, h) + np.abs(pull) * h
        for bound in self.bounds:
            gap, pull = bound.gap(state), drift[bound.row] * (bound.side * h)
            strayed |= (gap == 0) & (pull < 0)
            near |= gap <= _NEAR * self._spread(noise[bound.row], h) + np.abs(pull)
        return near

    def step(self, t: float, h: float, state: Array, increments: Sequence[Array]) -> Array:
        middle = self._flow(t, h / 2, state)
        noise, shaken = self._fields(t + h / 2, middle), middle.copy()
        for values, fields in zip(shaken, noise, strict=True):
            for driver, field in fields.items():
                values += field * increments[driver]
        for bound in self.bounds:
            if noise[bound.row] and not bound.is_pole:
                self._reshape(bound, h, bound.gap(middle), noise, shaken)
        self.confine(shaken)
        return self._flow(t + h / 2, h / 2, shaken)

    def _flow(self, t: float, h: float, state: Array) -> Array:
        """The midpoint rule for the drift."""
        point = state
        for time, length in ((t, h / 2), (t + h / 2, h)):
            rates, point = self._drift(np.float64(time), *point), state.copy()
            for values, rate in zip(point, rates, strict=True):
                values += rate * length
            self.confine(point)
        return point

    def _reshape(
        self, bound: Bound, h: float, mean: Array, noise: Sequence[Mapping[int, Any]], shaken: Array
    ) -> None:
        spread, gap = self._spread(noise[bound.row], h), bound.gap(shaken)
        is_close = (spread > 0) & (mean <= 2 * _NEAR * spread)
        change = np.where(is_close, _matched(mean, spread, (gap - mean) / spread) - gap, 0.0)
        shaken[bound.row] = bound.value + bound.side * (gap + change)
        # The same change of the noise goes to every field that dies at this edge, so that the
        # states keep their covariances, and what the model conserves is conserved.
        others = [(row, driver) for row, driver in bound.dying if row != bound.row]
        weight = np.where(is_close, bound.side * h * (change / spread) / spread, 0) if others else 0
        for row, driver in others:
            for i, field in noise[bound.row].items():
                if rho := self._correlation[i][driver]:
                    shaken[row] += noise[row][driver] * (rho * field) * weight
