"""The parts of a bridge, as programs whose lanes are paths.

A part is normal, with the mean and the covariance of a scheme of weak order 2 if the noise is
constant, and otherwise 1. Paths are led to the step's end by the model, made linear about its
likeliest path (Schauer, van der Meulen and van Zanten, 2017). That needs no inverse of the noise.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from math import prod
from typing import Any

import numpy as np

from stochexp_cli.estimation.transition.breaks import Breaks
from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.estimation.transition.small_matrices import (
    cholesky,
    composed,
    diagonal,
    log_normal,
    solved,
    times,
    transposed,
)
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.numeric.program import Program
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import symbols_in


def _program(function: Callable[..., Sequence[Any]], *shapes: tuple[int, ...]) -> Program:
    """Of a function whose arguments have these shapes. Its inputs and results are their entries."""
    ends = list(accumulate(map(prod, shapes), initial=0))

    def of_entries(*entries: Any) -> list[Any]:
        parts = (np.array(entries[first:end], object) for first, end in pairwise(ends))
        results = function(*(p.reshape(s)[()] for p, s in zip(parts, shapes, strict=True)))
        return [entry for result in results for entry in np.array(result, object).flat]

    return Program(of_entries, ends[-1])


def _for_each_row(point: Array, rows: int) -> Array:
    return np.repeat(point[:, None], rows, axis=1)


class Scheme:
    """A part's guide is A, c and R, such that c - A x is about normal(0, R) for the x at its end,
    and then the part's variances along the likeliest path.
    """

    def __init__(self, family: Family, is_inside: Callable[[Array], Any]) -> None:
        process, self.is_inside = family.process, is_inside
        drift = [process.drift[name] for name in process.states]
        self._drift = family.matrix([drift, list(map(process.generator, drift))])
        self._slopes = family.matrix([[derivative(b, x) for x in process.states] for b in drift])
        self._covariance, self.breaks = family.covariance, Breaks(family)
        self.size = size = len(drift)
        self.order = 1 if symbols_in(process.covariance.values()) & set(process.states) else 2
        vector, matrix, point = (size,), (size, size), (len(family.parameters),)
        guide = matrix, vector, matrix
        self._backwards = _program(self._earlier_guide, *guide, (), (), vector, point)
        part = (), vector, (), (), *guide, vector, point
        self._forwards = _program(self._onwards, *part, vector)
        self._arrival = _program(partial(self._onwards, normals=None), *part)

    def _law(self, t: Any, h: Any, x: Array, point: Array) -> tuple[Array, Array, Array]:
        """The mean, the covariance, and the drift's slopes times the part's length."""
        drift, change = self._drift(t, x, point)
        slopes, noise = self._slopes(t, x, point) * h, self._covariance(t + h / 2, x, point)
        # The integral of (1 + J s) a (1 + J s)', which is positive whatever the slopes J are.
        carried = composed(slopes, noise)
        both = (carried + transposed(carried)) / 2 + composed(carried, transposed(slopes)) / 3
        return x + h * (drift + h / 2 * change), h * (noise + both), slopes

    def _earlier_guide(
        self, flow: Array, target: Array, spread: Array, t: Any, h: Any, x: Array, point: Array
    ) -> list[Any]:
        """The A, c and R of the part before this one, and then this one's guide."""
        mean, covariance, slopes = self._law(t, h, x, point)
        earlier = composed(flow, np.eye(self.size) + slopes + composed(slopes, slopes) / 2)
        nearer = target - times(flow, mean) + times(earlier, x)
        wider = spread + composed(composed(flow, covariance), transposed(flow))
        return [earlier, nearer, wider, flow, target, spread, diagonal(covariance)]

    def _onwards(
        self,
        weight: Any,
        x: Array,
        t: Any,
        h: Any,
        flow: Array,
        target: Array,
        spread: Array,
        expected: Array,
        point: Array,
        normals: Array | None,
    ) -> list[Any]:
        """The log weight after a part; and unless it is the last, the next point, twice."""
        mean, covariance, _ = self._law(t, h, x, point)
        if self.order == 1 and normals is not None:
            # A path's noise differs from the guide's, and keeps about half of that to its end.
            scales = ((diagonal(covariance) / expected) ** 0.5) ** 0.5
            spread = spread * scales * scales[:, None]
        seen = composed(flow, covariance)
        root = cholesky(composed(seen, transposed(flow)) + spread)
        miss = solved(root, target - times(flow, mean))
        weight = weight + log_normal(root, miss)
        if normals is None:
            return [weight]
        gain = transposed(solved(root, seen))
        left = cholesky(covariance - composed(gain, transposed(gain)))
        x, root = mean + times(gain, miss) + times(left, normals), cholesky(spread)
        weight = weight - log_normal(root, solved(root, target - times(flow, x)))
        return [np.where(self.is_inside(x), weight, np.nan), x, x]

    def guides(self, starts: Array, lengths: Array, path: Array, end: Array, point: Array) -> Array:
        """By entry, part and step. `path` is the likeliest, at each part's start."""
        identity = np.eye(self.size).reshape(-1, 1) + np.zeros_like(end[0])
        last = np.concatenate([identity, end, 0 * identity])
        streams = [starts[::-1], lengths[::-1], *path[:, ::-1], *_for_each_row(point, len(starts))]
        return self._backwards.scan(last, streams)[:, ::-1]

    def walk(
        self, start: Array, parts: Array, normals: Array, point: Array, keeps_path: bool
    ) -> tuple[Array, Array]:
        """Each path's log weight, and perhaps its points between the parts.

        `parts` has their times, lengths and guides, by entry, part and path.
        """
        carried, rows = np.concatenate([np.zeros_like(start[:1]), start]), parts.shape[1] - 1
        streams = [*parts[:, :-1], *_for_each_row(point, rows), *normals]
        path = self._forwards.scan(carried, streams, every=1 if keeps_path else rows + 1)
        return self._arrival(*carried, *parts[:, -1], *point)[0], path
