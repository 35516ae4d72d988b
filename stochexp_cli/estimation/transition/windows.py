"""Meshes for the forward equation of one state.

Steps that lie close together and are about as long share a window. It reaches as far beyond them as
a path could go and return, so the cost does not grow with the range of the data.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import isclose, isfinite, log
from typing import Any, TypeAlias

import numpy as np

from stochexp_cli.errors import InputError
from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.estimation.transition.line import Chart, Line
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.tails import Tail

# From z, to its drift over D, and D, which is half its variance.
Coefficients: TypeAlias = Callable[[Array], tuple[Array, Array]]

# Distances are in Lamperti's variable, in units of the root of a step.
_WIDEST_WINDOW, _WIDEST_PANEL = 24, 2
# A polynomial of degree 8 follows an exponential to 1e-5 over so many e-foldings.
_FOLDS = 4
# A move is resolved as if it were at most so long. The expansion suits those beyond.
_LONGEST_MOVE = 10
# The steps of one window differ in length by at most this factor.
_LENGTHS = 16
_SAMPLES = 200
# In a logarithmic chart: as far as floats go, and the share of an end's size that rounding spares.
_FURTHEST, _RESOLVED = 250, 1e-10


@dataclass(frozen=True)
class Resolution:
    level: int
    # A window that needs more is given up.
    most_panels: int

    @property
    def degree(self) -> int:
        return 8 + 2 * self.level

    @property
    def fineness(self) -> float:
        return 1.15**self.level

    @property
    def depth(self) -> float:
        """A window leaves out excursions whose chance is below exp(-depth)."""
        return 16 + 6 * self.level

    @property
    def nearest(self) -> float:
        """An end is cut off at this distance, and a power law is taken for the rest."""
        return 4e-3 / 3.0**self.level

    @property
    def halvings(self) -> int:
        """From the shortest step to a tick. At z deviations the error is z^6/200/4^this."""
        return 10 + 2 * self.level


@dataclass(frozen=True)
class Window:
    windows: "Windows"
    resolution: Resolution
    members: Any
    edges: Array
    # The edges that are kinks.
    anchors: Array
    # Whether paths that reach each cut stay there.
    stops: Any

    def at(self, point: Array) -> tuple[Chart, Coefficients, Array]:
        """The edges move with the kinks."""
        chart, coefficients = self.windows.equation(point)
        first, last = self.edges[[0, -1]]
        moved = self.windows.kinks(self.edges, point) if len(self.anchors) else self.anchors
        if len(moved) != len(self.anchors):
            moved = np.append(moved, np.inf)
            moved = moved[np.abs(moved - self.anchors[:, None]).argmin(axis=1)]
        edges = np.interp(self.edges, [first, *self.anchors, last], [first, *moved, last])
        return chart, coefficients, np.where(np.diff(edges).min() > 0, edges, np.nan)


def _running(values: Array, z: Array) -> Array:
    """The integral from the first point, by the trapezoidal rule."""
    return np.append(0, np.cumsum((values[1:] + values[:-1]) * np.diff(z) / 2))


@dataclass(frozen=True)
class _Margin:
    # From the edge of the data outwards.
    z: Array
    reaches_end: bool
    stops_paths: bool


class _NoWindowError(Exception):
    pass


class Windows:
    def __init__(self, family: Family, line: Line) -> None:
        (name,) = family.process.states
        self._family, self.line = family, line
        self._values = family.functions([family.process.drift[name], family.process.variance(name)])

    def equation(self, point: Array) -> tuple[Chart, Coefficients]:
        chart = self.line.chart(point)

        def coefficients(z: Array) -> tuple[Array, Array]:
            x, stretch, bend = chart.back(z)
            drift, variance = self._values(0.0, x[None], point)
            return 2 * drift / variance * stretch - bend, variance / stretch / stretch / 2

        return chart, coefficients

    def kinks(self, z: Array, point: Array) -> Array:
        """Those between the first and the last of these rising points."""
        chart = self.line.chart(point)
        places = chart.forward(self.line.kinks(chart.back(z)[0], point))
        return np.asarray(places[(z[0] < places) & (places < z[-1])])

    def about(self, steps: Steps, point: Array, resolution: Resolution) -> list[Window]:
        """A step for which no mesh is found is in none of them."""
        chart, coefficients = self.equation(point)
        ends = np.sort(chart.forward(np.concatenate([steps.before, steps.after])), axis=0)
        z = np.linspace(ends.min(), ends.max(), 10 * _SAMPLES)
        places = np.interp(ends, z, _running((2 * coefficients(z)[1]) ** -0.5, z))
        found = []
        for members in _groups(places, steps.lengths) if np.isfinite(places).all() else ():
            lengths = steps.lengths[members]
            moves = np.diff(places[:, members], axis=0)[0] / np.sqrt(lengths)
            steepest = (np.minimum(moves, _LONGEST_MOVE) / np.sqrt(lengths)).max()
            span = ends[:, members].min(), ends[:, members].max()
            try:
                found.append(self._window(members, span, lengths, steepest, point, resolution))
            except (_NoWindowError, InputError):
                continue
        return found

    def _margin(
        self, edge: float, side: int, lengths: Array, point: Array, resolution: Resolution
    ) -> _Margin:
        chart, coefficients = self.equation(point)
        end = chart.high if side > 0 else chart.low
        reach = np.sqrt(2 * coefficients(np.array([edge]))[1][0] * lengths.max())
        nearest, furthest = min(reach, 1) if chart.is_logarithmic else reach, 1e8 * reach
        if chart.is_logarithmic:
            furthest = _FURTHEST
        z = edge + side * np.append(0, np.geomspace(nearest / 100, furthest, 2 * _SAMPLES))
        ratio, spread = coefficients(z)
        is_spared = np.abs(chart.back(z)[0] - end) > _RESOLVED * abs(end) if isfinite(end) else True
        count = int(np.cumprod(np.isfinite(ratio + np.log(spread)) & is_spared).sum())
        if count < 2:
            raise _NoWindowError
        z, ratio, spread = z[:count], ratio[:count], spread[:count]
        distance = np.abs(_running((2 * spread) ** -0.5, z))
        # There and back, a path meets the noise's odds, and goes once against the drift.
        climb = np.abs(_running(ratio, z) - np.log(spread / spread[0]) / 2)
        is_far = np.maximum(2 * distance**2 / lengths.max(), climb) > resolution.depth
        is_far &= distance[-1] - distance > resolution.nearest * np.sqrt(lengths.min())
        if is_far.any():
            return _Margin(z[: max(int(np.argmax(is_far)), 1) + 1], False, False)
        return _Margin(z, True, self._stops(point, chart, edge, side, z[-1]))

    def _stops(self, point: Array, chart: Chart, edge: float, side: int, last: float) -> bool:
        """At an end that paths can reach. The chart's end must be the process's own."""
        (start,), (beyond,) = (chart.back(np.array([z]))[0] for z in (edge, last))
        tail = Tail(self._family.at(point, {self._family.process.states[0]: start}), side)
        end = chart.high if side > 0 else chart.low
        own = tail.end.value if tail.end else side * np.inf
        if not isclose(own, end, abs_tol=_RESOLVED * abs(beyond - start)):
            raise _NoWindowError
        return tail.end is not None and bool(tail.stops_paths)

    def _window(
        self,
        members: Any,
        span: tuple[float, float],
        lengths: Array,
        steepest: float,
        point: Array,
        resolution: Resolution,
    ) -> Window:
        _, coefficients = self.equation(point)
        below, above = (
            self._margin(edge, side, lengths, point, resolution)
            for edge, side in zip(span, (-1, 1), strict=True)
        )
        z = np.unique(np.concatenate([below.z, np.linspace(*span, _SAMPLES), above.z]))
        # Panels any nearer to an end would be too stiff for floats, even if data lie there.
        place = _running((2 * coefficients(z)[1]) ** -0.5, z)
        nearest = resolution.nearest * min(np.sqrt(lengths.min()), place[-1])
        first = np.searchsorted(place, nearest) - 1 if below.reaches_end else 0
        last = np.searchsorted(place, place[-1] - nearest) + 1 if above.reaches_end else len(z)
        z = z[first:last]
        ratio, spread = coefficients(z)
        speed, widths = (2 * spread) ** -0.5, np.diff(z)
        is_inside = (span[0] <= z) & (z <= span[1])
        rates = [
            speed / (_WIDEST_PANEL * np.sqrt(lengths.min())),
            (np.abs(ratio) + is_inside * speed * steepest / 2) / _FOLDS,
        ]
        # Each cell's share of a panel, for the noise and the drift, and for their changes.
        shares = np.maximum.reduce(
            [
                *(np.diff(_running(rate, z)) for rate in rates),
                np.abs(np.diff(np.log(spread))) / (_FOLDS / 2),
                np.sqrt(np.abs(np.diff(ratio)) * widths) / _WIDEST_PANEL,
            ]
        )
        counts = np.append(0, shares.cumsum())
        if not counts[-1] < resolution.most_panels + 8 * resolution.level:
            raise _NoWindowError
        anchors = np.array([z[0], *self.kinks(z, point), z[-1]])
        marks = np.interp(anchors, z, counts)
        edges = [anchors]
        for low, high in pairwise(marks):
            panels = int(resolution.fineness * (high - low)) + 1
            edges.append(np.interp(np.linspace(low, high, panels + 1)[1:-1], counts, z))
        stops = np.array([below.stops_paths, above.stops_paths])
        whole = np.sort(np.concatenate(edges))
        return Window(self, resolution, members, whole, anchors[1:-1], stops)


def _groups(places: Array, lengths: Array) -> Iterator[Any]:
    """`places` has each step's lower and upper end, in Lamperti's variable."""
    classes = np.log(lengths / lengths.min()) // log(_LENGTHS)
    for kind in np.unique(classes):
        left = np.flatnonzero(classes == kind)
        width = _WIDEST_WINDOW * np.sqrt(lengths[left].min())
        while len(left):
            lowest = left[np.argmin(places[0, left])]
            fits = (places[1, left] <= places[0, lowest] + width) | (left == lowest)
            yield left[fits]
            left = left[~fits]
