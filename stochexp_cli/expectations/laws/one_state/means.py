"""Means under the laws of one state, with more effort wherever their errors call for it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from math import exp, inf, isfinite

from stochexp_cli.expectations.laws.one_state.axis import Axis, NotSolvedError
from stochexp_cli.expectations.laws.one_state.law import ROUNDING, Estimate, Law
from stochexp_cli.expectations.laws.one_state.mesh import Effort
from stochexp_cli.expectations.laws.one_state.transient import laws_at
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.expr import Expr

# A probability below this is 0 for every purpose.
NOTHING = 1e-100
# The last depth is just past that.
_DEEPER, _DEEPEST = 2.6, 240
# A law at rest is found in logarithms, and cheaply, so it can follow a power law to its cut.
_DEEPEST_AT_REST = 1600
# Halving the panels divides the error by about this.
_WITHIN_REACH = 100
# Twice so many take under a second.
_FEW_PANELS = 150
_FINEST = 4
_SHORTER = 0.6


class Laws:
    """One family of laws, such as those at some times, at each effort."""

    def __init__(self, solve: Callable[[Effort], Sequence[Law]], deepest: float) -> None:
        self._solve, self._deepest = solve, deepest
        self.at = cache(self._at)

    def _at(self, effort: Effort) -> Sequence[Law] | None:
        try:
            return self._solve(effort)
        except NotSolvedError:
            return None

    @staticmethod
    def at_times(process: Process, times: Sequence[float]) -> "Laws":
        axis = cache(lambda: Axis(process, times[-1]))
        return Laws(lambda effort: laws_at(axis(), times, effort), _DEEPEST)

    @staticmethod
    def at_rest(process: Process, law: Callable[[Axis, Effort], Law]) -> "Laws":
        axis = cache(lambda: Axis(process, inf))
        return Laws(lambda effort: [law(axis(), effort)], _DEEPEST_AT_REST)

    def _estimate(
        self, expr: Expr, index: int, effort: Effort, goal: Callable[[Estimate], float]
    ) -> Estimate | None:
        if (laws := self.at(effort)) is None:
            return None
        found = laws[index].mean(expr)
        # What lies past a cut is taken to have settled there, which a nearer cut puts to the test.
        if found.beyond * max(found.size, abs(found.value)) > goal(found) / 100:
            nearer = self.at(replace(effort, reach=_SHORTER))
            change = abs(nearer[index].mean(expr).value - found.value) if nearer else inf
            return replace(found, from_cuts=found.from_cuts + change)
        return found

    def mean(
        self, expr: Expr, index: int, tolerance: float, floor: float = 0, is_patient: bool = True
    ) -> Estimate | None:
        """The best that is reached. Its error should be below `floor`, or that share of its size.

        Unless `is_patient`, no costly mesh is tried while the goal is far off.
        """

        def goal(found: Estimate) -> float:
            return max(tolerance * found.size, floor, 10 * ROUNDING * found.size, NOTHING)

        effort, best = Effort(), None
        while found := self._estimate(expr, index, effort, goal):
            if not isfinite(found.value):
                break
            if not found.size:  # all that is known is that it lies beyond the depth
                found = replace(found, from_tails=max(exp(-effort.depth), NOTHING / 10))
            if best is None or found.error < best.error or best.from_tails > goal(best) / 3:
                best = found
            is_cheap = all(len(law.mesh) < _FEW_PANELS for law in self.at(effort) or ())
            is_near = is_patient or is_cheap or found.from_mesh < _WITHIN_REACH * goal(found)
            if found.from_tails > goal(found) / 3 and effort.depth < self._deepest:
                effort = replace(effort, depth=min(_DEEPER * effort.depth, self._deepest))
            elif (
                found.from_mesh > max(goal(found), found.error / 2)
                and effort.fineness < _FINEST
                and is_near
            ):
                effort = replace(effort, fineness=2 * effort.fineness)
            else:
                break
        return best
