"""`simulate`: a scheme run over many paths."""

import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from os import fspath
from pathlib import Path
from typing import Any

import numpy as np

from stochexp_cli import reporting
from stochexp_cli.api.files import FileName, open_output, open_plot
from stochexp_cli.api.models import Model, system_of
from stochexp_cli.api.schemes import as_order
from stochexp_cli.api.workers import Workers
from stochexp_cli.artifacts.held import HeldFile
from stochexp_cli.checks import positive_number, whole_number
from stochexp_cli.errors import InputError, MissingError, TooLargeError, as_own_errors
from stochexp_cli.execution.executors import Executor
from stochexp_cli.model.settings import require_values
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.extension import open_names
from stochexp_cli.process.process import Process
from stochexp_cli.results import paths as layout
from stochexp_cli.simulation.integrals import check_drawable
from stochexp_cli.simulation.paths import (
    Outcome,
    check_start,
    driver_columns,
    parts_of_a_step,
    run_paths,
)
from stochexp_cli.simulation.schemes import Scheme, derive
from stochexp_cli.simulation.store import Store

_MOST = 10**12


@dataclass(frozen=True)
class Request:
    """The options of `simulate`, as they were given."""

    until: object
    steps: int
    paths: int
    strong: object
    weak: object
    seed: int
    every: int
    out: FileName | None
    plot: FileName | None
    workers: Workers


@dataclass(frozen=True)
class _Finished:
    states: tuple[str, ...]
    scheme: Scheme
    store: Store
    outcome: Outcome
    executor: Executor
    # Where the paths have been written, if they were asked for in a file.
    file: Path | None

    def write_csv(self, write: Callable[[bytes], object]) -> None:
        with reporting.bar("write", self.store.paths * self.store.kept) as advance:
            for part in layout.csv_parts(self.store, self.executor, advance):
                write(part)


def _is_npz(out: FileName | None) -> bool:
    return out is not None and Path(out).suffix.lower() == ".npz"


def _check_output(out: FileName | None, columns: tuple[str, ...]) -> None:
    if out is not None and not _is_npz(out):
        name = fspath(out)
        if Path(name).suffix.lower() != ".csv" and not name.startswith("/dev/"):
            raise InputError(f"-o {name}: end the name in .csv or .npz.")
    if len({layout.PATH_COLUMN, *columns}) <= len(columns):
        raise InputError(
            f"two of the columns {', '.join([layout.PATH_COLUMN, *columns])} would have one name. "
            "Rename the state."
        )


def _check_room(store: Store) -> None:
    needed = 8 * store.paths * store.kept * len(store.columns)
    free = shutil.disk_usage(store.folder).free
    if needed > free:
        raise TooLargeError(
            f"these paths take {needed / 1e9:,.1f} GB, and the disk has {free / 1e9:,.1f} GB free. "
            "Keep fewer times with --every, or take fewer --paths."
        )


@contextmanager
def _simulated(model: Model, request: Request) -> Iterator[_Finished]:
    """Runs the request and writes its files. The paths can be read until the context ends."""
    system = system_of(model, timed=False)
    until = positive_number("--until", request.until)
    steps = whole_number("--steps", request.steps, 1, _MOST)
    paths = whole_number("--paths", request.paths, 1, _MOST)
    every = min(whole_number("--every", request.every, 1), steps)
    seed = whole_number("--seed", request.seed, 0)
    is_default = request.strong is None and request.weak is None
    order = as_order(1 if is_default else request.strong, request.weak)
    require_values(open_names(system))
    process = Process.of(system)
    check_start(process, system.places)
    scheme = derive(process, order, check=check_drawable)
    columns = (*system.states, *driver_columns(order, system.drivers))
    parts = parts_of_a_step(scheme, until, steps)
    _check_output(request.out, columns)
    with (
        open_plot(request.plot) as save,
        open_output(request.out, is_artifact=False) as workspace,
        workspace.scratch("paths") as folder,
        request.workers.executor() as executor,
    ):
        store = Store(folder, columns, paths, until, steps, every, parts)
        _check_room(store)
        with reporting.bar("simulate", paths * steps) as advance:
            outcome = run_paths(scheme, store, seed, executor, advance)
        reporting.say(f"simulate: {paths:,} × {steps:,} steps of {order}, seed {seed}")
        for note in layout.boundary_note(outcome):
            reporting.say(note)
        for warning in layout.warnings(outcome, paths):
            reporting.warn(warning)
        finished = _Finished(
            system.states,
            scheme,
            store,
            outcome,
            executor,
            None if request.out is None else workspace.target,
        )
        if request.out is not None:
            with workspace.publishing() as file:
                if _is_npz(request.out):
                    layout.write_npz(store, file)
                else:
                    finished.write_csv(file.write)
        if request.plot is not None:
            from stochexp_cli.results.plots.paths import paths_figure

            save(paths_figure(system, scheme, store))
        yield finished


def write_paths(model: Model, request: Request, write: Callable[[bytes], object]) -> None:
    """For the command: with no output file, the CSV goes to `write`."""
    with _simulated(model, request) as finished:
        if request.out is None:
            finished.write_csv(write)


class Paths(Mapping[str, Array]):
    """An array by path and time for each state and driver, and the times under "t"."""

    def __init__(self, finished: _Finished, seed: int, out: FileName | None) -> None:
        scheme, store, outcome = finished.scheme, finished.store, finished.outcome
        self.states, self.drivers = finished.states, store.columns[len(finished.states) :]
        self.sense, self.order = scheme.order.sense, float(scheme.order.value)
        self.paths, self.steps, self.seed = store.paths, store.steps, seed
        self.blown_up, self.first_blow_up = outcome.blown_up, outcome.first_blow_up
        self._file = None if finished.file is None else HeldFile(finished.file)
        self._is_npz = _is_npz(out)
        if self._file is None:
            self._arrays = {"t": store.times(range(store.kept))}
            for column, name in enumerate(store.columns):
                self._arrays[name] = values = np.empty((store.paths, store.kept))
                for piece in store.pieces():
                    rows = values[store.paths_of(piece.block).start :][piece.paths.start :]
                    rows[: len(piece.paths), piece.kept.start : piece.kept.stop] = store.read(
                        piece, column
                    )

    @cached_property
    @as_own_errors
    def _arrays(self) -> dict[str, Array]:
        """Paths that went to a file stay out of memory until they are asked for."""
        assert self._file is not None
        file = self._file.buffered()
        if self._is_npz:
            with np.load(file) as archive:
                return dict(archive)
        table = np.loadtxt(file, delimiter=",", skiprows=1, encoding="utf-8")
        _, times, *columns = table.T.reshape(table.shape[1], self.paths, -1)
        return dict(zip(self, [times[0], *columns], strict=True))

    @property
    def t(self) -> Array:
        return self["t"]

    def columns(self) -> dict[str, Any]:
        """The columns of the CSV file, for `data=` or a data frame."""
        return {
            layout.PATH_COLUMN: np.repeat(np.arange(self.paths), len(self.t)),
            "t": np.tile(self.t, self.paths),
            **{name: self[name].ravel() for name in (*self.states, *self.drivers)},
        }

    def __getitem__(self, name: Any) -> Array:
        if str(name) not in list(self):
            raise MissingError(f"there is no '{name}'. The arrays are {', '.join(self)}.")
        return self._arrays[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(("t", *self.states, *self.drivers))

    def __len__(self) -> int:
        return 1 + len(self.states) + len(self.drivers)

    def __repr__(self) -> str:
        method = f"{self.steps:,} steps of {self.sense} order {self.order:g}"
        return f"<Paths of {', '.join(self.states)}: {self.paths:,} × {method}>"


@as_own_errors
def simulate(
    model: Model,
    *,
    until: Any,
    steps: int,
    paths: int = 1,
    strong: Any = None,
    weak: int | None = None,
    seed: int = 0,
    every: int = 1,
    out: FileName | None = None,
    plot: FileName | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Paths:
    """Paths from t = 0 to `until`, by the scheme of strong order 1 unless another is given."""
    workers = Workers(jobs, scheduler)
    request = Request(until, steps, paths, strong, weak, seed, every, out, plot, workers)
    with _simulated(model, request) as finished:
        return Paths(finished, seed, out)
