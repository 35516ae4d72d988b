"""Means of two states from Kolmogorov's backward equation: the box, the grid and the error.

u(t, x) = E f(X_t) from the start x solves du/dt = A u (Karatzas and Shreve, 1991, section 5.7).
The box holds a pilot sample, and every well that the time allows paths to find. The error is an
estimate: what finer grids and a wider box change, with a margin. `laws/grid.py` solves it.
One state comes here only if its noise is too small for a chain to follow its drift.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, prod

import numpy as np

from stochexp_cli.expectations.laws.grid import Grid
from stochexp_cli.expectations.laws.grid_axis import Axis, Circle, Span
from stochexp_cli.expectations.values.grounds import FAR_TAIL, needing_squares
from stochexp_cli.expectations.values.persistence import dying
from stochexp_cli.expectations.values.pilot import Pilot, agrees
from stochexp_cli.expectations.values.problem import Cell, Method, Problem, Status, in_groups
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.coordinates import geometric_states, in_logarithms
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import Expr, of_atom, symbols_in
from stochexp_cli.symbolic.singularities import kinks

_NAME = "backward equation"
# An axis has 12 cells at level 0, and root 2 times as many at each next. By dimension: the first
# level that is tried, and the box's margins in ranges of the pilot paths.
_FEWEST_CELLS = 12
_FIRST = {1: 6, 2: 2}
_MARGINS = {1: (0.6, 2, 8), 2: (0.35, 0.8)}
# A law is narrow if it covers less than this share of the way that its paths have come.
_NARROW = 0.1
# The box is tested by adding this share of its cells on each side.
_WIDER = 0.2
# The most cells in a grid, and in all that a quantity tries: some ten seconds.
_MOST_CELLS, _WORK = {1: 2500, 2: 19_000}, 110_000
# With a relative change this large on a fine grid, the finest will not serve either.
_HOPELESS = 0.05
# The error is the last change times 3, which holds down to order 1, or down to a half of it where
# the changes fall fast. Two grids can agree by chance, so the change from the one before counts
# too: a little where all is smooth, and more where a kink makes the changes erratic.
_SAFETY, _LEAST_SAFETY, _LUCK_IF_SMOOTH, _LUCK = 3, 0.5, 1 / 20, 1 / 2
# What rounding leaves of a relative error, in the exponential of such a matrix.
_ROUNDING = 1e-9
# In the long run, a result that is worse than this is none.
_WORST_USEFUL = 5e-3
# Times further apart than this factor get grids of their own.
_TIME_SPAN = 30
_UNSETTLED = (
    "the model is not shown to settle to one law under which this mean is finite. The value is "
    "that of paths kept to a box"
)

# The level of each axis.
_Levels = tuple[int, ...]


@dataclass
class _Attempt:
    problem: Problem
    process: Process
    change: Substitution
    # Of each state: the pilot paths, and by time where they are.
    samples: dict[str, Array]
    at_times: list[dict[str, Array]]
    times: Sequence[float]
    # The weights by levels, margin and widening, shared by all quantities of these states.
    solved: dict[tuple[_Levels, float, float], list[Array]]
    work: float = 0
    _values: dict[tuple[_Levels, float, float], Array] = field(default_factory=dict)

    def _span(self, name: str, margin: float) -> Span:
        sample = np.append(self.samples[name], to_float(self.process.start[name]))
        sample = sample[np.isfinite(sample)]
        low, high = float(sample.min()), float(sample.max())
        size = high - low or abs(high) * 1e-3 or 1.0
        period = self.problem.angles.get(name, inf)
        if period < (inf if self.times[-1] == inf else (1 + 2 * margin) * size):
            return Circle.about(sample, period)
        first, last = np.quantile(sample, [0.02, 0.98])
        ends, limits = [low - margin * size, high + margin * size], [-inf, inf]
        boundaries = [False, False]
        for end in domain_of(self.process).interval(name):
            side = int(end.inward < 0)
            limits[side] = end.value
            if end.inward * (ends[side] - end.value) <= margin * size / 2:
                if end.has_repelling_pole or end.is_a_barrier:
                    raise FloatingPointError("the box reaches an end at which u is not even")
                ends[side], boundaries[side] = end.value, True
        # Where the variance is infinite u is not smooth, and finer grids agree on a wrong value.
        if any(
            ends[0] <= to_float(pole) <= ends[1]
            for pole in domain_of(self.process).poles(self.process.variance(name), name)
        ):
            raise FloatingPointError("the box holds a pole of the noise")
        # A state that travels far beside its spread needs even cells all the way.
        travels = (
            not self.process.variance(name)
            or 4 * np.nanstd(self.at_times[-1][name]) < _NARROW * size
        )
        if len(self.samples) == 1 and not travels:
            raise FloatingPointError("a chain does better")
        centre, width = (first + last) / 2, max(last - first, size / 8) * (4 if travels else 1)
        is_open = travels and self.times[-1] < inf and not first < sample[-1] < last
        return Span(
            ends[0],
            ends[1],
            centre,
            width,
            (boundaries[0], boundaries[1]),
            is_open,
            (limits[0], limits[1]),
        )

    def _grid(self, levels: _Levels, margin: float, wider: float = 0) -> Grid:
        axes = {
            name: Axis(self._span(name, margin), _cells([level]), wider)
            for name, level in zip(self.samples, levels, strict=True)
        }
        return Grid(self.process, axes)

    @cached_property
    def _observed(self) -> list[Expr]:
        return [self.change(mean.now) for mean in self.problem.statistic.means]

    def solve(self, levels: _Levels, margin: float, wider: float = 0) -> Array:
        return np.asarray(self._versions(levels, margin, wider)[:, 0])

    def _versions(self, levels: _Levels, margin: float, wider: float = 0) -> Array:
        """By time, and by version of the weights."""
        if (key := (levels, margin, wider)) in self._values:
            return self._values[key]
        grid = self._grid(*key)
        self.work += grid.size
        if key not in self.solved:
            self.solved[key] = grid.weights(self.times)
        rows, result = None, []
        for moment, weights in zip(self.times, self.solved[key], strict=True):
            if rows is None or TIME_NAME in symbols_in(self._observed):
                rows = np.array([grid.values(expr, moment) for expr in self._observed])
            result.append([self.problem.function(moment, rows @ own) for own in weights])
        return self._values.setdefault(key, np.array(result))

    def _errors(self, levels: _Levels, margin: float) -> Array:
        """By axis and time."""
        newest, errors = self.solve(levels, margin), []
        is_smooth = not kinks([*self._observed, *self.process.coefficients])
        for axis in range(len(levels)):
            last, before = (
                np.abs(newest - self.solve(_moved(levels, axis, -k), margin)) for k in (1, 2)
            )
            if is_smooth:
                safety = np.clip(np.nan_to_num(8 * last / before), _LEAST_SAFETY, _SAFETY)
                errors.append(safety * last + _LUCK_IF_SMOOTH * before)
            else:
                errors.append(_SAFETY * last + _LUCK * before)
        return np.asarray(np.nan_to_num(errors + _ROUNDING * np.abs(newest), nan=inf))

    def _resolved(
        self, levels: _Levels, margin: float, goals: Callable[..., Array], budget: float
    ) -> _Levels | None:
        """The axis that errs most gets more cells, in turn. None if the finest would not serve."""
        most = _MOST_CELLS[len(levels)]
        while True:
            values, errors = self.solve(levels, margin), self._errors(levels, margin)
            excess = np.nan_to_num(errors / goals(values), nan=inf).max(axis=1)
            finer = _moved(levels, int(excess.argmax()), 1)
            if (
                excess.sum() <= 1 / 2
                or _cells(finer) > most
                or self.work + 3 * _cells(finer) > budget
            ):
                return levels
            if (
                3 * _cells(levels) > most
                and (errors.sum(axis=0) > _HOPELESS * goals(values, 1)).all()
            ):
                return None
            levels = finer

    def refine(self, goals: Callable[..., Array], budget: float) -> Iterator[tuple[Array, Array]]:
        """Values and errors, as they get better."""
        levels: _Levels | None = (_FIRST[len(self.samples)],) * len(self.samples)
        for margin in _MARGINS[len(self.samples)]:
            if levels is None or (levels := self._resolved(levels, margin, goals, budget)) is None:
                return
            grid = self._grid(levels, margin)
            # Where a condition is the same throughout the box, what lies past it is unseen.
            sides = (
                grid.values(of_atom(b), self.times[-1])
                for b in indicators_in(self._observed)
                if b.symbols != {TIME_NAME}
            )
            if not grid.resolves_the_model() or any(np.ptp(side) < _ROUNDING for side in sides):
                return
            coarse = self._errors(levels, margin).sum(axis=0)
            # The cells stay where they are, so a coarser grid shows the box's effect as well.
            tested = _moved(levels, levels.index(max(levels)), -1)
            narrow = _SAFETY * np.abs(
                self.solve(tested, margin, _WIDER) - self.solve(tested, margin)
            )
            # All grids can share what the iteration leaves, so comparing them does not show it.
            unfinished = _SAFETY * np.ptp(self._versions(levels, margin), axis=1)
            is_resolved = [
                all(grid.resolves(e, time, list(states.values()), weights) for e in self._observed)
                for time, states, weights in zip(
                    self.times, self.at_times, self.solved[levels, margin, 0], strict=True
                )
            ]
            yield (
                self.solve(levels, margin),
                np.where(is_resolved, coarse + narrow + unfinished, inf),
            )
            if self.work > budget / 2 or not (narrow > coarse).any():
                return


def _cells(levels: Sequence[int]) -> int:
    return prod(round(_FEWEST_CELLS * 2 ** (level / 2)) for level in levels)


def _moved(levels: _Levels, axis: int, by: int) -> _Levels:
    return (*levels[:axis], levels[axis] + by, *levels[axis + 1 :])


def _attempts(problem: Problem, pilot: Pilot, times: Sequence[float]) -> Iterator[_Attempt]:
    process = problem.process
    names, geometric = process.states, geometric_states(process)
    # Logarithms suit a law that spans many scales, but not one that only nears 0.
    for logged in (geometric, []) if geometric else ([],):
        moved, change = in_logarithms(process, logged)
        scales = {name: np.log if name in logged else np.asarray for name in names}
        samples = {n: scale(pilot.visited(n, times[-1])) for n, scale in scales.items()}
        at_times = [{n: scale(pilot.at(n, t)) for n, scale in scales.items()} for t in times]
        solved = problem.request.once(
            (pilot, *times, *logged), dict[tuple[_Levels, float, float], list[Array]]
        )
        yield _Attempt(problem, moved, change, samples, at_times, times, solved)


def _solved(
    problem: Problem, pilot: Pilot, times: Sequence[float], tolerance: float
) -> list[Cell | None]:
    """The best that was reached at each time, if it agrees with the pilot paths."""
    problem = problem.centred(lambda expr: pilot.mean(expr, times[-1]))
    rough = [pilot.estimate(problem, time) for time in times]
    # A value that is 0 by symmetry has no relative error, so the paths' spread sets a scale.
    spreads = np.nan_to_num([spread for _, spread in rough])

    def goals(values: Array, share: float = tolerance) -> Array:
        return np.asarray(share * np.maximum(np.abs(values), 1e-3 * spreads))

    best, errors, left = np.full(len(times), np.nan), np.full(len(times), inf), float(_WORK)
    for attempt in _attempts(problem, pilot, times):
        with suppress(FloatingPointError, np.linalg.LinAlgError, ValueError):
            for values, reached in attempt.refine(goals, left):
                checks = [agrees(v, *r) for v, r in zip(values, rough, strict=True)]
                better = (reached < errors) & (np.array(checks) | pilot.misses_a_well(times[-1]))
                best[better], errors[better] = values[better], reached[better]
                if (errors <= goals(best)).all():
                    break
        left -= attempt.work
        if (errors <= goals(best)).all() or left < _WORK / 2:
            break
    # With no error at all, the quantity is constant on the box, and its kink lies outside.
    return [
        Cell(v, e, _NAME, status=Status.FALLBACK, size=size).judged(tolerance)
        if 0 < e < inf
        else None
        for v, e, size in zip(best.tolist(), errors.tolist(), spreads.tolist(), strict=True)
    ]


def _not_found(cause: str) -> Cell:
    return replace(Cell.missing(_NAME, f"not found: {cause}"), status=Status.FALLBACK)


def has_a_long_run(problem: Problem) -> bool:
    """Whether it is of means at one time, of two noisy states, with nothing that holds t."""
    process, quantity = problem.process, problem.quantity
    if quantity.has_lag or quantity.has_quantile or TIME_NAME in quantity.symbols:
        return False
    has_numbers = not symbols_in(process.start.values())
    return (
        bool(process.covariance)
        and len(process.variables) == len(process.states) == 2
        and has_numbers
    )


class BackwardEquation(Method):
    rank = 60

    def applies(self, problem: Problem) -> bool:
        process, quantity = problem.process, problem.quantity
        is_small = 0 < len(process.states) <= 2 and not process.is_timed
        return is_small and not (quantity.has_lag or quantity.has_quantile)

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        tolerance, cells = self.goal(problem.request), dict[float, Cell | None]()
        if set(problem.request.stationary) >= set(problem.process.states):
            return [self.limit(problem)] * len(times)
        for group in in_groups(times, _TIME_SPAN) if problem.is_plain else ():
            pilot = Pilot.of(problem, group)
            if whole := list(filter(pilot.is_whole, map(to_float, group))):
                cells |= zip(whole, _solved(problem, pilot, whole, tolerance), strict=True)
        return needing_squares(problem, times, [cells.get(to_float(t)) for t in times], FAR_TAIL)

    def limit(self, problem: Problem) -> Cell | None:
        if not has_a_long_run(problem):
            return None
        if (pilot := Pilot.at_rest(problem)) is None:
            return _not_found("pilot paths did not come to rest")
        (cell,) = _solved(problem, pilot, [inf], self.goal(problem.request))
        if cell is None or not cell.meets(_WORST_USEFUL):
            return _not_found(
                "no grids agreed on a limit. The mean may be infinite, or paths seldom change well"
            )
        if dying(problem) == []:
            return replace(cell, finite=frozenset(problem.statistic.means))
        return replace(cell, caveat=_UNSETTLED)


METHOD = BackwardEquation()
