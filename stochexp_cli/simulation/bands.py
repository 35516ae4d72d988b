"""A seeded Monte Carlo band about some statistics, at even times, for `compare`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.model.model import Model
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.simulation.drawing import generator
from stochexp_cli.simulation.grids import Scout, divided
from stochexp_cli.simulation.levels import Level, Observer
from stochexp_cli.simulation.plans import second_order
from stochexp_cli.simulation.readings import Formula
from stochexp_cli.simulation.schemes import carried
from stochexp_cli.simulation.stepping import Origin, Stepper
from stochexp_cli.symbolic.expr import Expr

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
class Statistic:
    observables: tuple[Expr, ...]
    # In the symbols mean/0, mean/1, ..., which are the means of the observables.
    formula: Expr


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
    strayed: int
    steps: int


def _mean_and_error(sums: Array, counts: Array, slopes: Array) -> tuple[float, float]:
    """Of a combination of means, each over the paths that gave it a value."""
    totals, groups = counts.sum(axis=1, keepdims=True), np.count_nonzero(counts.max(axis=0))
    means = sums.sum(axis=1, keepdims=True) / totals
    influence = slopes @ ((sums - means * counts) / totals)
    variance = influence.dot(influence) * np.divide(groups, groups - 1)
    return float(slopes @ means[:, 0]), float(np.sqrt(variance))


class _Sampler:
    def __init__(
        self, model: Model, statistics: Sequence[Statistic], until: float, sampling: Sampling
    ) -> None:
        self._sampling, self._times = sampling, np.linspace(0, until, _INTERVALS + 1)
        exprs = list(dict.fromkeys(e for statistic in statistics for e in statistic.observables))
        means = [((time, expr),) for time in self._times.tolist() for expr in exprs]
        self._observer, self._origin = Observer(means, carried(model)), Origin(model)
        self._formulas = [
            Formula(statistic.formula, list(map(exprs.index, statistic.observables)))
            for statistic in statistics
        ]
        scout = Scout(model, self._origin)
        survey, self.steps = scout.survey(until), _INTERVALS
        needed = survey.explicit_steps
        self._stepper: Stepper = second_order(model, self._origin)[0]
        if survey.slow_rate is not None and needed > self.steps:
            self._stepper, needed = scout.exponential, survey.slow_rate * until
        while self.steps < needed and 2 * self.steps <= sampling.most_steps:
            self.steps *= 2

    def run(self, paths: int, advance: Callable[[int], object]) -> Band:
        grid = divided(self._times, self.steps // _INTERVALS)
        random = generator(self._sampling.seed, self.steps, paths)
        level = Level(self._stepper, self._origin, self._observer, grid, random, is_coupled=True)
        level.add(paths, advance)
        stride = self._observer.count // len(self._times)
        table = [
            [self._row(level, formula, at * stride) for formula in self._formulas]
            for at in range(len(self._times))
        ]
        means, errors, biases, blurs, sizes = np.moveaxis(np.array(table), 2, 0)
        if self.steps == _INTERVALS:  # the paths at twice the step skip every other time
            for values in (biases, blurs):
                values[1::2] = np.maximum(values[:-1:2], values[2::2])
        lost = level.lost[::stride]
        scale = np.fmax.reduce(np.abs(means - means[0])[lost == 0], initial=0)
        errors *= np.sqrt(paths / self._sampling.paths)
        errors = np.fmax(errors, _RESOLUTION * scale + 1e-13 * sizes)
        # Bonferroni's bound, since leaving the band at any time counts.
        looks = 2 * _INTERVALS * len(self._formulas)
        quantile = NormalDist().inv_cdf(1 - (1 - CONFIDENCE) / looks)
        settled = ~(biases - quantile * blurs > errors / 2).any(axis=1)
        margins = quantile * errors + np.nan_to_num(biases)
        undefined, strayed = int((level.undefined - level.lost).max()), int(level.strayed[-1])
        return Band(self._times, means, margins, lost, settled, undefined, strayed, self.steps)

    def _row(self, level: Level, formula: Formula, first: int) -> tuple[float, ...]:
        """The value and its standard error, the same of its change from twice the step, and the
        size of the terms that it is rounded to."""
        rows = [first + row for row in formula.rows]
        means = level.values[rows].sum(axis=1) / level.counts[rows].sum(axis=1)
        value, slopes = formula.at(means)
        _, error = _mean_and_error(level.values[rows], level.counts[rows], slopes)
        change, blur = _mean_and_error(level.changes[rows], level.pairs[rows], slopes)
        return value, error, abs(change), blur, float(np.abs(slopes).dot(np.abs(means)))


def band(
    model: Model,
    statistics: Sequence[Statistic],
    until: float,
    sampling: Sampling,
    advance: Callable[[int], object],
) -> Band:
    """Halves the step until no bias shows and no path is lost, or the steps run out.

    Paths that two halvings in a row do not save are the model's own, and no reason to go on.
    """
    with np.errstate(all="ignore"):
        sampler = _Sampler(model, statistics, until, sampling)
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
