"""Running a scheme over many paths, a block of paths and a stretch of steps to a task."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import accumulate, pairwise
from math import isfinite
from operator import add
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stochexp_cli.errors import InputError
from stochexp_cli.execution.executors import Executor
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.numeric.program import Program
from stochexp_cli.process.process import Process
from stochexp_cli.simulation.drawing import Integrals, generator
from stochexp_cli.simulation.integrals import recipe
from stochexp_cli.simulation.leaps import Leaps
from stochexp_cli.simulation.schemes import Order, Scheme
from stochexp_cli.simulation.step_length import doubts
from stochexp_cli.simulation.stepping import (
    BLOWN_UP,
    Taylor,
    initial_states,
    keep_freed_memory,
)
from stochexp_cli.simulation.store import BLOCK_PATHS, Store
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.printing import show

# However long a run is, its areas need be no finer than this or than 1/h.
_FINE_ENOUGH = 1000
# Few paths take so many segments in one task, which hides its files' cost and still shows progress.
_MOST_SEGMENTS = 64
# Values from one call of the program, which bounds its memory where the states are many.
_KEPT_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class Outcome:
    store: Store
    # How many of the store's columns are states. The rest are drivers.
    states: int
    order: Order
    seed: int
    blown_up: int
    first_blow_up: float | None
    # Paths on which the base of a root went below 0, or was pushed towards that from 0.
    left_domain: int
    # The share of all steps that were taken near a boundary.
    near_boundary: float
    # Why the steps may be too long for the model.
    doubts: tuple[str, ...]


class _Rows(NamedTuple):
    """What each path carries from step to step, in the order of an array's rows."""

    state: Sequence[Any]
    # The values of the drivers that are shown.
    drivers: Sequence[Any]
    usual_moves: Sequence[Any]
    # The steps before it was lost, those near a boundary, and 1 if it has left the domain.
    counts: Sequence[Any]


class _Walk:
    """A scheme's step, with all that a run keeps of it, as one program. It can be pickled."""

    def __init__(self, scheme: Scheme, h: float, parts: int, columns: int) -> None:
        stepper, leaps = Taylor(scheme), Leaps(scheme.process)
        drivers = scheme.process.drivers.count if scheme.order.sense == "strong" else 0
        # A driver that the equations use as a value is a state too, but has one column.
        self.shown = columns - drivers
        self._ends = list(accumulate([0, stepper.size, drivers, len(leaps), 3]))
        self._start = initial_states(scheme.process, 1)
        self.integrals = Integrals(stepper.draw, h, parts)

        def advance(*inputs: Any) -> list[Any]:
            rows, (step, *integrals) = self.rows(inputs), inputs[self._ends[-1] :]
            move = stepper.step((step - 1) * h, h, rows.state, integrals)
            is_absurd, usual = leaps.judged(step, h, rows.state, move.state, rows.usual_moves)
            is_kept = ~is_absurd & (reduce(np.maximum, map(abs, move.state)) < BLOWN_UP)
            state = [np.where(is_kept, value, np.nan) for value in move.state]
            values = list(map(add, rows.drivers, integrals))
            kept, near, left = rows.counts
            counts = kept + is_kept, near + move.is_near, left | move.is_outside
            return [*state, *values, *usual, *counts, *state[: self.shown], *values]

        self.program = Program(advance, self._ends[-1] + 1 + len(scheme.words))

    def rows(self, carried: Any) -> _Rows:
        return _Rows(*(carried[first:end] for first, end in pairwise(self._ends)))

    def start(self, paths: int) -> Array:
        carried = np.zeros((self._ends[-1], paths))
        carried[: len(self._start)] = self._start
        return carried

    def columns(self, carried: Array) -> Array:
        """By column, time and path, for one time."""
        rows = self.rows(carried)
        return np.array([*rows.state[: self.shown], *rows.drivers])[:, None]


_last_walk = lru_cache(1)(_Walk)


@dataclass(frozen=True)
class _Stretch:
    """Some segments of one block. A run's stretches are numbered by `turn`."""

    walk: _Walk
    store: Store
    seed: int
    block: int
    turn: int
    segments: range

    def _file(self, turn: int) -> Path:
        """Two alternate, so that a stretch can be run again."""
        return self.store.file(f"{self.block}-{turn % 2}.carried")

    def carried(self, turn: int) -> Array:
        """As it stood before that turn."""
        paths = len(self.store.paths_of(self.block))
        return np.fromfile(self._file(turn)).reshape(-1, paths) if turn else self.walk.start(paths)

    def _kept(self, segment: int, carried: Array) -> Iterator[Array]:
        """Takes the segment's steps. Gives the kept values, by column, time and path."""
        walk, store, steps = self.walk, self.store, self.store.steps_of(segment)
        if not segment:
            yield walk.columns(carried)
        random, done = generator(self.seed, self.block, segment), steps[0] - 1
        most = store.every * max(_KEPT_AT_ONCE // (len(store.columns) * carried.shape[1]), 1)
        for drawn in walk.integrals.drawn(random, len(steps), carried.shape[1]):
            for integrals in np.split(drawn, range(most, drawn.shape[1], most), axis=1):
                streams = [np.arange(done + 1.0, done + 1 + integrals.shape[1]), *integrals]
                yield walk.program.scan(carried, streams, store.every, done % store.every)
                done += integrals.shape[1]
        if done == store.steps and done % store.every:
            yield walk.columns(carried)

    def run(self) -> None:
        keep_freed_memory()
        carried = self.carried(self.turn)
        with np.errstate(all="ignore"):
            for segment in self.segments:
                self.store.write(self.block, segment, self._kept(segment, carried))
        self._file(self.turn + 1).write_bytes(carried.data)


def driver_columns(order: Order, drivers: Sequence[str]) -> tuple[str, ...]:
    """A weak scheme's noise is no path's increments. The drivers of Q rules have only numbers."""
    if order.sense == "weak":
        return ()
    return tuple(f"W{name}" if name.isdigit() else name for name in drivers)


@lru_cache(1)
def parts_of_a_step(scheme: Scheme, until: float, steps: int) -> int:
    """The number of steps stands for 1/h, which would depend on the unit of time."""
    return recipe(scheme).parts(min(steps, max(steps / until, _FINE_ENOUGH)))


def _has_exact_value(field: Expr, process: Process) -> bool:
    try:
        return isfinite(to_float(Substitution(process.start)(field)))
    except InputError:
        return False


def check_start(process: Process, places: Sequence[str]) -> None:
    """`places` says where each variable's equation was written."""
    with np.errstate(all="ignore"):
        start = initial_states(process, 1)
        for name, place in zip(process.variables, places, strict=True):
            for field in (process.drift[name], *process.diffusion[name].values()):
                value = Numeric([field], (TIME_NAME, *process.states))(np.zeros(1), *start)
                # On a boundary, rounding can take the base of a root below 0.
                if not (np.isfinite(value) or _has_exact_value(field, process)):
                    raise InputError(
                        f"{place}: {show(field)[:80]} has no finite value at the start. "
                        "Start from another value."
                    )


def run_paths(
    scheme: Scheme, store: Store, seed: int, executor: Executor, advance: Callable[[int], object]
) -> Outcome:
    """Fills the store. `advance` is told of the steps of single paths that are done."""
    walk = _last_walk(scheme, store.until / store.steps, store.parts, len(store.columns))
    together = min(-(-BLOCK_PATHS // store.paths), _MOST_SEGMENTS)
    firsts = range(0, store.segments, together)

    def stretches(turn: int) -> Iterator[_Stretch]:
        segments = range(store.segments)[firsts[turn] :][:together]
        return (_Stretch(walk, store, seed, b, turn, segments) for b in range(store.blocks))

    for turn in range(len(firsts)):
        for done in executor.run(stretches(turn)):
            steps = sum(len(store.steps_of(segment)) for segment in done.segments)
            advance(len(store.paths_of(done.block)) * steps)
    lost, left_domain, near, fewest = 0, 0, 0.0, store.steps
    for stretch in stretches(0):
        kept, own_near, left = walk.rows(stretch.carried(len(firsts))).counts
        lost += int((kept < store.steps).sum())
        left_domain += int(left.sum())
        near += own_near.sum()
        fewest = min(fewest, int(kept.min()))
    with np.errstate(all="ignore"):
        found = doubts(scheme, store, walk.shown, lost > 0)
    return Outcome(
        store,
        walk.shown,
        scheme.order,
        seed,
        lost,
        (fewest + 1) * (store.until / store.steps) if lost else None,
        left_domain,
        float(near) / (store.paths * store.steps),
        found,
    )
