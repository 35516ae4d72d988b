"""The stationary law of one state, whose density is proportional to exp(int 2 b/a) / a.

Each side of the mode is integrated in the logarithm of the distance from the wall, or from the mode
if there is no wall. A power law there decays exponentially, so a sum that does not is infinite.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb

from stochexp_cli.errors import InputError
from stochexp_cli.expectations.values.walls import pole_lines, walls
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.process import Dynamics
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import ONE, Expr, symbol

_POINTS = 1 << 15
# In e-foldings of the distance: the first is the finest scale resolved, the second the furthest.
_NEAREST, _FURTHEST = 1e-7, 600.0
_NEGLIGIBLE, _SLOWEST_FALL = 1e-12, 2e-3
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


def _remainder(terms: Array, side: _Side) -> tuple[float, float | None]:
    """The last terms' size, and the sum beyond them if they fall as a power of the distance."""
    last = (len(terms) - 2) // 2 * 2
    earlier = last - max(2, len(terms) // 100 * 2)
    folds = _NEAREST * np.sinh(side.step * np.array([earlier, last]))
    # Simpson's weight at these points is 2, of the 3 that make a step.
    heights = 1.5 * terms[[earlier, last]] / (side.step * np.hypot(_NEAREST, folds))
    rate = float(np.log(heights[0] / heights[1]) / (folds[1] - folds[0]))
    is_falling = rate > _SLOWEST_FALL and folds[1] > 50
    return float(np.abs(terms[-8:]).max()), heights[1] / rate if is_falling else None


class Density:
    def __init__(self, dynamics: Dynamics, points: int = _POINTS) -> None:
        (self._name,) = dynamics.variables
        self._dynamics, self._points = dynamics, points
        self._walls = walls(dynamics, self._name)
        low, high = (None if wall is None else to_float(wall) for wall in self._walls)
        centre = (
            0.0 if dynamics.start[self._name].symbols() else to_float(dynamics.start[self._name])
        )
        if centre in (low, high):
            centre = (
                (low + high) / 2
                if low is not None and high is not None
                else centre + (1 if centre == low else -1)
            )
        # The grid is finest at its centre, so move that to where the mass is.
        self._width = abs(centre) or 1.0
        for _ in range(4):
            self._sides = [
                self._side(centre, d, w) for d, w in zip((-1, 1), self._walls, strict=True)
            ]
            self._total = self._integral(ONE)
            if self._total is None:
                raise NoDensityError(
                    "there is no stationary density: the state drifts off, or ends at an edge"
                )
            states, masses = self._masses()
            first, median, last = states[
                np.searchsorted(np.cumsum(masses), masses.sum() * _QUARTILES)
            ].tolist()
            self._width = last - first or self._width
            centre = centre if median in (low, high) else median

    def _side(self, centre: float, direction: int, wall: Expr | None) -> _Side:
        from scipy.integrate import cumulative_simpson

        name, dynamics = self._name, self._dynamics
        grid, step = np.linspace(
            0, np.arcsinh(_FURTHEST / _NEAREST), self._points + 1, retstep=True
        )
        folds, stretch = _NEAREST * np.sinh(grid), _NEAREST * np.cosh(grid)
        if wall is None:
            scale = self._width
            change, lengths = Substitution({}), scale * np.exp(folds) * stretch
            distances = states = centre + direction * scale * np.expm1(folds)
        else:
            change = Substitution({name: wall - symbol(name).scaled(direction)})
            distances = abs(centre - to_float(wall)) * np.exp(-folds)
            states, lengths = to_float(wall) - direction * distances, distances * stretch
        pair = [change(dynamics.drift[name]), change(dynamics.noise(name))]
        drift, noise, _ = np.broadcast_arrays(*Numeric(pair, [name])(distances), distances)
        slope = 2 * direction * (drift / noise) * lengths
        # Far out, the coefficients overflow or vanish.
        usable = np.isfinite(slope) & (np.abs(slope) < 1e200) & (noise > 1e-290) & (noise < 1e290)
        count = (int(np.argmin(np.append(usable, False))) - 1) // 4 * 4 + 1
        if count < 5:
            raise NoDensityError(
                "there is no stationary density: the noise vanishes or is undefined"
            )
        self._check_not_absorbing(wall, drift[:count], noise[:count], distances[:count])
        potential = cumulative_simpson(slope[:count], dx=step, initial=0)
        simpson = np.append(np.tile([2.0, 4.0], count // 2), 1.0)
        simpson[0] = 1
        logarithms = potential + np.log(lengths[:count]) - np.log(noise[:count]) + np.log(simpson)
        return _Side(change, distances[:count], states[:count], logarithms, float(step))

    def _check_not_absorbing(
        self, wall: Expr | None, drift: Array, noise: Array, distances: Array
    ) -> None:
        vanishes = distances[-1] < 1e-100 and noise[-1] < 1e-20 * noise[0]
        if (
            wall is not None
            and vanishes
            and noise[-1] > 1e10 * distances[-1] * (abs(drift[-1]) + distances[-1])
            and abs(drift[-1]) < 1e-20
        ):
            raise NoDensityError(
                f"there is no stationary density: the state stays at {to_float(wall):g} once there"
            )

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
        lines = Numeric(list(pole_lines(expr, self._name, roots=False)), [self._name])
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


def stationary_means(dynamics: Dynamics, exprs: Sequence[Expr]) -> list[arb]:
    fine, middle, coarse = (Density(dynamics, _POINTS >> halvings) for halvings in range(3))
    balls = []
    for expr in exprs:
        (value, slack), (second, _), (third, _) = (d.mean(expr) for d in (fine, middle, coarse))
        balls.append(arb(value, 2 * abs(value - second) + abs(value - third) + slack))
    return balls
