"""Aït-Sahalia's (2002) expansion for one state, with its integrals kept whole.

In Lamperti's variable u the noise is 1. With the drift m there, let l = -(m² + m')/2. For a move d
in the time D, the logarithm of the density of u is

    -log(2 pi D)/2 - d²/2D + int (d m + D l) ds + D²/2 int s (1 - s) (l'' - dm'/dt) ds + O(D³),

along the straight line from the start, s = 0, to the end, s = 1. Nothing is expanded in the move,
so it holds far into the tails. The noise must be free of t.
"""

from functools import cache

import numpy as np
from flint import fmpq
from numpy.polynomial import legendre

from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.expanded import Expanded
from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.estimation.transition.line import Line
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.powers import reciprocal

# Three nodes integrate a power of the state to 1e-7 over a move of a quarter, and six over a
# fourfold move. The check sees what they miss.
NODES = (3, 6)
_HIGHEST_WHOLE = 2


@cache
def _rule(count: int) -> tuple[Array, Array, Array]:
    """Gauss's nodes and weights on [0, 1], and the weights of the integral up to each node."""
    nodes, weights = legendre.leggauss(count)
    basis = np.linalg.inv(legendre.legvander(nodes, count - 1))
    partial = legendre.legval(nodes, legendre.legint(basis, lbnd=-1)).T
    return (nodes[:, None] + 1) / 2, weights[:, None] / 2, partial / 2


class WholeIntegrals:
    def __init__(self, family: Family, line: Line, noise: Expr, order: int) -> None:
        (name,) = family.process.states
        self._line, self._order = line, order
        drift = family.process.drift[name] * reciprocal(noise)
        slopes = [drift - derivative(noise, name).scaled(fmpq(1, 2))]
        for _ in range(1 if order == 1 else 3):
            slopes.append(noise * derivative(slopes[-1], name))
        self._noise = family.functions([noise])
        self._slopes = family.functions([*slopes, derivative(slopes[1], TIME_NAME)])
        # The terms of higher order are small, so they are expanded in the move.
        has_higher = order > _HIGHEST_WHOLE
        self._higher = Expanded(family, order, noise, _HIGHEST_WHOLE + 1) if has_higher else None

    def __call__(self, steps: Steps, point: Array, count: int) -> tuple[Array, Array]:
        """With so many nodes. Also gives the last term."""
        nodes, weights, partial = _rule(count)
        chart, length = self._line.chart(point), steps.lengths
        start, end = chart.forward(steps.before[0]), chart.forward(steps.after[0])
        x, stretch, _ = chart.back(start + (end - start) * nodes)
        speed = stretch / self._noise(0.0, x[None], point)[0]
        mean_speed = (weights * speed).sum(axis=0)
        move, speed = (end - start) * mean_speed, speed / mean_speed
        s, ds = np.einsum("ij,jn->in", partial, speed), weights * speed
        m, m1, *higher = self._slopes(steps.times + s * length, x[None], point)
        last = -length * (ds * (m * m + m1)).sum(axis=0) / 2
        whole = move * ((ds * m).sum(axis=0) - move / (2 * length)) + last
        if self._order > 1:
            m2, m3, m1_in_time = higher
            bend = m1 * m1 + m * m2 + m3 / 2 + m1_in_time
            last = -(length**2) * (ds * s * (1 - s) * bend).sum(axis=0) / 2
            whole += last
        if self._higher:
            last, _ = self._higher.terms(steps, [move], point)
            whole += last
        noise = self._noise(0.0, steps.after, point)[0]
        return whole - np.log(2 * np.pi * length * noise**2) / 2, last
