"""The law of one state at finite times, from Kolmogorov's forward equation.

The mesh is fitted to the chain of level 1, and then every level is solved on it. Finer levels take
more steps, so the comparison of levels shows the error in time as well as that in space.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, sqrt

import numpy as np

from stochexp_cli.expectations.laws.one_state.axis import Axis, NotSolvedError
from stochexp_cli.expectations.laws.one_state.chain import by_pade, by_stages
from stochexp_cli.expectations.laws.one_state.law import Law
from stochexp_cli.expectations.laws.one_state.mesh import (
    CELLS,
    LEVELS,
    Effort,
    Mesh,
    extrapolated,
    parts_for_shape,
)
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.forcing import JUST_BEFORE, SAME_TIME, forcing

_MOST_ROUNDS = 40
# At the first effort. It may have so many panels, of which these are spent on following a drift.
_MOST_PANELS, _PANELS_FOR_DRIFT = 1200, 250
# Nodes times steps, over all levels: some ten seconds.
_MOST_WORK = 2e8
# The drift is followed where the probability has been above exp(-this).
_BULK = 10
# A panel that paths cross in less than this share of the time delays them by nothing that matters.
# So none is cut shorter for its drift, which has no bound on the way to an explosion.
_INSTANT = 1e-6
# Past this Péclet number, w bends wherever two panels differ in width, however narrow they are.
_SWEPT = 1e6
_LOOKS = 16
_TINY = 1e-320
# The chain keeps its probability, so any more than this is arithmetic gone wrong.
_LOST = 1e-8


@dataclass(frozen=True)
class _Run:
    # By time, panel and node: w. By time: the probability gone to each end, and that of each panel.
    values: Array
    gone: Array
    masses: Array
    # The most that each panel has held.
    visited: Array


class _Solver:
    def __init__(self, axis: Axis, times: Sequence[float], effort: Effort) -> None:
        self._axis, self._times, self._effort = axis, np.array(times), effort
        self._is_timed = axis.process.is_timed
        self._forcing = forcing(axis.process, times[-1])
        # Péclet's number for the whole way that the bulk travels.
        self._travel = 0.0
        looks = np.union1d(self._marks(_LOOKS, 1)[1:], self._times[[0, -1]])
        chosen = np.linspace(0, len(looks) - 1, 2 * _LOOKS).astype(int)
        self._looks = np.unique(looks[chosen]) * JUST_BEFORE if self._is_timed else np.zeros(1)

    def _marks(self, count: float, per_change: float) -> Array:
        """About `count` steps to each time, with more where the coefficients change."""
        clock, marks = self._forcing, [np.zeros(1)]
        is_asked = np.isclose(clock.switches[:, None], self._times, SAME_TIME, 0).any(axis=1)
        stops = np.union1d(np.append(0, self._times), clock.switches[~is_asked])
        for first, last in pairwise(stops):
            goal = self._times[np.searchsorted(self._times, last)]
            inner = clock.times[(first < clock.times) & (clock.times < last)]
            times = np.concatenate([[first], inner, [last]])
            steps = count * times / goal + per_change * np.interp(times, clock.times, clock.changes)
            # A brief branch can do as much as a long one.
            needed = max(ceil(steps[-1] - steps[0]), ceil(count / 4) * (len(clock.switches) > 0))
            marks += [np.interp(np.linspace(steps[0], steps[-1], needed + 1)[1:-1], steps, times)]
            marks += [np.array([last])]
        return np.concatenate(marks)

    def _steps(self, level: int) -> Array:
        """A tail of depth L grows at the rate L/t. The bulk moves its width in t/sqrt(travel)."""
        depth, fineness = self._effort.depth, self._effort.fineness
        if self._is_timed:
            marks = self._marks(fineness * max(depth / 3, sqrt(self._travel)), 2 * fineness)
        else:
            marks = self._marks(max(depth / 3, sqrt(fineness * self._travel) / 2), 0)
        parts = level + 1
        shares = np.arange(parts) / parts
        return np.append(marks[:-1, None] + np.diff(marks)[:, None] * shares, marks[-1])

    def _run(self, mesh: Mesh, level: int) -> _Run:
        nodes, steps = mesh.nodes(level), self._steps(level)
        start = np.zeros(len(nodes) + 2)
        start[1 + np.abs(nodes - self._axis.start).argmin()] = 1
        march = (by_stages if self._is_timed else by_pade)(self._axis, nodes, start, steps)
        wanted, most, kept = set(self._times.tolist()), start, []
        for time, (masses, capacity) in zip(steps[1:].tolist(), march, strict=True):
            most = np.maximum(most, masses)
            if time in wanted:
                values = mesh.shared((masses / capacity)[1:-1], level)
                sizes = mesh.shared(np.abs(masses[1:-1]), level).max(axis=-1)
                kept.append((values, masses[[0, -1]], sizes))
        if not abs(masses.sum() - 1) < _LOST:
            raise NotSolvedError
        visited = mesh.shared(most[1:-1], level).max(axis=-1)
        visited[[0, -1]] = np.maximum(visited[[0, -1]], most[[0, -1]])
        values, gone, sizes = map(np.array, zip(*kept, strict=True))
        return _Run(values, gone, sizes * CELLS * level, visited * CELLS * level)

    def _parts_for_coefficients(self, mesh: Mesh, run: _Run) -> Array:
        effort, first = self._effort, self._times[0]
        peclet, spread = mesh.cells(self._axis, self._looks)
        crossing = mesh.widths**2 / (spread * (1 + CELLS * np.abs(peclet))).min(axis=(0, 2))
        is_slow = crossing > _INSTANT * first

        def within(level: float) -> Array:
            low, high = mesh.span(run.visited > np.exp(level))
            return np.asarray((low <= mesh.edges[:-1]) & (mesh.edges[1:] <= high) & is_slow)

        for_spread = within(-effort.depth) * np.ptp(np.log(spread), axis=-1).max(axis=0) / 2
        for_drift = within(-_BULK) * np.minimum(
            np.abs(peclet).min(axis=-1).max(axis=0), crossing / (_INSTANT * first)
        )
        share = min(1.0, _PANELS_FOR_DRIFT * effort.fineness / max(for_drift.sum(), 1))
        self._travel = share * CELLS * float(for_drift.sum())
        return np.asarray(effort.fineness * np.maximum(for_spread, share * for_drift))

    def _mesh(self) -> Mesh:
        axis, effort = self._axis, self._effort
        spread = np.nanmax(
            axis.coefficients(self._looks[:, None], np.array([axis.start + 1e-9]))[1]
        )
        mesh = Mesh.about(axis, effort, float(np.clip(sqrt(spread * self._times[0]), 1e-9, 0.5)))
        most = _MOST_PANELS * effort.fineness
        for _ in range(_MOST_ROUNDS):
            run, travel = self._run(mesh, 1), self._travel
            is_swept = np.abs(mesh.cells(axis, self._looks)[0]).min(axis=(0, 2)) > _SWEPT
            shape = parts_for_shape(np.log(np.maximum(run.values, _TINY)), effort, is_swept)
            # A negative value is rounding where little is left, and a coarse mesh where much is.
            is_positive = (run.values > 0).all(axis=-1)
            shape = np.where(is_positive, shape, 2 * (run.masses > np.exp(-_BULK)))
            shape *= run.masses > np.exp(effort.faintest)
            parts = np.maximum(shape.max(axis=0), self._parts_for_coefficients(mesh, run))
            span = mesh.span(run.visited > np.exp(-effort.depth))
            finer = mesh.refined(parts, axis, self._looks, span, most)
            if len(finer) == len(mesh) and self._travel <= 1.5 * travel + 1:
                return mesh
            if len(finer) > most:  # the shape shows in the error, but a rough coefficient may not
                return mesh.smoothed(axis, self._looks, span, most)
            if self._work(mesh := finer) > _MOST_WORK:
                break
        raise NotSolvedError

    def _work(self, mesh: Mesh) -> float:
        # A step costs as much as 3,000 nodes before it has any. One by stages costs over three of
        # Padé's.
        sizes = (len(self._steps(level)) * (CELLS * level * len(mesh) + 3000) for level in LEVELS)
        return sum(sizes) * (5 if self._is_timed else 1.5)

    def laws(self) -> list[Law]:
        mesh = self._mesh()
        runs = [self._run(mesh, level) for level in LEVELS]
        logarithms = extrapolated([np.log(run.values) for run in runs])
        finest = np.log(np.abs(runs[-1].values) + _TINY)
        is_resolved = (np.abs(logarithms - finest).max(axis=(0, 3)) < 3) & (
            np.ptp(finest, axis=-1) < 50
        )
        logarithms[:, ~is_resolved] = 0
        most = np.where(is_resolved, np.nan, np.log(runs[-1].masses))
        gone = np.exp(extrapolated([np.log(run.gone) for run in runs]))
        gone = np.where(
            np.abs(np.log(gone / runs[-1].gone)) < 3, gone, extrapolated([run.gone for run in runs])
        )
        return [
            Law(
                self._axis,
                mesh,
                self._effort,
                time,
                logarithms[:, index],
                gone[:, index],
                most[index],
            )
            for index, time in enumerate(self._times.tolist())
        ]


def laws_at(axis: Axis, times: Sequence[float], effort: Effort) -> list[Law]:
    """At these rising, positive times. Raises `NotSolvedError`."""
    return _Solver(axis, times, effort).laws()
