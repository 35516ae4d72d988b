"""Which of a table's columns hold the time, the paths, and each name's values."""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NoReturn

from stochexp_cli.data.cells import shape_of
from stochexp_cli.data.dates import (
    are_dotted_months,
    is_clock,
    is_date,
    is_date_in_digits,
    is_plain_date,
)
from stochexp_cli.data.formulas import Formula, column_named, parse_formula
from stochexp_cli.data.headers import calendar_columns, listed, matches, promises_dates
from stochexp_cli.data.numbers import is_number
from stochexp_cli.data.options import DataOptions
from stochexp_cli.data.tables import Table
from stochexp_cli.errors import InputError, did_you_mean, located
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.reporting import warn

_PATH = "path"


@dataclass(frozen=True)
class Request:
    wanted: Sequence[str]
    optional: Sequence[str]
    # The headers that each name goes by, the best first. A name here that is neither wanted nor
    # optional is known, but its column is not read.
    spellings: Mapping[str, Sequence[str]]
    options: DataOptions

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys((TIME_NAME, *self.wanted, *self.optional, *self.spellings)))

    def spelled(self, name: str) -> Sequence[str]:
        return self.spellings.get(name) or ((TIME_NAME, "time") if name == TIME_NAME else (name,))

    def matches(self, headers: Sequence[str], name: str) -> list[int]:
        return matches(headers, self.spelled(name), self.names)

    def find(self, headers: Sequence[str]) -> list[list[int]]:
        """For a row that may be the header, the columns of each thing that is looked for."""
        found = [self.matches(headers, name) for name in (TIME_NAME, *self.wanted)]
        if self.options.time is not None:
            found[0] = matches(headers, [self.options.time])
        for _, text in (pair for pair in self.options.columns if pair[0] != _PATH):
            words = (rf"(?<!\w){re.escape(header)}(?!\w)" for header in headers)
            found.append([i for i, w in enumerate(words) if headers[i] and re.search(w, text)])
        return found


@dataclass(frozen=True)
class Selection:
    # At most one of these two gives the time. `dates` may be a date, then a time of day.
    time: Formula | None
    dates: tuple[int, ...]
    # Whether `dates` are instead the year, the month and so on.
    is_in_parts: bool
    # Whether no column was plainly the time. With --dt, the guess may be given up.
    is_guessed: bool
    # Whether an option gave it.
    is_time_named: bool
    path: int | None
    has_named_paths: bool
    formulas: dict[str, Formula]


def select(table: Table, request: Request, may_guess: bool) -> Selection:
    return _Selector(table, request, may_guess).selection()


def _typed(header: str) -> str:
    """A header as it is given in a shell."""
    return header if header.isidentifier() else shlex.quote(f'"{header}"')


def _mostly(shapes: Sequence[str], test: Callable[[str], bool]) -> bool:
    return 2 * sum(map(test, shapes)) >= max(len(shapes), 1)


class _Selector:
    def __init__(self, table: Table, request: Request, may_guess: bool) -> None:
        self._table, self._request, self._headers = table, request, table.headers
        self._options = request.options
        self._cells = [table.sample(column) for column in range(len(table.headers))]
        self._samples = [list(map(shape_of, cells)) for cells in self._cells]
        self._may_guess, self._is_guessed = may_guess, False
        self._is_in_parts = False
        self._path: int | None = None
        self._formulas: dict[str, Formula] = {}

    def _fail(self, message: str) -> NoReturn:
        raise InputError(f"{self._table.place}: {message}")

    def _only(self, name: str, columns: Sequence[int]) -> int | None:
        if len(columns) > 1:
            self._fail(f"{len(columns)} columns could be '{name}'. Keep one.")
        return columns[0] if columns else None

    def _read_formulas(self) -> None:
        request = self._request
        meanings = {spelling: name for name in request.names for spelling in request.spelled(name)}
        meanings |= {name: name for name in request.names}
        for written, text in self._options.columns:
            with located(f"--column {written}={text[:60]}"):
                if written == _PATH and written not in meanings:
                    if self._path is not None:
                        raise InputError(f"'{written}' is given twice. Keep one.")
                    self._path = column_named(self._headers, text.strip("\"'"))
                    continue
                if written not in meanings:
                    known = ", ".join([*(request.spelled(n)[0] for n in request.names), _PATH])
                    raise InputError(
                        f"'{written}' takes no column.{did_you_mean(written, meanings)} The names"
                        f" are {known}."
                    )
                if meanings[written] in self._formulas:
                    raise InputError(f"'{written}' is given twice. Keep one.")
                self._formulas[meanings[written]] = parse_formula(text, self._headers)

    def _holds_dates(self, column: int, is_time: bool = False) -> bool:
        header, shapes = self._headers[column], self._samples[column]
        promised = promises_dates(header) or (is_time and self._options.dates is not None)
        # A file of monthly factors often leaves its first header empty.
        promised |= not header and set(shapes) in ({"0" * 6}, {"0" * 8})
        if is_time and promised and are_dotted_months(self._cells[column]):
            return True
        is_dated = _mostly(shapes, is_date if is_time else is_plain_date)
        return is_dated or (promised and _mostly(shapes, is_date_in_digits))

    def _guessed_time(self) -> list[int]:
        """Where no column is plainly the time: loose dates, a calendar's parts, or years."""
        headers, request = self._headers, self._request
        named = (request.matches(headers, name) for name in (*request.wanted, *request.optional))
        taken = {self._path}.union(*named, *(f.columns for f in self._formulas.values()))
        free = [i for i, cells in enumerate(self._cells) if cells and i not in taken]
        promising = [i for i in free if promises_dates(headers[i])]
        options = [
            [i for i in free if self._holds_dates(i, is_time=True)][:1],
            list(takewhile(free.__contains__, calendar_columns(headers))),
            # With --dt, any count of days or periods puts the rows in order.
            promising[:1] * (self._options.dt is not None and len(headers) > 1),
        ]
        return next(filter(None, options), []) if self._may_guess else []

    def _refuse_untimed(self) -> NoReturn:
        if not any(self._samples):
            self._fail("a path needs at least two rows of values below this header.")
        for header, cells in zip(self._headers, self._cells, strict=True):
            if promises_dates(header):
                days = f"If it counts days, as a spreadsheet does, add --column t={_typed(header)}"
                counts_days = all(re.fullmatch(r"\d{1,5}(\.\d+)?", cell) for cell in cells)
                self._fail(
                    f"column '{header}' holds no dates such as 2021-07-02. "
                    + f"{days}/365.25. " * counts_days
                    + "If it holds the times themselves, name it with --time. If the rows are "
                    "evenly spaced, give their step with --dt."
                )
        self._fail(
            f"no column '{TIME_NAME}' and no column of dates, among {listed(self._headers)}. "
            "Name one with --time COLUMN, or give the step between rows with --dt."
        )

    def _time_column(self, dated: Sequence[int]) -> int | None:
        if self._options.time is not None:
            with located(f"--time {self._options.time[:60]}"):
                return column_named(self._headers, self._options.time)
        named = self._only(TIME_NAME, self._request.matches(self._headers, TIME_NAME))
        # Beside dates, a column T that gives a state is a temperature.
        is_value = any(f.columns == (named,) for f in self._formulas.values())
        if named is not None and not (dated and is_value):
            return named
        if len(dated) > 1:
            names = listed([self._headers[column] for column in dated])
            self._fail(f"the columns {names} all hold dates. Choose one with --time COLUMN.")
        return dated[0] if dated else None

    def _time(self, dated: Sequence[int]) -> tuple[Formula | None, tuple[int, ...]]:
        if TIME_NAME in self._formulas:
            if self._options.time is not None:
                raise InputError(f"--time and --column {TIME_NAME} both give the time. Keep one.")
            return self._formulas.pop(TIME_NAME), ()
        column = self._time_column(dated)
        clocks = [i for i, shapes in enumerate(self._samples) if _mostly(shapes, is_clock)]
        days = dated
        if column is None or (column in clocks and not dated):
            days = self._guessed_time()
            self._is_guessed, self._is_in_parts = bool(days), len(days) > 1
            if self._is_in_parts:
                return None, (*days, *clocks[:1] * (len(days) == 3))
        if column is None:
            if not days and self._options.dt is None:
                self._refuse_untimed()
            if not days:
                return None, ()
            (column,) = days
        if column in clocks:
            is_dated = len(days) == 1 and self._holds_dates(days[0], is_time=True)
            return None, ((*days, column) if is_dated else (column,))
        if not self._holds_dates(column, is_time=True):
            if len(cells := self._cells[column]) > 2 and are_dotted_months(cells):
                warn(
                    f"{self._table.name}: the times in column '{self._headers[column]}' look like"
                    f" months, such as {cells[0]}, but are read as plain numbers. If they are"
                    " months, add --dates ymd or call the column 'Date'."
                )
            return Formula.of_column(self._headers, column), ()
        has_clock = any(":" in shape for shape in self._samples[column])
        return None, ((column, *clocks) if len(clocks) == 1 and not has_clock else (column,))

    def _refuse_missing(self, name: str, candidates: Sequence[int]) -> NoReturn:
        spelling = self._request.spelled(name)[0]
        if f"d{spelling}" in self._headers:
            self._fail(f"no column '{spelling}'. Give its values, not its increments.")
        example = self._headers[candidates[0]] if candidates else "NAME"
        self._fail(
            f"no column '{spelling}', among {listed(self._headers)}. Say which holds it, as in"
            f" --column {spelling}={_typed(example)}."
        )

    def selection(self) -> Selection:
        request, headers, formulas = self._request, self._headers, self._formulas
        self._read_formulas()
        is_time_named = TIME_NAME in formulas or self._options.time is not None
        dated = [column for column in range(len(headers)) if self._holds_dates(column)]
        time, dates = self._time(dated)
        names = (*request.wanted, *request.optional)
        for name in names:
            if name not in formulas:
                column = self._only(request.spelled(name)[0], request.matches(headers, name))
                if column is not None:
                    formulas[name] = Formula.of_column(headers, column)
        timing = {*dates, *(time.columns if time else ())}
        used = timing.union(*(formula.columns for formula in formulas.values()))
        called = (i for i in matches(headers, [_PATH], request.names) if i not in used)
        path = next(called, None) if self._path is None else self._path
        numeric = [
            column
            for column, shapes in enumerate(self._samples)
            if headers[column]
            and column not in (*timing, *dated, path)
            and (not shapes or _mostly(shapes, is_number))
        ]
        for name in request.wanted or (names if len(names) == 1 else ()):
            if name not in formulas:
                others = (*request.names, f"d{request.spelled(name)[0]}")
                free = [i for i in numeric if i not in used and headers[i] not in others]
                if len(numeric) == len(free) == 1 and len(request.wanted) <= 1:
                    formulas[name] = Formula.of_column(headers, free[0])
                elif request.wanted:
                    self._refuse_missing(name, free)
        chosen = {name: formulas[name] for name in names if name in formulas}
        is_named = self._path is not None
        return Selection(
            time, dates, self._is_in_parts, self._is_guessed, is_time_named, path, is_named, chosen
        )
