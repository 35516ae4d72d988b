"""The stationary law of one state: its speed density exp(int 2 b/a)/a, normalised.

See Karlin and Taylor (1981, chapter 15). Each side of the median is integrated in the logarithm of
the distance from the boundary, or from the median if there is none. A power law there decays
exponentially, so a sum that does not is infinite. The error is an estimate, from coarser grids.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isclose

import numpy as np
from flint import arb

from stochexp_cli.errors import InputError
from stochexp_cli.expectations.values.problem import BITS, Cell, Method, Problem
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.boundaries import Behaviour, Boundary
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import midpoint, to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import ONE, Expr, symbol
from stochexp_cli.symbolic.precision import working_precision
from stochexp_cli.symbolic.singularities import divisors

_POINTS = 1 << 15
# In e-foldings of the distance: the first is the finest scale resolved, the second the furthest.
_NEAREST, _FURTHEST = 1e-7, 600.0
_NEGLIGIBLE, _SLOWEST_FALL = 1e-12, 2e-3
# A float that stands for a boundary leaves 7 digits of a distance so many e-foldings down.
_BLURRED_FOLDS = 20
_NAME = "stationary density"
_QUARTILES = np.array([0.25, 0.5, 0.75])


class NoDensityError(InputError):
    """There is no stationary density, or it lacks this moment."""


@dataclass(frozen=True)
class _Side:
    """x = origin + direction * distance, on an even grid in a stretched variable."""

    change: Substitution
    distances: Array
    states: Array
    # Of the density times the length that each point stands for.
    logarithms: Array
    step: float
    # Whether rounding hides the last of the way to the boundary.
    is_blurred: bool


def _remainder(terms: Array, side: _Side) -> tuple[float, float | None]:
    """The last terms' size, and the sum beyond them if they fall as a power of the distance."""
    last = (len(terms) - 2) // 2 * 2
    earlier = last - max(2, len(terms) // 100 * 2)
    folds = _NEAREST * np.sinh(side.step * np.array([earlier, last]))
    # Simpson's weight at these points is 2, of the 3 that make a step.
    heights = 1.5 * terms[[earlier, last]] / (side.step * np.hypot(_NEAREST, folds))
    rate = float(np.log(heights[0] / heights[1]) / (folds[1] - folds[0]))
    is_falling = rate > _SLOWEST_FALL and (folds[1] > 50 or side.is_blurred)
    return float(np.abs(terms[-8:]).max()), heights[1] / rate if is_falling else None


def _keeps_digits(expr: Expr, name: str) -> bool:
    """Whether floating point gives its value at a tiny distance."""
    tiny = 2.0**-70
    with working_precision(BITS):
        exact = float(to_ball(expr, {name: arb(tiny)}))
    return isclose(Numeric([expr], [name])(np.float64(tiny))[0], exact, rel_tol=1e-9)


def check_not_absorbed(process: Process) -> None:
    for name in process.states:
        for end in domain_of(process).interval(name):
            if end.behaviour is Behaviour.ABSORBING:
                raise NoDensityError(
                    f"there is no stationary density: the state stays at {end.label} once there"
                )


class Density:
    def __init__(self, process: Process, points: int = _POINTS) -> None:
        (self._name,) = process.variables
        self._process, self._points = process, points
        interval = domain_of(process).interval(self._name)
        ends = interval.lower, interval.upper
        low, high = (None if end is None else end.value for end in ends)
        centre = 0.0 if process.start[self._name].symbols() else to_float(process.start[self._name])
        if not (-inf if low is None else low) < centre < (inf if high is None else high):
            inside = (end.value + end.inward for end in interval)
            centre = (low + high) / 2 if low is not None and high is not None else next(inside)
        # The grid is finest at its centre, so move that to where the mass is.
        self._width = abs(centre) or 1.0
        for _ in range(4):
            self._sides = [self._side(centre, d, end) for d, end in zip((-1, 1), ends, strict=True)]
            self._total = self._integral(ONE)
            if self._total is None:
                raise NoDensityError(
                    "there is no stationary density: the state drifts off, or ends at a boundary"
                )
            states, masses = self._masses()
            first, median, last = states[
                np.searchsorted(np.cumsum(masses), masses.sum() * _QUARTILES)
            ].tolist()
            self._width = last - first or self._width
            centre = centre if median in (low, high) else median
        self.median = median

    def _side(self, centre: float, direction: int, end: Boundary | None) -> _Side:
        from scipy.integrate import cumulative_simpson

        name, process = self._name, self._process
        grid, step = np.linspace(
            0, np.arcsinh(_FURTHEST / _NEAREST), self._points + 1, retstep=True
        )
        folds, stretch = _NEAREST * np.sinh(grid), _NEAREST * np.cosh(grid)
        is_blurred = False
        if end is None:
            scale = self._width
            change, lengths = Substitution({}), scale * np.exp(folds) * stretch
            distances = states = centre + direction * scale * np.expm1(folds)
        else:
            location = end.location if end.is_exact else midpoint(arb(end.value))
            change = Substitution({name: location - symbol(name).scaled(direction)})
            distances = abs(centre - end.value) * np.exp(-folds)
            states, lengths = end.value - direction * distances, distances * stretch
            is_blurred = not (end.is_exact and _keeps_digits(change(process.variance(name)), name))
        pair = [change(process.drift[name]), change(process.variance(name))]
        drift, noise, _ = np.broadcast_arrays(*Numeric(pair, [name])(distances), distances)
        slope = 2 * direction * (drift / noise) * lengths
        # Far out, the coefficients overflow or vanish.
        usable = np.isfinite(slope) & (np.abs(slope) < 1e200) & (noise > 1e-290) & (noise < 1e290)
        usable &= folds < (_BLURRED_FOLDS if is_blurred else inf)
        count = (int(np.argmin(np.append(usable, False))) - 1) // 4 * 4 + 1
        if count < 5:
            raise NoDensityError(
                "there is no stationary density: the noise vanishes or is undefined"
            )
        potential = cumulative_simpson(slope[:count], dx=step, initial=0)
        simpson = np.append(np.tile([2.0, 4.0], count // 2), 1.0)
        simpson[0] = 1
        logarithms = potential + np.log(lengths[:count]) - np.log(noise[:count]) + np.log(simpson)
        return _Side(change, distances[:count], states[:count], logarithms, float(step), is_blurred)

    def _masses(self) -> tuple[Array, Array]:
        low, high = self._sides
        logarithms = np.concatenate([low.logarithms[::-1], high.logarithms])
        return np.concatenate([low.states[::-1], high.states]), np.exp(
            logarithms - logarithms.max()
        )

    def _integral(self, expr: Expr) -> tuple[float, float] | None:
        """The integral and its error, up to one factor; None if it does not converge."""
        peak = max(side.logarithms.max() for side in self._sides)
        value = size = slack = 0.0
        remainders = []
        for side in self._sides:
            function = Numeric([side.change(expr)], [self._name])
            values = function(side.distances)[0] + np.zeros(len(side.distances))
            count = int(np.argmin(np.append(np.isfinite(values), False)))
            terms = (np.sign(values) * np.exp(side.logarithms - peak + np.log(np.abs(values))))[
                :count
            ]
            if count < 16 or not np.isfinite(terms).all():
                return None
            value, size = value + terms.sum(), size + np.abs(terms).sum()
            remainders.append(_remainder(terms, side))
        for last, remainder in remainders:
            if last > _NEGLIGIBLE * size:
                if remainder is None:
                    return None
                value, slack = value + remainder, slack + abs(remainder) / 2
        return value, slack + 1e-9 * size

    def mean(self, expr: Expr) -> tuple[float, float]:
        """The mean, and the part of its error that a finer grid would not show."""
        states, masses = self._masses()
        lines = Numeric(divisors([expr]), [self._name])
        if any(line.min() < 0 < line.max() for line in lines(states[masses > 1e-300])):
            raise NoDensityError(
                "it does not exist: the expression has a pole where the state can be"
            )
        integral = self._integral(expr)
        if integral is None or self._total is None:
            raise NoDensityError(
                "it does not exist: the tails of the stationary density are too heavy"
            )
        (value, error), (total, own) = integral, self._total
        return value / total, (error + abs(value) * own / total) / total

    def draw(self, random: np.random.Generator, count: int) -> dict[str, Array]:
        states, masses = self._masses()
        shares = (np.cumsum(masses) - masses / 2) / masses.sum()
        return {self._name: np.interp(random.random(count), shares, states)}


def _stationary_means(process: Process, exprs: Sequence[Expr]) -> list[arb]:
    fine, middle, coarse = (Density(process, _POINTS >> halvings) for halvings in range(3))
    balls = []
    for expr in exprs:
        (value, slack), (second, _), (third, _) = (d.mean(expr) for d in (fine, middle, coarse))
        balls.append(arb(value, 2 * abs(value - second) + abs(value - third) + slack))
    return balls


class StationaryDensity(Method):
    rank = 70

    def applies(self, problem: Problem) -> bool:
        process = problem.process
        return (
            len(process.variables) == 1
            and bool(process.covariance)
            and not problem.quantity.has_lag
        )

    def limit(self, problem: Problem) -> Cell:
        try:
            check_not_absorbed(problem.as_typed)
            law = Density(problem.process)
            statistic = problem.centred(lambda expr: law.mean(expr)[0]).statistic
            means = _stationary_means(problem.process, [mean.now for mean in statistic.means])
        except NoDensityError as error:
            return Cell.missing(_NAME, error)
        return Cell.of(statistic.from_means(None, means), _NAME)


METHOD = StationaryDensity()
