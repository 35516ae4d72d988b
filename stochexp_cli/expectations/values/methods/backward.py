"""Moments from Kolmogorov's backward equation: the box, the grid and the error.

u(t, x) = E f(X_t) from the start x solves du/dt = A u (Karatzas and Shreve, 1991, section 5.7).
A pilot sample shows where the paths go. The error is an estimate: what a finer grid and a wider box
change, with a margin. `collocation` solves the equation.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from math import inf
from threading import Lock
from typing import Any

import numpy as np

from stochexp_cli.expectations.values.collocation import Axis, Grid
from stochexp_cli.expectations.values.pilot import Pilot, agrees
from stochexp_cli.expectations.values.problem import Cell, Method, Problem, Status
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.coordinates import geometric_states, in_logarithms
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import Expr

_NAME = "backward equation"
# By dimension: the degrees tried, and the box's margins in ranges of the pilot paths.
_DEGREES = {1: (24, 34, 48, 68, 96, 136, 192), 2: (10, 14, 19, 25, 33, 43, 55)}
_MARGINS = {1: (0.6, 1.5, 4, 12, 40), 2: (0.35, 0.7, 1.4)}
# Work is counted as the cube of the number of points: this is some seconds.
_WORK = 1.6e11
_WORK_OF_STEPPING = 40_000
# With a relative change this large on a fine grid, the finest will not serve either.
_HOPELESS = 0.05
# The error is the change from the last grid times the first of these, since the next change may be
# as large. Two grids can agree by chance, so the change from the one before counts by the second.
_SAFETY, _LUCK = 3, 1 / 20
# What rounding leaves of a relative error, in the exponential of such a matrix.
_ROUNDING = 1e-11
# A result that is worse than this gives way to simulation.
_WORST_USEFUL = 5e-3
# Times further apart than this factor get grids of their own.
_TIME_SPAN = 30
# The limit on BLAS is the whole process's, so overlapping calls would restore each other's.
_LIMITING_THREADS = Lock()


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 (the controller knows only what is loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@dataclass
class _Attempt:
    problem: Problem
    process: Process
    change: Substitution
    # The pilot paths of each state.
    samples: dict[str, Array]
    times: Sequence[Expr]
    free: bool
    # The weights by (degree, margin), shared by all quantities of these states.
    solved: dict[tuple[int, float], list[Array]]
    work: float = 0

    def _axis(self, name: str, margin: float) -> Axis:
        sample = np.append(self.samples[name], to_float(self.process.start[name]))
        sample = sample[np.isfinite(sample)]
        low, high = float(sample.min()), float(sample.max())
        span = high - low or abs(high) * 1e-3 or 1.0
        first, last = np.quantile(sample, [0.02, 0.98])
        limits = {1: low - margin * span, -1: high + margin * span}
        for end in domain_of(self.process).interval(name):
            if end.inward * (limits[end.inward] - end.value) <= 0:
                if end.has_repelling_pole:
                    raise FloatingPointError("the box reaches a pole of the drift")
                limits[end.inward] = end.value
        # Where the variance is infinite u is not smooth, and finer grids agree on a wrong value.
        poles = map(to_float, domain_of(self.process).noise_poles(name))
        if any(limits[1] <= pole <= limits[-1] for pole in poles):
            raise FloatingPointError("the box holds a pole of the noise")
        return Axis(
            limits[1],
            limits[-1],
            (first + last) / 2,
            max(last - first, span / 8) * (3 if self.free else 1),
        )

    def solve(self, degree: int, margin: float) -> Array:
        axes = {name: self._axis(name, margin) for name in self.samples}
        grid, floats = Grid(self.process, axes, degree, self.free), list(map(to_float, self.times))
        self.work += (degree + 1) ** (3 * len(axes)) * (
            _WORK_OF_STEPPING if self.process.is_timed else 1
        )
        if (degree, margin) not in self.solved:
            # numpy and scipy each have threads, which wait for one another when calls alternate.
            with _LIMITING_THREADS, _libraries().limit(limits=1):
                self.solved[degree, margin] = grid.weights(floats)
        exprs, rows, result = (
            [self.change(mean.now) for mean in self.problem.statistic.means],
            None,
            [],
        )
        for moment, weights in zip(floats, self.solved[degree, margin], strict=True):
            if rows is None or any(TIME_NAME in expr.symbols() for expr in exprs):
                rows = np.array([grid.values(expr, moment) for expr in exprs])
            result.append(self.problem.function(moment, rows @ weights))
        return np.array(result)

    def refine(self, goals: Callable[..., Array], budget: float) -> Iterator[tuple[Array, Array]]:
        """Values and errors, as they get better."""
        degrees, margins = _DEGREES[len(self.samples)], _MARGINS[len(self.samples)]
        level = 2
        for margin, wider in pairwise(margins):
            values = [self.solve(degree, margin) for degree in degrees[level - 2 : level]]
            coarse = np.full(len(self.times), inf)
            while True:
                newest = self.solve(degrees[level], margin)
                # Two grids can agree by chance, but then the one before is near too.
                gaps = np.abs(newest - values[-1]), np.abs(newest - values[-2])
                estimate = np.nan_to_num(
                    _SAFETY * gaps[0] + _LUCK * gaps[1] + _ROUNDING * np.abs(newest), nan=inf
                )
                if self.free and len(values) > 2 and (estimate >= coarse).all():
                    level -= 1
                    break
                is_hopeless = not (np.minimum(*gaps) < _HOPELESS * goals(newest, 1)).any()
                if is_hopeless and level + 3 >= len(degrees):
                    return
                values.append(newest)
                coarse, is_last = estimate, level + 1 == len(degrees) or self.work > budget / 4
                if is_last or (coarse <= goals(newest) / 2).all():
                    break
                level += 1
            narrow = _SAFETY * np.abs(self.solve(degrees[level], wider) - values[-1])
            yield values[-1], coarse + narrow
            if self.work > budget / 2 or not (narrow > coarse).any():
                return


def _attempts(problem: Problem, pilot: Pilot, times: Sequence[Expr]) -> Iterator[_Attempt]:
    process = problem.process
    names, geometric = process.states, geometric_states(process)
    # Logarithms suit a law that spans many scales, but not one that only nears 0.
    for logged in (geometric, []) if geometric else ([],):
        moved, change = in_logarithms(process, logged)
        samples = {
            n: (np.log if n in logged else np.asarray)(pilot.visited(n, to_float(times[-1])))
            for n in names
        }
        for free in (False,) if all(map(process.variance, names)) else (True, False):
            solved = problem.request.cache.setdefault((pilot, *names, *times, *logged, free), {})
            yield _Attempt(problem, moved, change, samples, times, free, solved)


def _solved(
    problem: Problem, pilot: Pilot, times: Sequence[Expr], tolerance: float
) -> list[Cell | None]:
    """The best that was reached at each time, if it agrees with the pilot paths."""
    problem = problem.centred(lambda expr: pilot.mean(expr, times[-1]))
    rough = [pilot.estimate(problem, time) for time in times]
    # A value that is 0 by symmetry has no relative error, so the paths' spread sets a scale.
    floors = np.array([1e-3 * np.nan_to_num(spread) for _, spread in rough])

    def goals(values: Array, share: float = tolerance) -> Array:
        return np.asarray(share * np.maximum(np.abs(values), floors))

    best, errors, left = np.full(len(times), np.nan), np.full(len(times), inf), _WORK
    for attempt in _attempts(problem, pilot, times):
        with suppress(FloatingPointError, np.linalg.LinAlgError, ValueError):
            for values, reached in attempt.refine(goals, left):
                better = (reached < errors) & [
                    agrees(v, *r) for v, r in zip(values, rough, strict=True)
                ]
                best[better], errors[better] = values[better], reached[better]
                if (errors <= goals(best)).all():
                    break
        left -= attempt.work
        if (errors <= goals(best)).all() or left < _WORK / 20:
            break
    return [
        Cell(float(v), float(e), _NAME) if e < inf else None
        for v, e in zip(best, errors, strict=True)
    ]


def _groups(times: Sequence[Expr]) -> list[list[Expr]]:
    groups: list[list[Expr]] = []
    for time in reversed(times):
        if not groups or to_float(time) * _TIME_SPAN < to_float(groups[-1][-1]):
            groups.append([])
        groups[-1].insert(0, time)
    return groups


class BackwardEquation(Method):
    rank = 50
    detects_heavy_tails = False

    def applies(self, problem: Problem) -> bool:
        process = problem.process
        return problem.is_plain and 0 < len(process.states) <= (1 if process.is_timed else 2)

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        tolerance, cells = self.goal(problem.request), dict[Expr, Cell]()
        for group in _groups(times):
            pilot = Pilot.of(problem, group)
            whole = list(filter(pilot.is_whole, group))
            found = _solved(problem, pilot, whole, tolerance) if whole else []
            for time, cell in zip(whole, found, strict=True):
                if cell is not None:
                    scale = max(abs(cell.value or 0), pilot.estimate(problem, time)[1])
                    is_useful = (cell.error or 0) <= max(tolerance, _WORST_USEFUL) * scale
                    cells[time] = cell if is_useful else replace(cell, status=Status.FALLBACK)
        return [cells.get(time) for time in times]


METHOD = BackwardEquation()
