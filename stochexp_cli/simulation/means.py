"""A seeded Monte Carlo estimate of the states' means, with its step bias kept below its noise.

Euler's scheme runs on the Itô form at three step sizes, h, 2h and 4h, with the same noise. Its
bias is linear in the step, so 2 Y(h) - Y(2h) is the estimate (Talay and Tubaro's extrapolation).
The change from 2 Y(2h) - Y(4h) stands for the bias that is left.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.coefficients.balls import to_float
from stochexp_cli.coefficients.expr import Atom, Expr, Kind, product
from stochexp_cli.coefficients.ring import simplify
from stochexp_cli.model.model import Model

Array: TypeAlias = NDArray[np.float64]
_Function: TypeAlias = Callable[[Array], Any]

CONFIDENCE = 0.95
_INTERVALS = 100
_STRIDES = (1, 2, 4)
# A path has blown up once it is this many times its scale at the start.
_BLOWN_UP = 1e12
# A state without noise gets a band this fraction of its range.
_RESOLUTION = 1e-5


@dataclass(frozen=True)
class Sampling:
    paths: int
    seed: int
    most_steps: int


@dataclass(frozen=True)
class Estimate:
    """Arrays are by time, then by state."""

    times: Array
    means: Array
    # The half-width of a band that holds all the means at once, bias included.
    margins: Array
    # By time: the paths lost so far, and whether the bias is below half a standard error.
    blown_up: NDArray[np.int64]
    settled: NDArray[np.bool_]
    steps: int


def _compiled(expr: Expr, rows: Mapping[str, int]) -> _Function:
    """The expression as a function of an array with one row for each variable."""
    terms = []
    for monomial, scalar in expr.terms.items():
        constant = product((factor for factor in monomial if not factor[0].symbols), scalar)
        factors = [_power(_atom(base, rows), float(e)) for base, e in monomial if base.symbols]
        terms.append((to_float(constant), factors))

    def value(variables: Array) -> Any:
        total: Any = 0.0
        for term, factors in terms:
            for factor in factors:
                term = term * factor(variables)
            total = total + term
        return total

    return value


def _power(base: _Function, exponent: float) -> _Function:
    if exponent == 1:
        return base
    if exponent in (3, 4):  # far faster than numpy's general power
        lower = _power(base, exponent - 1)
        return lambda variables: lower(variables) * base(variables)
    if exponent.is_integer():
        return lambda variables: base(variables) ** exponent
    # A step can overshoot the edge of a root's domain, which the solution itself never crosses.
    return lambda variables: np.maximum(base(variables), 0.0) ** exponent


def _atom(base: Atom, rows: Mapping[str, int]) -> _Function:
    if base.kind is Kind.SYMBOL:
        return lambda variables: variables[rows[base.name]]
    inner, *exponent = (_compiled(argument, rows) for argument in base.args)
    if base.kind is Kind.POWER:
        return lambda variables: inner(variables) ** exponent[0](variables)
    if base.kind is Kind.GROUP:
        return inner
    function = getattr(np, f"arc{base.name[1:]}" if base.name[0] == "a" else base.name)
    return lambda variables: function(inner(variables))


class _Simulator:
    def __init__(self, model: Model, until: float, sampling: Sampling) -> None:
        self._until, self._sampling, self._shown = until, sampling, len(model.states)
        rows = {name: row for row, name in enumerate(model.variables)}
        self._terms = [
            (row, letter, _compiled(field, rows))
            for row, drift in enumerate(model.ito_drift())
            for letter, field in enumerate((simplify(drift), *model.fields[row][1:]))
            if field
        ]
        self._start = np.array([to_float(value) for value in model.initial])
        drivers = len(model.drivers)
        correlation = np.array([[to_float(rho) for rho in row] for row in model.correlation])
        # Unlike Cholesky's, this square root exists for a singular matrix too.
        spectrum, vectors = np.linalg.eigh(correlation.reshape(drivers, drivers))
        self._mixing = vectors * np.sqrt(np.maximum(spectrum, 0))

    def _step(self, variables: Array, increments: list[Any]) -> None:
        changes = [(row, field(variables) * increments[i]) for row, i, field in self._terms]
        for row, change in changes:
            variables[row] += change

    def run(self, steps: int, advance: Callable[[int], object]) -> Estimate:
        paths, random = self._sampling.paths, np.random.default_rng(self._sampling.seed)
        size = self._until / steps
        levels = np.tile(self._start[:, None], (len(_STRIDES), 1, paths))
        pending = np.zeros((len(_STRIDES), len(self._mixing), paths))
        mixing = self._mixing * np.sqrt(size)
        ceiling = _BLOWN_UP * max(1.0, *np.abs(self._start))
        alive = np.ones(paths, dtype=bool)
        rows, lost = [self._statistics(levels)], [0]
        for step in range(1, steps + 1):
            pending += mixing.dot(random.standard_normal(pending.shape[1:]))
            for variables, noise, stride in zip(levels, pending, _STRIDES, strict=True):
                if step % stride == 0:
                    self._step(variables, [stride * size, *noise])
                    noise.fill(0)
            if step % (steps // _INTERVALS) == 0:
                alive &= (np.abs(levels) < ceiling).all(axis=(0, 1))
                rows.append(self._statistics(levels[:, :, alive]))
                lost.append(paths - int(alive.sum()))
                advance(1)
        means, errors, biases = np.moveaxis(np.array(rows), 1, 0)
        scale = np.fmax.reduce(np.abs(means - means[0])[np.array(lost) == 0])
        errors = np.maximum(errors, _RESOLUTION * scale + 1e-13 * np.abs(means))
        # Bonferroni's bound, since leaving the band at any time counts.
        quantile = NormalDist().inv_cdf(1 - (1 - CONFIDENCE) / (2 * _INTERVALS * self._shown))
        times = np.linspace(0, self._until, _INTERVALS + 1)
        settled = (biases <= errors / 2).all(axis=1)
        return Estimate(times, means, quantile * errors + biases, np.array(lost), settled, steps)

    def _statistics(self, levels: Array) -> Array:
        """The mean, its standard error and its bias, for each state."""
        fine, middle, coarse = levels[:, : self._shown]
        if fine.shape[1] < 2:
            return np.full((3, self._shown), np.nan)
        estimate = 2 * fine - middle
        error = estimate.std(axis=1, ddof=1) / np.sqrt(fine.shape[1])
        bias = np.abs((estimate - (2 * middle - coarse)).mean(axis=1))
        return np.array([estimate.mean(axis=1), error, bias])


def simulate(
    model: Model, until: float, sampling: Sampling, advance: Callable[[int], object]
) -> Estimate:
    """Halve the step until the bias is settled and no path is lost, or the steps run out."""
    simulator, steps = _Simulator(model, until, sampling), _INTERVALS * _STRIDES[-1]
    with np.errstate(all="ignore"):
        while True:
            estimate = simulator.run(steps, advance)
            steps *= 2
            if (
                estimate.settled.all() and not estimate.blown_up[-1]
            ) or steps > sampling.most_steps:
                return estimate
