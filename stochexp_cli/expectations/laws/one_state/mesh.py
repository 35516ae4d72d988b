"""Panels along the axis, cut until the coefficients and the density are smooth on each.

Level k cuts every panel into 8 k equal cells. All levels share nine nodes in each panel, and there
the results are extrapolated to cells of no width (Richardson, 1911).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.expectations.laws.one_state.axis import Axis, NotSolvedError
from stochexp_cli.expectations.laws.quadrature import features, inner_parts
from stochexp_cli.numeric.evaluator import Array

Mask = NDArray[np.bool_]

CELLS = 8
LEVELS = (1, 2, 3, 4, 5)
# What a cell of level 1 may hold, in the logarithm of the density: its change, and that of its
# slope.
_STEEPEST, _MOST_BENT = 1.5, 0.06
# A coefficient is smooth on a panel if its fourth differences are below this share of it, or below
# this amount. The amount ends the cutting at a pole that can be integrated.
_ROUGHEST, _NEGLIGIBLE = 1e-3, 1e-8
_NARROWEST = 1e-13
_MOST_PARTS = 16
# A panel that runs far into a tail needs only its near part cut again, so it is cut by stages.
_PARTS_AT_ONCE = 4
# Halving a panel that is barely too wide would double its cost for little.
_WORTH_A_CUT = 1.2
_GRADINGS, _MOST_FEATURES = 5, 60


@dataclass(frozen=True)
class Effort:
    # Panels are resolved where their probability is above exp(-depth).
    depth: float = 36
    # Panels and steps are so many times shorter than the first that are tried.
    fineness: int = 1
    # The share of the axis's reach that is used. A shorter one shows what the cut changes.
    reach: float = 1

    @property
    def faintest(self) -> float:
        """Between the depth and this lies a band that shows how much a mean leaves out."""
        return -1.4 * self.depth


@dataclass(frozen=True)
class Mesh:
    edges: Array

    @staticmethod
    def about(axis: Axis, effort: Effort, width: float, fixed: Sequence[float] = ()) -> "Mesh":
        """Panels that double in width away from the start, with an edge at each kink."""
        low, high = (max(effort.reach * abs(z), min(abs(axis.start), abs(z))) for z in axis.reach)
        start = axis.start if axis.start not in axis.reach else 0.0
        offsets = width * 2.0 ** np.arange(np.log2(600 / width))
        edges = np.concatenate([start - offsets, start + offsets, [start]])
        edges = edges[(-low + width / 2 < edges) & (edges < high - width / 2)]
        mesh = Mesh(np.union1d(edges, [-low, high, axis.start, *fixed]))
        return mesh._with_features(axis)

    def _with_features(self, axis: Axis) -> "Mesh":
        """A bump can hide between nodes, so panels close in where an inner part turns or is 0."""
        parts = (part for expr in axis.process.coefficients for part in inner_parts(expr))
        own = [part for part in dict.fromkeys(parts) if part.symbols() == set(axis.process.states)]
        functions = [axis.function(part, 0.0) for part in own]
        edges = self.edges
        # Those of a wave are too many, and cannot hide.
        found = (features([function], edges, _GRADINGS, refinements=0) for function in functions)
        for point in [
            point for points in found if len(points) <= _MOST_FEATURES for point in points
        ]:
            if np.abs(edges - point).min() > _NARROWEST * (1 + abs(point)):
                edges = np.union1d(edges, [point])
        return Mesh(edges)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    def nodes(self, level: int) -> Array:
        shares = np.arange(CELLS * level) / (CELLS * level)
        return np.append(self.edges[:-1, None] + self.widths[:, None] * shares, self.edges[-1])

    def shared(self, values: Array, level: int) -> Array:
        """From the last axis by node of that level, to two: by panel, and by its nine nodes."""
        return values[..., ::level][
            ..., CELLS * np.arange(len(self))[:, None] + np.arange(CELLS + 1)
        ]

    def cells(self, axis: Axis, times: Array) -> tuple[Array, Array]:
        """By time, panel and cell of level 1: Péclet's number, and D."""
        nodes = self.nodes(1)
        ratio, spread = axis.coefficients(times[:, None], nodes[:-1] + np.diff(nodes) / 2)
        shape = len(times), len(self), CELLS
        return (ratio * np.diff(nodes)).reshape(shape), spread.reshape(shape)

    def log_masses(self, axis: Axis, time: float, logarithms: Array, is_scale: bool) -> Array:
        """Each panel's, roughly, from the logarithm of w. If `is_scale`, w is the density."""
        spread = 1.0 if is_scale else self.cells(axis, np.array([time]))[1][0]
        peaks = np.maximum(logarithms[:, 1:], logarithms[:, :-1]) - np.log(spread)
        return np.asarray(peaks.max(axis=-1) + np.log(self.widths))

    def refined(
        self, parts: Array, axis: Axis, times: Array, span: tuple[float, float], most: int
    ) -> "Mesh":
        """Cut for the density's shape, or once that needs no more, for the coefficients."""
        finer = self.cut(np.where(parts > _WORTH_A_CUT, parts, 1))
        return finer if len(finer) > len(self) else self.smoothed(axis, times, span, most)

    def cut(self, parts: Array) -> "Mesh":
        """Each panel into about so many, if that is above 1."""
        counts = np.ceil(np.clip(np.nan_to_num(parts, nan=1), 1, _MOST_PARTS)).astype(int)
        counts[
            self.widths < _NARROWEST * _MOST_PARTS * np.maximum(np.abs(self.edges[1:]), 1e-3)
        ] = 1
        owners = np.repeat(np.arange(len(self)), counts)
        shares = (np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts)) / counts[
            owners
        ]
        return replace(
            self, edges=np.append(self.edges[owners] + self.widths[owners] * shares, self.edges[-1])
        )

    def smoothed(self, axis: Axis, times: Array, span: tuple[float, float], most: int) -> "Mesh":
        """With the coefficients resolved between these points, in at most so many panels."""
        mesh = self
        while len(mesh) <= most:
            peclet, spread = mesh.cells(axis, times)
            allowed = _ROUGHEST * np.abs(peclet).max(axis=-1) + _NEGLIGIBLE
            is_rough = np.abs(np.diff(peclet, 4)).max(axis=-1) > allowed
            is_rough |= np.abs(np.diff(np.log(spread), 4)).max(axis=-1) > _ROUGHEST
            is_inside = (mesh.edges[1:] > span[0]) & (mesh.edges[:-1] < span[1])
            finer = mesh.cut(1.0 + (is_rough.any(axis=0) & is_inside))
            if len(finer) == len(mesh):
                return mesh
            mesh = finer
        raise NotSolvedError

    def span(self, wanted: Mask) -> tuple[float, float]:
        places = np.flatnonzero(wanted)
        return (self.edges[places[0]], self.edges[places[-1] + 1]) if len(places) else (0, 0)


def parts_for_shape(logarithms: Array, effort: Effort, ignores_bend: Mask | bool = False) -> Array:
    """How many parts a panel needs, from the logarithm of w at its nine nodes."""
    slope, bend = (np.abs(np.diff(logarithms, order)).max(axis=-1) for order in (1, 2))
    bend = np.where(ignores_bend, 0, bend)
    parts = effort.fineness * np.maximum(slope / _STEEPEST, np.sqrt(bend / _MOST_BENT))
    return np.asarray(np.minimum(parts, _PARTS_AT_ONCE))


def extrapolated(by_level: Sequence[Array]) -> Array:
    """Three versions: from all levels, without the finest, and without the two finest."""

    def from_first(levels: Sequence[int]) -> Array:
        weights = [prod(k * k / (k * k - j * j) for j in levels if j != k) for k in levels]
        return np.tensordot(weights, by_level[: len(levels)], 1)

    return np.array([from_first(LEVELS[: len(LEVELS) - less]) for less in range(3)])
