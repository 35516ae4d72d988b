"""The process and its statistics as functions of numpy arrays.

A state is an array with a row for each of `Process.states`, and usually a column for each path.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import part_name
from stochexp_cli.process.statistics import Statistic
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import Expr

Key = TypeVar("Key", bound=Hashable)


class StateFunctions(Generic[Key]):
    """Expressions in t and the states, each under a key. It can be pickled.

    The base of a root counts as 0 where it is negative, since a step or a grid can overshoot.
    """

    def __init__(self, process: Process, exprs: Mapping[Key, Expr]) -> None:
        self.keys = list(exprs)
        self._values = Numeric(list(exprs.values()), (TIME_NAME, *process.states), clamp=True)

    def __call__(self, t: Any, state: Any) -> dict[Key, Any]:
        return dict(zip(self.keys, self._values(t, *state), strict=True))


def field_functions(process: Process, letters: Sequence[int]) -> StateFunctions[tuple[int, int]]:
    """The coefficients of these letters that are not 0, by row and letter."""
    fields = {
        (row, letter): field
        for row, name in enumerate(process.states)
        for letter in letters
        if (field := process.field(name, letter))
    }
    return StateFunctions(process, fields)


def jacobian(process: Process, letter: int) -> dict[tuple[int, int], Expr]:
    """The slopes of one letter's coefficients in the states, by row and column. None is 0."""
    columns = {name: column for column, name in enumerate(process.states)}
    return {
        (row, columns[other]): slope
        for name, row in columns.items()
        for other, slope in process.gradient(process.field(name, letter)).items()
        if slope and other in columns
    }


class StatisticFunction:
    """A statistic from numbers for its means, at a time."""

    def __init__(self, statistic: Statistic) -> None:
        means, parts = statistic.names, list(map(part_name, range(len(statistic.parts))))
        inner_slopes = [derivative(part, name) for part in statistic.parts for name in means]
        self._parts = Numeric(statistic.parts, means)
        self._inner_slopes = Numeric(inner_slopes, means)
        self._outer = Numeric([statistic.outer], (TIME_NAME, *parts))
        self._outer_slopes = Numeric(
            [derivative(statistic.outer, name) for name in parts], (TIME_NAME, *parts)
        )

    def from_parts(self, time: Any, parts: Sequence[Any]) -> Any:
        return self._outer(np.float64(time), *parts)[0]

    def __call__(self, time: float, means: Array) -> float:
        return float(self.from_parts(time, self._parts(*means)))

    def gradient(self, time: float, means: Array) -> Array:
        outer = np.array(self._outer_slopes(np.float64(time), *self._parts(*means)), dtype=float)
        inner = np.array(self._inner_slopes(*means), dtype=float).reshape(len(outer), len(means))
        return np.asarray(outer @ inner)
