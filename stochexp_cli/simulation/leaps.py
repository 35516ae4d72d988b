"""Steps that have left the solution, though they stay far below an overflow.

A scheme is a Taylor series about the step's start. Let a state's reach be how far its own drift and
noise move it in a step. Its move is far beyond the series' range in two cases. Either the reach has
all but gone a tenth of the way along, as when a pole throws it. Or the move, made either way, leads
to a reach that is far longer still. Only an unusually long move is tested.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stochexp_cli.numeric.tracing import rarely
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.numerical import StateFunctions
from stochexp_cli.process.process import Process
from stochexp_cli.simulation.boundaries import State
from stochexp_cli.symbolic.calculus import is_affine
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import symbols_in
from stochexp_cli.symbolic.singularities import divisors, nested

# The move over the reach a tenth of the way along; and the reach at either end over the move.
_THROWN, _RUNAWAY = 30, 100
# A normal move is this many times the mean one about once in 15,000.
_UNUSUAL = 5
# A path's usual move is a mean over about so many of its last steps. It starts from 0, so that
# most early steps are tested, and a path that is wild from the start is no excuse for itself.
_REMEMBERED = 32


class _Watch:
    """Of one state."""

    def __init__(self, process: Process, name: str) -> None:
        self.row, exprs = process.states.index(name), (process.drift[name], process.variance(name))
        self._coefficients = StateFunctions(process, dict(enumerate(exprs)))
        # A sound move may end beside a pole.
        self._has_pole = name in symbols_in(divisors(nested(exprs)))
        # There the step is split, so the pole can throw a path that began far from it.
        self._is_split = any(end.has_repelling_pole for end in domain_of(process).interval(name))

    def is_absurd(self, t: Any, h: Any, state: State, move: Any) -> Any:
        def reach(share: float) -> Any:
            moved = list(state)
            moved[self.row] = state[self.row] + share * move if share else state[self.row]
            drift, variance = self._coefficients(t, moved).values()
            return np.abs(drift) * h + np.sqrt(np.abs(variance) * h)

        first, soon, size = reach(0), reach(0.1), np.abs(move)
        # Other states can move this one from rest, so the reach must also have fallen.
        is_thrown = (size > _THROWN * soon) & (self._is_split | (first > size / 3))
        if self._has_pole:
            return is_thrown
        return is_thrown | (np.fmax(reach(-1), reach(1)) > _RUNAWAY * np.maximum(size, first))


def _can_leap(process: Process, name: str) -> bool:
    """Linear fields have no such range, and a jump is no sign of it."""
    fields = [process.drift[name], *process.diffusion[name].values()]
    is_linear = all(is_affine(field, [name]) for field in fields)
    return not (is_linear or any(name in base.symbols for base in indicators_in(fields)))


class Leaps:
    def __init__(self, process: Process) -> None:
        self._watches = [_Watch(process, n) for n in process.states if _can_leap(process, n)]

    def __len__(self) -> int:
        """The states that are watched. Each has a usual move, which starts at 0."""
        return len(self._watches)

    def judged(
        self, step: Any, h: float, before: State, after: State, usual: Sequence[Any]
    ) -> tuple[Any, list[Any]]:
        """Whether this step, counted from 1, was absurd; and the usual moves after it."""
        found, weight, following = np.False_, 1 / _REMEMBERED, []
        for watch, mean in zip(self._watches, usual, strict=True):
            move = after[watch.row] - before[watch.row]
            is_absurd = found | watch.is_absurd((step - 1) * h, h, before, move)
            (found,) = rarely(abs(move) > _UNUSUAL * mean, [is_absurd], [found])
            following.append(mean + weight * (abs(move) - mean))
        return found, following
