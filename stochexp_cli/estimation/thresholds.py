"""Parameters that place a jump of a coefficient, as c does in if(y < c, a, b).

The likelihood is rough in them, with a peak between most rows, so they are scanned and then held.
Their estimates are not normal, and settle faster than the others' (Chan, 1993).
"""

from dataclasses import replace
from math import inf

import numpy as np

from stochexp_cli.data.reading import Data
from stochexp_cli.estimation.climbing import Climb
from stochexp_cli.estimation.optimiser import Minimum, minimise
from stochexp_cli.estimation.parameters import ParameterSpace
from stochexp_cli.estimation.profile import QUANTILE
from stochexp_cli.model.branches import may_jump
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import as_polynomial
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import ZERO
from stochexp_cli.symbolic.powers import reciprocal

# The scan leaves so much of the data on either side, as each branch needs some.
_TRIMMED, _VALUES = 0.05, 19
# The best so many values are then tried again to either side, at half the distance each time.
_PEAKS, _HALVINGS = 2, 4
# Newton's steps at one value, from a start that is near.
_STEPS = 6


def _grids(process: Process, space: ParameterSpace, data: Data) -> dict[int, Array]:
    """For each such parameter, the values that put its jump at quantiles of the data."""
    names, bounds = space.names, space.bounds
    columns = {TIME_NAME: data.times, **data.values}
    jumping = [expr for expr in process.coefficients if may_jump(expr, process.variables)]
    shares, grids = np.linspace(_TRIMMED, 1 - _TRIMMED, _VALUES), {}
    for (switch,) in dict.fromkeys(base.args for base in indicators_in(jumping)):
        own = switch.symbols() - columns.keys()
        if len(own) != 1 or not own <= set(names) or own == switch.symbols():
            continue
        line = as_polynomial(switch, name := min(own)) or {}
        if max(line, default=0) == 1:
            place = -line.get(0, ZERO) * reciprocal(line[1])
            (places,) = Numeric([place], list(columns))(*columns.values())
            index, grid = names.index(name), np.quantile(places, shares)
            least, most = np.clip(grid[[0, -1]], bounds.low[index], bounds.high[index])
            is_cut = (least, most) != (grid[0], grid[-1])
            grids[index] = np.unique(np.linspace(least, most, _VALUES) if is_cut else grid)
    return grids


class _Scan:
    """Of one threshold, with the other parameters refitted at each value."""

    def __init__(self, climb: Climb, index: int) -> None:
        self._objective, self._surrogate = climb.rough, climb.surrogate
        self._bounds, self._index = climb.space.bounds, index
        self._found: dict[float, Minimum] = {}

    def _height(self, value: float) -> float:
        local = self._found[value].local
        return local.value if local.is_finite else inf

    def _try(self, value: float, start: Array, is_near: bool) -> None:
        start = np.where(np.arange(len(start)) == self._index, value, start)
        held = self._bounds.fixing(self._index, value)
        if not is_near:
            start = minimise(self._surrogate, start, held, rough=True).point
        self._found[value] = minimise(self._objective, start, held, rough=True, most=_STEPS)

    def best(self, start: Array, values: Array) -> Array:
        for value in values:
            self._try(value, start, is_near=False)
        for peak in sorted(values, key=self._height)[:_PEAKS]:
            for _ in range(_HALVINGS):
                tried = sorted(self._found)
                place = tried.index(peak)
                halves = {(peak + other) / 2 for other in tried[max(place - 1, 0) : place + 2]}
                for value in halves - {peak}:
                    self._try(value, self._found[peak].point, is_near=True)
                peak = min(sorted(halves), key=self._height)
        return self._found[min(self._found, key=self._height)].point

    @property
    def plausible(self) -> tuple[float, float]:
        """The extremes of the values tried that a likelihood-ratio test at 5% would not reject."""
        limit = min(map(self._height, self._found)) + QUANTILE**2 / 2
        kept = [value for value in self._found if self._height(value) <= limit]
        return min(kept), max(kept)


def with_thresholds_held(climb: Climb) -> tuple[Climb, list[str]]:
    """From the best point of their scans. Also gives a caveat for each."""
    grids = _grids(Process.of(climb.request.model), climb.space, climb.request.data)
    firsts = {index: climb.starts.get(index, np.median(grid)) for index, grid in grids.items()}
    if not grids or not (starts := (climb := climb.holding(firsts)).by_surrogates()):
        return climb, []
    point, caveats = starts[0], []
    for index, grid in grids.items():
        scan = _Scan(climb, index)
        point = scan.best(point, np.union1d(grid, [firsts[index]]))
        climb = climb.holding({index: point[index]})
        least, most = scan.plausible
        caveats.append(
            f"{climb.space.names[index]} places a jump, so the likelihood is rough in it, and a "
            "slightly higher peak may have been missed. It has no standard error, and the others' "
            f"take it as known. Values from {least:.4g} to {most:.4g} fit about as well."
        )
    return replace(climb, starts=dict(enumerate(point.tolist()))), caveats
