"""A law on the axis: a density, known at the nodes of a mesh, and what has gone to each end."""

from dataclasses import dataclass
from functools import cached_property, partial
from math import inf

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from stochexp_cli.expectations.laws.one_state.axis import Axis
from stochexp_cli.expectations.laws.one_state.chain import end_slopes
from stochexp_cli.expectations.laws.one_state.mesh import CELLS, Effort, Mesh
from stochexp_cli.expectations.laws.quadrature import Function, features, inner_parts, integrate
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.forcing import JUST_BEFORE
from stochexp_cli.symbolic.expr import ONE, Expr

_TO_CHEBYSHEV = np.linalg.inv(chebvander(np.linspace(-1, 1, CELLS + 1), CELLS))
# If the cells are too wide for any order but the first, the last level changes the result by a
# quarter of what is left. Two versions can agree by chance, and leave a third of the change
# before, so that counts too.
_SAFETY, _LUCK = 6, 1 / 2
# A change of the density by this share between versions is past where the error is linear in it.
# A probability of 1/2 is then as far from its mean as 1/2, and may be anything.
_BLURRED, _MISPLACED = 0.03, 2
# The terms that a panel's polynomial lacks add about this share of its last two to an integral.
_NEXT_TERM = 0.02
# Thousands of steps each round the probabilities.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Estimate:
    value: float
    # The mean of the size, to which errors are compared.
    size: float
    # Its errors: from the mesh and the steps, from the faint tails, and from beyond the cuts.
    from_mesh: float
    from_tails: float
    from_cuts: float
    # The probability beyond the cuts, and that on which the expression has no value.
    beyond: float
    undefined: float

    @property
    def error(self) -> float:
        return self.from_mesh + self.from_tails + self.from_cuts


def _remainder(heights: Array, depths: Array, fall: float) -> tuple[float, float]:
    """The integral of f exp(-fall z) from a cut outwards, and its error.

    `heights` are f at the cut and at two depths inside it. It goes on as a power of the state or as
    its logarithm, whichever fits both.
    """
    rates = fall + np.log(heights[1:] / heights[0]) / depths
    as_power = np.where(rates > 0, heights[0] / rates, np.nan)
    as_logarithm = heights[0] / fall + (heights[0] - heights[1:]) / depths / fall**2
    fits = [(near, 10 * abs(near - far)) for near, far in (as_power, as_logarithm)]
    usable = [fit for fit in fits if fall > 0 and np.isfinite(fit[1])]
    return min(usable, key=lambda fit: fit[1], default=(0, inf))


@dataclass(frozen=True)
class Law:
    axis: Axis
    mesh: Mesh
    effort: Effort
    time: float
    # By version, panel and node: the logarithm of w = D p, up to a constant.
    logarithms: Array
    # By version, the probability of having gone to the lower end and to the upper.
    gone: Array
    # For a panel on which the levels are far apart, the logarithm of the most that it may hold.
    # One version has that, and the others nothing. It is nan for any other panel.
    unresolved: Array
    # If so, w itself is the density.
    is_scale: bool = False
    # If so, the mesh is one period, and nothing lies beyond it.
    is_circle: bool = False

    @cached_property
    def _series(self) -> Array:
        """On each panel. The lesser versions lack the last terms, so that their error shows too."""
        series = self.logarithms @ _TO_CHEBYSHEV.T
        series[1:, :, -2:] = 0
        series[2:, :, -3] = 0
        return np.asarray(series)

    def log_density(self, z: Array) -> Array:
        """By version. It is accurate relative to the density, however small, down to the depth."""
        edges = self.mesh.edges
        panels = np.searchsorted(edges[1:-1], z, "right")
        terms = chebvander(2 * (z - edges[panels]) / self.mesh.widths[panels] - 1, CELLS)
        logarithms: Array = np.einsum("vnk,nk->vn", self._series[:, panels], terms)
        if not self.is_scale:
            logarithms -= np.log(self.axis.coefficients(self.time * JUST_BEFORE, z)[1])
        most = self.unresolved[panels]
        logarithms[:, ~np.isnan(most)] = -inf
        logarithms[0] = np.fmax(logarithms[0], most - np.log(self.mesh.widths[panels]))
        return np.where(self._levels[panels] > self.effort.faintest, logarithms, -inf)

    @cached_property
    def _levels(self) -> Array:
        """The logarithm of each panel's probability, roughly."""
        levels = self.mesh.log_masses(self.axis, self.time, self.logarithms[0], self.is_scale)
        return np.where(np.isnan(self.unresolved), levels, self.unresolved)

    @cached_property
    def _kept(self) -> slice:
        places = np.flatnonzero(self._levels > self.effort.faintest)
        return slice(places[0], places[-1] + 1) if len(places) else slice(0, 1)

    def _beyond(self, expr: Expr, function: Function, side: int) -> tuple[Array, float]:
        """What lies past a cut adds to the integral, by version, and the error of that."""
        if self.is_circle:
            return np.zeros(len(self.gone)), 0.0
        cuts, tail = self.mesh.edges[[0, -1]], self.axis.tails[side]
        cut, inward = cuts[side], (1 - 2 * side) * np.array([0, 1e-3, abs(cuts[side]) / 10])
        heights, gone = function(cut + inward), self.gone[:, side]
        coefficients = partial(self.axis.coefficients, self.time)
        scale, speed = (slopes[side] for slopes in end_slopes(coefficients, cuts))
        value, error = np.zeros(len(gone)), 0.0
        if abs(gone[0]) > np.exp(self.effort.faintest):
            if (limit := tail.final_value(expr, self.time)) is None:
                return value, inf if abs(gone[0]) > np.exp(-self.effort.depth) else abs(
                    gone[0] * heights[0]
                )
            value += gone * limit
            error += 0 if tail.stops_paths else abs(gone[0] * (limit - heights[0]))
        density = np.exp(self.log_density(np.array([cut]))[:, 0])
        fall = scale if self.is_scale else speed
        if density[0] and heights[0]:
            is_settled = self.is_scale or not tail.stops_paths
            rest, doubt = _remainder(heights, np.abs(inward[1:]), fall) if is_settled else (0, inf)
            value += density * rest
            error += density[0] * (doubt if doubt < inf else abs(heights[0] * cut))
        return value, error

    @cached_property
    def _roughness(self) -> Array:
        """On each panel, the share by which its polynomial, or rounding, can move the density."""
        heaviest = int(self._levels.argmax())
        rounding = self.axis.rounding(self.mesh.edges[heaviest]) / self.mesh.widths[heaviest]
        return np.asarray(_NEXT_TERM * np.abs(self._series[0, :, -2:]).sum(axis=-1) + 10 * rounding)

    def _left_out(self, sizes: Array) -> float:
        """From the faint band on, if each band adds a like share of what the one before did."""
        levels, depth = self._levels[self._kept], self.effort.depth
        faint = float(sizes[levels < -depth].sum())
        before = float(
            sizes[(-depth <= levels) & (levels < -2 * depth - self.effort.faintest)].sum()
        )
        return faint and _SAFETY * faint / max(1 - faint / (before or faint), 1e-3)

    def _integral(self, expr: Expr) -> tuple[Array, Estimate]:
        function, kept = self.axis.function(expr, self.time), self._kept
        edges = self.mesh.edges[kept.start : kept.stop + 1]
        cuts = features((self.axis.function(part, self.time) for part in inner_parts(expr)), edges)
        found = integrate(function, self.log_density, edges, cuts)
        (low, low_error), (high, high_error) = (self._beyond(expr, function, s) for s in (0, 1))
        beyond, values = float(abs(low[0]) + abs(high[0])), found.values + low + high
        size = float(found.sizes.sum()) + beyond
        errors = (
            found.error + float(found.sizes @ self._roughness[kept]),
            self._left_out(found.sizes),
            low_error + high_error,
        )
        return values, Estimate(values[0], size, *errors, beyond, found.undefined)

    @cached_property
    def _whole(self) -> tuple[Array, Estimate]:
        return self._integral(ONE)

    def _from_blur(self, expr: Expr, mean: float) -> float:
        """Where the versions of the density are far apart, the mesh has set its width and not the
        noise. They can still agree on a probability, so all of that mass is taken to be misplaced.
        """
        gaps = np.abs(self.logarithms[0] - self.logarithms[1]).max(axis=-1)
        panels = np.flatnonzero((gaps > _BLURRED) & (self._levels > self.effort.faintest))
        widths = self.mesh.widths[panels, None] / CELLS
        z = (self.mesh.edges[panels, None] + widths * (np.arange(CELLS) + 0.5)).ravel()
        masses = np.exp(self.log_density(z)[0]) * np.repeat(widths, CELLS)
        return float(np.nansum(masses * np.abs(self.axis.function(expr, self.time)(z) - mean)))

    def mean(self, expr: Expr) -> Estimate:
        (values, own), (totals, whole) = self._integral(expr), self._whole
        best, second, third = (values / totals).tolist()
        size, total = own.size / whole.size, whole.size
        changes = _SAFETY * abs(best - second) + _LUCK * abs(second - third)
        changes += _MISPLACED * self._from_blur(expr, best) / total
        return Estimate(
            best,
            size,
            changes + (own.from_mesh + size * whole.from_mesh) / total + ROUNDING * size,
            (own.from_tails + size * whole.from_tails) / total,
            (own.from_cuts + size * whole.from_cuts) / total,
            whole.beyond / total,
            own.undefined / total,
        )

    def distribution(self) -> tuple[Array, Array]:
        """Rising probabilities, and the state below which each lies, close enough to be joined."""
        nodes = self.mesh.nodes(32)
        masses = np.exp(self.log_density((nodes[1:] + nodes[:-1]) / 2)[0]) * np.diff(nodes)
        below, above = (self._beyond(ONE, np.ones_like, side)[0][0] for side in (0, 1))
        shares = below + np.append(0, np.cumsum(masses))
        return shares / (shares[-1] + above), self.axis.state(nodes)
