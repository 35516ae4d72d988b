"""The normal law of a linear model whose coefficients are any functions of t.

The mean and the covariance solve m' = a(t, m) and C' = A C + C A' + b b'. Each step is cut at its
breaks, and each piece is integrated by the classical Runge-Kutta rule. Twice the parts check it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement, pairwise
from math import ceil, inf
from typing import Any

import numpy as np

from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.approximation import Approximation, Errors, in_chunks
from stochexp_cli.estimation.transition.breaks import Breaks
from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.estimation.transition.small_matrices import cholesky, log_normal, solved
from stochexp_cli.estimation.transition.taylor import covariance_of
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.numeric.program import Program
from stochexp_cli.symbolic.calculus import derivative

# Parts to the drift's time scale, or to a piece if that is shorter. The first are good to 1e-5.
PARTS = (8, 32, 128)
# In a step. More would take a second for every few hundred steps.
_MOST_PARTS = 1 << 16
# A part takes its coefficients this share inside its ends, where they may jump.
_INSIDE = 1e-6
_SAMPLED = 32


class MomentEquations:
    def __init__(self, family: Family) -> None:
        process = family.process
        self._size, self._breaks = len(process.states), Breaks(family)
        self._pairs = list(combinations_with_replacement(range(self._size), 2))
        drift = [process.drift[name] for name in process.states]
        slopes = [[derivative(b, name) for name in process.states] for b in drift]
        covariance = covariance_of(process)
        noise = [covariance[i][j] for i, j in self._pairs]
        names = family.names
        self._slopes = family.matrix(slopes)
        self._drift, self._noise = Numeric(drift, names), Numeric(noise, names)
        self._rows = [Numeric(row, names) for row in slopes]
        inputs = 2 + 2 * self._size + len(self._pairs) + len(family.parameters)
        self._program = Program(self._part, inputs + 1)

    def _rates(self, t: Any, moments: list[Any], start: Any, point: Any) -> list[Any]:
        """The mean is counted from the start, so that a short move keeps its digits."""
        inputs = t, *(x + move for x, move in zip(start, moments, strict=False)), *point
        covariance = dict(zip(self._pairs, moments[self._size :], strict=True))
        slopes = [row(*inputs) for row in self._rows]

        def carried(i: int, j: int) -> Any:
            return sum(a * covariance[min(k, j), max(k, j)] for k, a in enumerate(slopes[i]))

        noises = zip(self._pairs, self._noise(*inputs), strict=True)
        return [*self._drift(*inputs), *(carried(i, j) + carried(j, i) + b for (i, j), b in noises)]

    def _part(self, first: Any, h: Any, *inputs: Any) -> list[Any]:
        """From the piece's first time, the parts' length, the start, the moments, the part's
        number and the parameters, to the same as far as the moments, one part later.
        """
        count = 2 * self._size + len(self._pairs)
        start, moments = inputs[: self._size], list(inputs[self._size : count])
        number, *point = inputs[count:]
        following, rates = moments, [0.0] * len(moments)
        for share, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
            stage = [m + share * h * r if share else m for m, r in zip(moments, rates, strict=True)]
            t = first + (number + min(max(share, _INSIDE), 1 - _INSIDE)) * h
            rates = self._rates(t, stage, start, point)
            following = [m + weight / 6 * h * r for m, r in zip(following, rates, strict=True)]
        return [first, h, *start, *following]

    def time_scales(self, steps: Steps, point: Array) -> float:
        """How many of the drift's the longest step spans."""
        sample = steps.thinned(_SAMPLED)
        slopes = self._slopes(sample.times + sample.lengths / 2, sample.before, point)
        spectrum = np.linalg.eigvals(np.moveaxis(np.where(np.isfinite(slopes), slopes, 0), 2, 0))
        return float(np.abs(spectrum).max() * steps.lengths.max())

    def density(self, parts: int, steps: Steps, point: Array) -> Array:
        """With so many parts to a piece."""
        breaks, firsts, counts = self._breaks.within(steps, point)
        if parts * (1 + counts.max()) > _MOST_PARTS:
            return np.full(len(steps), np.nan)
        # A step with fewer breaks than others ends in pieces of no length.
        ends, padded = steps.times + steps.lengths, np.append(breaks, np.zeros(counts.max()))
        cuts = (np.where(k < counts, padded[firsts + k], ends) for k in range(counts.max()))
        carried = np.zeros((2 + 2 * self._size + len(self._pairs), len(steps)))
        carried[2 : 2 + self._size] = steps.before
        streams = [np.arange(float(parts)), *(np.full(parts, value) for value in point)]
        offsets = (np.where(cut < ends, cut - steps.times, steps.lengths) for cut in cuts)
        for first, last in pairwise([0 * ends, *offsets, steps.lengths]):
            carried[0] = steps.times + np.where(last > first, first, steps.lengths / 2)
            carried[1] = (last - first) / parts
            self._program.scan(carried, streams)
        moves, entries = np.split(carried[2 + self._size :], [self._size])
        covariance = np.empty((self._size, self._size, len(steps)))
        for (i, j), entry in zip(self._pairs, entries, strict=True):
            covariance[i, j] = covariance[j, i] = entry
        root = cholesky(covariance)
        return log_normal(root, solved(root, steps.after - steps.before - moves))


@dataclass(frozen=True)
class Integrated:
    """A solver."""

    equations: MomentEquations
    parts: int
    label: str
    capacity: float = inf

    def about(self, steps: Steps, point: Array) -> Approximation:
        parts = self.parts * ceil(
            min(max(self.equations.time_scales(steps, point), 1), _MOST_PARTS)
        )

        def terms(count: int) -> Callable[[Array], Array]:
            return in_chunks(partial(self.equations.density, count), steps)

        own, finer = terms(parts), terms(2 * parts)
        return Approximation(own, lambda at: Errors.of(finer(at) - own(at)))
