"""Starting values, found with no hint of their size."""

from collections.abc import Iterable, Iterator, Mapping
from math import inf

import numpy as np

from stochexp_cli.estimation.optimiser import (
    Bounds,
    Minimum,
    Objective,
    minimise,
    predicted_minimum,
)
from stochexp_cli.numeric.evaluator import Array

_SIZES = 10.0 ** np.arange(-7, 7.1, 0.5)
_VALUES = np.array([0.5, 2.0, *_SIZES, *-_SIZES[::2]])
_DRAWS, _SCANNED, _MINIMISED = 40, 3, 8
# Peaks of a periodogram to climb. The grid may miss a fifth of a peak's height.
_PEAKS = 8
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


def varied(point: Array, index: int, values: Array, bounds: Bounds) -> list[Array]:
    """The point with one parameter at each of the values that its bounds allow."""
    values = values[(bounds.low[index] < values) & (values < bounds.high[index])]
    return [np.where(np.arange(len(point)) == index, value, point) for value in values]


def _scanned(
    objective: Objective, point: Array, bounds: Bounds, given: Mapping[int, float]
) -> Array:
    """Each parameter in turn takes the best of all orders of magnitude, and of the levels."""
    frequencies_first = sorted(range(len(point)), key=lambda i: i not in bounds.grids)
    for index in [i for i in frequencies_first if i not in given] * 2:
        values = bounds.grids.get(index, np.concatenate([_VALUES, bounds.levels]))
        trials = [point, *varied(point, index, values, bounds)]
        point = min(trials, key=lambda trial: _value(objective, trial))
    return point


def _at_other_frequencies(
    objective: Objective, point: Array, bounds: Bounds, index: int
) -> Iterator[Minimum]:
    """The amplitude and phase that suit one frequency hide the others. So each is ranked by what
    refitting the rest would gain, as in Lomb's (1976) periodogram.
    """
    others = np.arange(len(point)) != index
    trials = varied(point, index, bounds.grids[index], bounds)
    trials.sort(key=lambda trial: predicted_minimum(objective.derivatives(trial), others))
    for trial in trials[:_PEAKS]:
        held = minimise(objective, trial, bounds.fixing(index, trial[index]), rough=True)
        yield minimise(objective, held.point, bounds, rough=True)


def _lowest(found: Iterable[Minimum], bounds: Bounds) -> Minimum:
    """In a tie, one that has converged, and one with positive frequencies."""

    def rank(minimum: Minimum) -> float:
        is_backwards = any(minimum.point[index] < 0 for index in bounds.grids)
        return minimum.local.value + _TIE * ((not minimum.converged) + is_backwards)

    return min((m for m in found if m.local.is_finite), key=rank)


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
    if not any(minimum.local.is_finite for minimum in found):
        return None
    best = _lowest(found, bounds)
    for index in sorted(bounds.grids.keys() - given.keys()):
        best = _lowest([best, *_at_other_frequencies(objective, best.point, bounds, index)], bounds)
    return best
