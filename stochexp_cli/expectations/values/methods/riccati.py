"""Exponential moments of an affine model, from the equations of `process/affine.py`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import arb

from stochexp_cli import clock
from stochexp_cli.expectations.laws.integration import integrate
from stochexp_cli.expectations.values.by_means import MeanMethod
from stochexp_cli.expectations.values.problem import Cell, Question
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.affine import affine_forms, coefficients_of, riccati_slopes
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution, is_affine, split
from stochexp_cli.symbolic.expr import EULER, ZERO, Expr
from stochexp_cli.symbolic.powers import combined

_NAME = "Riccati"


def _in_exponentials(
    process: Process, observable: Expr
) -> tuple[Process, list[tuple[Expr, Expr]]] | None:
    """An affine process, and the observable as weights with affine exponents."""
    for affine, change in affine_forms(process):
        terms = [(c, combined(m)) for m, c in split(change(observable), process.states).items()]
        pairs = [(weight, factors.get(EULER, ZERO)) for weight, factors in terms]
        is_exponential = all(factors.keys() <= {EULER} for _, factors in terms)
        if is_exponential and all(is_affine(exponent, process.states) for _, exponent in pairs):
            return affine, pairs
    return None


def _exponential_mean(
    process: Process, exponent: Expr, times: Sequence[Expr]
) -> list[arb | float | None]:
    """At each time a ball, or the time at which the mean became infinite, or None if not found."""
    slopes = riccati_slopes(process)
    start = [*(to_ball(process.start[name]) for name in process.states), arb(1)]
    result: list[arb | float | None] = []
    # Where the equations hold t, each horizon has its own.
    for group in [[time] for time in times] if TIME_NAME in process.drift else [list(times)]:
        end = to_float(group[-1])

        def slope(left: float, duals: Array, end: float = end) -> Array:
            return np.array(slopes(*duals[:-1], np.float64(end - left)), dtype=float)

        final = coefficients_of(Substitution({TIME_NAME: group[-1]})(exponent), process)
        rows, blown_up = integrate(
            slope,
            np.array(list(map(to_float, final))),
            list(map(to_float, group)),
            process,
            backwards=True,
        )
        result += [
            blown_up
            if row is None
            else sum((p * x for p, x in zip(row, start, strict=True)), arb(0)).exp()
            for row in rows
        ]
    return result


def _cell(time: Expr, weights: Sequence[Expr], means: Sequence[arb | float | None]) -> Cell | None:
    for mean in means:
        if isinstance(mean, float):
            return Cell.missing(
                _NAME, f"a mean that it needs is infinite from about t = {clock.reading(mean)}"
            )
    balls = [mean for mean in means if isinstance(mean, arb)]
    if len(balls) < len(means):
        return None
    now = Substitution({TIME_NAME: time})
    return Cell.of(
        sum((to_ball(now(w)) * m for w, m in zip(weights, balls, strict=True)), arb(0)), _NAME
    )


class Riccati(MeanMethod):
    rank = 40

    def mean(self, question: Question, times: Sequence[Expr | None]) -> list[Cell | None]:
        finite = [time for time in times if time is not None]
        form = (
            _in_exponentials(question.process, question.mean.now)
            if finite and question.is_plain
            else None
        )
        if form is None or not question.process.states:
            return [None] * len(times)
        affine, terms = form
        columns = [_exponential_mean(affine, exponent, finite) for _, exponent in terms]
        weights, shown = [weight for weight, _ in terms], frozenset([question.mean])
        cells = {t: _cell(t, weights, means) for t, *means in zip(finite, *columns, strict=True)}
        return [
            cell and replace(cell, finite=shown)
            for cell in (cells.get(t) if t else None for t in times)
        ]


METHOD = Riccati()
