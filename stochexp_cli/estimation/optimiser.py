"""Newton's method with Marquardt's (1963) damping, inside bounds.

Steps are measured by the curvature, so the parameters' units do not matter. A point where the
objective is not finite is simply refused, which scipy's methods with bounds do not survive.
Far from the minimum the scores' outer product stands for the Hessian (Berndt et al., 1974).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from stochexp_cli.estimation.units import Units
from stochexp_cli.numeric.evaluator import Array

# Newton's decrement is the squared distance to the minimum, in standard errors.
_CONVERGED, _ROUGHLY_CONVERGED, _NEAR = 1e-8, 1e-3, 1.0
# Below this share of the largest eigenvalue, a direction is flat.
FLAT = 1e-11


@dataclass(frozen=True)
class Derivatives:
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
    def derivatives(self, point: Array) -> Derivatives: ...


@dataclass(frozen=True)
class Bounds:
    low: Array
    high: Array
    # For a frequency: the values to try, since the objective has a minimum at many.
    grids: Mapping[int, Array]
    units: Units

    def fixing(self, index: int, value: float) -> "Bounds":
        low, high = self.low.copy(), self.high.copy()
        low[index] = high[index] = value
        return replace(self, low=low, high=high)

    def clip(self, point: Array) -> Array:
        return np.clip(point, self.low, self.high)

    def holding(self, point: Array, gradient: Array) -> Any:
        """Which parameters press against a bound."""
        return ((point <= self.low) & (gradient >= 0)) | ((point >= self.high) & (gradient <= 0))


@dataclass(frozen=True)
class Minimum:
    point: Array
    local: Derivatives
    converged: bool


def hessian(objective: Objective, point: Array, local: Derivatives, bounds: Bounds) -> Array:
    """By differences of the exact gradient, over a millionth of a standard error."""
    columns = []
    for shift in np.diag(np.maximum(1e-6 * local.scales, 1e-10 * np.abs(point))):
        for moved in (bounds.clip(point + shift), bounds.clip(point - shift)):
            change = (objective.derivatives(moved).gradient - local.gradient) / (
                moved - point
            ).sum()
            if np.isfinite(change).all():
                break
        columns.append(np.nan_to_num(change))
    return np.asarray((np.array(columns) + np.array(columns).T) / 2)


def informative(local: Derivatives, free: Any) -> Array:
    """Columns that span the directions, among the free parameters, in which the data say
    something.
    """
    basis = np.diag(local.scales)[:, free.astype(bool) & local.is_finite]
    sizes, directions = np.linalg.eigh(basis.T @ local.outer @ basis)
    return np.asarray(basis @ directions[:, sizes > FLAT * sizes.max(initial=0)])


def predicted_minimum(local: Derivatives, free: Any) -> float:
    """Of the quadratic model: the value less half of Rao's (1948) score statistic."""
    if not local.is_finite:
        return np.inf
    basis = informative(local, free)
    gradient = basis.T @ local.gradient
    statistic = float(gradient @ np.linalg.solve(basis.T @ local.outer @ basis, gradient))
    return local.value - statistic / 2


def minimise(
    objective: Objective, point: Array, bounds: Bounds, rough: bool = False, exact: bool = False
) -> Minimum:
    """If `rough`, stop well within a standard error. If `exact`, start with the true Hessian."""
    local = objective.derivatives(point)
    damping = 1e-6
    matrix = None
    for count in range(60 if rough else 80):
        if not local.is_finite:
            break
        basis = informative(local, ~bounds.holding(point, local.gradient))
        gradient, outer = basis.T @ local.gradient, basis.T @ local.outer @ basis
        decrement = float(gradient @ np.linalg.solve(outer, gradient))
        if decrement < (_ROUGHLY_CONVERGED if rough else _CONVERGED):
            return Minimum(point, local, True)
        # The outer product serves far away, but with heavy tails it is slow to finish.
        if exact or decrement < _NEAR or count > 15:
            matrix = (
                hessian(objective, point, local, bounds)
                if matrix is None or decrement > _NEAR / 10 or count % 3 == 0
                else matrix
            )
            outer = basis.T @ matrix @ basis
        sizes, directions = np.linalg.eigh(outer)
        for _ in range(40):
            step = basis @ directions @ (directions.T @ gradient / (np.abs(sizes) + damping))
            trial = bounds.clip(point - step)
            if (
                objective.value(trial) <= local.value + 1e-13 * abs(local.value)
                and (moved := objective.derivatives(trial)).is_finite
            ):
                break
            damping = max(4 * damping, np.abs(sizes).min() / 4)
        else:
            break
        if (trial == point).all():
            break
        point, local, damping = trial, moved, damping / 8
    return Minimum(point, local, False)
