"""One state's transition density from its forward equation, by spectral elements (Patera, 1984).

In a chart z, let D be half the variance, r the drift over D, and w = D p. Then

    dp/dt = (w' - r w)'.

This is solved in its weak form, with polynomials on panels and Gauss and Lobatto's rule. The
solution operator comes from squaring that of a very short step. Unlike a sum over eigenfunctions,
that keeps the relative accuracy of the far tails. No coefficient may hold t.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from math import inf, sqrt
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from stochexp_cli.data.cells import Integers
from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.approximation import Approximation, Errors
from stochexp_cli.estimation.transition.windows import Resolution, Window, Windows
from stochexp_cli.expectations.laws.one_state.chain import beyond_cuts
from stochexp_cli.numeric.evaluator import Array

# The diagonal of Alexander's (1977) implicit method of order 2, which damps.
_DIAGONAL = 1 - sqrt(0.5)
# Products of smaller entries would be subnormal, which is slow.
_LEAST = 1e-150
# The nodes at a panel's edges are taken so far inside it, since a coefficient may jump there.
_INSIDE = 1 - 1e-9
_STEPS_AT_ONCE = 2048


@cache
def _lobatto(degree: int) -> tuple[Array, Array, Array, Array]:
    """On [-1, 1]: nodes, weights, the basis in Legendre's polynomials, and its slopes by node."""
    top = legendre.Legendre.basis(degree)
    nodes = np.concatenate([[-1], top.deriv().roots(), [1]])
    basis = np.linalg.inv(legendre.legvander(nodes, degree))
    slopes = legendre.legval(nodes, legendre.legder(basis)).T
    return nodes, 2 / (degree * (degree + 1) * top(nodes) ** 2), basis, slopes


def _squared(matrix: Any) -> Any:
    matrix[np.abs(matrix) < _LEAST] = 0
    return matrix @ matrix


class _Solution:
    """On one window, at one value of the parameters."""

    def __init__(self, window: Window, point: Array) -> None:
        self._chart, self._coefficients, self._edges = window.at(point)
        self._degree, self._halvings = window.resolution.degree, window.resolution.halvings
        nodes, weights, _, slopes = _lobatto(self._degree)
        half = np.diff(self._edges)[:, None] / 2
        ratio, spread = self._coefficients(self._edges[:-1, None] + half * (1 + _INSIDE * nodes))
        places = self._places(np.arange(len(half)))
        self._masses = np.zeros(places.max() + 1)
        np.add.at(self._masses, places, weights * half / spread)
        tested = slopes.T * weights
        blocks = tested * ratio[:, None] - tested @ slopes / half[:, None]
        fluxes = np.zeros((len(self._masses),) * 2)
        np.add.at(fluxes, (places[:, :, None], places[:, None]), blocks)
        self._leaks, beyond = beyond_cuts(self._coefficients, self._edges[[0, -1]], window.stops)
        fluxes[[0, -1], [0, -1]] -= self._leaks
        self._masses[[0, -1]] += beyond
        self._generator = fluxes / self._masses

    def _places(self, panels: Integers) -> Integers:
        return np.asarray(self._degree * panels[:, None] + np.arange(self._degree + 1))

    def _basis(self, x: Array) -> tuple[Integers, Array]:
        """The nodes of each value's panel, and their polynomials there or at the nearer cut."""
        edges = self._edges
        z = np.clip(self._chart.forward(x), edges[0], edges[-1])
        panels = np.clip(np.searchsorted(edges, z) - 1, 0, len(edges) - 2)
        own = 2 * (z - edges[panels]) / (edges[panels + 1] - edges[panels]) - 1
        values = legendre.legvander(own, self._degree) @ _lobatto(self._degree)[2]
        return self._places(panels), values

    def _powers(self, tick: float) -> Iterator[Array]:
        """The solution operator over this time, twice that, and so on."""
        system = np.eye(len(self._masses)) - _DIAGONAL * tick * self._generator
        inverse = np.linalg.inv(system) if np.isfinite(system).all() else system * np.nan
        power = (_squared(inverse) * (1 - _DIAGONAL) + inverse * (2 * _DIAGONAL - 1)) / _DIAGONAL
        while True:
            yield power
            power = _squared(power)

    def _past_cuts(self, steps: Steps) -> Array:
        """Beyond a cut, the chance to survive and w are powers of the distance from the end."""
        cuts, outward = self._edges[[0, -1]], np.array([-1, 1])
        start, end = (
            np.maximum(outward * (self._chart.forward(x[0])[:, None] - cuts), 0)
            for x in (steps.before, steps.after)
        )
        slopes = np.where(self._leaks > 0, 0, outward * self._coefficients(cuts)[0])
        return np.asarray(end @ slopes - start @ self._leaks)

    def log_densities(self, steps: Steps) -> Array:
        tick = steps.lengths.min() / 2**self._halvings
        counts, rests = np.divmod(steps.lengths / tick, 1)
        bits = range(int(counts.max()).bit_length())
        powers = [power for _, power in zip(bits, self._powers(tick), strict=False)]
        found = []
        for first in range(0, len(steps), _STEPS_AT_ONCE):
            part = slice(first, first + _STEPS_AT_ONCE)
            sources, loads = self._basis(steps.before[0, part])
            targets, weights = self._basis(steps.after[0, part])
            if np.ptp(steps.lengths):
                masses = np.zeros((len(loads), len(self._masses)))
                np.put_along_axis(masses, sources, loads, 1)
                for bit, power in enumerate(powers):
                    is_set = counts[part] // 2**bit % 2 == 1
                    masses[is_set] = masses[is_set] @ power.T
                masses += rests[part, None] * (masses @ powers[0].T - masses)
                masses = np.take_along_axis(masses, targets, 1)
            else:
                block = powers[-1][targets[:, :, None], sources[:, None]]
                masses = np.einsum("nij,nj->ni", block, loads)
            found.append((weights * masses / self._masses[targets]).sum(axis=1))
        z = self._chart.forward(steps.after[0])
        scale = self._coefficients(z)[1] * self._chart.back(z)[1]
        return np.asarray(np.log(np.concatenate(found) / scale) + self._past_cuts(steps))


def _terms(steps: Steps, windows: list[Window], point: Array) -> Array:
    terms = np.full(len(steps), np.nan)
    for window in windows:
        terms[window.members] = _Solution(window, point).log_densities(steps[window.members])
    return terms


@dataclass(frozen=True)
class Elements:
    """A solver. Its check has other panels, a higher degree, wider margins and shorter ticks."""

    windows: Windows
    level: int
    most_panels: int
    label: str = "from the forward equation"
    capacity: float = inf

    def about(self, steps: Steps, point: Array) -> Approximation:
        own = self.windows.about(steps, point, Resolution(self.level, self.most_panels))

        def errors(point: Array) -> Errors:
            resolution = Resolution(self.level + 1, self.most_panels + 8)
            finer = self.windows.about(steps, point, resolution) if own else []
            return Errors.of(_terms(steps, finer, point) - _terms(steps, own, point))

        return Approximation(lambda point: _terms(steps, own, point), errors)
