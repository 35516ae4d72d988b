"""The log transition density by its expansion in the move and the step, for many steps at once.

It is a polynomial in the move, so far in the tails it is nonsense.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.estimation.transition.recursion import Terms, expansion
from stochexp_cli.estimation.transition.taylor import Taylor
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.symbolic.expr import Expr


class Expanded:
    def __init__(self, family: Family, order: int, noise: Expr | None = None) -> None:
        """With one state's `noise`, it is in Lamperti's variable."""
        process = family.process
        self._order, self._taylor = order, Taylor.of(process, order, noise)
        self._exprs = list(dict.fromkeys(self._taylor.exprs))
        self._at_start = Numeric(self._exprs, [TIME_NAME, *process.states, *family.parameters])
        self._determinant = family.functions([self._taylor.determinant])

    def parts(
        self, steps: Steps, moves: Sequence[Array], point: Array, lowest: int = -1
    ) -> list[Any]:
        """By weight, the terms from this power of the step on."""
        at_start = self._at_start(steps.times, *steps.before, *point)
        values = dict(zip(self._exprs, at_start, strict=True))
        graded = expansion(self._taylor.local(values.__getitem__), self._order).values()
        kept = ({p: c for p, c in terms.items() if p[-1] >= lowest} for terms in graded)
        return list(_evaluated(kept, [*moves, steps.lengths]))

    def __call__(self, steps: Steps, point: Array) -> tuple[Array, Array]:
        """Also gives the last term."""
        parts = self.parts(steps, list(steps.after - steps.before), point)
        (spread,) = self._determinant(steps.times, steps.after, point)
        scale = len(steps.after) * np.log(2 * np.pi * steps.lengths) + np.log(spread)
        return sum(parts) - scale / 2, parts[-1] + np.zeros(len(steps))


def _evaluated(parts: Iterable[Terms], variables: Sequence[Any]) -> Iterator[Any]:
    """Each polynomial's value. Only the last variable, the step, has a negative power."""
    powers = [{1: variable} for variable in variables]
    powers[-1][-1] = 1 / variables[-1]
    for terms in parts:
        result = 0.0
        for exponents, term in terms.items():
            for known, exponent in zip(powers, exponents, strict=True):
                for lower in range(max(known), exponent):
                    known[lower + 1] = known[lower] * known[1]
                term = term * known[exponent] if exponent else term
            result = result + term
        yield result
