"""For one quantity at each time, the methods in their order until one has answered well."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from stochexp_cli.expectations.values.problem import Cell, Method, Problem, Request, Status
from stochexp_cli.symbolic.expr import Expr

# Two results disagree when they are this many errors apart.
_CLEARLY = 2
_NO_LIMIT = (
    "not found: no method gave a limit. Most need equations that are free of t, and closed "
    "moments or at most two states. Try a large finite time"
)


class Answer(NamedTuple):
    cell: Cell
    method: Method


Answers = dict[Expr | None, Answer]


def _is_open(answer: Answer | None, method: Method, request: Request) -> bool:
    if answer is None:
        return True
    if answer.cell.status is Status.FALLBACK:
        return not answer.cell.meets(max(method.goal(request), method.finest))
    return answer.cell.status is Status.UNPROVED and method.can_override


def _better(old: Answer | None, new: Answer) -> Answer:
    if old is None:
        return new
    before, now = old.cell, new.cell
    if before.status is Status.UNPROVED:
        is_sound = now.status is Status.FINAL if now.value is None else not now.caveat
        return new if is_sound else old
    if before.error is None:
        return new
    if now.error is None or (now.caveat and not before.caveat):
        return old
    best = new if now.error < before.error else old
    # Where two methods disagree, one error is too small, and it cannot be told which.
    gap = abs((now.value or 0) - (before.value or 0))
    if gap > _CLEARLY * (now.error + before.error) and not (now.caveat or before.caveat):
        return best._replace(cell=replace(best.cell, error=gap + max(now.error, before.error)))
    return best


def best_answers(problem: Problem, times: Collection[Expr | None]) -> Answers:
    request, answers = problem.request, Answers()
    for method in request.methods:
        left = [time for time in request.times if _is_open(answers.get(time), method, request)]
        needs_limit = None in times and _is_open(answers.get(None), method, request)
        if not (left or needs_limit) or not method.applies(problem):
            continue
        cells: dict[Expr | None, Cell | None] = {None: method.limit(problem)} if needs_limit else {}
        cells |= zip(left, method.solve(problem, left) if left else (), strict=True)
        for time, cell in cells.items():
            if cell is not None:
                answers[time] = _better(answers.get(time), Answer(cell, method))
    if None in times:
        answers.setdefault(None, Answer(Cell.missing(None, _NO_LIMIT), Method()))
    return answers
