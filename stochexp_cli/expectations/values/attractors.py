"""Where the drift alone would hold a path, though a pilot sample never went there."""

from collections.abc import Mapping
from functools import cached_property
from math import inf

import numpy as np

from stochexp_cli.algebra.words import TIME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.numerical import StateFunctions, jacobian
from stochexp_cli.process.process import Process
from stochexp_cli.process.region import region_of
from stochexp_cli.simulation.boundaries import Mask

# After this many of its time scales a start is forgotten.
RELAXED = 20
_STARTS = 512
# From 2^24 standard deviations away, Newton's method on a cubic takes 40 steps to come near.
_FURTHEST_WELL, _NEWTON_STEPS = 24, 80
# Cycles are sought from up to 2^8 away, in steps of half the local time scale.
_FURTHEST_CYCLE, _FLOW_STEPS = 8, 1000


class Attractors:
    def __init__(self, process: Process, angles: Mapping[str, float], sample: Array) -> None:
        self._sample = sample
        self._centre = np.nanmedian(sample, axis=1)[:, None]
        self._periods = np.array([[angles.get(name, inf)] for name in process.states])
        box = region_of(process).box
        self._limits = np.array([[box[name].low, box[name].high] for name in process.states])
        self._drift = StateFunctions(
            process, {name: process.drift[name] for name in process.states}
        )
        self._slopes = StateFunctions(process, jacobian(process, TIME))
        self._spread = np.fmax(np.nanstd(sample, axis=1), 1e-9)[:, None]

    def _starts(self, doublings: int) -> Array:
        """At every distance from the sample."""
        random = np.random.default_rng(0)
        offsets = random.standard_normal((len(self._sample), _STARTS)) * 2 ** random.uniform(
            0, doublings, _STARTS
        )
        return np.asarray(self._centre + self._spread * offsets)

    def _rates(self, points: Array) -> Array:
        return np.array([rate + 0 * points[0] for rate in self._drift(0, points).values()])

    def _matrices(self, points: Array) -> Array:
        matrices = np.zeros((points.shape[1], len(points), len(points)))
        for (row, column), slope in self._slopes(0, points).items():
            matrices[:, row, column] = slope
        return matrices

    def _can_be_reached(self, points: Array) -> Mask:
        is_inside = (self._limits[:, :1] < points) & (points < self._limits[:, 1:])
        return np.asarray(is_inside.all(axis=0))

    def _nearest_copies(self, points: Array) -> Array:
        turns = np.round((points - self._centre) / self._periods)
        return np.where(turns, points - turns * self._periods, points)

    @cached_property
    def wells(self) -> tuple[Array, Array]:
        """The stable equilibria that Newton's method finds, and the slowest rate of each."""
        points = self._starts(_FURTHEST_WELL)
        for _ in range(_NEWTON_STEPS):
            matrices = self._matrices(points)
            is_regular = (np.abs(np.linalg.det(matrices)) > 1e-200) & np.isfinite(matrices).all(
                axis=(1, 2)
            )
            matrices[~is_regular] = np.eye(len(points))
            steps = np.linalg.solve(matrices, self._rates(points).T[..., None])[..., 0].T
            points -= steps
        decay = -np.linalg.eigvals(matrices).real.max(axis=1)
        is_well = (np.abs(steps) < 1e-6 * self._spread).all(axis=0) & (decay > 0)
        is_well &= self._can_be_reached(points)
        return self._nearest_copies(points[:, is_well]), decay[is_well]

    @cached_property
    def typical_rate(self) -> float:
        return float(
            np.nanmedian(np.linalg.norm(self._matrices(self._sample[:, -_STARTS:]), axis=(1, 2)))
        )

    @cached_property
    def cycles(self) -> Array:
        """Points that the flow has stopped bringing nearer, by the classical Runge-Kutta rule."""
        points = self._starts(_FURTHEST_CYCLE)
        points = points[:, self._can_be_reached(points)]
        elapsed, furthest = np.zeros(points.shape[1]), np.zeros((4, points.shape[1]))
        reversals, heading = np.zeros(points.shape), np.zeros(points.shape)
        for index in range(_FLOW_STEPS):
            rates = np.linalg.norm(self._matrices(points), axis=(1, 2))
            step, slopes = 0.5 / np.fmax(rates, self.typical_rate), [self._rates(points)]
            reversals += heading * slopes[0] < 0
            heading = slopes[0]
            for share in (0.5, 0.5, 1):
                slopes.append(self._rates(points + share * step * slopes[-1]))
            points = points + step * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3]) / 6
            elapsed += step
            quarter = furthest[4 * index // _FLOW_STEPS]
            distances = np.abs(points - self._centre) / self._spread * np.isinf(self._periods)
            quarter[:] = np.maximum(quarter, distances.max(axis=0))
        # By chance about half of the points on a cycle pass, and none that spirals slowly in.
        is_held = (elapsed * self.typical_rate > RELAXED) & (furthest[3] >= furthest[1])
        # One that is thrown far out, and is on its way back, has not been round.
        is_held &= reversals.max(axis=0) > 3
        return self._nearest_copies(points[:, is_held & self._can_be_reached(points)])
