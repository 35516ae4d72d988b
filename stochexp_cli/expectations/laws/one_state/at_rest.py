"""The laws that one state has in the long run (Karlin and Taylor, 1981, chapter 15).

With Phi the integral of the drift over D, the stationary density is exp(Phi)/D, and the scale
density is exp(-Phi). On a circle of length L, a drift with a tilt keeps a current going round, and
the density is exp(Phi(x))/D times the integral of exp(-Phi) from x to x + L (Risken, 1989, 11.3).
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from stochexp_cli.expectations.laws.one_state.axis import Axis, NotSolvedError
from stochexp_cli.expectations.laws.one_state.law import Law
from stochexp_cli.expectations.laws.one_state.mesh import (
    LEVELS,
    Effort,
    Mesh,
    extrapolated,
    parts_for_shape,
)
from stochexp_cli.numeric.evaluator import Array

# From each cell's width and its rise of Phi, the logarithm of w at the nodes.
_Profile = Callable[[Array, Array], Array]

_MOST_ROUNDS, _MOST_PANELS = 60, 20_000
_NO_TIME = np.zeros(1)


def _potential(rises: Array) -> Array:
    """Summed outwards from its peak, since a sum from far away would have lost its digits there."""
    middle = len(rises) // 2
    for _ in range(4):
        below, above = -np.cumsum(rises[:middle][::-1])[::-1], np.cumsum(rises[middle:])
        potential = np.concatenate([below, [0], above])
        if potential.max() < 1e3:
            break
        middle = int(potential.argmax())
    return potential


def _with_current(widths: Array, rises: Array) -> Array:
    potential = np.append(0, np.cumsum(rises))
    sizes = np.maximum(np.abs(rises), 1e-300)
    cells = np.log(-widths * np.expm1(-sizes) / sizes) - np.minimum(potential[1:], potential[:-1])
    behind = np.append(-inf, np.logaddexp.accumulate(cells))
    ahead = np.append(np.logaddexp.accumulate(cells[::-1])[::-1], -inf)
    return np.asarray(potential + np.logaddexp(ahead, behind - potential[-1]))


class _Solver:
    def __init__(self, axis: Axis, effort: Effort, profile: _Profile, is_scale: bool) -> None:
        self._axis, self._effort, self._profile, self._is_scale = axis, effort, profile, is_scale

    def _logarithms(self, mesh: Mesh, level: int) -> Array:
        nodes = mesh.nodes(level)
        widths = np.diff(nodes)
        rises = self._axis.coefficients(0.0, nodes[:-1] + widths / 2)[0] * widths
        if not np.isfinite(rises).all():
            raise NotSolvedError
        return mesh.shared(self._profile(widths, rises), level)

    def law(self, mesh: Mesh, is_whole: bool = False) -> Law:
        """If `is_whole`, the coefficients matter even where the density is faint."""
        for _ in range(_MOST_ROUNDS):
            logarithms = self._logarithms(mesh, 1)
            levels = mesh.log_masses(self._axis, 0.0, logarithms, self._is_scale)
            # A peak can hide between two nodes where the slope changes sign.
            rises = np.diff(logarithms)
            around = np.concatenate(
                [np.roll(rises[:, -1:], 1, 0), rises, np.roll(rises[:, :1], -1, 0)], 1
            )
            turns = (around[:, :-1] > 0) & (around[:, 1:] < 0)
            hidden = (turns * np.abs(np.diff(around))).max(axis=1)
            matters = is_whole | (levels + hidden > levels.max() + self._effort.faintest - 5)
            parts = matters * parts_for_shape(logarithms, self._effort)
            finer = mesh.refined(parts, self._axis, _NO_TIME, mesh.span(matters), _MOST_PANELS)
            if len(finer) == len(mesh):
                break
            if len(mesh := finer) > _MOST_PANELS:
                raise NotSolvedError
        peak = int(levels.argmax()) if len(levels) == len(mesh) else 0
        by_level = [self._logarithms(mesh, level) for level in LEVELS]
        versions = extrapolated([values - values[peak].mean() for values in by_level])
        versions -= mesh.log_masses(self._axis, 0.0, versions[0], self._is_scale).max()
        gone, unresolved = np.zeros((len(versions), 2)), np.full(len(mesh), np.nan)
        return Law(self._axis, mesh, self._effort, 0.0, versions, gone, unresolved, self._is_scale)


def stationary_law(axis: Axis, effort: Effort) -> Law:
    solver = _Solver(axis, effort, lambda _, rises: _potential(rises), False)
    return solver.law(Mesh.about(axis, effort, 0.25))


def scale_law(axis: Axis, effort: Effort) -> Law:
    """The scale measure, normalised. Its share below the start is the chance of the upper end."""
    solver = _Solver(axis, effort, lambda _, rises: _potential(-rises), True)
    return solver.law(Mesh.about(axis, effort, 0.25))


def law_on_a_circle(axis: Axis, effort: Effort, period: float) -> Law:
    half = axis.place_at(period / 2)
    edges = Mesh.about(axis, effort, min(0.25, half / 4)).edges
    mesh = Mesh(np.union1d(edges[np.abs(edges) < half * (1 - 1e-9)], [-half, half]))
    law = _Solver(axis, effort, _with_current, False).law(mesh, is_whole=True)
    return replace(law, is_circle=True)
