"""Steps that have left the solution, though they stay far below an overflow.

A scheme is a Taylor series about the step's start. Let a state's reach be how far its own drift and
noise move it in a step. Its move is far beyond the series' range in two cases. Either the reach has
all but gone a tenth of the way along, as when a pole throws it. Or the move, made either way, leads
to a reach that is far longer still. Only an unusually long move is tested.
"""

import numpy as np

from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.numerical import StateFunctions
from stochexp_cli.process.process import Process
from stochexp_cli.simulation.boundaries import Mask
from stochexp_cli.symbolic.calculus import is_affine
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import symbols_in
from stochexp_cli.symbolic.singularities import divisors, nested

# The move over the reach a tenth of the way along; and the reach at either end over the move.
_THROWN, _RUNAWAY = 30, 100
# A normal move is this many times the median one about once in 20,000.
_UNUSUAL = 6
# The median is taken anew after so many steps, and from so many paths.
_STEPS, _PATHS = 32, 256


class _Watch:
    """Of one state."""

    def __init__(self, process: Process, name: str) -> None:
        self.row, exprs = process.states.index(name), (process.drift[name], process.variance(name))
        self._coefficients = StateFunctions(process, dict(enumerate(exprs)))
        # A sound move may end beside a pole.
        self._has_pole = name in symbols_in(divisors(nested(exprs)))
        # There the step is split, so the pole can throw a path that began far from it.
        self._is_split = any(end.has_repelling_pole for end in domain_of(process).interval(name))

    def is_absurd(self, t: float, h: float, state: Array, move: Array) -> Mask:
        def reach(share: float) -> Array:
            moved = [*state[: self.row], state[self.row] + share * move, *state[self.row + 1 :]]
            drift, variance = self._coefficients(t, moved).values()
            return np.asarray(np.abs(drift) * h + np.sqrt(np.abs(variance) * h))

        first, soon, size = reach(0), reach(0.1), np.abs(move)
        # Other states can move this one from rest, so the reach must also have fallen.
        is_thrown: Mask = (size > _THROWN * soon) & (self._is_split | (first > size / 3))
        if self._has_pole:
            return is_thrown
        is_running_away: Mask = np.fmax(reach(-1), reach(1)) > _RUNAWAY * np.maximum(size, first)
        return is_thrown | is_running_away


def _can_leap(process: Process, name: str) -> bool:
    """Linear fields have no such range, and a jump is no sign of it."""
    fields = [process.drift[name], *process.diffusion[name].values()]
    is_linear = all(is_affine(field, [name]) for field in fields)
    return not (is_linear or any(name in base.symbols for base in indicators_in(fields)))


class Leaps:
    """It can be pickled."""

    def __init__(self, process: Process) -> None:
        self._watches = [_Watch(process, n) for n in process.states if _can_leap(process, n)]
        self._usual: dict[int, float] = {}

    def drop(self, step: int, t: float, h: float, before: Array, after: Array) -> None:
        """Makes nan of each path whose move was absurd. At `step` 0 all are tested."""
        for watch in self._watches:
            moves = after[watch.row] - before[watch.row]
            sizes = np.abs(moves)
            if (is_long := sizes > (_UNUSUAL * self._usual[watch.row] if step else 0)).any():
                paths = np.flatnonzero(is_long)
                after[:, paths[watch.is_absurd(t, h, before[:, paths], moves[paths])]] = np.nan
            if not step % _STEPS:
                usual = float(np.median(np.nan_to_num(sizes[:_PATHS])))
                self._usual = self._usual | {watch.row: usual}
