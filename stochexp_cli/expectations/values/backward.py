"""Moments from the backward equation: choosing the box and the grid, and judging the error.

A rough simulation shows where the paths go. The error is what a finer grid and a wider box change.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import inf
from threading import Lock
from typing import Any

import numpy as np

from stochexp_cli.expectations.values.collocation import Axis, Grid
from stochexp_cli.expectations.values.pilot import Pilot
from stochexp_cli.expectations.values.problem import Cell, Problem
from stochexp_cli.expectations.values.walls import walls
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.process import Dynamics
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import Expr

METHOD = "backward equation"
# By dimension: the degrees tried, and the box's margins in ranges of the rough paths.
_DEGREES = {1: (24, 34, 48, 68, 96, 136, 192), 2: (10, 14, 19, 25, 33, 43, 55)}
_MARGINS = {1: (0.6, 1.5, 4, 12, 40), 2: (0.35, 0.7, 1.4)}
# Work is counted as the cube of the number of points: this is some seconds.
_WORK = 1.6e11
_WORK_OF_STEPPING = 40_000
# With a relative change this large on a fine grid, the finest will not serve either.
_HOPELESS = 0.05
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
    dynamics: Dynamics
    change: Substitution
    # The rough paths of each state.
    clouds: dict[str, Array]
    times: Sequence[Expr]
    free: bool
    # The weights by (degree, margin), shared by all quantities of these states.
    solved: dict[tuple[int, float], list[Array]]
    work: float = 0

    def _axis(self, name: str, margin: float) -> Axis:
        cloud = np.append(self.clouds[name], to_float(self.dynamics.start[name]))
        cloud = cloud[np.isfinite(cloud)]
        low, high = float(cloud.min()), float(cloud.max())
        span = high - low or abs(high) * 1e-3 or 1.0
        floor, ceiling = (None if w is None else to_float(w) for w in walls(self.dynamics, name))
        first, last = np.quantile(cloud, [0.02, 0.98])
        return Axis(
            max(low - margin * span, -inf if floor is None else floor),
            min(high + margin * span, inf if ceiling is None else ceiling),
            (first + last) / 2,
            max(last - first, span / 8) * (3 if self.free else 1),
        )

    def solve(self, degree: int, margin: float) -> Array:
        axes = {name: self._axis(name, margin) for name in self.clouds}
        grid, floats = Grid(self.dynamics, axes, degree, self.free), list(map(to_float, self.times))
        self.work += (degree + 1) ** (3 * len(axes)) * (
            _WORK_OF_STEPPING if self.dynamics.is_timed else 1
        )
        if (degree, margin) not in self.solved:
            # numpy and scipy each have threads, which wait for one another when calls alternate.
            with _LIMITING_THREADS, _libraries().limit(limits=1):
                self.solved[degree, margin] = grid.weights(floats)
        exprs, rows, result = [self.change(mean.now) for mean in self.problem.means], None, []
        for time, moment, weights in zip(
            self.times, floats, self.solved[degree, margin], strict=True
        ):
            if rows is None or any(HORIZON in expr.symbols() for expr in exprs):
                rows = np.array([grid.values(expr, moment) for expr in exprs])
            result.append(self.problem.number(time, (rows @ weights).tolist()))
        return np.array(result)

    def refine(self, goals: Callable[..., Array], budget: float) -> Iterator[tuple[Array, Array]]:
        """Values and errors, as they get better."""
        degrees, margins = _DEGREES[len(self.clouds)], _MARGINS[len(self.clouds)]
        level = 2
        for margin, wider in pairwise(margins):
            values = [self.solve(degree, margin) for degree in degrees[level - 2 : level]]
            coarse = np.full(len(self.times), inf)
            while True:
                newest = self.solve(degrees[level], margin)
                # Two grids can agree by chance, but then the one before is near too.
                gaps = np.abs(newest - values[-1]), np.abs(newest - values[-2])
                estimate = np.nan_to_num(
                    3 * gaps[0] + gaps[1] / 20 + 1e-11 * np.abs(newest), nan=inf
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
            narrow = 3 * np.abs(self.solve(degrees[level], wider) - values[-1])
            yield values[-1], coarse + narrow
            if self.work > budget / 2 or not (narrow > coarse).any():
                return


def _attempts(problem: Problem, pilot: Pilot, times: Sequence[Expr]) -> Iterator[_Attempt]:
    dynamics = problem.dynamics
    names = [name for name in dynamics.variables if name != HORIZON]
    geometric = dynamics.positive_geometric
    # Logarithms suit a law that spans many scales, but not one that only nears 0.
    for logged in (geometric, []) if geometric else ([],):
        moved, change = dynamics.started_in_logarithms(logged)
        clouds = {
            n: (np.log if n in logged else np.asarray)(pilot.cloud(n, to_float(times[-1])))
            for n in names
        }
        for free in (False,) if all(map(dynamics.noise, names)) else (True, False):
            solved = pilot.weights.setdefault((*names, *times, bool(logged), free), {})
            yield _Attempt(problem, moved, change, clouds, times, free, solved)


def applies(problem: Problem) -> bool:
    dynamics = problem.dynamics
    return 0 < len(dynamics.drift.keys() - {HORIZON}) <= (1 if dynamics.is_timed else 2)


def backward(
    problem: Problem, pilot: Pilot, times: Sequence[Expr], tolerance: float
) -> list[Cell | None]:
    """The best that was reached at each time, if it agrees with the rough paths."""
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
                    pilot.agrees(v, *r) for v, r in zip(values, rough, strict=True)
                ]
                best[better], errors[better] = values[better], reached[better]
                if (errors <= goals(best)).all():
                    break
        left -= attempt.work
        if (errors <= goals(best)).all() or left < _WORK / 20:
            break
    return [
        Cell(float(v), float(e), METHOD) if e < inf else None
        for v, e in zip(best, errors, strict=True)
    ]
