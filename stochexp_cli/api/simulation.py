"""`simulate`: a scheme run over many paths."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from os import fspath
from pathlib import Path
from typing import Any

from stochexp_cli import clock, reporting
from stochexp_cli.api.files import FileName, open_output, open_plot
from stochexp_cli.api.models import Model, system_of
from stochexp_cli.api.schemes import as_order
from stochexp_cli.api.times import origin_of, time_until
from stochexp_cli.api.workers import Workers
from stochexp_cli.checks import whole_number
from stochexp_cli.errors import InputError, TooLargeError, as_own_errors
from stochexp_cli.execution.executors import Executor
from stochexp_cli.model.settings import require_values
from stochexp_cli.process.extension import open_names
from stochexp_cli.process.process import Process
from stochexp_cli.results.formats.path_files import PATH_COLUMN, csv_parts, is_npz, write_npz
from stochexp_cli.results.paths import Paths, boundary_note, warnings
from stochexp_cli.simulation.integrals import check_drawable
from stochexp_cli.simulation.paths import (
    Outcome,
    check_start,
    driver_columns,
    parts_of_a_step,
    run_paths,
)
from stochexp_cli.simulation.schemes import Order, Scheme, derive
from stochexp_cli.simulation.store import Store

_MOST = 10**12


def _check_output(name: str | None, columns: tuple[str, ...]) -> None:
    is_file = name is not None and not name.startswith("/dev/")
    if is_file and Path(name or "").suffix.lower() not in (".csv", ".npz"):
        raise InputError(f"-o {name}: end the name in .csv or .npz.")
    if len({PATH_COLUMN, *columns}) <= len(columns):
        raise InputError(
            f"two of the columns {', '.join([PATH_COLUMN, *columns])} would have one name. "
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


def _write_csv(store: Store, executor: Executor, write: Callable[[bytes], object]) -> None:
    with reporting.bar("write", store.paths * store.kept) as advance:
        for part in csv_parts(store, executor, advance):
            write(part)


@lru_cache(1)
def _scheme(model: Model, order: Order) -> Scheme:
    """It is kept, since a caller often runs one model with many seeds."""
    system = system_of(model, timed=False)
    require_values(open_names(system))
    process = Process.of(system)
    check_start(process, system.places)
    return derive(process, order, check=check_drawable)


@contextmanager
def simulated(
    model: Model,
    workers: Workers,
    *,
    until: object,
    steps: int,
    paths: int,
    strong: object,
    weak: object,
    seed: int,
    every: int,
    out: FileName | None,
    plot: FileName | None,
    write: Callable[[bytes], object] | None = None,
) -> Iterator[tuple[Outcome, Path]]:
    """Writes the paths to `out`, or else as CSV to `write` if that is given.

    Yields the outcome and where `out` is. Both can be read until the context ends.
    """
    system, name = system_of(model, timed=False), None if out is None else fspath(out)
    horizon = time_until(until, system)
    steps = whole_number("--steps", steps, 1, _MOST)
    paths = whole_number("--paths", paths, 1, _MOST)
    every = min(whole_number("--every", every, 1), steps)
    seed = whole_number("--seed", seed, 0)
    order = as_order(1 if strong is None and weak is None else strong, weak)
    scheme = _scheme(model, order)
    columns = (*system.states, *driver_columns(order, system.drivers))
    parts = parts_of_a_step(scheme, horizon, steps)
    _check_output(name, columns)
    with (
        open_plot(plot) as save,
        open_output(name, is_artifact=False) as workspace,
        workspace.scratch("paths") as folder,
        workers.executor() as executor,
        clock.starting_at(origin_of(system)),
    ):
        store = Store(folder, columns, paths, horizon, steps, every, parts, origin_of(system))
        _check_room(store)
        with reporting.bar("simulate", paths * steps) as advance:
            outcome = run_paths(scheme, store, seed, executor, advance)
        reporting.say(f"simulate: {paths:,} × {steps:,} steps of {order}, seed {seed}")
        for note in filter(None, (scheme.caveat, *boundary_note(outcome))):
            reporting.say(note)
        for warning in warnings(outcome):
            reporting.warn(warning)
        if name is not None:
            with workspace.publishing() as file:
                write_npz(store, file) if is_npz(name) else _write_csv(store, executor, file.write)
        save("paths", system, outcome)
        if name is None and write:
            _write_csv(store, executor, write)
        yield outcome, workspace.target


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
    """Paths from the start to `until`, by the scheme of strong order 1 unless another is given."""
    with simulated(
        model,
        Workers(jobs, scheduler),
        until=until,
        steps=steps,
        paths=paths,
        strong=strong,
        weak=weak,
        seed=seed,
        every=every,
        out=out,
        plot=plot,
    ) as (outcome, file):
        return Paths(outcome, None if out is None else file, str(out))
