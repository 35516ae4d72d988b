"""The state as a birth-death chain on the nodes of a mesh, and that chain's law over time.

Each node has the speed mass of its cell, and each gap the conductance of its scale, with the
coefficients held constant across it (Scharfetter and Gummel, 1969). The rule is symmetric, so its
error is a series in even powers of the cells' width.

Systems are solved by cyclic reduction, in which each pivot is a sum of rates and never a difference
(Grassmann, Taksar and Heyman, 1985). So a rate of 1e-30 keeps its digits beside one of 1e30. LAPACK
would lose it, and with it every slow escape from a well.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from math import factorial
from typing import Any

import numpy as np
from flint import fmpq, fmpq_poly

from stochexp_cli.expectations.laws.one_state.axis import Axis, NotSolvedError, Time
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.forcing import JUST_BEFORE
from stochexp_cli.symbolic.precision import working_precision

# The degree of the denominator of Padé's approximation to exp. Its order is 11, and it damps.
_PADE = 6
# The singly diagonally implicit Runge-Kutta method of order 4 of Hairer and Wanner (1996, IV.6).
# It damps, and its last stage is its result, so it follows stiff coefficients that change with t.
_TABLEAU = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
# The most numbers in one array, when steps are prepared together.
_BATCH = 40_000


def _bernoulli(x: Array) -> Array:
    return np.where(x == 0, 1.0, x / np.expm1(x))


def end_slopes(
    coefficients: Callable[[Array], tuple[Array, Array]], cuts: Array
) -> tuple[Array, Array]:
    """At both cuts: how fast the scale density and the speed density fall, going outwards."""
    step, outward = 1e-3, np.array([-1.0, 1.0])
    ratio, spread = coefficients(cuts)
    change = np.log(spread / coefficients(cuts - outward * step)[1]) / step
    return outward * ratio, change - outward * ratio


def beyond_cuts(
    coefficients: Callable[[Array], tuple[Array, Array]], cuts: Array, stops: Any
) -> tuple[Array, Array]:
    """At both cuts: the conductance to paths that are gone, and the capacity of what lies beyond.

    There the densities are power laws, which are integrated exactly.
    """
    scale, speed = end_slopes(coefficients, cuts)
    is_leaving = (scale > 0) & (stops | (speed <= 0))
    beyond = np.where(is_leaving | (speed <= 0), 0, 1 / (speed * coefficients(cuts)[1]))
    return np.where(is_leaving, scale, 0), beyond


@dataclass(frozen=True)
class Chain:
    """The last axis is by node, with one more node beyond each end for paths that are gone."""

    up: Array
    down: Array
    # A node's probability over this is w = D p, for the density p. It is continuous where D jumps.
    capacity: Array

    @staticmethod
    def on(axis: Axis, nodes: Array, t: Time) -> "Chain":
        """`t` is a number, or a column of them."""
        widths = np.diff(nodes)
        ratio, spread = axis.coefficients(t, nodes[:-1] + widths / 2)
        peclet, halves = ratio * widths, widths / (2 * spread)
        capacity, up, down = np.zeros((3, *peclet.shape[:-1], len(nodes) + 2))
        capacity[..., 1:-2] += halves
        capacity[..., 2:-1] += halves
        up[..., 1:-2], down[..., 2:-1] = _bernoulli(-peclet) / widths, _bernoulli(peclet) / widths
        stops = np.array([bool(tail.stops_paths) for tail in axis.tails])
        leaks, beyond = beyond_cuts(partial(axis.coefficients, t), nodes[[0, -1]], stops)
        capacity[..., [1, -2]] += beyond
        capacity[..., [0, -1]] = 1
        down[..., 1], up[..., -2] = np.moveaxis(leaks, -1, 0)
        chain = Chain(up / capacity, down / capacity, capacity)
        if not np.isfinite(chain.up + chain.down + capacity).all():
            raise NotSolvedError
        return chain


class Resolvent:
    """Solves (s - Q') p = b, for the chain's generator Q and a column of numbers s."""

    def __init__(self, chain: Chain, shifts: Any) -> None:
        up, down, killing = np.broadcast_arrays(chain.up, chain.down, shifts)
        self._stages = []
        while up.shape[-1] > 1:
            # The odd nodes go. A path that enters one leaves it to the left or right, or is killed.
            count, inner = up.shape[-1] // 2, (up.shape[-1] - 1) // 2
            stay = 1 / (killing[:, 1::2] + up[:, 1::2] + down[:, 1::2])
            left, right, killed = down[:, 1::2] * stay, up[:, 1::2] * stay, killing[:, 1::2] * stay
            rising, falling = up[:, 0 : 2 * count : 2], down[:, 2::2]
            self._stages.append((left, right[:, :inner], stay, rising, falling))
            killing = killing[:, ::2].copy()
            killing[:, :count] += rising * killed
            killing[:, 1:] += falling * killed[:, :inner]
            up, down = np.zeros_like(killing), np.zeros_like(killing)
            up[:, :count], down[:, 1:] = rising * right, falling * left[:, :inner]
        self._last = killing

    def __call__(self, source: Array, rows: int | slice = slice(None)) -> Any:
        """For all the shifts, or for one."""
        solution = source + np.zeros_like(self._last[rows])
        views, view = [], solution
        for left, right, *_ in self._stages:
            even, odd = view[..., ::2], view[..., 1::2]
            even[..., : odd.shape[-1]] += left[rows] * odd
            even[..., 1:] += right[rows] * odd[..., : right.shape[-1]]
            views.append((even, odd))
            view = even
        view /= self._last[rows]
        for (even, odd), (*_, stay, rising, falling) in zip(
            views[::-1], self._stages[::-1], strict=True
        ):
            odd += rising[rows] * even[..., : odd.shape[-1]]
            odd[..., : falling.shape[-1]] += falling[rows] * even[..., 1:]
            odd *= stay[rows]
        return solution


@cache
def _partial_fractions() -> tuple[Any, Any]:
    """exp(x) is about the real part of the sum of weight/(pole - x)."""

    def polynomial(degree: int, sense: int) -> fmpq_poly:
        terms = (
            fmpq(
                sense**k * factorial(2 * _PADE - 1 - k) * factorial(degree),
                factorial(k) * factorial(degree - k),
            )
            for k in range(degree + 1)
        )
        return fmpq_poly(list(terms))

    def at(poly: fmpq_poly, point: Any) -> Any:
        return sum(coefficient * point**k for k, coefficient in enumerate(poly.coeffs()))

    above, below = polynomial(_PADE - 1, 1), polynomial(_PADE, -1)
    with working_precision(128):
        roots: Any = below.complex_roots()
        poles = [root for root, _ in roots if root.imag > 0]
        weights = [-2 * at(above, pole) / at(below.derivative(), pole) for pole in poles]
    return np.array(list(map(complex, poles))), np.array(list(map(complex, weights)))


def by_pade(axis: Axis, nodes: Array, masses: Array, times: Array) -> Iterator[tuple[Array, Array]]:
    """Probabilities and capacities at each time after the first, if no coefficient holds t."""
    chain, (poles, weights), length = Chain.on(axis, nodes, 0.0), _partial_fractions(), 0.0
    for step in np.diff(times):
        if abs(step - length) > 1e-12 * step:
            resolvent, length = Resolvent(chain, poles[:, None] / step), step
        # A matrix product would wake BLAS's threads, which costs more than the step.
        masses = (weights[:, None] * resolvent(masses / length)).real.sum(axis=0)
        yield masses, chain.capacity


def by_stages(
    axis: Axis, nodes: Array, masses: Array, times: Array
) -> Iterator[tuple[Array, Array]]:
    """The same where they do, by `_TABLEAU`. Each stage is a solve, and none multiplies by Q."""
    stages, diagonal = len(_TABLEAU), _TABLEAU[0, 0]
    count = max(1, _BATCH // (stages * len(nodes)))
    # A stage starts from the step's start, and these shares of what the earlier stages changed.
    shares = np.eye(stages) - diagonal * np.linalg.inv(_TABLEAU)
    for first in range(0, len(times) - 1, count):
        part = times[first : first + count + 1]
        steps = np.diff(part)
        moments = (part[:-1, None] + steps[:, None] * _TABLEAU.sum(axis=1)) * JUST_BEFORE
        chain = Chain.on(axis, nodes, moments.reshape(-1, 1))
        resolvent = Resolvent(chain, 1 / (diagonal * np.repeat(steps, stages)[:, None]))
        for index, step in enumerate(steps):
            values = np.empty((stages, len(masses)))
            for stage, own in enumerate(shares):
                source = (1 - own.sum()) * masses + np.einsum("s,sn", own[:stage], values[:stage])
                values[stage] = resolvent(source / (diagonal * step), index * stages + stage)
            masses = values[-1]
            yield masses, chain.capacity[(index + 1) * stages - 1]
