"""Parameters that place a jump of a coefficient, as c does in if(y < c, a, b).

The likelihood is rough in them, with a peak between most rows, so they are scanned and then held.
Their estimates are not normal, and settle faster than the others' (Chan, 1993).
"""

from dataclasses import replace
from math import inf

import numpy as np

from stochexp_cli.estimation.climbing import Climb
from stochexp_cli.estimation.optimiser import Minimum, Objective, minimise
from stochexp_cli.estimation.profile import QUANTILE
from stochexp_cli.estimation.starting import lowest_dips
from stochexp_cli.model.branches import may_jump
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import symbols_in

# A surrogate tries every value. The objective tries one in so many, and the surrogate's best peaks.
_SPARSE, _SUGGESTED = 12, 4
# The best so many values are then tried again to either side, at half the distance each time.
_PEAKS, _HALVINGS = 2, 4
# Newton's steps at one value, from a start that is near.
_STEPS = 8


class _Scan:
    """Of one threshold, with the other parameters refitted at each value."""

    def __init__(self, climb: Climb, index: int) -> None:
        self._objective, self._surrogate = climb.rough, climb.surrogate
        self._bounds, self._index = climb.space.bounds, index
        self._found: dict[float, Minimum] = {}

    def _height(self, value: float) -> float:
        local = self._found[value].local
        return local.value if local.is_finite else inf

    def _fitted(self, objective: Objective, value: float, start: Array) -> Minimum:
        start = np.where(np.arange(len(start)) == self._index, value, start)
        held = self._bounds.fixing(self._index, value)
        return minimise(objective, start, held, rough=True, most=_STEPS)

    def best(self, start: Array, values: Array) -> Array:
        rough = [self._fitted(self._surrogate, value, start) for value in values]
        heights = np.array([m.local.value if m.local.is_finite else inf for m in rough])
        for place in {*range(0, len(values), _SPARSE), *lowest_dips(heights)[:_SUGGESTED]}:
            self._found[values[place]] = self._fitted(
                self._objective, values[place], rough[place].point
            )
        for peak in sorted(self._found, key=self._height)[:_PEAKS]:
            for _ in range(_HALVINGS):
                tried = sorted(self._found)
                place = tried.index(peak)
                halves = {(peak + other) / 2 for other in tried[max(place - 1, 0) : place + 2]}
                for value in halves - {peak}:
                    start = self._found[peak].point
                    self._found[value] = self._fitted(self._objective, value, start)
                peak = min(sorted(halves), key=self._height)
        return self._found[min(self._found, key=self._height)].point

    @property
    def plausible(self) -> tuple[float, float]:
        """The extremes of the values tried that a likelihood-ratio test at 5% would not reject."""
        limit = min(map(self._height, self._found)) + QUANTILE**2 / 2
        kept = [value for value in self._found if self._height(value) <= limit]
        return min(kept), max(kept)


def _unscanned(climb: Climb) -> list[str]:
    process, space = Process.of(climb.request.model), climb.space
    jumping = (expr for expr in process.coefficients if may_jump(expr, process.variables))
    switches = (base.args[0] for base in indicators_in(jumping))
    placing = symbols_in(s for s in switches if not s.symbols().isdisjoint(process.variables))
    names = [n for i, n in enumerate(space.names) if n in placing and i not in space.thresholds]
    caveat = (
        f"A jump is placed by {', '.join(names)}, so the likelihood has many peaks, and standard "
        "errors do not hold. Only a threshold that is one name is scanned."
    )
    return [caveat] if names else []


def with_thresholds_held(climb: Climb) -> tuple[Climb, list[str]]:
    """From the best point of their scans. Also gives a caveat for each."""
    grids = climb.space.thresholds
    firsts = {index: climb.starts.get(index, np.median(grid)) for index, grid in grids.items()}
    if not grids or not (starts := (climb := climb.holding(firsts)).by_surrogates()):
        return climb, _unscanned(climb)
    point, caveats = starts[0], {}
    # With several, each is scanned again once the others have moved.
    for index, grid in [*grids.items()] * min(len(grids), 2):
        scan = _Scan(climb, index)
        point = scan.best(point, np.union1d(grid, [firsts[index]]))
        climb = climb.holding({index: point[index]})
        least, most = scan.plausible
        digits = 3 + int(np.log10(1 + np.abs(grid).max() / (np.ptp(grid) or 1)) + 1)
        caveats[index] = (
            f"{climb.space.names[index]} places a jump or a kink, so the likelihood has many peaks "
            "in it, and a higher one may have been missed. It has no standard error, and the "
            f"others' take it as known. Of the values tried, those that fit about as well run from "
            f"{least:.{digits}g} to {most:.{digits}g}."
        )
    climb = replace(climb, starts=dict(enumerate(point.tolist())))
    return climb, [*caveats.values(), *_unscanned(climb)]
