"""Newton's method with Marquardt's (1963) damping, inside bounds.

Steps are measured by the curvature, so the parameters' units do not matter. A point where the
objective is not finite is simply refused, which scipy's methods with bounds do not survive.
Far from the minimum the scores' outer product stands for the Hessian (Berndt et al., 1974).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Protocol

import numpy as np

from stochexp_cli.estimation.ridges import Ridges
from stochexp_cli.estimation.units import Units
from stochexp_cli.numeric.evaluator import Array

# Newton's decrement is the squared distance to the minimum, in standard errors.
_CONVERGED, _ROUGHLY_CONVERGED, _NEAR = 1e-8, 1e-3, 1.0
_STALLED = 4
# A bend is followed so many times, until it adds less than this share to a curvature.
_MOST_BENDS, _SLIGHT = 4, 1e-3
# Below this share of the largest eigenvalue, a direction is flat.
FLAT = 1e-11
# A second difference spans this share of a standard error, or of a parameter if that is less.
# It is wider for an objective with a large error, which may be rough.
_NARROWEST, _WIDTH, _WIDEST = 1e-3, 0.01, 0.3


@dataclass(frozen=True)
class Accuracy:
    """What a check finds of a likelihood."""

    error: float
    # The number of steps, by how their densities were found.
    counts: Mapping[str, int]
    # Where the steps end that bring most of the error.
    rows: Any


@dataclass(frozen=True)
class Terms:
    """Of an objective that is a sum with no exact gradient."""

    # By parameter and term, the slopes of the log-likelihood.
    scores: Array
    # How far each term of the objective rises, smoothly, over a step.
    rises: Callable[[Array], Array]
    accuracy: Callable[[], Accuracy]


@dataclass(frozen=True)
class Derivatives:
    value: float
    gradient: Array
    # A stand-in for the Hessian that is never indefinite: the sum of the scores' outer products.
    outer: Array
    terms: Terms | None = None
    # What the check found at some point near this one.
    error: float = 0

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
class Sweep:
    """The values to try for one parameter, while some others are held at theirs."""

    index: int
    values: Array
    held: Mapping[int, float]


@dataclass(frozen=True)
class Bounds:
    low: Array
    high: Array
    # For a frequency: the values to try, since the objective has a minimum at many.
    grids: Mapping[int, Array]
    ridges: Ridges
    sweeps: Sequence[Sweep] = ()

    @property
    def units(self) -> Units:
        return self.ridges.units

    def fixing(self, index: int, value: float) -> "Bounds":
        low, high = self.low.copy(), self.high.copy()
        low[index] = high[index] = value
        return replace(self, low=low, high=high)

    def clip(self, point: Array) -> Array:
        return np.clip(point, self.low, self.high)

    def stepped(self, point: Array, step: Array, is_free: Any) -> Array:
        step = self.clip(point + step) - point
        return np.where(is_free, self.clip(self.ridges.stepped(point, step)), point)

    def holding(self, point: Array, gradient: Array) -> Any:
        """Which parameters press against a bound."""
        return ((point <= self.low) & (gradient >= 0)) | ((point >= self.high) & (gradient <= 0))


@dataclass(frozen=True)
class Minimum:
    point: Array
    local: Derivatives
    converged: bool

    def is_near(self, point: Array) -> bool:
        gap = point - self.point
        return bool(gap @ self.local.outer @ gap < _NEAR)


def _by_values(
    terms: Terms,
    point: Array,
    local: Derivatives,
    bounds: Bounds,
    is_free: Any,
    follows_bends: bool,
) -> Array:
    """By differences along the ridges, in directions in which the scores are uncorrelated.

    If `follows_bends`, they follow whatever bend is left, by geodesic acceleration (Transtrum and
    Sethna, 2012): the part of the terms' second differences that the scores explain is a bend.
    On a sharply bent ridge it would swamp the curvature along it.
    """
    whitened, units = _whitened(local, is_free), bounds.units
    width = np.clip(local.error, _WIDTH, _WIDEST)
    axes = width * whitened
    sizes = units.magnitudes(point - units.origins)
    shares = np.abs(axes / sizes[:, None]).max(axis=0, initial=0)
    # Cut to a share of the parameters, though not so far that rounding would be all that is left.
    narrowest = np.minimum(_NARROWEST / width, _WIDEST / shares)
    axes *= np.clip(min(width, _WIDEST / 3) / shares, narrowest, 1)

    def bend(step: Array) -> float:
        ends = [
            np.where(is_free, bounds.ridges.stepped(point, s) - point, 0) for s in (step, -step)
        ]
        for _ in range(_MOST_BENDS):
            second = terms.rises(ends[0]) + terms.rises(ends[1])
            if not follows_bends:
                return float(second.sum())
            explained = whitened.T @ (terms.scores @ second)
            if not explained @ explained > _SLIGHT * (step @ local.outer @ step):
                break
            ends = [end + whitened @ explained / 2 for end in ends]
        return float(second.sum() + local.gradient @ whitened @ explained)

    bends = np.diag([bend(axis) for axis in axes.T])
    for i, j in combinations(range(len(bends)), 2):
        bends[i, j] = bends[j, i] = (bend(axes[:, i] + axes[:, j]) - bends[i, i] - bends[j, j]) / 2
    # At the edge of the parameters' domain there are no differences to take.
    bends = np.where(np.isfinite(bends), bends, axes.T @ local.outer @ axes)
    back = np.linalg.pinv(axes / local.scales[:, None]) / local.scales
    return np.asarray(back.T @ bends @ back)


def hessian(
    objective: Objective,
    point: Array,
    local: Derivatives,
    bounds: Bounds,
    is_free: Any,
    follows_bends: bool = False,
) -> Array:
    """Along the ridges, which at a minimum changes nothing.

    An exact gradient's differences are taken over a millionth of a standard error.
    """
    if local.terms:
        return _by_values(local.terms, point, local, bounds, is_free, follows_bends)
    columns = []
    for shift in np.diag(np.maximum(1e-6 * local.scales, 1e-10 * np.abs(point))):
        for moved in (bounds.clip(point + shift), bounds.clip(point - shift)):
            change = (objective.derivatives(moved).gradient - local.gradient) / (
                moved - point
            ).sum()
            if np.isfinite(change).all():
                break
        columns.append(np.nan_to_num(change))
    straight = np.reshape((np.array(columns) + np.array(columns).T) / 2, local.outer.shape)
    return straight + bounds.ridges.curvature(point, local.gradient * is_free)


def informative(local: Derivatives, free: Any) -> Array:
    """Columns that span the directions, among the free parameters, in which the data say
    something.
    """
    basis = np.diag(local.scales)[:, free.astype(bool) & local.is_finite]
    sizes, directions = np.linalg.eigh(basis.T @ local.outer @ basis)
    return np.asarray(basis @ directions[:, sizes > FLAT * sizes.max(initial=0)])


def _whitened(local: Derivatives, free: Any) -> Array:
    """Those columns, each one standard error long."""
    basis = informative(local, free)
    return np.asarray(basis / np.sqrt(np.diag(basis.T @ local.outer @ basis)))


def predicted_minimum(local: Derivatives, free: Any) -> float:
    """Of the quadratic model: the value less half of Rao's (1948) score statistic."""
    if not local.is_finite:
        return np.inf
    basis = informative(local, free)
    gradient = basis.T @ local.gradient
    statistic = float(gradient @ np.linalg.solve(basis.T @ local.outer @ basis, gradient))
    return local.value - statistic / 2


def _trials(
    point: Array, local: Derivatives, bounds: Bounds, step: Array, is_free: Any
) -> Iterator[Array]:
    """Where the step ends, and then that point brought back to a ridge that has bent away."""
    yield (trial := bounds.stepped(point, step, is_free))
    if (terms := local.terms) is None:
        return
    whitened, last = _whitened(local, is_free), np.inf
    for _ in range(_MOST_BENDS):
        explained = whitened.T @ (terms.scores @ (terms.rises(trial - point) + step @ terms.scores))
        if (
            not _SLIGHT * (step @ local.outer @ step)
            < (size := float(explained @ explained))
            < last
        ):
            return
        trial, last = bounds.stepped(trial, whitened @ explained, is_free), size
        yield trial


def minimise(
    objective: Objective,
    point: Array,
    bounds: Bounds,
    rough: bool = False,
    exact: bool = False,
    enough: float = -np.inf,
    most: int = 80,
) -> Minimum:
    """If `rough`, stop well within a standard error. If `exact`, start with the true Hessian.

    It also stops at a value below `enough`, and after the `most` steps.
    """
    local = objective.derivatives(point)
    damping = 1e-6
    matrix, values = None, []
    for count in range(most):
        if not local.is_finite or local.value < enough:
            break
        is_free = ~bounds.holding(point, local.gradient)
        basis = informative(local, is_free)
        gradient, outer = basis.T @ local.gradient, basis.T @ local.outer @ basis
        decrement = float(gradient @ np.linalg.solve(outer, gradient))
        # No gain is worth seeking that is far below the objective's own error.
        least = _ROUGHLY_CONVERGED if rough else _CONVERGED
        if decrement < max(least, min(local.error / 5, _WIDEST) ** 2):
            return Minimum(point, local, True)
        # Nor can an objective be followed whose plans differ by more than its steps gain.
        values.append(local.value)
        if (
            local.error
            and count >= _STALLED
            and values[-1 - _STALLED] - local.value < local.error / 5
        ):
            return Minimum(point, local, decrement < np.clip(local.error**2, _NEAR / 100, _NEAR))
        # The outer product serves far away, but with heavy tails it is slow to finish.
        if exact or decrement < _NEAR or count > 15:
            matrix = (
                hessian(objective, point, local, bounds, is_free, not rough)
                if matrix is None or decrement > _NEAR / 10 or count % 3 == 0
                else matrix
            )
            outer = basis.T @ matrix @ basis
        sizes, directions = np.linalg.eigh(outer)
        for _ in range(40):
            step = basis @ directions @ (directions.T @ gradient / (np.abs(sizes) + damping))
            limit = local.value + 1e-13 * abs(local.value)
            trials = _trials(point, local, bounds, -step, is_free)
            trial = next((trial for trial in trials if objective.value(trial) <= limit), None)
            if trial is not None and (moved := objective.derivatives(trial)).is_finite:
                break
            damping = max(4 * damping, np.abs(sizes).min() / 4)
        else:
            trial = point
        if trial is None or (trial == point).all():
            # At a kink, or in the noise of rounding, no step gains what the slope predicts.
            return Minimum(point, local, decrement < _ROUGHLY_CONVERGED)
        point, local, damping = trial, moved, damping / 8
    return Minimum(point, local, False)
