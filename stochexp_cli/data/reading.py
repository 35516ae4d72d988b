"""Samples of named quantities along one or more paths, from a file or from Python."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from stochexp_cli.data.cells import Integers, Mask
from stochexp_cli.data.dates import from_parts
from stochexp_cli.data.doubts import warn_if_dates, warn_of_codes, warn_of_times
from stochexp_cli.data.formulas import Formula
from stochexp_cli.data.numbers import NumberReader
from stochexp_cli.data.options import DataOptions
from stochexp_cli.data.selection import Request, Selection, select
from stochexp_cli.data.tables import Table, open_table
from stochexp_cli.data.timeline import Timeline, arranged, path_labels, positions, read_stamps
from stochexp_cli.errors import InputError
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.reporting import say, warn

__all__ = ["Data", "DataOptions", "read_data"]

_ROWS_NAMED = 5
# Years; a spreadsheet's days from 1954 to 2064; and months such as 199801.
_CALENDAR_NUMBERS = ((1500, 2200), (20_000, 60_000), (150_000, 220_000))


@dataclass(frozen=True, eq=False)
class Data:
    """The arrays run through one path after another. Time increases along each."""

    name: str
    times: Array
    values: dict[str, Array]
    # The row of each sample in the source, and the index at which each path begins.
    rows: Integers
    starts: Integers
    # What the source calls each path.
    paths: tuple[str, ...]
    # What was taken and what was left out, in sentences.
    summary: str
    # The headers of the columns that were not read.
    unused: tuple[str, ...]
    # Whether the times count from the first row, as they do for dates and with --dt.
    is_relative: bool

    def columns(self, about: int | None = None) -> dict[str, Array]:
        """The times and the values by name: all rows, or about so many, evenly spread."""
        some = slice(None, None, len(self.times) // about + 1 if about else 1)
        return {name: x[some] for name, x in {TIME_NAME: self.times, **self.values}.items()}

    def step_starts(self) -> Integers:
        """The index of each sample that has a next one on its path."""
        return np.setdiff1d(np.arange(len(self.times) - 1), self.starts - 1, assume_unique=True)

    def spans(self) -> Iterator[slice]:
        """Each path's part of the arrays."""
        return (slice(*ends) for ends in pairwise([*self.starts.tolist(), len(self.times)]))


def read_data(
    source: Any,
    wanted: Sequence[str],
    options: DataOptions,
    optional: Sequence[str] = (),
    spellings: Mapping[str, Sequence[str]] | None = None,
) -> Data:
    """`source` is a path, a mapping of columns or a data frame.

    Each of `wanted` must get a column, and each of `optional` may. `spellings` gives other headers
    that a name goes by.
    """
    request = Request(wanted, optional, spellings or {}, options)
    example = ",".join(request.spelled(name)[0] for name in (TIME_NAME, *wanted))
    table = open_table(source, request.find, example)
    selection = select(table, request, may_guess=True)
    try:
        data = _Reader(table, request, selection).data()
    except InputError as error:
        if not selection.is_guessed or options.dt is None:
            raise
        data = _Reader(table, request, select(table, request, may_guess=False)).data()
        first = (selection.time.columns if selection.time else selection.dates)[0]
        warn(
            f"{table.name}: column '{table.headers[first]}' is ignored, and the rows are taken in"
            f" the file's order. It was tried as the time: {error}"
        )
    say(data.summary)
    return data


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def first_rows(rows: Sequence[int] | Integers) -> str:
    return ", ".join(map(str, rows[:_ROWS_NAMED])) + ", ..." * (len(rows) > _ROWS_NAMED)


def named(rows: Sequence[int] | Integers) -> str:
    return f"row{'s' * (len(rows) > 1)} {first_rows(rows)}"


class _Reader:
    def __init__(self, table: Table, request: Request, selection: Selection) -> None:
        self._options, self._request = request.options, request
        self._table, self._selection = table, selection
        formulas = [*filter(None, [selection.time]), *selection.formulas.values()]
        numeric = list(dict.fromkeys(i for formula in formulas for i in formula.columns))
        path = [] if selection.path is None else [selection.path]
        self._rows, self._columns = table.columns({*numeric, *selection.dates, *path})
        read = NumberReader(table.delimiter)
        self._numbers = {column: read(self._columns[column]) for column in numeric}
        read.warn_if_doubtful()
        for column in {i for formula in selection.formulas.values() for i in formula.columns}:
            warn_of_codes(self._columns[column], self._numbers[column])
        self._unread = [i for i in range(len(table.headers)) if i not in self._columns]
        # With --dt, a guess either orders the rows or is given up aloud.
        if not (selection.is_time_named or (selection.is_guessed and self._options.dt)):
            warn_of_times(table, selection, self._unread)
        size = len(self._rows)
        self._labels = path_labels(self._columns[path[0]]) if path else np.zeros(size, np.int64)
        self._left_out: dict[str, Integers] = {}

    def _present(self, formulas: Sequence[Formula]) -> Mask:
        present = np.ones(len(self._rows), bool)
        for column in {column for formula in formulas for column in formula.columns}:
            present &= ~np.isnan(self._numbers[column])
        return present

    def _complete(self) -> Mask:
        return self._present(list(self._selection.formulas.values()))

    def _evaluated(self, name: str, formula: Formula, indices: Integers) -> Array:
        values = formula({i: self._numbers[i][indices] for i in formula.columns}, len(indices))
        for index in indices[~np.isfinite(values)][:1]:
            cells = " and ".join(self._columns[i].quoted(index) for i in formula.columns)
            raise InputError(
                f"{self._table.name}, row {self._rows[index]}: {name} = {formula.text} has no"
                f" finite value for {cells}."
            )
        return values

    def _timeline(self) -> Timeline | None:
        selection = self._selection
        if selection.dates:
            columns = [self._columns[column] for column in selection.dates]
            columns = [from_parts(columns)] if selection.is_in_parts else columns
            return Timeline.of_stamps(read_stamps(columns, self._labels, self._options.dates))
        if selection.time is None:
            return None
        present = self._present([selection.time])
        keys = np.zeros(len(present))
        keys[present] = self._evaluated(TIME_NAME, selection.time, np.flatnonzero(present))
        if self._options.dt is None:
            warn_if_dates(self._columns[selection.time.columns[0]], keys[present])
        timeline = Timeline(keys, present)
        if selection.is_guessed and self._options.dt:
            self._check_guess(timeline)
        return timeline

    def _check_guess(self, timeline: Timeline) -> None:
        """Numbers that were only guessed to be times must not overrule --dt's own reading."""
        keys = timeline.keys[timeline.present]
        is_calendar = any(((low < keys) & (keys < high)).all() for low, high in _CALENDAR_NUMBERS)
        if len(keys) and keys[0] > keys[-1] and not is_calendar:
            raise InputError("its numbers fall, so they may count back from some later time.")
        last = (len(timeline.keys) - 1) * (self._options.dt or 1)
        ends = timeline.numeric_bounds(self._options)
        if any(end <= last for end in ends):
            raise InputError("--from and --to are taken to count from the first row.")

    def _leave_out(self, kept: Mask, unwanted: Mask, reason: str) -> Mask:
        self._left_out[reason] = self._rows[kept & unwanted]
        return kept & ~unwanted

    def _kept(self, timeline: Timeline | None) -> Mask:
        kept = np.ones(len(self._rows), bool)
        complete = self._complete()
        if timeline is None:
            indices, starts, _ = arranged(None, self._labels, complete, "", self._rows)
            keys = np.zeros(len(kept))
            keys[indices] = positions(starts, len(indices)) * (self._options.dt or 1)
            timeline = Timeline(keys, complete)
        kept = self._leave_out(kept, timeline.outside(self._options), "outside --from and --to")
        return self._leave_out(kept, ~(complete & timeline.present), "with a missing value")

    def _check_labels(self, kept: Mask) -> None:
        """A name that is written only on a path's first row would join the rest of all paths."""
        if self._selection.path is None:
            return
        column, indices = self._columns[self._selection.path], np.flatnonzero(kept)
        firsts = indices[np.unique(self._labels[indices], return_index=True)[1]]
        for index in firsts if len(firsts) > 1 and self._selection.has_named_paths else ():
            if column.cell(index).casefold() in ("", "nan", "none", "<na>"):
                column.fail(
                    index, f"column '{column.header}' names no path. Fill it in on each row."
                )

    def data(self) -> Data:
        table, rows, timeline = self._table, self._rows, self._timeline()
        if timeline:
            timeline = replace(timeline, has_named_paths=self._selection.has_named_paths)
            untimed = rows[self._complete() & ~timeline.present]
            if self._selection.is_guessed and len(untimed):
                raise InputError(
                    f"{table.name}, {named(untimed)}: there is a value, but its time is missing."
                    " Fill that in, or give the step between rows with --dt."
                )
            if len(untimed):
                warn(f"{table.name}, {named(untimed)}: a value with no time is left out.")
        kept = self._kept(timeline)
        self._check_labels(kept)
        indices, starts, backwards = arranged(timeline, self._labels, kept, table.name, rows)
        sizes = np.diff(starts, append=len(indices))
        if sizes.max(initial=0) < 2:
            raise InputError(
                f"{table.place}: a path needs at least two rows of values."
                f" {self._account(len(indices))}"
            )
        self._left_out["alone in a path"] = rows[indices[starts[sizes == 1]]]
        if sizes.min() == 1:
            indices, sizes = indices[np.repeat(sizes > 1, sizes)], sizes[sizes > 1]
        starts = np.cumsum(sizes) - sizes
        if self._options.dt is None and timeline is not None:
            times = timeline.times(indices)
        else:
            times = np.multiply(positions(starts, len(indices)), self._options.dt or 1.0)
        values = {n: self._evaluated(n, f, indices) for n, f in self._selection.formulas.items()}
        paths: tuple[str, ...] = ("",)
        if self._selection.path is not None:
            paths = tuple(map(self._columns[self._selection.path].cell, indices[starts]))
        summary = (
            f"{table.name}: {self._taken(timeline)}.\n"
            f"{table.name}: {_span(timeline, indices, starts, times)}{', newest first' * backwards}"
            f"{f', in {len(starts):,} paths' * (len(starts) > 1)}. {self._account(len(indices))}"
        )
        unused = tuple(table.headers[i] for i in self._unread)
        is_relative = bool(self._options.dt or self._selection.dates)
        return Data(
            table.name, times, values, rows[indices], starts, paths, summary, unused, is_relative
        )

    def _taken(self, timeline: Timeline | None) -> str:
        selection, dt = self._selection, self._options.dt
        if selection.dates:
            names = " and ".join(f"'{self._table.headers[i]}'" for i in selection.dates)
            reading = timeline and timeline.stamps and timeline.stamps.reading
            time = f"time from {names}{f' ({reading})' if reading else ''}"
            time += " in years of 365.25 days" * (dt is None)
        else:
            time = f"time from {selection.time.text}" if selection.time else "time from the rows"
        time += f", taken as {dt:.6g} apart" if dt is not None else ""
        spelled = self._request.spelled
        return "; ".join(
            [time, *(f"{spelled(n)[0]} = {f.text}" for n, f in selection.formulas.items())]
        )

    def _account(self, kept: int) -> str:
        groups = {**self._left_out, "of text": np.array(sorted(self._table.notes), np.int64)}
        parts = [
            f"{len(rows):,} {reason}" + f" ({named(rows)})" * (not reason.startswith("outside"))
            for reason, rows in groups.items()
            if len(rows)
        ]
        return f"Kept {_counted(kept, 'row')}, and left out {', '.join(parts) or 'none'}."


def _span(timeline: Timeline | None, indices: Integers, starts: Integers, times: Array) -> str:
    if timeline is None:
        return f"from 0 to {times.max():.15g}"
    firsts, lasts = indices[starts], indices[np.append(starts[1:], len(indices)) - 1]
    first = timeline.label(firsts[timeline.keys[firsts].argmin()])
    last = timeline.label(lasts[timeline.keys[lasts].argmax()])
    return f"from {first} to {last}"
