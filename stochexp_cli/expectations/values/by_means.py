"""Methods that find one mean at a time. A statistic takes each mean from the first that can."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from math import inf

from flint import arb

from stochexp_cli.expectations.values.problem import Cell, Method, Problem, Question, Status
from stochexp_cli.expectations.values.quantiles import quantile
from stochexp_cli.process.statistics import Mean
from stochexp_cli.symbolic.expr import Expr

# A statistic cancels digits, so its means aim lower than it does; and lower again if it misses.
_FIRST_SHARE, _SECOND_SHARE = 0.5, 1e-2


def _roughness(cell: Cell) -> float:
    return (cell.error or 0) / (max(abs(cell.value or 0), cell.size) or inf)


def combined(problem: Problem, time: Expr | None, means: Sequence[Cell | None]) -> Cell | None:
    """The statistic, from a cell for each of its means. The least accurate gives it its method."""
    found = [cell for cell in means if cell is not None]
    if missing := [cell for cell in found if cell.value is None]:
        return min(missing, key=lambda cell: cell.status is not Status.FINAL)
    if len(found) < len(means):
        return None
    roughest = max(found, key=_roughness, default=None)
    ball = problem.statistic.from_means(time, [arb(c.value, c.error) for c in found])
    cell = Cell.of(ball, (roughest and roughest.method) or "")
    errors = [c.error or 0 for c in found]
    if cell.error == 0:  # a ball so small that it was taken for an exact cancellation
        cell = replace(cell, error=min(max(errors, default=0), 1e-40))
    return replace(
        cell,
        size=(cell.error or 0) / (max(map(_roughness, found), default=0) or inf),
        caveat=cell.caveat or next((c.caveat for c in found if c.caveat), None),
        status=next((c.status for c in found if c.status is not Status.FINAL), Status.FINAL),
        finite=frozenset[Mean]().union(*(c.finite for c in found)),
    )


def _is_better(new: Cell | None, old: Cell | None) -> bool:
    if new is None or old is None:
        return old is None
    return new.status is Status.FINAL or (new.error or inf) < (old.error or inf)


class MeanMethod(Method):
    def _own(
        self, method: Method, question: Question, times: Sequence[Expr | None]
    ) -> list[Cell | None]:
        def solve() -> list[Cell | None]:
            if question.mean.level is None:
                return list(method.mean(question, times))
            return [quantile(method, question, time) for time in times]

        key = method, question.mean, question.tolerance, *times
        return question.request.once(key, solve)

    def _best(self, question: Question, times: Sequence[Expr | None]) -> list[Cell | None]:
        best: dict[Expr | None, Cell | None] = dict.fromkeys(times)
        for method in takewhile(lambda m: m.rank <= self.rank, question.request.methods):
            left = [
                t for t, cell in best.items() if cell is None or cell.status is not Status.FINAL
            ]
            if left:
                cells = zip(left, self._own(method, question, left), strict=True)
                best |= {time: cell for time, cell in cells if _is_better(cell, best[time])}
        return list(best.values())

    def _means(
        self, problem: Problem, means: Sequence[Mean], times: Sequence[Expr | None], share: float
    ) -> list[list[Cell | None]]:
        request = problem.request
        questions = (Question(request, mean, share * self.goal(request)) for mean in means)
        return [self._best(question, times) for question in questions]

    def _statistic(
        self, problem: Problem, times: Sequence[Expr | None], share: float
    ) -> list[Cell | None]:
        columns = self._means(problem, problem.statistic.means, times, share)
        return [combined(problem, t, means) for t, *means in zip(times, *columns, strict=True)]

    def _again(self, problem: Problem, time: Expr | None, first: Cell) -> Cell:
        """With each spread taken about its mean, or else with more effort."""

        def centre(expr: Expr) -> float:
            ((cell,),) = self._means(problem, [Mean(expr)], [time], _FIRST_SHARE)
            return (cell and cell.value) or 0.0

        centred = problem.centred(centre)
        has_spread = centred.quantity != problem.quantity
        (second,) = self._statistic(centred, [time], _FIRST_SHARE if has_spread else _SECOND_SHARE)
        if second is None or second.error is None or second.error >= (first.error or inf):
            return replace(first, size=0) if has_spread else first
        return replace(second, finite=first.finite)

    def _cells(self, problem: Problem, times: Sequence[Expr | None]) -> list[Cell | None]:
        goal, cells = self.goal(problem.request), self._statistic(problem, times, _FIRST_SHARE)
        is_one_mean = len(problem.statistic.means) == 1
        for index, (time, cell) in enumerate(zip(times, cells, strict=True)):
            if cell and cell.error is not None:
                # A variance that has cancelled to nothing would pass for a 0.
                if not (cell if is_one_mean else replace(cell, size=0)).meets(goal):
                    cell = self._again(problem, time, cell)
                cells[index] = replace(cell, status=Status.FALLBACK).judged(goal)
        return cells

    def solve(self, problem: Problem, times: Sequence[Expr]) -> list[Cell | None]:
        return self._cells(problem, times)

    def limit(self, problem: Problem) -> Cell | None:
        return self._cells(problem, [None])[0]
