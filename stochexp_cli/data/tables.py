"""Headers and columns, from a CSV file as people save it or from Python."""

import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from operator import itemgetter
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np

from stochexp_cli.data.cells import Column, Integers, Text, as_cells, is_missing, shape_of
from stochexp_cli.data.dates import is_clock, is_date
from stochexp_cli.data.grid import find_grid
from stochexp_cli.data.numbers import is_number
from stochexp_cli.errors import InputError
from stochexp_cli.model.decoding import read_text

# Given a row that may be the header: the columns of each name that is looked for.
Finder: TypeAlias = Callable[[Sequence[str]], list[list[int]]]

_DELIMITERS = (",", ";", "\t", "|", " ")
_ROWS_BEFORE_HEADER = 100
_ROWS_OF_UNITS = 3
_SAMPLED_ROWS = 200
# Not a spreadsheet's #DIV/0! or ####, which stand where a number is missing.
_COMMENT = re.compile(r"#+\s|#($|[-+.0-9]|[A-Z]?[a-z])")


class Table(Protocol):
    name: str
    headers: list[str]
    delimiter: str
    # Where a message about the headers points.
    place: str
    # The rows of units under the header and of notes at the end, which are passed over.
    notes: list[int]

    def sample(self, column: int) -> list[str]:
        """The shapes of the column's first few values."""

    def columns(self, wanted: Collection[int]) -> tuple[Integers, dict[int, Column]]:
        """The number of each row, and the wanted columns."""


def open_table(source: Any, find: Finder, example: str) -> Table:
    """`example` is a header to suggest if the file has none."""
    if isinstance(source, str | PathLike):
        return _CsvTable(Path(source), find, example)
    return _ArrayTable(source)


@lru_cache(1 << 12)
def _is_value(shape: str) -> bool:
    return is_number(shape) or is_date(shape) or is_clock(shape)


def _values_in(cells: Iterable[str]) -> int:
    return sum(_is_value(shape_of(cell)) for cell in cells)


def _shapes(cells: Iterable[str]) -> list[str]:
    return [shape_of(cell) for cell in cells if not is_missing(cell)]


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


@dataclass(frozen=True)
class _Row:
    number: int
    cells: list[str]
    is_comment: bool
    values: int


def _single_rows(lines: Sequence[str], delimiter: str) -> Iterator[_Row]:
    for number, line in enumerate(lines, start=1):
        # numpy writes "# " before a header, which between spaces would pass for a column.
        line = line.strip(" ")
        cells = [cell.strip() for cell in next(_reader([line.removeprefix("# ")], delimiter))]
        if any(cells):
            is_comment = line.startswith("# ") or bool(_COMMENT.match(cells[0]))
            yield _Row(number, cells, is_comment, _values_in(cells))


def _merit(rows: Sequence[_Row], index: int, find: Finder) -> tuple[int, ...] | None:
    """How well a row serves as the header; None if it cannot."""
    row, later = rows[index], rows[index + 1 :]
    filled = [cell for cell in row.cells if cell]
    if row.values == len(filled):
        return None
    found = find(row.cells)
    below = list(islice((other for other in later if not other.is_comment), 10))
    if found and all(found) and below:
        cells = below[0].cells
        if all(c[0] < len(cells) and is_number(shape_of(cells[c[0]])) for c in found):
            return (1,)
    named = sum(map(bool, found))
    if not named and (row.values or all(map(is_missing, filled))):
        return None
    # Words among the values are a bad row to report, not a header that hides the rows above it.
    if any(o.values == len(o.cells) == len(row.cells) for o in rows[max(index - 1, 0) : index]):
        return None
    start = next((i for i, other in enumerate(below[: _ROWS_OF_UNITS + 1]) if other.values), None)
    if start is None:
        return (0, 0, named) if named else None
    width = len(row.cells)
    fits = [o.values for o in below[start : start + 5] if not any(o.cells[width:])]
    aligned = all(len(other.cells) <= width for other in below[:start])
    full = sum(len(other.cells) >= len(filled) for other in below[: start + 1]) == start + 1
    fit = max(fits, default=0) * aligned
    if not named and not fit and width == 1:
        return None
    return 0, bool(fit) and full, named, fit, not row.values, len(set(filled))


class _CsvTable:
    def __init__(self, path: Path, find: Finder, example: str) -> None:
        self.name, self._text = str(path), read_text(path)
        self.notes: list[int] = []
        try:
            self._find_header(find, example)
        except csv.Error as error:
            raise self._not_csv(error) from None
        self.place = f"{self.name}, row {self._top}"

    def _not_csv(self, error: csv.Error) -> InputError:
        return InputError(f"{self.name}: not a CSV file: {error}. Check for an unclosed quote.")

    def _find_header(self, find: Finder, example: str) -> None:
        if not self._text or self._text.isspace():
            raise InputError(f"{self.name}: the file is empty.")
        head = list(islice(_lines(self._text), _ROWS_BEFORE_HEADER + _SAMPLED_ROWS))
        candidates = []
        for rank, delimiter in enumerate(_DELIMITERS):
            # A single column is read with a comma, or with a semicolon for its decimal commas.
            if rank > 1 and not any(delimiter in line for line in head):
                continue
            rows = list(_single_rows(head, delimiter))
            for index, row in enumerate(rows):
                if row.number <= _ROWS_BEFORE_HEADER and (merit := _merit(rows, index, find)):
                    # A title can hold the names as words, so the last such row is the header.
                    candidates.append(((merit, -rank, row.number), delimiter, rows[index:]))
        if not candidates:
            raise InputError(f"{self.name}: no row names the columns. Begin with {example}.")
        _, self.delimiter, (header, *later) = max(candidates, key=itemgetter(0))
        self._top, self.headers = header.number, header.cells
        below = [row for row in later if not row.is_comment]
        start = next((i for i, row in enumerate(below[: _ROWS_OF_UNITS + 1]) if row.values), 0)
        self.notes += [row.number for row in below[:start]]
        self._sampled = [row.cells for row in below[start:]]
        start = sum(len(line) + 1 for line in head[: self._top])
        self._text = self._text[start : self._end_of_rows(start)]

    def _end_of_rows(self, start: int) -> int:
        """Before any last rows that hold words alone, such as the table's source."""
        stop = len(self._text)
        while (before := self._text.rfind("\n", start, stop)) >= 0:
            line = self._text[before + 1 : stop]
            first, *others = next(_reader([line], self.delimiter)) or [""]
            if first.strip() or any(map(str.strip, others)):
                is_prose = re.match(r"[^\W\d]{4,}.* |[*©]", first) and not _values_in([first])
                is_whole = len(self.headers) > 1 and line.count('"') % 2 == 0
                if not (is_prose and is_whole) or _values_in(others):
                    break
                self.notes.append(self._text.count("\n", 0, stop) + 1)
            stop = before
        return stop

    def sample(self, column: int) -> list[str]:
        return _shapes(cells[column] for cells in self._sampled if column < len(cells))

    def _tidied(self, row: list[str], number: int) -> list[str] | None:
        """A row's cells, one for each header; None if it is blank or a comment."""
        cells, width = [cell.strip() for cell in row], len(self.headers)
        if not any(cells) or _COMMENT.match(cells[0]) or number in self.notes:
            return None
        if any(cells[width:]):
            raise InputError(
                f"{self.name}, row {number}: {len(cells)} values under {width} headers. Put numbers"
                " with commas in quotes, or separate the columns by semicolons."
            )
        return cells + [""] * (width - len(cells))

    def _from_grid(self, wanted: Collection[int]) -> tuple[Integers, dict[int, Text]] | None:
        """None if any row but a blank one or a comment needs the CSV parser."""
        grid = (
            None
            if self.delimiter == " "
            else find_grid(self._text, self.delimiter, len(self.headers))
        )
        if grid is None:
            return None
        for line in grid.odd.tolist():
            row = next(_reader([grid.line(line).strip(" ")], self.delimiter))
            if self._tidied(row, self._top + 1 + line) is not None:
                return None
        numbers = grid.regular + (self._top + 1)
        # The rows of units come first.
        first = int(np.isin(numbers[:_ROWS_OF_UNITS], self.notes).sum())
        texts = {column: grid.column(column) for column in wanted}
        return numbers[first:], {
            i: Text(t.buffer, t.starts[first:], t.stops[first:]) for i, t in texts.items()
        }

    def _from_parser(self, wanted: Collection[int]) -> tuple[Integers, dict[int, Text]]:
        reader = _reader((line.strip(" ") for line in self._text.split("\n")), self.delimiter)
        columns: dict[int, list[str]] = {column: [] for column in wanted}
        numbers = []
        for row in reader:
            if cells := self._tidied(row, self._top + reader.line_num):
                numbers.append(self._top + reader.line_num)
                for column, gathered in columns.items():
                    gathered.append(cells[column])
        return np.array(numbers, np.int64), {i: Text.of(cells) for i, cells in columns.items()}

    def columns(self, wanted: Collection[int]) -> tuple[Integers, dict[int, Column]]:
        try:
            rows, texts = self._from_grid(wanted) or self._from_parser(wanted)
        except csv.Error as error:
            raise self._not_csv(error) from None
        self._text = ""
        return rows, {i: Column(self.name, self.headers[i], texts[i], rows) for i in wanted}


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer("(?m)^.*$", text))


class _ArrayTable:
    name = place = "data"
    delimiter = ","

    def __init__(self, source: Any) -> None:
        self.notes: list[int] = []
        pairs = _named_columns(source)
        self.headers = [str(header).strip() for header, _ in pairs]
        self._arrays = [_as_array(header, values) for header, values in pairs]
        for header, array in zip(self.headers, self._arrays, strict=True):
            if len(array) != len(self._arrays[0]):
                raise InputError(
                    f"data: column '{header}' has {len(array):,} values, but column"
                    f" '{self.headers[0]}' has {len(self._arrays[0]):,}."
                )

    def sample(self, column: int) -> list[str]:
        array = self._arrays[column]
        if array.dtype.kind == "M":
            return ["0000-00-00"]
        return _shapes(as_cells(array[:_SAMPLED_ROWS]))

    def columns(self, wanted: Collection[int]) -> tuple[Integers, dict[int, Column]]:
        rows = np.arange(1, len(self._arrays[0]) + 1)
        return rows, {i: Column(self.name, self.headers[i], self._arrays[i], rows) for i in wanted}


def _named_columns(source: Any) -> list[tuple[Any, Any]]:
    if callable(getattr(source, "columns", None)):
        source = source.columns()  # simulated paths, in long form
    if hasattr(source, "to_frame") and not hasattr(source, "columns"):
        source = source.to_frame(source.name or "value")
    if hasattr(source, "reset_index"):
        # A pandas index is a column if it has a name or holds dates.
        index = source.index
        pairs = [(_flat(header), values) for header, values in source.items()]
        for level, name in enumerate(index.names):
            values = index.get_level_values(level)
            is_dated = values.dtype.kind == "M" or hasattr(values, "to_timestamp")
            if (name or is_dated) and name not in list(source.columns):
                pairs.insert(level, (name or "index", values))
    elif isinstance(source, Mapping):
        pairs = list(source.items())
    else:
        names = getattr(getattr(source, "dtype", None), "names", None)
        names = getattr(source, "column_names", getattr(source, "columns", names))
        pairs = [(name, source[name]) for name in (() if names is None else names)]
    if not pairs:
        raise InputError(
            f"data: a {type(source).__name__} with no named columns. Give the name of a CSV file, a"
            " mapping from names to columns, or a data frame."
        )
    return pairs


def _flat(header: Any) -> Any:
    return " ".join(map(str, header)) if isinstance(header, tuple) else header


def _as_array(header: Any, values: Any) -> Any:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        array = None
    if array is None or array.ndim != 1:
        raise InputError(f"data: column '{header}' is not a sequence of single values.")
    if np.ma.is_masked(values):
        return np.where(np.ma.getmaskarray(values), None, array)  # type: ignore[call-overload]
    return array
