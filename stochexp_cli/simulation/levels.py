"""Sums over paths at one step size, and over their differences from paths at twice that step."""

from collections.abc import Sequence
from math import sqrt
from typing import TypeAlias

import numpy as np

from stochexp_cli.coefficients.expr import Expr
from stochexp_cli.coefficients.numeric import Array, Numeric
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.simulation.stepping import Marks, Origin, Stepper, drop_lost

# A product of (time, expression) factors, whose expectation is wanted.
Mean: TypeAlias = tuple[tuple[float, Expr], ...]

# Paths are summed in this many groups. A formula's variance is then found from the groups with
# no loss of digits, and in memory that does not grow.
GROUPS = 256
# The largest values that are kept of each mean, to judge its tails.
EXTREMES = 128
# Small enough to stay in cache.
_PATHS_AT_ONCE = 32 * GROUPS
# What numpy's overhead on an operation is worth, in paths.
_OVERHEAD = 2000


class Observer:
    """The factors of some means, by their times."""

    def __init__(self, means: Sequence[Mean], states: Sequence[str]) -> None:
        self.count = len(means)
        wanted: dict[float, list[tuple[int, Expr]]] = {}
        for index, mean in enumerate(means):
            for time, expr in mean:
                wanted.setdefault(float(time), []).append((index, expr))
        self.times = sorted(wanted)
        compiled: dict[tuple[Expr, ...], Numeric] = {}
        self._factors = {}
        for time, factors in wanted.items():
            indices, exprs = zip(*factors, strict=True)
            if exprs not in compiled:
                compiled[exprs] = Numeric(exprs, (HORIZON, *states))
            self._factors[time] = (list(indices), compiled[exprs])

    def look(self, time: float, state: Array, products: Array) -> tuple[list[int], int]:
        """Multiply in the factors at this time. Returns their means, and the paths lost."""
        if time not in self._factors:
            return [], 0
        indices, function = self._factors[time]
        lost = drop_lost(state)
        for index, values in zip(indices, function(np.float64(time), *state), strict=True):
            products[index] *= values
        if lost.any():
            products[np.ix_(indices, lost)] = np.nan
        return indices, int(lost.sum())


class Level:
    """Arrays are by mean. Values that are not finite are counted, and left out of the sums."""

    def __init__(
        self,
        stepper: Stepper,
        origin: Origin,
        observer: Observer,
        grid: Array,
        random: np.random.Generator,
        is_coupled: bool,
    ) -> None:
        self._stepper, self._origin, self._observer = stepper, origin, observer
        self._random, self.grid, self.is_coupled = random, grid, is_coupled
        self.paths = 0
        # By mean and group: the sums of the values, and of their changes from the coarser step.
        self.values, self.changes = np.zeros((2, observer.count, GROUPS))
        # Paths that blew up, that left the model's domain, and that gave no value or no change.
        self.lost, self.strayed, self.undefined, self.unmatched = np.zeros((4, observer.count), int)
        self.centres = np.zeros(observer.count)
        # The largest distances from the centre, in rising order.
        self.extremes = np.zeros((observer.count, EXTREMES + 1))

    def work(self, paths: float) -> float:
        steps = (len(self.grid) - 1) * (1.5 if self.is_coupled else 1)
        size = paths + _OVERHEAD * -(-paths // _PATHS_AT_ONCE)
        return size * (steps * self._stepper.cost + 12 * self._observer.count)

    def add(self, paths: int) -> None:
        """`paths` is a multiple of GROUPS."""
        for done in range(0, paths, _PATHS_AT_ONCE):
            fine, coarse = self._run(min(_PATHS_AT_ONCE, paths - done))
            if self.is_coupled:
                self.unmatched += _add_in_groups(self.changes, fine - coarse)
            self.undefined += _add_in_groups(self.values, fine)
            self._keep_extremes(fine)
            self.paths += fine.shape[1]

    def _run(self, paths: int) -> tuple[Array, Array]:
        stepper, draw, times = self._stepper, self._stepper.draw, self.grid.tolist()
        fine = self._origin(self._random, paths)
        coarse = fine.copy()
        products = np.ones((1 + self.is_coupled, self._observer.count, paths))
        marks, unheeded = Marks.for_paths(paths), Marks.for_paths(paths)
        earlier = np.zeros(0)
        for step, time in enumerate(times):
            if step:
                h = time - times[step - 1]
                normals = self._random.standard_normal((len(draw.normals), paths))
                integrals = draw.from_normals(h, [normals])
                fine = stepper.step(times[step - 1], h, fine, integrals, marks)
                if self.is_coupled and step % 2 == 0:
                    h = time - times[step - 2]
                    integrals = draw.from_normals(h, [(earlier + normals) * sqrt(0.5)])
                    coarse = stepper.step(times[step - 2], h, coarse, integrals, unheeded)
                earlier = normals
            indices, lost = self._observer.look(time, fine, products[0])
            if indices:
                self.lost[indices] += lost
                self.strayed[indices] += marks.strayed.sum()
                if self.is_coupled:
                    self._observer.look(time, coarse, products[1])
        return products[0], products[-1]

    def _keep_extremes(self, values: Array) -> None:
        if not self.paths:
            self.centres = np.median(values[:, :GROUPS], axis=1)
        for kept, distances in zip(
            self.extremes, np.abs(values - self.centres[:, None]), strict=True
        ):
            larger = distances[distances > kept[0]]
            kept[:] = np.sort(np.concatenate([kept, larger]))[-len(kept) :]


def _add_in_groups(sums: Array, values: Array) -> Array:
    """Returns how many of each row were not finite. Those are made 0."""
    missing = ~np.isfinite(values)
    counts: Array = np.count_nonzero(missing, axis=1)
    if counts.any():
        values[missing] = 0.0
    sums += values.reshape(len(values), -1, GROUPS).sum(axis=1)
    return counts
