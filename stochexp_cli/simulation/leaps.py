"""Steps that have left the solution, though they stay far below an overflow.

A scheme is a Taylor series about the step's start. A state's move is far beyond that series' range
if, made either way, it takes that state's own coefficients to a hundred times the move. Only an
unusually long move is tested.
"""

import numpy as np

from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.numerical import StateFunctions
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import is_affine
from stochexp_cli.symbolic.conditions import indicators_in

_ABSURD = 100
# A normal move is this many times the median one about once in 20,000.
_UNUSUAL = 6
# The median is taken anew after so many steps, and from so many paths.
_STEPS, _PATHS = 32, 256


def _can_leap(process: Process, name: str) -> bool:
    """Linear fields have no such range, a jump is no sign of it, and a pole has its own rule."""
    fields = [process.drift[name], *process.diffusion[name].values()]
    return not (
        all(is_affine(field, [name]) for field in fields)
        or any(name in base.symbols for base in indicators_in(fields))
        or any(end.has_repelling_pole for end in domain_of(process).interval(name))
    )


class Leaps:
    """It can be pickled."""

    def __init__(self, process: Process) -> None:
        self._coefficients = {
            row: StateFunctions(process, {0: process.drift[name], 1: process.variance(name)})
            for row, name in enumerate(process.states)
            if _can_leap(process, name)
        }
        self._usual: dict[int, float] = {}

    def _reach(self, row: int, t: float, h: float, state: Array, move: Array) -> Array:
        """How far a step moves that state, once it alone has made this move."""
        drift, variance = self._coefficients[row](
            t, [*state[:row], state[row] + move, *state[row + 1 :]]
        ).values()
        return np.asarray(np.abs(drift) * h + np.sqrt(np.abs(variance) * h))

    def drop(self, step: int, t: float, h: float, before: Array, after: Array) -> None:
        """Makes nan of each path whose move was absurd. At `step` 0 all are tested."""
        for row in self._coefficients:
            moves = np.abs(after[row] - before[row])
            if (is_long := moves > (_UNUSUAL * self._usual[row] if step else 0)).any():
                paths = np.flatnonzero(is_long)
                own = moves[paths]
                first, *ends = (
                    self._reach(row, t, h, before[:, paths], side * own) for side in (0, -1, 1)
                )
                after[:, paths[np.fmax(*ends) > _ABSURD * np.maximum(own, first)]] = np.nan
            if not step % _STEPS:
                self._usual = self._usual | {row: float(np.median(np.nan_to_num(moves[:_PATHS])))}
