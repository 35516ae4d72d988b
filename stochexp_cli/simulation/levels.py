"""One level of Monte Carlo: sums over paths, and over their changes from twice the step."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias
from uuid import uuid4

import numpy as np

from stochexp_cli.execution.executors import Executor
from stochexp_cli.execution.sharing import open_written
from stochexp_cli.kernel.normals import standard_normals
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.simulation.drawing import generator
from stochexp_cli.simulation.stepping import InitialLaw, Stepper, drop_lost
from stochexp_cli.symbolic.expr import Expr

# A product of (time, expression) factors, whose expectation is wanted.
Product: TypeAlias = tuple[tuple[float, Expr], ...]

# Paths are summed in this many groups. A formula's variance is then found from the groups with
# no loss of digits, and in memory that does not grow.
GROUPS = 256
# The largest values that are kept of each mean, to judge its tails.
EXTREMES = 128
# The paths in hand stay in cache, and what is observed of them stays small.
_GROUPS_AT_ONCE = 32
_VALUES_AT_ONCE = 1 << 20
# What numpy's overhead on an operation is worth, in paths.
_OVERHEAD = 2000
# In operations on a path. Sending a task costs about the first, and starting workers the second.
_SMALLEST_TASK, _LEAST_SHARED = 3e6, 1e8
# Their files wait on the disk until all are done.
_BATCHES_AT_ONCE = 64


class Observer:
    """The factors of some means, by their times."""

    def __init__(self, means: Sequence[Product], states: Sequence[str]) -> None:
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
                compiled[exprs] = Numeric(exprs, (TIME_NAME, *states))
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


class _Sample(NamedTuple):
    """By mean and path, the values at the step and at twice it. By mean, counts of paths."""

    fine: Array
    coarse: Array
    lost: Array
    left_domain: Array


@dataclass(frozen=True)
class _Batch:
    """Paths with a stream of their own, so that they are the same wherever they are run."""

    stepper: Stepper
    initial: InitialLaw
    observer: Observer
    grid: Array
    is_coupled: bool
    stream: tuple[int, ...]
    paths: int
    file: Path = Path()

    def sample(self) -> _Sample:
        stepper, observer, times, paths = (
            self.stepper,
            self.observer,
            self.grid.tolist(),
            self.paths,
        )
        random = generator(*self.stream)
        fine = self.initial(random, paths)
        coarse = fine.copy()
        products = np.ones((1 + self.is_coupled, observer.count, paths))
        has_left, ignored = np.zeros((2, paths), bool)
        earlier, (lost, left_domain) = np.zeros(0), np.zeros((2, observer.count))
        for step, time in enumerate(times):
            if step:
                normals = standard_normals(random, stepper.normals, paths)
                fine = stepper.advance(
                    times[step - 1], time - times[step - 1], fine, normals, has_left
                )
                if self.is_coupled and step % 2 == 0:
                    start = times[step - 2]
                    joined = stepper.joined(time - start, earlier, normals)
                    coarse = stepper.advance(start, time - start, coarse, joined, ignored)
                earlier = normals
            indices, gone = observer.look(time, fine, products[0])
            if indices:
                lost[indices] += gone
                left_domain[indices] += has_left.sum()
                if self.is_coupled:
                    observer.look(time, coarse, products[1])
        return _Sample(products[0], products[-1], lost, left_domain)

    def run(self) -> None:
        with np.errstate(all="ignore"), self.file.open("wb") as file:
            for part in self.sample():
                np.save(file, part)

    def read(self) -> _Sample:
        with open_written(self.file) as file:
            sample = _Sample(*(np.load(file) for _ in _Sample._fields))
        self.file.unlink()
        return sample


@dataclass(frozen=True)
class Sharing:
    """What runs batches of paths elsewhere, and a folder that it can write to."""

    executor: Executor
    folder: Path

    def samples(self, batches: Iterable[_Batch]) -> Iterator[_Sample]:
        """In order, so that the sums do not depend on who finishes first."""
        # A name is never used again, since a shared folder may remember the old file.
        named = (replace(batch, file=self.folder / uuid4().hex) for batch in batches)
        while group := list(islice(named, _BATCHES_AT_ONCE)):
            deque(self.executor.run(group), maxlen=0)
            yield from (batch.read() for batch in group)


class Level:
    """Arrays are by mean. Values that are not finite are counted, and left out of the sums."""

    def __init__(
        self,
        stepper: Stepper,
        initial: InitialLaw,
        observer: Observer,
        grid: Array,
        stream: tuple[int, ...],
        is_coupled: bool,
    ) -> None:
        """`stream` is a seed, and numbers that set this level apart from any other."""
        self._stepper, self._initial, self._observer = stepper, initial, observer
        self._stream, self.grid, self.is_coupled = stream, grid, is_coupled
        self.paths = 0
        # By mean and group: the sums of the values, and of their changes from the coarser step.
        self.values, self.changes = np.zeros((2, observer.count, GROUPS))
        # By mean and group: how many values, and how many changes, those are.
        self.counts, self.pairs = np.zeros((2, observer.count, GROUPS))
        # The paths that blew up, and those that the model took out of its domain.
        self.lost, self.left_domain = np.zeros((2, observer.count), int)
        self.centres = np.zeros(observer.count)
        # The largest distances from the centre, in rising order.
        self.extremes = np.zeros((observer.count, EXTREMES + 1))

    @property
    def undefined(self) -> Array:
        """The paths that gave no value."""
        counted: Array = self.counts.sum(axis=1)
        return self.paths - counted

    @property
    def _chunk(self) -> int:
        groups = _VALUES_AT_ONCE // (GROUPS * max(self._observer.count, 1))
        return GROUPS * min(max(groups, 4), _GROUPS_AT_ONCE)

    def work(self, paths: float) -> float:
        steps = (len(self.grid) - 1) * (1.5 if self.is_coupled else 1)
        size = paths + _OVERHEAD * -(-paths // self._chunk)
        return size * (steps * self._stepper.cost + 12 * self._observer.count)

    def add(
        self,
        paths: int,
        advance: Callable[[int], object] = lambda _: None,
        sharing: Sharing | None = None,
    ) -> None:
        setting, first = (
            (self._stepper, self._initial, self._observer, self.grid, self.is_coupled),
            self.paths,
        )
        batches = (
            _Batch(*setting, (*self._stream, first + done), min(self._chunk, paths - done))
            for done in range(0, paths, self._chunk)
        )
        is_worth_it = (
            self.work(min(paths, self._chunk)) > _SMALLEST_TASK and self.work(paths) > _LEAST_SHARED
        )
        for sample in (
            sharing.samples(batches) if sharing and is_worth_it else map(_Batch.sample, batches)
        ):
            if self.is_coupled:
                _add_in_groups(self.changes, self.pairs, sample.fine - sample.coarse)
            _add_in_groups(self.values, self.counts, sample.fine)
            self._keep_extremes(sample.fine)
            self.lost += sample.lost.astype(int)
            self.left_domain += sample.left_domain.astype(int)
            self.paths += sample.fine.shape[1]
            advance(sample.fine.shape[1])

    def _keep_extremes(self, values: Array) -> None:
        if not self.paths:
            self.centres = np.median(values[:, :GROUPS], axis=1)
        for kept, distances in zip(
            self.extremes, np.abs(values - self.centres[:, None]), strict=True
        ):
            larger = distances[distances > kept[0]]
            kept[:] = np.sort(np.concatenate([kept, larger]))[-len(kept) :]


def _add_in_groups(sums: Array, counts: Array, values: Array) -> None:
    """Values that are not finite are made 0, and not counted."""
    is_finite = np.isfinite(values)
    if not is_finite.all():
        values[~is_finite] = 0.0
    whole = values.shape[1] // GROUPS * GROUPS
    for total, part in ((sums, values), (counts, is_finite)):
        total += part[:, :whole].reshape(len(part), -1, GROUPS).sum(axis=1)
        total[:, : part.shape[1] - whole] += part[:, whole:]
