"""Means of one noisy state, from its law on its whole interval. See `laws/one_state/`."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from stochexp_cli.expectations.laws.one_state.law import Estimate
from stochexp_cli.expectations.laws.one_state.long_run import LongRun, NoLimitError, NotFoundError
from stochexp_cli.expectations.laws.one_state.means import Laws
from stochexp_cli.expectations.values.by_means import MeanMethod
from stochexp_cli.expectations.values.grounds import with_caveat
from stochexp_cli.expectations.values.problem import Cell, Question, Request, Status, in_groups
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.forcing import SAME_TIME, end_of_time
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import Expr, symbol

_IN_TIME, _AT_REST = "backward equation", "stationary density"
# Times further apart than this factor get meshes of their own.
_TIME_SPAN = 16
# The quantity may be undefined with so small a probability, and have a value with a caveat.
_UNDEFINED = 1e-12
_EXPLODED = (
    "paths go to {} in a finite time, however long that takes, and this limit stops them there. "
    "For where they stay until then, ask for a large finite time"
)


def long_run_of(request: Request, process: Process) -> LongRun:
    return request.once((LongRun, process), lambda: LongRun(process))


def _laws_by_time(request: Request, process: Process) -> dict[Expr, tuple[Laws, int]]:
    """For each time, the laws of its group and its place in that. One past a pole is alone."""
    end = end_of_time(process, to_float(request.times[-1]))[0] if process.is_timed else inf
    times = [time for time in request.times if time]
    before = [time for time in times if to_float(time) < end * (1 - SAME_TIME)]
    groups = in_groups(before, _TIME_SPAN) + [[time] for time in times[len(before) :]]
    families = [Laws.at_times(process, list(map(to_float, group))) for group in groups]
    return {
        time: (laws, index)
        for group, laws in zip(groups, families, strict=True)
        for index, time in enumerate(group)
    }


def _cell(question: Question, found: Estimate | None, name: str) -> Cell | None:
    if found is None:
        return None
    if found.undefined > _UNDEFINED:
        cause = f"the expression has no real value with a probability of {found.undefined:.2g}"
        return Cell.missing(name, cause)
    return question.cell(found.value, found.error, found.size, name)


class OneState(MeanMethod):
    rank = 50
    # If not, a model whose drift needs a far finer mesh is left to the methods that follow.
    is_patient = False

    def _at_rest(self, question: Question, process: Process, time: Expr | None) -> Cell | None:
        """In the long run, or at any time after a stationary start."""
        expr, long_run = question.mean.now, long_run_of(question.request, process)
        if process.is_timed or (time is None and TIME_NAME in expr.symbols()):
            return None
        expr = expr if time is None else Substitution({TIME_NAME: time})(expr)
        find = long_run.mean if question.is_plain else long_run.stationary_mean
        try:
            cell = _cell(question, find(expr, question.tolerance, question.floor), _AT_REST)
        except NoLimitError as error:
            status = Status.FALLBACK if isinstance(error, NotFoundError) else Status.FINAL
            return replace(Cell.missing(_AT_REST, error), status=status)
        if cell and (tail := next(iter(long_run.explosions), None)):
            cell = with_caveat(cell, _EXPLODED.format(tail.label))
        return cell and replace(cell, finite=frozenset([question.mean]))

    def _in_time(self, question: Question, process: Process, time: Expr) -> Cell | None:
        request = question.request
        laws, index = request.once((Laws, process), lambda: _laws_by_time(request, process))[time]
        found = laws.mean(
            question.mean.now, index, question.tolerance, question.floor, self.is_patient
        )
        return _cell(question, found, _IN_TIME)

    def mean(self, question: Question, times: Sequence[Expr | None]) -> list[Cell | None]:
        # Without t, if only the quantity holds it.
        process = question.request.part(map(symbol, question.process.states))
        if len(process.states) != 1 or not process.covariance or question.mean.later is not None:
            return [None] * len(times)
        return [
            self._in_time(question, process, time)
            if time and question.is_plain
            else self._at_rest(question, process, time)
            for time in times
        ]


METHOD = OneState()
