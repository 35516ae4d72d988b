"""Newton's method with Marquardt's damping, inside bounds.

Steps are measured by the curvature, so the parameters' units do not matter. A point where the
objective is not finite is simply refused, which scipy's methods with bounds do not survive.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from stochexp_cli.numeric.evaluator import Array

# Twice the fall that Newton's step promises. At this the estimate is within 1e-4 standard errors.
_CONVERGED = 1e-8
_NEAR = 1.0
# Below this share of the largest eigenvalue, a direction is flat.
FLAT = 1e-11


@dataclass(frozen=True)
class Slope:
    value: float
    gradient: Array
    # A stand-in for the Hessian that is never indefinite: the sum of the scores' outer products.
    outer: Array

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite([self.value, *self.gradient, *self.outer.ravel()]).all())

    @property
    def scales(self) -> Array:
        """A change of each parameter that the objective just notices."""
        sizes = np.sqrt(np.diag(self.outer))
        return 1 / np.where(sizes > 0, sizes, 1)


class Objective(Protocol):
    def value(self, point: Array) -> float: ...
    def slope(self, point: Array) -> Slope: ...


@dataclass(frozen=True)
class Bounds:
    low: Array
    high: Array
    # For a frequency: the values to try, since the objective has a minimum at many.
    grids: Mapping[int, Array]

    def clip(self, point: Array) -> Array:
        return np.clip(point, self.low, self.high)

    def holding(self, point: Array, gradient: Array) -> Any:
        """Which parameters press against a bound."""
        return ((point <= self.low) & (gradient >= 0)) | ((point >= self.high) & (gradient <= 0))


@dataclass(frozen=True)
class Minimum:
    point: Array
    slope: Slope
    converged: bool


def hessian(objective: Objective, point: Array, slope: Slope, bounds: Bounds) -> Array:
    """By differences of the exact gradient, over a millionth of a standard error."""
    columns = []
    for shift in np.diag(np.maximum(1e-6 * slope.scales, 1e-10 * np.abs(point))):
        for moved in (bounds.clip(point + shift), bounds.clip(point - shift)):
            change = (objective.slope(moved).gradient - slope.gradient) / (moved - point).sum()
            if np.isfinite(change).all():
                break
        columns.append(np.nan_to_num(change))
    return np.asarray((np.array(columns) + np.array(columns).T) / 2)


def informative(slope: Slope, free: Any) -> Array:
    """Columns that span the directions, among the free parameters, in which the data say
    something.
    """
    basis = np.diag(slope.scales)[:, free.astype(bool)]
    sizes, directions = np.linalg.eigh(basis.T @ slope.outer @ basis)
    return np.asarray(basis @ directions[:, sizes > FLAT * sizes.max(initial=0)])


def minimise(
    objective: Objective, point: Array, bounds: Bounds, rough: bool = False, exact: bool = False
) -> Minimum:
    """If `rough`, stop well within a standard error. If `exact`, start with the true Hessian."""
    slope, damping, matrix = objective.slope(point), 1e-6, None
    for count in range(60 if rough else 80):
        if not slope.is_finite:
            break
        basis = informative(slope, ~bounds.holding(point, slope.gradient))
        pull, outer = basis.T @ slope.gradient, basis.T @ slope.outer @ basis
        promise = float(pull @ np.linalg.solve(outer, pull))
        if promise < (1e-3 if rough else _CONVERGED):
            return Minimum(point, slope, True)
        # The outer product serves far away, but with heavy tails it is slow to finish.
        if exact or promise < _NEAR or count > 15:
            matrix = (
                hessian(objective, point, slope, bounds)
                if matrix is None or promise > _NEAR / 10 or count % 3 == 0
                else matrix
            )
            outer = basis.T @ matrix @ basis
        sizes, directions = np.linalg.eigh(outer)
        for _ in range(40):
            step = basis @ directions @ (directions.T @ pull / (np.abs(sizes) + damping))
            trial = bounds.clip(point - step)
            if (
                objective.value(trial) <= slope.value + 1e-13 * abs(slope.value)
                and (moved := objective.slope(trial)).is_finite
            ):
                break
            damping = max(4 * damping, np.abs(sizes).min() / 4)
        else:
            break
        if (trial == point).all():
            break
        point, slope, damping = trial, moved, damping / 8
    return Minimum(point, slope, False)
