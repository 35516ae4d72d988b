"""A process whose parameters are open, as functions of numbers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from stochexp_cli.estimation.transition.taylor import covariance_of
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import Expr, exact_number

# From t, the states and the parameters, to an array by expression and then as the states are.
# In a traced function the states, and so the result, are an array of objects.
Values: TypeAlias = Callable[[Any, Array, Array], Array]


@dataclass(frozen=True)
class Family:
    process: Process
    parameters: Sequence[str]

    @property
    def names(self) -> list[str]:
        return [TIME_NAME, *self.process.states, *self.parameters]

    def functions(self, exprs: Iterable[Expr]) -> Values:
        exprs = list(exprs)
        numeric = Numeric(exprs, self.names)

        def values(t: Any, states: Array, point: Array) -> Array:
            result = np.empty((len(exprs), *states.shape[1:]), np.result_type(states, float))
            for place, value in enumerate(numeric(t, *states, *point)):
                result[place] = value
            return result

        return values

    def matrix(self, rows: Sequence[Sequence[Expr]]) -> Values:
        entries = self.functions(entry for row in rows for entry in row)
        return lambda t, x, point: entries(t, x, point).reshape(len(rows), -1, *x.shape[1:])

    @cached_property
    def covariance(self) -> Values:
        return self.matrix(covariance_of(self.process))

    def at(self, point: Array, start: Mapping[str, float]) -> Process:
        """The member with these parameters, from these states."""
        process = self.process
        given = Substitution(dict(zip(self.parameters, map(exact_number, point), strict=True)))
        covariation = {pair: given(rho) for pair, rho in process.drivers.covariation.items()}
        return Process(
            {name: given(x) for name, x in process.start.items()},
            {name: given(b) for name, b in process.drift.items()},
            {
                name: {letter: value for letter, s in row.items() if (value := given(s))}
                for name, row in process.diffusion.items()
            },
            replace(process.drivers, covariation=covariation),
        ).starting_at({name: exact_number(x) for name, x in start.items()})
