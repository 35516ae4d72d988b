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
from stochexp_cli.numeric.evaluator import Array, values_of
from stochexp_cli.numeric.program import Program
from stochexp_cli.symbolic.expr import Expr


class Expanded:
    def __init__(
        self, family: Family, order: int, noise: Expr | None = None, lowest: int = -1
    ) -> None:
        """With one state's `noise`, it is in Lamperti's variable. Powers of the step below the
        `lowest` are left out.
        """
        taylor, size = Taylor.of(family.process, order, noise), len(family.process.states)
        names, exprs = family.names, list(dict.fromkeys(taylor.exprs))

        def sum_and_last(*inputs: Any) -> list[Any]:
            variables, at_start = inputs[: size + 1], inputs[size + 1 :]
            values = values_of(exprs, dict(zip(names, at_start, strict=True)))
            local = taylor.local(dict(zip(exprs, values, strict=True)).__getitem__)
            graded = expansion(local, order).values()
            kept = ({p: c for p, c in terms.items() if p[-1] >= lowest} for terms in graded)
            parts = list(_evaluated(kept, variables))
            return [sum(parts), parts[-1]]

        self._program = Program(sum_and_last, size + 1 + len(names))
        self._determinant = family.functions([taylor.determinant])

    def terms(self, steps: Steps, moves: Iterable[Array], point: Array) -> list[Any]:
        """Their sum, and the last of them."""
        return self._program(*moves, steps.lengths, steps.times, *steps.before, *point)

    def __call__(self, steps: Steps, point: Array) -> tuple[Array, Array]:
        """Also gives the last term."""
        whole, last = self.terms(steps, steps.after - steps.before, point)
        (spread,) = self._determinant(steps.times, steps.after, point)
        scale = len(steps.after) * np.log(2 * np.pi * steps.lengths) + np.log(spread)
        return whole - scale / 2, last + np.zeros(len(steps))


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
