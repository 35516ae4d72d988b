"""What a ladder of levels says of one formula in means: its value, its error and its faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.simulation.levels import GROUPS, Level
from stochexp_cli.symbolic.balls import sign
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import Expr, of_atom
from stochexp_cli.symbolic.powers import combined

# The two-sided 95% point, with a little room for skew and for stopping on a low variance.
QUANTILE = 2.1
_ROUNDING = 1e-15
# The most that a halving of the step is taken to leave of the bias.
SLOWEST = 0.8


@dataclass(frozen=True)
class Reading:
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
    """An expression in `mean/0`, `mean/1`, ..., which are these `rows` of a level."""

    def __init__(self, expr: Expr, rows: Sequence[int]) -> None:
        names = [f"mean/{index}" for index in range(len(rows))]
        self.rows = list(rows)
        self._value = Numeric([expr], names)
        self._slopes = Numeric([derivative(expr, name) for name in names], names)
        divisors = {
            base: None
            for monomial in expr.terms
            for base, exponent in combined(monomial).items()
            if base.symbols and sign(exponent) == -1
        }
        self.divisors = [Formula(of_atom(base), rows) for base in divisors]

    def at(self, means: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        return float(self._value(*means)[0]), np.array(self._slopes(*means), dtype=float)

    def read(self, levels: Sequence[Level], is_smooth: bool) -> Reading:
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
        value, slopes = self.at(means)
        influence = slopes @ deviations / np.sqrt(GROUPS * (GROUPS - 1))
        noise = np.sqrt((influence**2).sum(axis=1))
        sampling = QUANTILE * float(np.sqrt(noise.dot(noise)))
        if 0 < sampling < inf:
            # Move the means to each end of the interval, for a formula that bends over it.
            shift = np.einsum("lmg,lg->m", deviations, influence) / np.sqrt(GROUPS * (GROUPS - 1))
            shift *= QUANTILE**2 / sampling
            ends = [self._value(*(means + side * shift))[0] for side in (-1, 1)]
            sampling = float(np.fmax.reduce(np.abs(np.array(ends) - value), initial=sampling))
        steps = len(levels[-1].grid)
        rounding = _ROUNDING * np.sqrt(steps) * float(np.abs(slopes).dot(np.abs(terms).sum(axis=0)))

        (before, last), (blur_before, blur) = np.abs(terms[-2:] @ slopes), noise[-2:]
        sure_last, sure_before = (
            max(last - 2 * blur - rounding, 0),
            max(before - 2 * blur_before, 0),
        )
        shrinkage = float(sure_last / (before + blur_before)) if sure_last else 0.0
        kept = min(max(shrinkage, 0.5 if is_smooth else 0.6), SLOWEST)
        tail = kept / (1 - kept)
        # The last change may be small by chance, as the bias changes sign.
        fall = 4 if is_smooth else 2
        bias = tail * (max(last, before / fall) + blur)
        sure_bias = tail * max(sure_last, sure_before / fall)
        variances = noise**2 * [level.paths for level in levels]
        return Reading(value, sampling, rounding, bias, sure_bias, tail, shrinkage, variances)


def tail_index(level: Level, row: int) -> float:
    """Hill's estimate of the power at which moments stop existing.

    It is 0 if too few paths differ from the rest to tell, and infinite if none do.
    """
    threshold, *_, largest = extremes = level.extremes[row]
    if largest <= 1e-9 * abs(level.centres[row]):
        return inf
    return float(1 / np.log(extremes[1:] / threshold).mean()) if threshold else 0.0
