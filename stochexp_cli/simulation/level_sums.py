"""A statistic from the levels of multilevel Monte Carlo, with its sampling error and its bias.

The means are telescoping sums over the levels (Giles, 2008). The sampling error of a formula in
them is by the delta method, and the bias is the sum of the corrections still to come, taken as a
geometric series. Hill's (1975) estimator judges whether the variance exists.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.numerical import StatisticFunction
from stochexp_cli.process.statistics import Statistic
from stochexp_cli.simulation.levels import GROUPS, Level

# The two-sided 95% point, with a little room for skew and for stopping on a low variance.
QUANTILE = 2.1
_ROUNDING = 1e-15
# With so many, an event that n paths have missed gets the usual 95% bound of 3/n.
_UNSEEN = 2
# The most that a halving of the step is taken to leave of the bias.
SLOWEST = 0.8
# The least. It is more than the 1/4 and 1/2 of orders 2 and 1, which only short steps reach.
_FASTEST_IF_SMOOTH, _FASTEST = 0.5, 0.6


@dataclass(frozen=True)
class LevelSum:
    value: float
    sampling: float
    rounding: float
    # A bound on the step bias, and how much of that stands clear of the noise.
    bias: float
    sure_bias: float
    # The bias left as a multiple of the last level's change, and that change over the one before.
    tail: float
    shrinkage: float
    # Of one path on each level.
    variances: Array

    @property
    def error(self) -> float:
        return self.sampling + self.bias + self.rounding


class Formula:
    """A statistic at a time, whose means are these `rows` of a level."""

    def __init__(
        self, statistic: Statistic, time: float, rows: Sequence[int], kinked: Collection[int] = ()
    ) -> None:
        self.rows = list(rows)
        self._is_kinked = np.isin(self.rows, list(kinked))
        self._function, self._time = StatisticFunction(statistic), time
        self.divisors = [Formula(divisor, time, rows, kinked) for divisor in statistic.denominators]

    def read(self, levels: Sequence[Level], is_smooth: bool) -> LevelSum:
        """The multilevel sum: the coarsest level's mean, and each finer one's mean change.

        If `is_smooth` the bias should fall as h^2, and otherwise as h or more slowly.
        """
        groups = np.array(
            [
                (level.changes if index else level.values)[self.rows] * (GROUPS / level.paths)
                for index, level in enumerate(levels)
            ]
        )
        terms = groups.mean(axis=2)
        means, deviations = terms.sum(axis=0), groups - terms[:, :, None]
        value, slopes = (
            self._function(self._time, means),
            self._function.gradient(self._time, means),
        )
        influence = slopes @ deviations / np.sqrt(GROUPS * (GROUPS - 1))
        noise = np.sqrt((influence**2).sum(axis=1))
        sampling = QUANTILE * float(np.sqrt(noise.dot(noise)))
        if 0 < sampling < inf:
            # Move the means to each end of the interval, for a formula that bends over it.
            shift = np.einsum("lmg,lg->m", deviations, influence) / np.sqrt(GROUPS * (GROUPS - 1))
            shift *= QUANTILE**2 / sampling
            ends = [self._function(self._time, means + side * shift) for side in (-1, 1)]
            sampling = float(np.fmax.reduce(np.abs(np.array(ends) - value), initial=sampling))
        # Past a kink a level may change few paths, and its sample none. So each is taken to have
        # missed some that change by as much as the values differ.
        own_noise = deviations[0].std(axis=1, ddof=1) / np.sqrt(GROUPS)
        furthest = levels[0].extremes[self.rows, -1] * self._is_kinked
        reach = noise[0] * np.max(furthest / np.where(own_noise > 0, own_noise, inf), initial=0)
        unseen = np.sqrt(_UNSEEN) * reach / np.array([level.paths for level in levels])
        noise = np.hypot(noise, unseen)
        sampling = float(np.hypot(sampling, QUANTILE * np.linalg.norm(unseen)))
        steps = len(levels[-1].grid)
        rounding = _ROUNDING * np.sqrt(steps) * float(np.abs(slopes).dot(np.abs(terms).sum(axis=0)))

        (before, last), (noise_before, last_noise) = np.abs(terms[-2:] @ slopes), noise[-2:]
        sure_last, sure_before = (
            max(last - 2 * last_noise - rounding, 0),
            max(before - 2 * noise_before, 0),
        )
        shrinkage = float(sure_last / (before + noise_before)) if sure_last else 0.0
        kept = min(max(shrinkage, _FASTEST_IF_SMOOTH if is_smooth else _FASTEST), SLOWEST)
        tail = kept / (1 - kept)
        # The last change may be small by chance, as the bias changes sign.
        fall = 4 if is_smooth else 2
        bias = tail * (max(last, before / fall) + last_noise)
        sure_bias = tail * max(sure_last, sure_before / fall)
        variances = noise**2 * [level.paths for level in levels]
        return LevelSum(value, sampling, rounding, bias, sure_bias, tail, shrinkage, variances)


def tail_index(level: Level, row: int) -> float:
    """Hill's estimate of the power at which moments stop existing.

    It is 0 if too few paths differ from the rest to tell, and infinite if none do.
    """
    threshold, *_, largest = extremes = level.extremes[row]
    if largest <= 1e-9 * abs(level.centres[row]):
        return inf
    return float(1 / np.log(extremes[1:] / threshold).mean()) if threshold else 0.0
