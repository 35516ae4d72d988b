"""Transition densities by cutting each step into parts, and sampling the points between.

This is Durham and Gallant's (2002) importance sampler. A part is normal, with the mean and the
covariance of a scheme of weak order 2 if the noise is constant, and otherwise 1. Two numbers of
parts are extrapolated. Paths are led to the step's end by the model, made linear about its
likeliest path (Schauer, van der Meulen and van Zanten, 2017). That needs no inverse of the noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import count
from typing import Any, TypeAlias

import numpy as np

from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.approximation import Approximation, Errors
from stochexp_cli.estimation.transition.breaks import Breaks
from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.estimation.transition.small_matrices import (
    cholesky,
    composed,
    diagonal,
    log_normal,
    solved,
    times,
    transposed,
)
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import symbols_in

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


class Scheme:
    """The law of one part."""

    def __init__(self, family: Family, is_inside: Callable[[Array], Any]) -> None:
        process, self.is_inside = family.process, is_inside
        drift = [process.drift[name] for name in process.states]
        self._drift = family.matrix([drift, list(map(process.generator, drift))])
        self._slopes = family.matrix([[derivative(b, x) for x in process.states] for b in drift])
        self._covariance, self.breaks = family.covariance, Breaks(family)
        self.size = len(drift)
        self.order = 1 if symbols_in(process.covariance.values()) & set(process.states) else 2

    def __call__(self, t: Array, x: Array, h: Array, point: Array) -> tuple[Array, Array, Array]:
        """The mean, the covariance, and the drift's slopes times the part's length."""
        drift, change = self._drift(t, x, point)
        slopes, noise = self._slopes(t, x, point) * h, self._covariance(t + h / 2, x, point)
        # The integral of (1 + J s) a (1 + J s)', which is positive whatever the slopes J are.
        carried = composed(slopes, noise)
        both = (carried + transposed(carried)) / 2 + composed(carried, transposed(slopes)) / 3
        return x + h * (drift + h / 2 * change), h * (noise + both), slopes


@lru_cache(16)
def _normals(seed: tuple[int, ...], steps: int, size: int, paths: int) -> Array:
    """By coordinate, step and path. Their first three moments are exact at each step."""
    drawn = np.random.default_rng(seed).standard_normal((steps, paths // 2, size))
    root = np.linalg.cholesky(drawn.swapaxes(1, 2) @ drawn / (paths // 2))
    whitened = np.linalg.solve(root, drawn.swapaxes(1, 2)).swapaxes(0, 1)
    return np.concatenate([whitened, -whitened], axis=-1)


class _Bridge:
    """For some steps. An array is by state, then by step and path."""

    def __init__(self, scheme: Scheme, steps: Steps, cuts: Array, each: int, point: Array) -> None:
        """`cuts` has each step's shares, from 0 to 1. Between two there are `each` parts."""
        widths = np.repeat(np.diff(cuts, axis=0) / each, each, axis=0)[..., None]
        shares, parts = widths.cumsum(axis=0) - widths, len(widths)
        self._scheme, self._parts = scheme, parts
        self._start, self._end = steps.before[..., None], steps.after[..., None]
        self._lengths = steps.lengths[:, None] * widths
        self._times = steps.times[:, None] + steps.lengths[:, None] * shares
        self._times += _JUST_AFTER * self._lengths
        self._path = self._start[:, None] + (self._end - self._start)[:, None] * shares
        for _ in range(_ITERATIONS if parts > 1 else 0):
            path = np.stack(self._walk(point, np.zeros((parts, scheme.size, 1, 1)))[1], axis=1)
            is_sound = (np.isfinite(path).all(axis=0) & scheme.is_inside(path)).all(axis=0)
            self._path = np.where(is_sound, path, self._path)

    def _guides(self, point: Array) -> tuple[list[tuple[Array, Array, Array]], Array]:
        """After each part: A, c and R, such that the end less A x is about normal(c, R).

        Also gives the parts' covariances along the likeliest path.
        """
        size = self._scheme.size
        means, covariances, slopes = self._scheme(self._times, self._path, self._lengths, point)
        identity = np.eye(size)[..., None, None]
        guides = [(identity, np.zeros((size, 1, 1)), 0 * identity)]
        for k in range(self._parts - 1, 0, -1):
            flow, offset, spread = guides[-1]
            slope = slopes[:, :, k]
            earlier = composed(flow, identity + slope + composed(slope, slope) / 2)
            offset = offset + times(flow, means[:, k]) - times(earlier, self._path[:, k])
            spread = spread + composed(composed(flow, covariances[:, :, k]), transposed(flow))
            guides.append((earlier, offset, spread))
        return guides[::-1], covariances

    def _walk(self, point: Array, normals: Array) -> tuple[Array, list[Array]]:
        """Each path's log weight, and its points."""
        path, weight = [self._start], np.zeros(1)
        guides, expected = self._guides(point)
        for k, (flow, offset, spread) in enumerate(guides):
            mean, covariance, _ = self._scheme(self._times[k], path[-1], self._lengths[k], point)
            if self._scheme.order == 1:
                # A path's noise differs from the guide's, and keeps about half of that to its end.
                scales = (diagonal(covariance) / diagonal(expected[:, :, k])) ** 0.25
                spread = spread * scales * scales[:, None]
            seen, target = composed(flow, covariance), self._end - offset
            root = cholesky(composed(seen, transposed(flow)) + spread)
            miss = solved(root, target - times(flow, mean))
            weight = weight + log_normal(root, miss)
            if k < self._parts - 1:
                gain = transposed(solved(root, seen))
                left = cholesky(covariance - composed(gain, transposed(gain)))
                path.append(mean + times(gain, miss) + times(left, normals[k]))
                root = cholesky(spread)
                weight = weight - log_normal(root, solved(root, target - times(flow, path[-1])))
                weight = np.where(self._scheme.is_inside(path[-1]), weight, np.nan)
        return weight, path

    def log_densities(self, point: Array, paths: int, seed: tuple[int, ...]) -> tuple[Array, Array]:
        """Also gives the share of the paths that left the domain."""
        size, steps = self._start.shape[:2]
        normals = _normals(seed, steps, (self._parts - 1) * size, paths)
        weights, _ = self._walk(point, normals.reshape(self._parts - 1, size, steps, paths))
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
