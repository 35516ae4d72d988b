"""The profile likelihood: its maximum over the other parameters, with one of them held.

A 95% interval holds the values at which it has fallen by less than 1.92 (Wilks, 1938).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from math import inf, nan, sqrt
from statistics import NormalDist
from typing import Any

import numpy as np

from stochexp_cli.estimation.optimiser import Bounds, Objective, minimise
from stochexp_cli.numeric.evaluator import Array

QUANTILE = NormalDist().inv_cdf(0.975)
# In standard errors: where the shape is first tried; how far out a likelihood that has not fallen
# counts as flat; and how far an end is looked for.
_FIRST, _FLAT, _FURTHEST = 3, 50, 1e4
# A fall within this factor of a parabola's, with the others on their linear path, needs no search.
_LIKE_A_PARABOLA = 1.4
_MOST_POINTS, _FEW_STEPS = 40, 6
# An end is placed to within this many standard errors, as the profile itself measures them.
_CLOSE = 0.002


@dataclass(frozen=True)
class _Point:
    # From the estimate outwards, in standard errors.
    distance: float
    point: Array
    fall: float

    @property
    def root(self) -> float:
        """Which would be the distance, if the likelihood were a parabola."""
        return sqrt(2 * max(self.fall, 0))


class Profile:
    """On one side of one estimate."""

    def __init__(
        self,
        objective: Objective,
        bounds: Bounds,
        centre: Array,
        top: float,
        index: int,
        path: Array,
    ) -> None:
        """`top` is the objective at the centre. `path` is the parameters' linear change over one
        standard error of this one, towards that side.
        """
        self._objective, self._bounds, self._top = objective, bounds, top
        self._index, self._path = index, path
        self._inside = [_Point(0, centre, 0)]
        bound = (bounds.high if path[index] > 0 else bounds.low)[index]
        self._limit = float((bound - centre[index]) / path[index])

    @property
    def highest(self) -> tuple[float, Array]:
        """By how much the best point that was met beats the centre, and that point."""
        best = min(self._inside, key=lambda found: found.fall)
        return -best.fall, best.point

    def _value_at(self, distance: float) -> float:
        return float(self._inside[0].point[self._index] + distance * self._path[self._index])

    def _starts(self, distance: float) -> Iterator[Array]:
        """A ridge may be straight, or a power law, as where two parameters' product is known."""
        last, index = self._inside[-1], self._index
        slope = self._path
        growths = slope / last.point
        if len(self._inside) > 1:
            before = self._inside[-2]
            slope = (last.point - before.point) / (last.distance - before.distance)
            growths = np.log(np.abs(last.point / before.point))
        change = slope * (distance - last.distance)
        powered = last.point * (1 + change[index] / last.point[index]) ** (growths / growths[index])
        curved = self._bounds.ridges.stepped(last.point, change)
        rescaled = self._bounds.ridges.rescaled(last.point, last.point + change)
        for start in (last.point + change, curved, powered, rescaled, last.point):
            held = np.where(np.arange(len(start)) == index, self._value_at(distance), start)
            yield self._bounds.clip(held)

    def _fall(self, point: Array) -> float:
        value = self._objective.value(point) if np.isfinite(point).all() else nan
        return value - self._top if np.isfinite(value) else inf

    def _at(self, distance: float, enough: float = -inf) -> _Point:
        """The search stops once it has shown that the fall is less than `enough`."""
        fall, start = min(((self._fall(s), s) for s in self._starts(distance)), key=lambda p: p[0])
        if enough < fall < inf and len(start) > 1:
            held = self._bounds.fixing(self._index, start[self._index])
            search = partial(minimise, self._objective, bounds=held, enough=self._top + enough)
            found = search(start, rough=True, most=_FEW_STEPS)
            # One that is still far down after a few steps is left there.
            if not found.converged and enough < found.local.value - self._top < 2 * QUANTILE**2:
                found = search(found.point, rough=True, most=3 * _FEW_STEPS)
            if found.local.is_finite:
                fall, start = found.local.value - self._top, found.point
        return _Point(distance, start, fall)

    def _next(self, distance: float) -> float:
        """No step leaps over 0, beyond which a scale's likelihood is its own mirror image."""
        last = self._inside[-1].distance
        here, there = self._value_at(last), self._value_at(distance)
        if here * there < 0 and abs(here) > abs(self._path[self._index]) / 2:
            distance = last + 0.9 * abs(here / self._path[self._index])
        return min(distance, self._limit)

    def shape(self) -> float:
        """How many standard errors out it is known not to have fallen by the critical amount."""
        critical, distance = QUANTILE**2 / 2, self._next(_FIRST)
        if distance == _FIRST:
            for start in islice(self._starts(distance), 2):
                ratio = self._fall(start) / (_FIRST**2 / 2)
                if 1 / _LIKE_A_PARABOLA < ratio < _LIKE_A_PARABOLA:
                    return 0
        while self._inside[-1].distance < min(_FLAT, self._limit):
            # Well below the critical fall, so that the next start is near the ridge.
            if (found := self._at(distance, critical / 2)).fall >= critical:
                break
            self._inside.append(found)
            # Further out such a ridge often leaves the floats.
            if distance > 2 * _FIRST and found.fall < critical / 4:
                return _FLAT
            distance = self._next(min(max(2.6 * distance, _FIRST), _FLAT))
        return self._inside[-1].distance

    def end(self) -> float:
        """Infinite if it had not fallen as far out as it was followed, and nan if that failed."""
        outside, distance = None, self._next(QUANTILE)
        for _ in range(_MOST_POINTS if self._limit else 0):
            found = self._at(distance)
            if abs(found.root - QUANTILE) < _CLOSE:
                return self._value_at(distance)
            if found.root < QUANTILE:
                self._inside.append(found)
            else:
                outside = found
            last = self._inside[-1]
            if last.distance == self._limit:
                break
            if outside is None:
                if last.distance > _FURTHEST:
                    return float(np.sign(self._path[self._index])) * inf
                distance = self._next(distance * min(QUANTILE / max(last.root, 0.1) * 1.1, 3))
                continue
            if outside.distance - last.distance < _CLOSE / 10 * outside.distance:
                # A search from so near must find the ridge, unless the likelihood ends here.
                if (outside := self._at(outside.distance)).root < QUANTILE:
                    outside, distance = None, 1.5 * distance
                    continue
                return self._value_at(distance) if outside.fall < inf else nan
            share = (QUANTILE - last.root) / (outside.root - last.root)
            share = 0.5 if outside.root > 3 * QUANTILE else min(max(share, 0.05), 0.95)
            distance = last.distance + share * (outside.distance - last.distance)
        return self._value_at(self._limit) if self._inside[-1].distance == self._limit else nan


def is_flat(reach: Array) -> Any:
    """For the result of `Profile.shape`."""
    return reach >= _FLAT


def is_lopsided(reach: Array) -> Any:
    return reach >= _FIRST
