"""A Monte Carlo band about some statistics, at even times, for `compare`.

Each standard error is by the delta method, and the band holds at all times at once by Bonferroni's
inequality. The change from paths at twice the step, on the same noise, stands for the bias.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.numerical import StatisticFunction
from stochexp_cli.process.process import Process
from stochexp_cli.process.statistics import Statistic
from stochexp_cli.simulation.grids import divided
from stochexp_cli.simulation.levels import Level, Observer
from stochexp_cli.simulation.plans import plan_for
from stochexp_cli.simulation.stepping import InitialLaw

CONFIDENCE = 0.95
_INTERVALS = 100
# The step is chosen on this many paths, before all of them are run.
_TRIAL_PATHS = 1024
# A statistic without noise gets a standard error of this fraction of its range.
_RESOLUTION = 1e-5


@dataclass(frozen=True)
class Sampling:
    paths: int
    seed: int
    most_steps: int


@dataclass(frozen=True)
class Band:
    """Arrays are by time, then by statistic."""

    times: Array
    means: Array
    # The half-width of a band that holds all the means at once, bias included.
    margins: Array
    # By time: the paths lost so far, and whether no bias above half a standard error shows.
    blown_up: NDArray[np.int64]
    settled: NDArray[np.bool_]
    # The most paths at any time that were not lost, but on which an expression had no value.
    undefined: int
    # The paths on which the base of a root went below 0.
    left_domain: int
    steps: int


def _mean_and_error(sums: Array, counts: Array, slopes: Array) -> tuple[float, float]:
    """Of a combination of means, each over the paths that gave it a value."""
    totals, groups = counts.sum(axis=1, keepdims=True), np.count_nonzero(counts.max(axis=0))
    means = sums.sum(axis=1, keepdims=True) / totals
    influence = slopes @ ((sums - means * counts) / totals)
    variance = influence.dot(influence) * np.divide(groups, groups - 1)
    return float(slopes @ means[:, 0]), float(np.sqrt(variance))


def _estimate(
    level: Level, function: StatisticFunction, time: float, rows: NDArray[np.int64]
) -> tuple[float, ...]:
    """The value, its change from twice the step, their standard errors, and its terms' size."""
    means = level.values[rows].sum(axis=1) / level.counts[rows].sum(axis=1)
    slopes = function.gradient(time, means)
    _, error = _mean_and_error(level.values[rows], level.counts[rows], slopes)
    change, change_error = _mean_and_error(level.changes[rows], level.pairs[rows], slopes)
    return function(time, means), error, abs(change), change_error, np.abs(slopes) @ np.abs(means)


class _Sampler:
    def __init__(
        self, process: Process, statistics: Sequence[Statistic], until: float, sampling: Sampling
    ) -> None:
        self._sampling = sampling
        self._times = np.linspace(0, until, _INTERVALS + 1)
        means = list(dict.fromkeys(mean for statistic in statistics for mean in statistic.means))
        products = [((time, mean.now),) for time in self._times.tolist() for mean in means]
        self._observer = Observer(products, process.states)
        self._initial = InitialLaw(process)
        self._functions = [
            (StatisticFunction(statistic), np.array(list(map(means.index, statistic.means)), int))
            for statistic in statistics
        ]
        plan = plan_for(self._initial, [until], inf)
        self._stepper = plan.stepper
        self.steps = _INTERVALS
        while self.steps < len(plan.grid) - 1 and 2 * self.steps <= sampling.most_steps:
            self.steps *= 2

    def run(self, paths: int, advance: Callable[[int], object]) -> Band:
        grid = divided(self._times, self.steps // _INTERVALS)
        stream = self._sampling.seed, self.steps, paths
        level = Level(self._stepper, self._initial, self._observer, grid, stream, is_coupled=True)
        level.add(paths, advance)
        stride = self._observer.count // len(self._times)
        table = [
            [
                _estimate(level, function, time, at * stride + rows)
                for function, rows in self._functions
            ]
            for at, time in enumerate(self._times.tolist())
        ]
        means, errors, biases, bias_errors, sizes = np.moveaxis(np.array(table), 2, 0)
        if self.steps == _INTERVALS:  # the paths at twice the step skip every other time
            for values in (biases, bias_errors):
                values[1::2] = np.maximum(values[:-1:2], values[2::2])
        lost = level.lost[::stride]
        scale = np.fmax.reduce(np.abs(means - means[0])[lost == 0], initial=0)
        errors *= np.sqrt(paths / self._sampling.paths)
        errors = np.fmax(errors, _RESOLUTION * scale + 1e-13 * sizes)
        # Bonferroni's bound, since leaving the band at any time counts.
        looks = 2 * _INTERVALS * len(self._functions)
        quantile = NormalDist().inv_cdf(1 - (1 - CONFIDENCE) / looks)
        settled = ~(biases - quantile * bias_errors > errors / 2).any(axis=1)
        margins = quantile * errors + np.nan_to_num(biases)
        undefined, left_domain = (
            int((level.undefined - level.lost).max()),
            int(level.left_domain[-1]),
        )
        return Band(self._times, means, margins, lost, settled, undefined, left_domain, self.steps)


def band(
    process: Process,
    statistics: Sequence[Statistic],
    until: float,
    sampling: Sampling,
    advance: Callable[[int], object],
) -> Band:
    """Halves the step until no bias shows and no path is lost, or the steps run out.

    Paths that two halvings in a row do not save are the model's own, and no reason to go on.
    """
    with np.errstate(all="ignore"):
        sampler = _Sampler(process, statistics, until, sampling)
        paths, losses = min(_TRIAL_PATHS, sampling.paths), list[float]()
        while True:
            result = sampler.run(paths, advance)
            losses.append(result.blown_up[-1] / paths)
            is_saving = losses[-1] and (len(losses) < 3 or losses[-1] < losses[-3] / 2)
            is_biased = not result.settled[result.blown_up == 0].all()
            if (is_saving or is_biased) and 2 * sampler.steps <= sampling.most_steps:
                sampler.steps *= 2
            elif paths < sampling.paths:
                paths = sampling.paths
            else:
                return result
