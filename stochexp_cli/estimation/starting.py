"""Starting values, drawn and scanned in the units that `units.py` gives the parameters."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice, product
from math import inf
from typing import Any

import numpy as np

from stochexp_cli.estimation.optimiser import (
    Bounds,
    Minimum,
    Objective,
    informative,
    minimise,
    predicted_minimum,
)
from stochexp_cli.numeric.evaluator import Array

# In a parameter's own unit: closely about it, and then by decades.
_SIZES = np.concatenate(
    [2.0 ** np.arange(-3, 4), 10.0 ** np.array([-5, -3, -2, -1.5, 1.5, 2, 3, 5])]
)
_VALUES = np.concatenate([_SIZES, -_SIZES])
# A level that is an end must lie outside the data, as it does at so many times their spread.
_OUTSIDE = 10.0
_DRAWS, _SCANNED, _MINIMISED = 40, 3, 8
# Peaks to climb: of a periodogram, whose grid may miss a fifth of a peak's height, and of a level.
_PEAKS, _LEVEL_PEAKS = 8, 2
# A parameter is suspect so many decades from its size, and at this multiple of it has run off.
_STRAYED, _RUN_OFF = 2, 1e4
# Minima that differ by less than this are the same one.
TIE = 0.02
# What a likelihood-ratio test at 5% would notice.
_CLEARLY = 1.92
# A surrogate may put minima in the wrong order. So many go on as rivals, if they are this close.
_RIVALS, _CLOSE = 2, 10
# The lower maximum of two is worth a word if it lies in a 99% interval of the higher.
RIVALLING = 3.32
# So many further starts, each with so many of Newton's steps.
_FURTHER, _FURTHER_STEPS = 2, 12
# Newton's steps at one place of a sweep, where the model is nearly linear in the others.
_SWEPT_STEPS = 3


def candidates(bounds: Bounds, given: Mapping[int, float]) -> list[Array]:
    """Seeded points, most of them of ordinary size and, but for levels, positive."""
    random, size, units = np.random.default_rng(0), len(bounds.low), bounds.units
    points = [np.full(size, 0.5), np.full(size, 1.1)]
    for signs in islice(product(*([1, -1][: 1 + level] for level in units.is_level)), _MINIMISED):
        points.append(np.where(units.is_level, _OUTSIDE * np.array(signs), 1))
    for draw in range(_DRAWS):
        negative = np.where(units.is_level, 0.5, 0.25 * (draw > _DRAWS // 2))
        sides = np.where(random.random(size) < negative, -1, 1)
        points.append(sides * 10 ** random.normal(-0.3, 0.5 + draw / _DRAWS, size))
    for point in points:
        point[:] = units.point(point) - units.origins
        between = bounds.low + (bounds.high - bounds.low) * random.uniform(0.1, 0.9, size)
        beside = np.where(
            np.isfinite(bounds.low), bounds.low + abs(point), bounds.high - abs(point)
        )
        point += units.origins
        outside = (point <= bounds.low) | (point >= bounds.high)
        point[outside] = np.where(np.isfinite(between), between, beside)[outside]
        point[list(given)] = list(given.values())
    return points


def _value(objective: Objective, point: Array) -> float:
    return value if np.isfinite(value := objective.value(point)) else inf


def varied(point: Array, index: int, bounds: Bounds) -> list[Array]:
    """The point with one parameter at each value of its grid, or at each order of magnitude.

    With an exponent, the factors whose units depend on it change too.
    """
    units = bounds.units
    values = bounds.grids.get(index, units.origins[index] + units.sizes[index] * _VALUES)
    values = values[(bounds.low[index] < values) & (values < bounds.high[index])]
    factors = np.exp(np.outer(values - point[index], units.slopes[:, index]))
    trials = np.where(factors == 1, point, units.origins + (point - units.origins) * factors)
    trials[:, index] = values
    return list(bounds.clip(trials))


def _scanned(
    objective: Objective, point: Array, bounds: Bounds, given: Mapping[int, float]
) -> Array:
    """Each parameter in turn takes its best value."""
    frequencies_first = sorted(range(len(point)), key=lambda i: i not in bounds.grids)
    for index in [i for i in frequencies_first if i not in given] * 2:
        trials = [point, *varied(point, index, bounds)]
        point = min(trials, key=lambda trial: _value(objective, trial))
    return point


def lowest_dips(heights: Array) -> Any:
    """The places of the local minima, lowest first."""
    beside, ranked = np.pad(heights, 1, constant_values=inf), np.argsort(heights, kind="stable")
    return ranked[(heights <= np.minimum(beside[:-2], beside[2:]))[ranked]]


def _at_other_values(
    objective: Objective, point: Array, bounds: Bounds, index: int
) -> Iterator[Minimum]:
    """The parameters that suit one frequency, or one level, hide the others. So each is ranked by
    what refitting the rest would gain, as in Lomb's (1976) periodogram.
    """
    others = np.arange(len(point)) != index
    trials = varied(point, index, bounds)
    heights = np.array([predicted_minimum(objective.derivatives(t), others) for t in trials])
    ranked = np.argsort(heights, kind="stable")[:_LEVEL_PEAKS]
    for place in lowest_dips(heights)[:_PEAKS] if index in bounds.grids else ranked:
        trial = trials[place]
        held = minimise(objective, trial, bounds.fixing(index, trial[index]), rough=True)
        yield minimise(objective, held.point, bounds, rough=True)


def _holding(
    objective: Objective, start: Array, bounds: Bounds, values: Mapping[int, float], most: int
) -> Minimum:
    point = start.copy()
    point[list(values)] = list(values.values())
    point = bounds.clip(point)
    for index in values:
        bounds = bounds.fixing(index, point[index])
    return minimise(objective, point, bounds, rough=True, most=most)


def _swept(
    objective: Objective, start: Array, bounds: Bounds, given: Mapping[int, float]
) -> Iterator[Minimum]:
    """From the best places of each sweep. The others are refitted at each, from their middle's."""
    for sweep in (sweep for sweep in bounds.sweeps if sweep.index not in given):
        low, high = bounds.low[sweep.index], bounds.high[sweep.index]
        values = sweep.values[(low <= sweep.values) & (sweep.values <= high)]
        widths = {index: value for index, value in sweep.held.items() if index not in given}
        places = [{sweep.index: value, **widths} for value in values]
        if not len(values):
            continue
        middle = _holding(objective, start, bounds, places[len(places) // 2], _FURTHER_STEPS).point
        found = [_holding(objective, middle, bounds, place, _SWEPT_STEPS) for place in places]
        heights = np.array([m.local.value if m.local.is_finite else inf for m in found])
        for place in lowest_dips(heights)[:_LEVEL_PEAKS]:
            yield minimise(objective, found[place].point, bounds, rough=True)


def _is_regular(minimum: Minimum, bounds: Bounds) -> bool:
    """Not where it has only stopped, on a ridge or on its way to infinity."""
    free = np.ones(len(minimum.point), bool)
    has_run_off = np.abs(bounds.units.multiples(minimum.point)).max() > _RUN_OFF
    return (
        minimum.converged
        and not has_run_off
        and informative(minimum.local, free).shape[1] == len(free)
    )


def _restarts(
    objective: Objective, point: Array, bounds: Bounds, given: Mapping[int, float]
) -> Iterator[Array]:
    """Those that have strayed go back to their sizes, and each in turn to the other sign.

    Newton's method cannot take a divisor through infinity, or a factor of the others through 0.
    """
    units, places = bounds.units, np.arange(len(point))
    multiples, is_free = units.multiples(point), ~np.isin(places, [*given, *bounds.grids])
    decades = np.log10(np.abs(multiples))
    strayed = is_free & (np.where(units.is_level, decades, np.abs(decades)) > _STRAYED)
    is_exponent = units.slopes.any(axis=0)
    for flipped in (-1, *places[strayed | (is_free & is_exponent)]) if strayed.any() else ():
        # A level that is an end comes back only as far as the data allow.
        for distance in (1, 3, _OUTSIDE):
            back = np.where(units.is_level, distance * np.sign(multiples), 1)
            own = np.where(places == flipped, -back, np.where(strayed, back, multiples))
            start = np.where(is_free, bounds.clip(units.point(own)), point)
            if _value(objective, start) < inf:
                yield start
                break


def _lowest(found: Iterable[Minimum], bounds: Bounds) -> Minimum:
    """A regular one, unless another is clearly lower. In a tie, positive frequencies."""

    def rank(minimum: Minimum) -> float:
        is_backwards = any(minimum.point[index] < 0 for index in bounds.grids)
        return (
            minimum.local.value + _CLEARLY * (not _is_regular(minimum, bounds)) + TIE * is_backwards
        )

    return min((m for m in found if m.local.is_finite), key=rank)


def _is_same(one: Minimum, other: Minimum) -> bool:
    return abs(one.local.value - other.local.value) <= TIE or other.is_near(one.point)


def _with_rivals(best: Minimum, found: Iterable[Minimum], close: float = _CLOSE) -> list[Minimum]:
    kept, lowest = [best], best.local.value
    rivals = (m for m in found if m.local.value < lowest + (close if m.converged else 0))
    for minimum in sorted(rivals, key=lambda m: m.local.value):
        if not any(_is_same(minimum, other) for other in kept):
            kept.append(minimum)
    return kept[: 1 + _RIVALS]


def distinct(found: Sequence[Minimum], bounds: Bounds) -> list[Minimum]:
    """The lowest, and then its rivals."""
    if not any(minimum.local.is_finite for minimum in found):
        return []
    return _with_rivals(_lowest(found, bounds), found)


def further_minima(
    objective: Objective,
    surrogate: Objective,
    bounds: Bounds,
    given: Mapping[int, float],
    found: Sequence[Minimum],
) -> list[Minimum]:
    """Over long steps a surrogate may lead astray. So the objective itself, which is too costly
    to scan, is started from the parameters' own sizes.
    """
    best = next(iter(distinct(found, bounds)), None)
    if best and _is_regular(best, bounds) and not bounds.units.has_long_steps:
        return []
    units, is_kept = bounds.units, np.isin(range(len(bounds.low)), [*given, *bounds.grids])
    starts = [np.where(is_kept, best.point, s) if best else s for s in candidates(bounds, given)]
    starts.sort(key=lambda start: _value(surrogate, start))
    own = np.where(units.is_level, 0.1, 1)
    signs = [1, np.where(units.multiples(best.point) < 0, -1, 1)] if best else []
    natural = np.unique([units.point(own * sign) for sign in signs], axis=0)
    starts = [*(np.where(is_kept, starts[0], bounds.clip(point)) for point in natural), *starts]
    usable = (start for start in starts if _value(surrogate, start) < inf)
    more = []
    for start in islice(usable, _FURTHER):
        more.append(minimise(objective, start, bounds, rough=True, most=_FURTHER_STEPS))
        if best and _is_same(more[-1], best):
            break
    best = next(iter(distinct([*found, *more], bounds)), None)
    if best and not _is_regular(best, bounds):
        restarts = islice(_restarts(surrogate, best.point, bounds, given), _FURTHER)
        more += (minimise(objective, start, bounds, rough=True) for start in restarts)
    return more


def search(
    objective: Objective, bounds: Bounds, given: Mapping[int, float], thorough: bool = False
) -> list[Minimum]:
    """The lowest of several local minima, then its rivals. Empty if it is nowhere finite."""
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
        agreeing = [m for m in found if m.local.value < lowest + TIE and _is_regular(m, bounds)]
        if len(agreeing) >= 3:
            break
    if not any(minimum.local.is_finite for minimum in found):
        return []
    found += _swept(objective, points[0], bounds, given)
    for index in [*bounds.grids, *np.flatnonzero(bounds.units.is_level)]:
        if index not in given:
            found += _at_other_values(objective, _lowest(found, bounds).point, bounds, index)
    if not _is_regular(best := _lowest(found, bounds), bounds):
        starts = _restarts(objective, best.point, bounds, given)
        found += (minimise(objective, start, bounds, rough=True) for start in starts)
    # Over long steps a surrogate misjudges the heights of a periodogram's peaks by any amount.
    is_unsure = bounds.grids and bounds.units.has_long_steps
    return _with_rivals(_lowest(found, bounds), found, inf if is_unsure else _CLOSE)
