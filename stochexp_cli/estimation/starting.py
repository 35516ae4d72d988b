"""Starting values, found with no hint of their size."""

from collections.abc import Mapping
from math import inf

import numpy as np

from stochexp_cli.estimation.optimiser import Bounds, Minimum, Objective, minimise
from stochexp_cli.numeric.evaluator import Array

_SIZES = 10.0 ** np.arange(-7, 7.1, 0.5)
_VALUES = np.array([0.5, 2.0, *_SIZES, *-_SIZES[::2]])
_DRAWS, _SCANNED, _MINIMISED = 40, 3, 8
# Minima that differ by less than this are the same one.
_TIE = 0.02


def candidates(bounds: Bounds, given: Mapping[int, float]) -> list[Array]:
    """Seeded points, most of them positive and of ordinary size."""
    random, size = np.random.default_rng(0), len(bounds.low)
    points = [np.full(size, 0.5), np.full(size, 1.1)]
    for draw in range(_DRAWS):
        signs = np.where(random.random(size) < 0.25 * (draw > _DRAWS // 2), -1, 1)
        points.append(signs * 10 ** random.normal(-0.3, 0.5 + draw / _DRAWS, size))
    for point in points:
        between = bounds.low + (bounds.high - bounds.low) * random.uniform(0.1, 0.9, size)
        beside = np.where(
            np.isfinite(bounds.low), bounds.low + abs(point), bounds.high - abs(point)
        )
        outside = (point <= bounds.low) | (point >= bounds.high)
        point[outside] = np.where(np.isfinite(between), between, beside)[outside]
        point[list(given)] = list(given.values())
    return points


def _value(objective: Objective, point: Array) -> float:
    return value if np.isfinite(value := objective.value(point)) else inf


def _scanned(
    objective: Objective, point: Array, bounds: Bounds, given: Mapping[int, float]
) -> Array:
    """Each parameter in turn takes the best of all orders of magnitude."""
    frequencies_first = sorted(range(len(point)), key=lambda i: i not in bounds.grids)
    for index in [i for i in frequencies_first if i not in given] * 2:
        values = bounds.grids.get(index, _VALUES)
        values = values[(bounds.low[index] < values) & (values < bounds.high[index])]
        trials = [point, *(np.where(np.arange(len(point)) == index, v, point) for v in values)]
        point = min(trials, key=lambda trial: _value(objective, trial))
    return point


def search(
    objective: Objective, bounds: Bounds, given: Mapping[int, float], thorough: bool = False
) -> Minimum | None:
    """The lowest of several local minima; None if the objective is nowhere finite."""
    points = candidates(bounds, given)[: 1 if len(given) == len(bounds.low) else None]
    points.sort(key=lambda point: _value(objective, point))
    found: list[Minimum] = []
    for place, point in enumerate(points[: _MINIMISED * (3 if thorough else 1)]):
        start = (
            _scanned(objective, point, bounds, given)
            if place % 2 == 0 and place < 2 * _SCANNED
            else point
        )
        if _value(objective, start) < inf:
            found.append(minimise(objective, start, bounds, rough=True))
        lowest = min((minimum.local.value for minimum in found), default=inf)
        agreeing = [m for m in found if m.converged and m.local.value < lowest + _TIE]
        if len(agreeing) >= 3:
            break
    finite = [minimum for minimum in found if minimum.local.is_finite]
    return min(finite, key=lambda m: m.local.value + _TIE * (not m.converged), default=None)
