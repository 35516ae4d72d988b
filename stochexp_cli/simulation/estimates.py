"""Expectations by multilevel Monte Carlo (Giles, 2008), each with an error that covers the bias.

Many paths run on a coarse grid. Fewer run on each finer one, beside the grid before it and on the
same noise, to correct the mean. The last corrections bound the bias that is left.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, isfinite

import numpy as np

from stochexp_cli.model.branches import may_jump
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.forcing import forcing
from stochexp_cli.process.statistics import Mean, Statistic
from stochexp_cli.simulation.grids import divided
from stochexp_cli.simulation.level_sums import QUANTILE, SLOWEST, Formula, LevelSum, tail_index
from stochexp_cli.simulation.levels import GROUPS, Level, Observer, Product, Sharing
from stochexp_cli.simulation.plans import plan_for
from stochexp_cli.simulation.stepping import InitialLaw
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.singularities import kinks

# Operations on one path: 15 s in numpy. The clock is not used, so a seed settles the result.
BUDGET = 2e10
# The first three levels cost about 30,000 steps of one path for each step of the coarsest, and may
# take a third of the budget.
_FIRST_SHARE = 90_000
_FIRST_PATHS = (8 * GROUPS, 2 * GROUPS, 2 * GROUPS)
_MOST_GROWTH = 32
# Halvings of the step before lost paths are put down to the model.
_MOST_RETRIES = 5
# Tails are judged on this many paths. Below these indices the variance, and the mean, are in
# doubt.
_TAIL_PATHS = 1 << 18
_NO_VARIANCE, _NO_MEAN = 2.2, 1.15
# The share of paths that may leave the domain unremarked: half of the default tolerance.
_MOST_LEAVING = 0.005


@dataclass(frozen=True)
class Estimate:
    value: float | None
    error: float | None
    # Why the error cannot be trusted, or why there is no value.
    caveat: str | None
    # What the tolerance was a share of.
    size: float = 0


class _Hierarchy:
    """Levels whose steps halve, and the work that is left for them."""

    def __init__(
        self,
        initial: InitialLaw,
        products: Sequence[Product],
        seed: int,
        budget: float,
        sharing: Sharing | None,
    ) -> None:
        self._initial = initial
        self._observer = Observer(products, initial.process.states)
        self._seed, self._sharing = seed, sharing
        self.left = budget
        # A path that the coarsest step loses late in the work must not cost the whole result.
        self._overdraft = budget / 2
        process = initial.process
        self.has_jumps_in_its_noise = any(
            may_jump(a, process.states) for a in process.covariance.values()
        )
        times = self._observer.times
        switches = forcing(initial.process, max(times, default=0)).switches.tolist()
        plan = plan_for(initial, sorted({*times, *switches}), budget / _FIRST_SHARE)
        jumps = indicators_in([*initial.process.fields, *(e for p in products for _, e in p)])
        self.plan = replace(plan, is_smooth=plan.is_smooth and not jumps)
        self.levels: list[Level] = []
        for depth, paths in enumerate(_FIRST_PATHS):
            self.levels.append(self._level(divided(plan.grid, 2**depth)))
            self._add(self.levels[-1], paths)

    def _level(self, grid: Array) -> Level:
        stream = self._seed, len(grid), len(self.levels)
        return Level(
            self.plan.stepper, self._initial, self._observer, grid, stream, bool(self.levels)
        )

    def _add(self, level: Level, paths: int) -> None:
        self.left -= level.work(paths)
        level.add(paths, sharing=self._sharing)

    def add_finer(self, overdraft: float = 0) -> bool:
        """Add a finer level, if the work allows."""
        if 2 * self.levels[-1].work(_FIRST_PATHS[-1]) > self.left + overdraft:
            return False
        self.levels.append(self._level(divided(self.levels[-1].grid, 2)))
        self._add(self.levels[-1], _FIRST_PATHS[-1])
        return True

    def drop_coarsest(self) -> bool:
        """Do without the coarsest level, if the work allows."""
        if len(self.levels) == len(_FIRST_PATHS) and not self.add_finer(self._overdraft):
            return False
        del self.levels[0]
        self.levels[0].is_coupled = False
        self.add_paths([_FIRST_PATHS[0]] + [0] * (len(self.levels) - 1))
        return True

    def add_paths(self, wanted: Sequence[float]) -> bool:
        """Bring the levels towards these numbers of paths. False if none could be added."""
        more = [
            min(max(paths - level.paths, 0), _MOST_GROWTH * level.paths)
            for level, paths in zip(self.levels, wanted, strict=True)
        ]
        work = sum(level.work(paths) for level, paths in zip(self.levels, more, strict=True))
        if not work or self.left <= 0:
            return False
        share = min(1.0, self.left / work)
        for level, paths in zip(self.levels, more, strict=True):
            self._add(level, GROUPS * ceil(share * paths / GROUPS))
        return True

    def costs(self) -> Array:
        """Of one path on each level."""
        return np.array([level.work(1e6) / 1e6 for level in self.levels], float)

    def has_gaps(self, rows: Sequence[int]) -> bool:
        first, *rest = self.levels
        unmatched = (level.pairs[rows].sum() < level.paths * len(rows) for level in rest)
        return bool(first.undefined[rows].any() or any(unmatched))

    def is_unstable(self, rows: Sequence[int]) -> bool:
        """Whether the coarsest step gives far larger values than the finest."""

        def size(sums: Array, paths: int) -> Array:
            groups = sums[rows] * (GROUPS / paths)
            return np.array(np.hypot(groups.mean(1), groups.std(1) * np.sqrt(paths / GROUPS)))

        first, second, *_, last = self.levels
        coarse = np.maximum(size(first.values, first.paths), size(second.changes, second.paths))
        return not (coarse <= 5 * size(last.values, last.paths) + 1e-300).all()


class _Search:
    def __init__(self, hierarchy: _Hierarchy, tolerance: float, kinked: set[int]) -> None:
        self._hierarchy, self._tolerance, self._kinked = hierarchy, tolerance, kinked
        self._first_errors: dict[Formula, float] = {}
        self._retries = self._instabilities = 0

    def _read(self, formula: Formula) -> LevelSum:
        return formula.read(self._hierarchy.levels, self._hierarchy.plan.is_smooth)

    def _goal(self, formula: Formula, total: LevelSum) -> float:
        scale = abs(total.value)
        first = self._first_errors.setdefault(formula, total.error)
        # No relative error can be reached at 0. The spread of one path sets the scale there.
        if scale <= total.error:
            scale = max(scale, float(np.sqrt(total.variances[0])), first)
        return max(self._tolerance * scale, 3 * total.rounding)

    def _tail_index(self, formula: Formula) -> float:
        base = self._hierarchy.levels[0]
        # Where a kinked expression is alike on all paths, they may have missed the kink.
        return min(
            0.0 if row in self._kinked and base.extremes[row, -1] < 1e-12 else tail_index(base, row)
            for row in formula.rows
        )

    def _needs(self, formula: Formula) -> tuple[Array, bool] | None:
        """The paths wanted on each level, and whether a finer one is; None if it is done."""
        hierarchy, total = self._hierarchy, self._read(formula)
        paths = np.array([level.paths for level in hierarchy.levels], dtype=float)
        index = self._tail_index(formula)
        if index < _NO_VARIANCE and paths[0] < _TAIL_PATHS:
            return np.array([min(8 * paths[0], _TAIL_PATHS), *paths[1:]]), False
        if not isfinite(total.error + total.value) or 0 < index < 1.5:
            return None
        goal = self._goal(formula, total)
        if total.error <= goal or (paths[0] >= _TAIL_PATHS and self._divides_by_zero(formula)):
            return None
        # The noise of the last two levels counts again in the bound on the bias.
        weights = np.full(len(paths), QUANTILE)
        weights[-2:] += np.array([0.5, 2.5]) * total.tail
        spreads, costs = weights * np.sqrt(total.variances), hierarchy.costs()
        effort = float(spreads.dot(np.sqrt(costs)))
        goal = max(goal, effort / np.sqrt(max(hierarchy.left, 0) + costs.dot(paths)))
        room = 0.95 * max(goal - total.sure_bias, goal / 2)
        wanted = spreads / np.sqrt(costs) * effort / room**2
        if (wanted <= 1.05 * paths).all():
            wanted = paths * np.where(wanted / paths >= (wanted / paths).max() / 2, 1.3, 1)
            if total.bias > goal / 2:
                wanted[-2:] = 2 * paths[-2:]
        return wanted, total.sure_bias > 0.4 * goal

    def _divides_by_zero(self, formula: Formula) -> bool:
        totals = map(self._read, formula.divisors)
        return any(not abs(total.value) > 1.5 * total.error for total in totals)

    def _gaps_persist(self, formula: Formula) -> bool:
        """Whether the finest level loses many paths, and no fewer than a coarser one does."""
        coarse, _, fine = self._hierarchy.levels[-3:]
        before, now = (level.undefined[formula.rows].max() for level in (coarse, fine))
        return bool(now >= 10 and now / fine.paths > 0.6 * before / coarse.paths)

    def run(self, formulas: Sequence[Formula]) -> list[Estimate]:
        hierarchy, failed = self._hierarchy, dict[Formula, Estimate]()
        while active := [formula for formula in formulas if formula not in failed]:
            if gapped := [formula for formula in active if hierarchy.has_gaps(formula.rows)]:
                persistent = [f for f in gapped if self._retries >= 3 and self._gaps_persist(f)]
                if not persistent and self._retries < _MOST_RETRIES and hierarchy.drop_coarsest():
                    self._retries += 1
                else:
                    failed |= {f: Estimate(None, None, self._loss(f)) for f in persistent or gapped}
                continue
            rows = [row for formula in active for row in formula.rows]
            if (
                self._instabilities < _MOST_RETRIES
                and hierarchy.is_unstable(rows)
                and hierarchy.drop_coarsest()
            ):
                self._instabilities += 1
                self._first_errors.clear()
                continue
            needs = [need for formula in active if (need := self._needs(formula))]
            if not needs:
                break
            if any(finer for _, finer in needs) and hierarchy.add_finer():
                # A level that its successor undoes is only a cost.
                if any(v[1] > v[0] / 2 for v in (self._read(f).variances for f in active)):
                    hierarchy.drop_coarsest()
            elif not hierarchy.add_paths(np.max([wanted for wanted, _ in needs], axis=0)):
                break
        return [failed.get(formula) or self._verdict(formula) for formula in formulas]

    def _loss(self, formula: Formula) -> str:
        levels, rows = self._hierarchy.levels, formula.rows
        paths = sum(level.paths for level in levels)
        lost = sum(level.lost[rows].max() for level in levels)
        undefined = sum(level.undefined[rows].max() for level in levels)
        if not any(level.undefined[rows].any() for level in levels[1:]):
            return (
                "a few simulated paths give no value at the longest step, and the work ran out "
                "before shorter steps could show whether the model or the step is at fault."
            )
        if lost or not undefined:
            return (
                f"{max(min(lost, paths), 1):,} of {paths:,} simulated paths blow up or leave the "
                "model's domain, and shorter steps do not cure it, so the mean may not exist."
            )
        return (
            f"the expression has no finite value on {undefined:,.0f} of {paths:,} simulated paths."
        )

    def _verdict(self, formula: Formula) -> Estimate:
        total, index = self._read(formula), self._tail_index(formula)
        if 0 < index < _NO_MEAN and not self._hierarchy.plan.is_too_stiff:
            caveat = "the simulated values have tails so heavy that their mean may not exist."
            return Estimate(None, None, caveat)
        if self._divides_by_zero(formula):
            return Estimate(None, None, "it divides by a mean that cannot be told from 0.")
        if not isfinite(total.value + total.error):
            return Estimate(None, None, "it is not defined, or not smooth, at the simulated means.")
        size = self._goal(formula, total) / self._tolerance
        error = None if index == 0 and total.sampling <= total.rounding else float(total.error)
        return Estimate(total.value, error, self._caveat(formula, total, index), size)

    def _caveat(self, formula: Formula, total: LevelSum, index: float) -> str | None:
        finest = self._hierarchy.levels[-1]
        if self._hierarchy.plan.is_too_stiff:
            return "the model moves too fast for the steps that can be afforded."
        if self._hierarchy.has_jumps_in_its_noise:
            return "the noise jumps as a state moves, and the steps' bias there may be understated."
        if index == 0:
            return "too few simulated paths differ from the rest for the error to be known."
        if index < _NO_VARIANCE:
            return "the simulated values have tails so heavy that the error may be too small."
        if finest.left_domain[formula.rows].max() > _MOST_LEAVING * finest.paths:
            return (
                "some paths cross a pole, or take the base of a root below 0, where it counts as 0."
            )
        if total.shrinkage > SLOWEST and total.error > self._goal(formula, total):
            return "the value has not settled as the step shrinks, so the error may be too small."
        return None


def estimate(
    initial: InitialLaw,
    targets: Sequence[tuple[Statistic, Expr]],
    tolerance: float,
    seed: int,
    budget: float = BUDGET,
    sharing: Sharing | None = None,
) -> list[Estimate]:
    """Each statistic at its time.

    Works until each error is at most `tolerance` times its value, or the budget is spent. A value
    within its error of 0 is done once that error is `tolerance` times the spread of one path.
    """
    rows: dict[Product, int] = {}

    def row_of(mean: Mean, time: Expr) -> int:
        product = tuple((to_float(when), expr) for when, expr in mean.factors(time))
        return rows.setdefault(product, len(rows))

    own_rows = [[row_of(mean, time) for mean in statistic.means] for statistic, time in targets]
    kinked = {
        row
        for product, row in rows.items()
        if initial.process.covariance and kinks(e for time, e in product if time > 0)
    }
    formulas = [
        Formula(statistic, to_float(time), own, kinked)
        for (statistic, time), own in zip(targets, own_rows, strict=True)
    ]
    with np.errstate(all="ignore"):
        return _Search(
            _Hierarchy(initial, list(rows), seed, budget, sharing), tolerance, kinked
        ).run(formulas)
