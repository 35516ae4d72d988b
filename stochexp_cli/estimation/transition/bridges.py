"""Transition densities by cutting each step into parts, and sampling the points between.

This is Durham and Gallant's (2002) importance sampler, with the parts of `guiding`. Two numbers of
parts are extrapolated.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import count
from typing import Any, TypeAlias

import numpy as np

from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.approximation import Approximation, Errors
from stochexp_cli.estimation.transition.guiding import Scheme
from stochexp_cli.numeric.evaluator import Array

# Paths at once, which stay in cache; and points in one evaluation, which take about 0.1 s.
_PATHS_AT_ONCE, _MOST_POINTS = 8192, 400_000
_FEWEST_PATHS = 16
# To a path. Their covariance is factorised, at the cube of this.
_MOST_NORMALS = 1024
# From this level on, the one below serves for a Hessian.
_CHEAP_LEVEL = 2
# Gauss and Newton's iterations towards the likeliest path. It need only be near.
_ITERATIONS = 6
# Reflecting the paths that left the domain would add twice their share, and more leave unseen.
_PER_LOST_PATH = 4
# A part takes its coefficients this share after its start, where they may have just jumped.
_JUST_AFTER = 1e-7


@lru_cache(16)
def _normals(seed: tuple[int, ...], steps: int, size: int, paths: int) -> Array:
    """By coordinate, step and path. Their first three moments are exact at each step."""
    drawn = np.random.default_rng(seed).standard_normal((steps, paths // 2, size))
    root = np.linalg.cholesky(drawn.swapaxes(1, 2) @ drawn / (paths // 2))
    whitened = np.linalg.solve(root, drawn.swapaxes(1, 2)).swapaxes(0, 1)
    return np.concatenate([whitened, -whitened], axis=-1)


class _Bridge:
    """For some steps. An array is by state, then by part and step."""

    def __init__(self, scheme: Scheme, steps: Steps, cuts: Array, each: int, point: Array) -> None:
        """`cuts` has each step's shares, from 0 to 1. Between two there are `each` parts."""
        widths = np.repeat(np.diff(cuts, axis=0) / each, each, axis=0)
        shares, parts = widths.cumsum(axis=0) - widths, len(widths)
        self._scheme, self._parts = scheme, parts
        self._start, self._end = steps.before, steps.after
        self._lengths = steps.lengths * widths
        self._times = steps.times + steps.lengths * shares + _JUST_AFTER * self._lengths
        self._path = self._start[:, None] + (self._end - self._start)[:, None] * shares
        no_noise = np.zeros((scheme.size, parts - 1, len(steps)))
        for _ in range(_ITERATIONS if parts > 1 else 0):
            _, path = self._walk(point, no_noise, keeps_path=True)
            path = np.concatenate([self._start[:, None], path], axis=1)
            is_sound = (np.isfinite(path).all(axis=0) & scheme.is_inside(path)).all(axis=0)
            self._path = np.where(is_sound, path, self._path)

    def _walk(self, point: Array, normals: Array, keeps_path: bool = False) -> tuple[Array, Array]:
        """Each path's log weight, and perhaps its points. A step's paths are neighbours."""
        scheme, paths = self._scheme, normals.shape[2] // self._start.shape[1]
        guides = scheme.guides(self._times, self._lengths, self._path, self._end, point)
        parts = np.repeat([self._times, self._lengths, *guides], paths, axis=2)
        start = np.repeat(self._start, paths, axis=1)
        return scheme.walk(start, parts, normals, point, keeps_path)

    def log_densities(self, point: Array, paths: int, seed: tuple[int, ...]) -> tuple[Array, Array]:
        """Also gives the share of the paths that left the domain."""
        size, steps = self._start.shape
        normals = _normals(seed, steps, (self._parts - 1) * size, paths)
        normals = normals.reshape(self._parts - 1, size, steps * paths).swapaxes(0, 1)
        weights = self._walk(point, normals)[0].reshape(steps, paths)
        is_lost = np.isnan(weights)
        weights[is_lost] = -np.inf
        top = weights.max(axis=1)
        return top + np.log(np.exp(weights - top[:, None]).mean(axis=1)), is_lost.mean(axis=1)


# Some steps, their number of paths, and their bridges with fewer parts and with more.
_Chunk: TypeAlias = tuple[Any, int, list[_Bridge]]


class Sampled:
    """At one level: each has twice the parts of the one before, and more paths."""

    def __init__(self, scheme: Scheme, steps: Steps, point: Array, level: int, seed: int) -> None:
        self._scheme, self._steps, self._level, self._seed = scheme, steps, level, (seed, level)
        self._breaks = scheme.breaks.within(steps, point)
        self._chunks = list(self._cut(point, *self._breaks))

    def _cut(self, point: Array, breaks: Array, firsts: Any, counts: Any) -> Iterator[_Chunk]:
        scheme, steps, level = self._scheme, self._steps, self._level
        for cut in np.unique(counts):
            normals = scheme.size * (1 + cut) * (2 << level)
            if normals > _MOST_NORMALS:
                continue
            # Half of the paths must outnumber a path's normals.
            alike, paths = np.flatnonzero(counts == cut), max(_paths(scheme, level), 4 * normals)
            for own in np.array_split(
                alike, min(-(-len(alike) * paths // _PATHS_AT_ONCE), len(alike))
            ):
                part = steps[own]
                inside = (breaks[firsts[own] + np.arange(cut)[:, None]] - part.times) / part.lengths
                cuts = np.pad(inside, [(1, 1), (0, 0)], constant_values=[(0, 1), (0, 0)])
                pair = [_Bridge(scheme, part, cuts, each << level, point) for each in (1, 2)]
                yield own, paths, pair

    def __call__(self, point: Array) -> Array:
        """The log densities, and a bound on what paths that left the domain would add."""
        found, chunks = np.full((2, len(self._steps)), np.nan), self._chunks
        # A cut that stayed behind as its break moved would bend the likelihood.
        if self._scheme.breaks.can_move:
            breaks = self._scheme.breaks.within(self._steps, point)
            if not np.array_equal(breaks[0], self._breaks[0]):
                chunks = list(self._cut(point, *breaks))
        for index, (own, paths, pair) in enumerate(chunks):
            (coarse, _), (fine, lost) = (
                bridge.log_densities(point, paths, (*self._seed, index, which))
                for which, bridge in enumerate(pair)
            )
            found[:, own] = (
                fine + (fine - coarse) / (2**self._scheme.order - 1),
                _PER_LOST_PATH * lost,
            )
        return found


def _paths(scheme: Scheme, level: int) -> int:
    """A noise that varies spreads the weights, and needs more."""
    return max(_FEWEST_PATHS, 8 * scheme.size) << (level if scheme.order == 2 else 3 * level // 2)


@dataclass(frozen=True)
class Bridges:
    """A solver. Its check is the next level, with fresh random numbers each time."""

    scheme: Scheme
    level: int
    # Whether no solver before it has given the steps a density.
    takes_all: bool = False
    label: str = "by sampling bridges"

    @property
    def capacity(self) -> float:
        points = _paths(self.scheme, self.level) * (3 << self.level)
        return np.inf if self.takes_all else max(_MOST_POINTS // points, 1)

    def about(self, steps: Steps, point: Array) -> Approximation:
        own = Sampled(self.scheme, steps, point, self.level, 0)
        seeds = count(1)

        def errors(at: Array) -> Errors:
            finer, bounds = Sampled(self.scheme, steps, at, self.level + 1, next(seeds))(at)
            return Errors.of(finer - own(at)[0], bounds)

        lower = cache(lambda: Sampled(self.scheme, steps, point, self.level - 1, 0))
        cheaper = (lambda at: lower()(at)[0]) if self.level >= _CHEAP_LEVEL else None
        return Approximation(lambda at: own(at)[0], errors, cheaper)
