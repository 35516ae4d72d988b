"""Running a scheme over many paths, a block of paths and a segment of steps to a task."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from math import inf, isfinite
from pathlib import Path

import numpy as np

from stochexp_cli.errors import InputError
from stochexp_cli.execution.executors import Executor
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.process import Process
from stochexp_cli.simulation.drawing import generator
from stochexp_cli.simulation.integrals import recipe
from stochexp_cli.simulation.leaps import Leaps
from stochexp_cli.simulation.schemes import Order, Scheme
from stochexp_cli.simulation.step_length import doubts
from stochexp_cli.simulation.stepping import (
    BLOWN_UP,
    BoundaryCounts,
    Taylor,
    drop_lost,
    initial_states,
    keep_freed_memory,
)
from stochexp_cli.simulation.store import Store
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.printing import show

# However long a run is, its areas need be no finer than this or than 1/h.
_FINE_ENOUGH = 1000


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


@dataclass
class _Progress:
    """What a block hands from one segment to the next."""

    state: Array
    drivers: Array
    counts: BoundaryCounts
    first_blow_up: float = inf

    def write(self, path: Path) -> None:
        counts = self.counts
        with path.open("wb") as file:
            for part in (
                self.state,
                self.drivers,
                counts.left_domain,
                counts.near,
                self.first_blow_up,
            ):
                np.save(file, part)

    @staticmethod
    def read(path: Path) -> "_Progress":
        with path.open("rb") as file:
            state, drivers, left_domain, near, first = (np.load(file) for _ in range(5))
        return _Progress(state, drivers, BoundaryCounts(left_domain, int(near)), float(first))


@dataclass(frozen=True)
class _Segment:
    stepper: Taylor
    leaps: Leaps
    store: Store
    start: tuple[float, ...]
    # How many of the process's states, and of the drivers, are the store's columns.
    shown: tuple[int, int]
    seed: int
    block: int
    segment: int

    def progress(self, segment: int) -> _Progress:
        """As it stood before that segment. Two files take turns, so a segment can be run again."""
        if segment:
            return _Progress.read(self.store.file(f"{self.block}-{segment % 2}.state"))
        paths = len(self.store.paths_of(self.block))
        state = np.repeat(np.array(self.start)[:, None], paths, axis=1)
        return _Progress(state, np.zeros((self.shown[1], paths)), BoundaryCounts.for_paths(paths))

    def _kept(self, progress: _Progress) -> Iterator[None]:
        """Take the segment's steps, pausing at each time that is kept."""
        store, draw = self.store, self.stepper.draw
        h = store.until / store.steps
        random = generator(self.seed, self.block, self.segment)
        drawn = draw.steps(random, h, store.parts, progress.state.shape[1])
        drivers = list(progress.drivers)
        if not self.segment:
            yield
        steps = store.steps_of(self.segment)
        for step, integrals in zip(steps, drawn, strict=False):
            state = self.stepper.step((step - 1) * h, h, progress.state, integrals, progress.counts)
            self.leaps.drop(step - steps[0], (step - 1) * h, h, progress.state, state)
            if not np.abs(state).max() < BLOWN_UP:
                drop_lost(state)
                progress.first_blow_up = min(progress.first_blow_up, step * h)
            progress.state = state
            for values, increment in zip(drivers, integrals, strict=False):
                values += increment
            if step % store.every == 0 or step == store.steps:
                yield

    def run(self) -> None:
        keep_freed_memory()
        progress, states = self.progress(self.segment), self.shown[0]
        with np.errstate(all="ignore"):
            kept = self._kept(progress)
            for tile in self.store.tiles_of(self.segment):
                values = np.empty((len(tile), sum(self.shown), progress.state.shape[1]))
                for columns, _ in zip(values, kept, strict=False):
                    columns[:states], columns[states:] = progress.state[:states], progress.drivers
                self.store.write(self.block, tile, values)
            for _ in kept:  # the steps after the segment's last kept time
                pass
        progress.write(self.store.file(f"{self.block}-{(self.segment + 1) % 2}.state"))


def driver_columns(order: Order, drivers: Sequence[str]) -> tuple[str, ...]:
    """A weak scheme's noise is no path's increments. The drivers of Q rules have only numbers."""
    if order.sense == "weak":
        return ()
    return tuple(f"W{name}" if name.isdigit() else name for name in drivers)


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
    stepper, leaps = Taylor(scheme), Leaps(scheme.process)
    start = tuple(initial_states(scheme.process, 1)[:, 0].tolist())
    drivers = scheme.process.drivers.count if scheme.order.sense == "strong" else 0
    shown = len(store.columns) - drivers, drivers

    def segments(segment: int) -> Iterator[_Segment]:
        return (
            _Segment(stepper, copy(leaps), store, start, shown, seed, b, segment)
            for b in range(store.blocks)
        )

    with np.errstate(all="ignore"):
        for segment in range(store.segments):
            for done in executor.run(segments(segment)):
                advance(len(store.paths_of(done.block)) * len(store.steps_of(segment)))
    lost, left_domain, near, first = 0, 0, 0, inf
    for task in segments(0):
        progress = task.progress(store.segments)
        lost += int(np.isnan(progress.state[0]).sum())
        left_domain += int(progress.counts.left_domain.sum())
        near += progress.counts.near
        first = min(first, progress.first_blow_up)
    share = near / (store.paths * store.steps)
    with np.errstate(all="ignore"):
        found = doubts(scheme, store, shown[0], lost > 0)
    return Outcome(
        store,
        shown[0],
        scheme.order,
        seed,
        lost,
        first if lost else None,
        left_domain,
        share,
        found,
    )
