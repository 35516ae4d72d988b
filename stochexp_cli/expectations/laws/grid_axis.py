"""One axis of a grid: even cells in a coordinate s, and differences of order 8 on them.

The state is centre + width sinh(u), so cells are small in the bulk and large far out. At a boundary
of the model u is even in s, and so is any smooth function of the state. So mirroring the values at
an end is exact there. At any other end it stands for a wall, far from the paths.
An angle's axis is one period, and has no ends.
"""

from dataclasses import dataclass
from functools import cached_property
from math import comb, inf, tau
from typing import Any

import numpy as np

from stochexp_cli.numeric.evaluator import Array

# A stencil reaches so many cells to each side.
_REACH = 4
_OFFSETS = np.arange(-_REACH, _REACH + 1)
_FROM_POWERS = np.linalg.inv(np.vander(_OFFSETS, increasing=True))
# Added to the central first difference, this makes it lean upwind, at order 7.
_DAMPING = abs(_FROM_POWERS[1, 0]) * np.array(
    [(-1.0) ** (k + 1) * comb(2 * _REACH, _REACH + k) for k in _OFFSETS]
)
# Beyond the span there are so many cells, in which what a wall does to a stencil dies away.
_PADDING = 6
# The degree of the polynomial that continues the values past an open end.
_CONTINUED = 4
# Next to one boundary, the cells widen over this share of the axis.
_BEND = 1 / 3


@dataclass(frozen=True)
class Span:
    low: float
    high: float
    centre: float
    width: float
    # Whether each end is a boundary of the model.
    boundaries: tuple[bool, bool]
    # Whether the state only travels. A wall would then send a kink across the grid.
    is_open: bool
    # How far a wider grid may go.
    limits: tuple[float, float] = (-inf, inf)

    def _share(self, s: Array) -> tuple[Array, Array, Array]:
        """How far u is from its lowest to its highest, with two derivatives."""
        below, above = self.boundaries
        if below and above:
            return (
                (1 - np.cos(np.pi * s)) / 2,
                np.pi / 2 * np.sin(np.pi * s),
                np.pi**2 / 2 * np.cos(np.pi * s),
            )
        if not (below or above):
            return s, np.ones_like(s), np.zeros_like(s)
        depth, whole = (s if below else 1 - s), np.hypot(_BEND, 1) - _BEND
        root = np.hypot(_BEND, depth)
        share, bend = (root - _BEND) / whole, _BEND**2 / root**3 / whole
        return (
            (share, depth / root / whole, bend)
            if below
            else (1 - share, depth / root / whole, -bend)
        )

    def state(self, s: Array) -> tuple[Array, Array, Array]:
        """With two derivatives. The span is s from 0 to 1."""
        first, last = np.arcsinh((np.array([self.low, self.high]) - self.centre) / self.width)
        share, slope, bend = (part * (last - first) for part in self._share(s))
        sinh, cosh = self.width * np.sinh(first + share), self.width * np.cosh(first + share)
        return self.centre + sinh, cosh * slope, sinh * slope**2 + cosh * bend

    def place(self, state: float) -> float:
        low, high = 0.0, 1.0
        for _ in range(np.finfo(float).nmant + 1):
            middle = (low + high) / 2
            low, high = (middle, high) if self.state(np.array(middle))[0] < state else (low, middle)
        return high


# Cells on a circle are no smaller than this share of even ones, or the far side would be unseen.
_TIGHTEST = 0.2


@dataclass(frozen=True)
class Circle(Span):
    """From `low` to `high` is a period. Möbius's map draws the cells towards its middle."""

    @staticmethod
    def about(sample: Array, period: float) -> "Circle":
        phases = np.exp(sample * (1j * tau / period))
        centre = float(np.angle(phases.mean()))
        first, last = np.quantile(np.angle(phases * np.exp(-1j * centre)), [0.02, 0.98])
        centre, width = centre * period / tau, (last - first) * period / tau
        return Circle(
            centre - period / 2, centre + period / 2, centre, width, (False, False), False
        )

    def state(self, s: Array) -> tuple[Array, Array, Array]:
        period, phase = self.high - self.low, tau * (s - 0.5)
        least = np.clip(2 * self.width / period, _TIGHTEST, 1)
        pull = (1 - least) / (1 + least)
        factor = 1 + pull * np.exp(1j * phase)
        slope = period * (1 - pull**2) / np.abs(factor) ** 2
        bend = slope * tau * 2 * factor.imag / np.abs(factor) ** 2
        return self.centre + (phase - 2 * np.angle(factor)) * period / tau, slope, bend

    def place(self, state: float) -> float:
        return super().place(self.low + (state - self.low) % (self.high - self.low))


def _sparse(entries: Array, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csr_array

    return csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape)


class Axis:
    def __init__(self, span: Span, cells: int, wider: float = 0) -> None:
        """`wider` is the share of more cells that go on each side, where there is room."""
        self._span, self._cells = span, cells
        more = np.arange(1, _PADDING * (not span.is_open) + int(wider * cells) + 1) / cells
        if isinstance(span, Circle):
            more = more[:0]
        below = 0 if span.boundaries[0] else int((span.state(-more)[0] > span.limits[0]).sum())
        above = 0 if span.boundaries[1] else int((span.state(1 + more)[0] < span.limits[1]).sum())
        self._first, self.count = -below, below + cells + above
        self.points, self._slope, self._bend = span.state(self._centres(1))

    def _centres(self, parts: int) -> Array:
        return np.asarray(
            (self._first + (np.arange(self.count * parts) + 0.5) / parts) / self._cells
        )

    @cached_property
    def _extension(self) -> Any:
        """From the cells to those and their neighbours outside, mirrored, continued or wrapped."""
        from scipy.sparse import csr_array, eye_array, vstack

        if isinstance(self._span, Circle):
            around = np.arange(-_REACH - 1, self.count + _REACH + 1) % self.count
            return eye_array(self.count, format="csr")[around]
        ghosts = []
        for is_boundary in self._span.boundaries:
            ghost = np.eye(_REACH + 1, self.count)
            if self._span.is_open and not is_boundary:
                inner, outer = np.arange(_CONTINUED + 1), -1 - np.arange(_REACH + 1)
                ghost[:, : len(inner)] = np.vander(outer, len(inner)) @ np.linalg.inv(
                    np.vander(inner)
                )
            ghosts.append(ghost)
        return vstack(
            [csr_array(ghosts[0][::-1]), eye_array(self.count), csr_array(ghosts[1][:, ::-1])],
            "csr",
        )

    def _matrix(self, middles: Any, stencils: Array) -> Any:
        columns = middles[:, None] + _OFFSETS + _REACH + 1
        rows, entries, _ = np.broadcast_arrays(np.arange(len(middles))[:, None], stencils, columns)
        return (
            _sparse(entries, rows, columns, (len(middles), self._extension.shape[0]))
            @ self._extension
        )

    def _operator(self, stencils: Array) -> Any:
        return self._matrix(np.arange(self.count), stencils)

    @cached_property
    def first(self) -> Any:
        """The derivative in the state."""
        return self._operator(_FROM_POWERS[1] * self._cells / self._slope[:, None])

    @cached_property
    def second(self) -> Any:
        in_s = (
            2 * _FROM_POWERS[2] * self._cells**2
            - _FROM_POWERS[1] * self._cells * (self._bend / self._slope)[:, None]
        )
        return self._operator(in_s / self._slope[:, None] ** 2)

    @cached_property
    def damping(self) -> Any:
        """For each unit of the drift's size."""
        return self._operator(_DAMPING * self._cells / self._slope[:, None])

    def _interpolation(self, s: Array) -> Any:
        places = s * self._cells - self._first - 0.5
        middles = np.rint(places).astype(int)
        return self._matrix(
            middles, np.vander(places - middles, len(_OFFSETS), True) @ _FROM_POWERS
        )

    def weights_at(self, state: float) -> Array:
        return np.asarray(self._interpolation(np.array([self._span.place(state)])).toarray()[0])

    def averaging(self, parts: int) -> tuple[Array, Any]:
        """Points so many to a cell, and what takes values there to the cells, at order 8."""
        fine = (np.arange(-(_REACH + 1) * parts, (self.count + _REACH + 1) * parts) + 0.5) / parts
        middles = np.floor(fine).astype(int)
        shares = np.vander(fine - middles - 0.5, len(_OFFSETS), True) @ _FROM_POWERS / parts
        rows = middles[:, None] + _OFFSETS
        columns, inside = (
            np.broadcast_to(np.arange(len(fine))[:, None], rows.shape),
            (rows >= 0) & (rows < self.count),
        )
        points = np.clip(
            self._span.state((self._first + fine) / self._cells)[0], *self._span.limits
        )
        return points, _sparse(
            shares[inside], rows[inside], columns[inside], (self.count, len(fine))
        )
