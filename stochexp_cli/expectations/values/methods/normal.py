"""Means of a model that is linear, perhaps in logarithms, from its normal law."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from math import copysign, inf

import numpy as np

from stochexp_cli.errors import InputError
from stochexp_cli.expectations.laws.linear import Linear, Normal
from stochexp_cli.expectations.laws.normal import NotCoveredError, UnderNormalLaws, combinations_in
from stochexp_cli.expectations.values.by_means import MeanMethod
from stochexp_cli.expectations.values.problem import Cell, Question
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Numeric
from stochexp_cli.process.affine import affine_forms
from stochexp_cli.process.existence import is_linear
from stochexp_cli.process.growth import has_normal_mean
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import Substitution, derivative
from stochexp_cli.symbolic.expr import ONE, Expr, symbol, total
from stochexp_cli.symbolic.powers import reciprocal

_NAME = "normal law"
# A sample of this size places a quantile to within about that share of the law.
_DRAWS, _NEARBY = 10_000, 0.005

_Change = Callable[[Expr], Expr]


def _later(name: str) -> str:
    return f"later/{name}"


def _cell(
    question: Question, expr: Expr, names: Sequence[str], laws: Sequence[Normal]
) -> Cell | None:
    with suppress(NotCoveredError):
        ball, size = UnderNormalLaws(expr, names).mean(laws)
        if (cell := Cell.of(ball, _NAME)).value is None or cell.error is None:
            return None
        return question.cell(cell.value, cell.error, size, _NAME)
    return None


def _observed_part(process: Process, expr: Expr) -> tuple[Process, _Change]:
    """In the combinations that it depends on, and those that drive them (Kalman, 1963).

    They can settle though the states do not, as the spread of two cointegrated prices does.
    """
    changes, kept = list[Substitution](), list[str]()
    while True:
        free = [name for name in process.states if name not in kept]
        forms = (*combinations_in(expr, process.states), *(process.drift[name] for name in kept))
        slopes = max(
            ({n: s for n in free if (s := derivative(f, n))} for f in forms), key=len, default={}
        )
        if not slopes:
            break
        name, *others = slopes
        rest = total(slopes[other] * symbol(other) for other in others) * reciprocal(slopes[name])
        changes.append(Substitution({name: symbol(name) - rest}))
        process = process.transformed({name: symbol(name) + rest}, changes[-1])
        expr = changes[-1](expr)
        kept.append(name)
    return process.needed_for([expr]), partial(reduce, lambda e, change: change(e), changes)


def _linear_form(question: Question, is_limit: bool) -> tuple[Process, _Change] | None:
    own = question.request.part(map(symbol, question.process.states))
    forms = (
        (process, change)
        for process, change in (affine_forms(own) if own.covariance else ())
        if is_linear(process) and (process is own or not question.request.stationary)
    )
    if (form := next(forms, None)) is None:
        return None
    process, change = form
    may_settle = is_limit and question.is_plain and TIME_NAME not in question.process.variables
    if not may_settle or _laws(question, process, (inf,))[0]:
        return form
    part, further = _observed_part(process, change(question.mean.now))
    return (part, lambda expr: further(change(expr))) if part.covariance else None


def _laws(
    question: Question, process: Process, times: tuple[float, ...], lag: float | None = None
) -> list[list[Normal] | None]:
    request = question.request
    linear = request.once((Linear, process), lambda: Linear(process, request.stationary))
    return request.once((linear, times, lag), lambda: linear.laws(times, lag))


class NormalLaw(MeanMethod):
    rank = 45

    def _under_its_law(
        self,
        question: Question,
        process: Process,
        change: _Change,
        times: Sequence[Expr | None],
    ) -> list[Cell | None]:
        mean, names = question.mean, list(process.states)
        floats = tuple(inf if time is None else to_float(time) for time in times)
        expr, lag = change(mean.now), None
        if mean.later is not None:
            moved = {name: symbol(_later(name)) for name in names} | {
                TIME_NAME: symbol(TIME_NAME) + mean.lag
            }
            expr, lag = expr * Substitution(moved)(change(mean.later)), to_float(mean.lag)
            names += map(_later, process.states)
        rows = _laws(question, process, floats, lag)
        shown = frozenset([mean] * has_normal_mean(expr))

        def cell(time: Expr | None, laws: list[Normal] | None) -> Cell | None:
            if laws is None or (time is None and (TIME_NAME in expr.symbols() or not shown)):
                return None
            try:
                now = expr if time is None else Substitution({TIME_NAME: time})(expr)
            except InputError:
                return None
            found = _cell(question, now, names, laws)
            return found and replace(found, finite=shown)

        return list(map(cell, times, rows))

    def mean(self, question: Question, times: Sequence[Expr | None]) -> list[Cell | None]:
        cells: dict[Expr | None, Cell | None] = {}
        for is_limit in (False, True):
            own = [time for time in times if (time is None) == is_limit]
            if own and (form := _linear_form(question, is_limit)):
                cells |= zip(own, self._under_its_law(question, *form, own), strict=True)
        return list(map(cells.get, times))

    def guess(self, question: Question, time: Expr | None) -> tuple[float, float] | None:
        """From a sample, since an event that is empty on a plane is not told from a rare one."""
        if not (form := _linear_form(question, time is None)):
            return None
        (process, change), moment = form, inf if time is None else to_float(time)
        if (laws := _laws(question, process, (moment,))[0]) is None:
            return None
        random, expr = np.random.default_rng(0), change(question.mean.now)
        states = random.multivariate_normal(laws[0].mean, laws[0].covariance, _DRAWS, "ignore")
        (sample,) = Numeric([expr], [TIME_NAME, *process.states])(np.float64(moment), *states.T)
        level = to_float(question.mean.level or ONE)
        start, nearer = np.quantile(
            sample, [level, level + copysign(_NEARBY, 0.5 - level)]
        ).tolist()
        return (start, abs(nearer - start) / 4) if 0 < abs(nearer - start) < inf else None


METHOD = NormalLaw()
