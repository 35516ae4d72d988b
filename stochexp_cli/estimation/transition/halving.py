"""An expansion as a solver, checked by Chapman and Kolmogorov's equation.

The density of a step is the integral, over the point half way, of those of its two halves. That
takes the coefficients at points beside the step's line, where the expansion never looks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, product
from math import inf, pi, sqrt
from typing import Any

import numpy as np

from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.approximation import (
    Approximation,
    Errors,
    by_sample,
    in_chunks,
)
from stochexp_cli.estimation.transition.breaks import Breaks
from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.estimation.transition.line import Chart
from stochexp_cli.estimation.transition.small_matrices import cholesky, diagonal, log_normal, times
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.symbolic.ring import factorised
from stochexp_cli.symbolic.singularities import divisors, kinks, nested, radicands

# Gauss and Hermite's nodes along each axis, by the number of states.
_NODES = {1: 7, 2: 5}
# From this size on, a last term shows that the series has not begun to converge.
_LARGE_TERM = 0.3
# If a sample puts the error of the other steps above this, they are all checked.
_NEGLIGIBLE = 1e-3


@cache
def _rule(size: int) -> tuple[Array, Array]:
    """For the standard normal law. With more states it is Stroud's (1971) rule of degree 5."""
    if size in _NODES:
        nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES[size])
        grid = np.array(list(product(range(len(nodes)), repeat=size)))
        return nodes[grid], (weights / sqrt(2 * pi))[grid].prod(axis=1)
    axes = sqrt(3) * np.concatenate([np.eye(size), -np.eye(size)])
    pairs = [a + b for a, b in combinations(axes, 2) if (a + b).any()]
    shares = [1 + (size * size - 7 * size) / 18, (4 - size) / 18, 1 / 36]
    points = np.array([np.zeros(size), *axes, *pairs])
    return points, np.repeat(shares, [1, len(axes), len(pairs)])


def touching(family: Family) -> Callable[[Steps, Array], Array]:
    """The chance that a Brownian bridge meets a place where the coefficients are not smooth."""
    process = family.process
    inner = nested([*process.fields, *process.coefficients])
    rough = [*kinks(process.coefficients), *radicands(inner), *divisors(inner)]
    switches = list(dict.fromkeys(factor for e in rough for factor, _ in factorised(e)[1]))
    noises = {switch: noise for switch in switches if (noise := process.diffusion_of(switch))}
    values = family.functions(noises)
    variances = family.functions(process.covariation(noise, noise) for noise in noises.values())

    breaks = Breaks(family)

    def chance(steps: Steps, point: Array) -> Array:
        ends = (steps.times, steps.before), (steps.times + steps.lengths, steps.after)
        first, last = (values(t, x, point) / np.sqrt(variances(t, x, point)) for t, x in ends)
        chances = np.exp(-2 * np.maximum(first * last, 0) / steps.lengths)
        return np.asarray(chances.sum(axis=0) + breaks.bounds(steps, point))

    return chance


@dataclass(frozen=True)
class Expansion:
    label: str
    family: Family
    # Gives each step's log density, and its last term.
    series: Callable[[Steps, Array], tuple[Array, Array]]
    order: int
    touching: Callable[[Steps, Array], Array]
    # The coordinate in which the point half way is nearest to normal.
    chart: Callable[[Array], Chart] = lambda _: Chart()
    capacity: float = inf

    def _density(self, steps: Steps, point: Array) -> Array:
        return self.series(steps, point)[0]

    def _halves(self, steps: Steps, point: Array) -> Iterator[tuple[float, Array]]:
        """Each node's weight, and the logarithm of the integrand there over the normal density."""
        chart, half = self.chart(point), steps.lengths / 2
        middle = (chart.forward(steps.before) + chart.forward(steps.after)) / 2
        x, stretch, _ = chart.back(middle)
        covariance = self.family.covariance(steps.times + half, x, point)
        root = cholesky(covariance / (stretch * stretch[:, None]) * half / 2)
        for node, weight in zip(*_rule(len(x)), strict=True):
            x, stretch, _ = chart.back(middle + times(root, node[:, None]))
            first = replace(steps, after=x, lengths=half)
            second = replace(steps, before=x, times=steps.times + half, lengths=half)
            both = self._density(first, point) + self._density(second, point)
            yield weight, both + np.log(stretch).sum(axis=0) - log_normal(root, node[:, None])

    def _differences(self, steps: Steps, point: Array) -> Array:
        whole = self._density(steps, point)
        ratio = sum(weight * np.exp(part - whole) for weight, part in self._halves(steps, point))
        # The two halves keep this share of the error.
        kept = 2.0**-self.order
        return np.asarray(np.log(ratio) / (1 - kept))

    def _signs(self, steps: Steps, point: Array) -> Array:
        """By step: a bound on what halving cannot see, and how suspect the step is."""
        whole, last = self.series(steps, point)
        unsettled = np.where(np.abs(last) < _LARGE_TERM, 0, last**2) + 0 * whole
        variances = diagonal(self.family.covariance(steps.times, steps.before, point))
        moves = ((steps.after - steps.before) ** 2 / (variances * steps.lengths)).sum(axis=0)
        return np.array([unsettled + self.touching(steps, point), np.abs(last) * (1 + moves) ** 2])

    def about(self, steps: Steps, point: Array) -> Approximation:
        def errors(point: Array) -> Errors:
            def check(chosen: Any) -> Errors:
                return Errors.of(in_chunks(self._differences, steps[chosen])(point))

            bounds, suspicions = np.hstack([self._signs(part, point) for part in steps.chunks()])
            found, unseen = by_sample(check, suspicions)
            if found.bounds[unseen].sum() > _NEGLIGIBLE:
                found[unseen] = check(unseen)
            return Errors.of(found.differences, found.bounds + bounds)

        return Approximation(in_chunks(self._density, steps), errors)
