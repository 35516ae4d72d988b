"""Headers and columns, from a file as people save it or from Python."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from operator import itemgetter
from os import PathLike
from typing import Any, Protocol, TypeAlias

import numpy as np

from stochexp_cli.data.cells import Column, Integers, Mask, is_missing, shape_of
from stochexp_cli.data.dates import is_clock, is_date, is_plain_date
from stochexp_cli.data.frames import SAMPLED_ROWS, ArrayTable
from stochexp_cli.data.numbers import is_number
from stochexp_cli.data.sources import opened
from stochexp_cli.errors import InputError
from stochexp_cli.reporting import warn

# Given a row that may be the header: the columns of each name that is looked for.
Finder: TypeAlias = Callable[[Sequence[str]], list[list[int]]]

_DELIMITERS = (",", ";", "\t", "|", " ")
_ROWS_BEFORE_HEADER = 100
_ROWS_OF_UNITS = 3
_ROWS_AT_ONCE = 1 << 16
_REMARK = re.compile(r"[^\W\d]{2,}.*[ :]|[*©†]|\(\w\)|\[\w\]|\(\d+ rows?")
_TOTAL = re.compile(r"(?i)(grand )?(totals?|totale|sum|summe|gesamt|mean|average)\s*:?")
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
        """The column's first few values."""

    def columns(self, wanted: Collection[int]) -> tuple[Integers, dict[int, Column]]:
        """The number of each row, and the wanted columns."""


def open_table(source: Any, find: Finder, example: str) -> Table:
    """`example` is a header to suggest if the file has none."""
    if isinstance(source, str | PathLike):
        name, content = opened(source)
        is_text = isinstance(content, str)
        return _CsvTable(name, content, find, example) if is_text else ArrayTable(content, name)
    return ArrayTable(source, "data")


@lru_cache(1 << 12)
def _is_value(shape: str) -> bool:
    return is_number(shape) or is_plain_date(shape) or is_clock(shape)


def _values_in(cells: Iterable[str]) -> int:
    return sum(_is_value(shape_of(cell)) for cell in cells)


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
    def __init__(self, name: str, text: str, find: Finder, example: str) -> None:
        self.name, self._text = name, text
        self.notes: list[int] = []
        # The first of each kind.
        self._doubts: dict[str, str] = {}
        self._was_read = False
        try:
            self._find_header(find, example)
        except csv.Error as error:
            raise self._not_csv(error) from None
        self.place = f"{self.name}, row {self._top}"

    def _not_csv(self, error: Exception) -> InputError:
        return InputError(f"{self.name}: not a CSV file: {error}. Check for an unclosed quote.")

    def _find_header(self, find: Finder, example: str) -> None:
        if not self._text or self._text.isspace():
            raise InputError(f"{self.name}: the file is empty.")
        head = list(islice(_lines(self._text), _ROWS_BEFORE_HEADER + SAMPLED_ROWS))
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
        _, self.delimiter, (last, *_) = max(candidates, key=itemgetter(0))
        # Files that were joined repeat their header.
        rows = list(_single_rows(head, self.delimiter))
        place = next(index for index, row in enumerate(rows) if row.cells == last.cells)
        header, *later = rows[place:]
        self._warn_of_values(rows[:place])
        later = [row for row in later if row.cells != header.cells]
        self._top, self.headers = header.number, header.cells
        below = [row for row in later if not row.is_comment]
        start = next((i for i, row in enumerate(below[: _ROWS_OF_UNITS + 1]) if row.values), 0)
        self.notes += [row.number for row in below[:start]]
        self._sampled = [row.cells for row in below[start:]]
        offset = sum(len(line) + 1 for line in head[: self._top])
        self._text = self._text[offset : self._end_of_rows(offset)]
        self._sampled = [row.cells for row in below[start:] if row.number not in self.notes]
        self._allow_for_row_names(head)

    def _allow_for_row_names(self, head: Sequence[str]) -> None:
        """R's write.table begins each row with its name, and gives that no header."""
        rows, width = self._sampled, len(self.headers)
        if len(rows) < 2 or any(len(row) != width + 1 for row in rows):
            return
        is_count = all(row[0] == str(number) for number, row in enumerate(rows, 1))
        is_quoted = all(line.startswith('"') for line in head[self._top : self._top + 2])
        if not any(row[-1] for row in rows):
            if is_count:
                warn(
                    f"{self.name}: each row has one cell more than the header, and the last is"
                    " taken to be the spare one. If the first is R's row name, give it a header."
                )
        elif (is_count and self.delimiter != ",") or (is_quoted and head[self._top - 1][0] == '"'):
            self.headers = ["", *self.headers]

    def _warn_of_values(self, above: Sequence[_Row]) -> None:
        rows = [r.number for r in above if not r.is_comment and r.values == sum(map(bool, r.cells))]
        if len(rows) > _ROWS_OF_UNITS:
            warn(
                f"{self.name}: rows {rows[0]} to {rows[-1]} hold values, but are passed over as a"
                " title. If they are the data, delete the header further down, and what follows."
            )

    def _is_footer(self, cells: Sequence[str]) -> bool:
        """A remark such as the table's source, or a total."""
        first, *others = cells
        top = shape_of(self._sampled[0][0]) if self._sampled else ""
        is_under_values = _is_value(top) or is_date(top)
        if _TOTAL.fullmatch(first):
            return self._text.count(f"\n{first}{self.delimiter}") < 2
        if first.isalpha() and not any(others):
            return len(self.headers) > 1 and is_under_values
        if is_date(shape_of(first)) or _values_in([first]) or not _REMARK.match(first):
            return False
        # Its commas may have cut a year out of it.
        is_note = ":" in first or first.count(" ") > 2
        return not _values_in(others) or (is_note and is_under_values)

    def _end_of_rows(self, start: int) -> int:
        stop = len(self._text)
        while (before := self._text.rfind("\n", start, stop)) >= 0:
            line = self._text[before + 1 : stop]
            cells = [cell.strip() for cell in next(_reader([line], self.delimiter))]
            if any(cells):
                # Between spaces, a remark's words are not cells.
                is_words = self.delimiter == " " and _values_in(cells[1:]) < len(cells) - 1
                if line.count('"') % 2 or not self._is_footer([line] if is_words else cells):
                    break
                self.notes.append(self._text.count("\n", 0, stop) + 1)
            stop = before
        return stop

    def sample(self, column: int) -> list[str]:
        rows = (row for row in self._sampled if column < len(row))
        return [row[column] for row in rows if not is_missing(row[column])]

    def _chunks(self) -> Iterator[Any]:
        """Arrays of cells, by row and column. No row is cut short to fit the headers."""
        import pandas

        lines = self._text.split("\n")
        if self.delimiter == " ":
            lines = [" ".join(line.split()) for line in lines]
        widest = max(line.count(self.delimiter) for line in lines) + 2
        del lines
        try:
            for chunk in pandas.read_csv(
                io.BytesIO(self._text.encode(errors="replace")),
                sep=self.delimiter,
                names=range(max(widest, len(self.headers))),
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                chunksize=_ROWS_AT_ONCE,
            ):
                yield chunk.to_numpy()
        except pandas.errors.ParserError as error:
            raise self._not_csv(error) from None

    def _kept(self, cells: Any, numbers: Integers) -> Mask:
        """The rows that are not blank, comments or notes."""
        width, kept = len(self.headers), ~np.isin(numbers, self.notes)
        is_odd = np.array([cell.lstrip()[:1] in "#" for cell in cells[:, 0]], bool)
        is_odd |= cells[:, 0] == self.headers[0]
        for index in np.flatnonzero(kept & (is_odd | (cells[:, width:] != "").any(axis=1))):
            row = [cell.strip() for cell in cells[index]]
            kept[index] = any(row) and not _COMMENT.match(row[0]) and row[:width] != self.headers
            self._warn_of_skipped(row, cells[:index], int(numbers[index]))
            if kept[index] and any(row[width:]):
                count = max(place for place, cell in enumerate(row, 1) if cell)
                raise InputError(
                    f"{self.name}, row {numbers[index]}: {count} values under {width} headers. Put"
                    " numbers with commas in quotes, or separate the columns by semicolons."
                )
        return kept

    def _warn_of_skipped(self, row: Sequence[str], above: Any, number: int) -> None:
        width = len(self.headers)
        if row[:width] == self.headers and width > 1:
            last = next((cells for cells in above[::-1] if any(cells)), [""])
            if _REMARK.match(last[0]) and not any(last[1:]):
                self._doubts.setdefault(
                    "title",
                    f"row {number}: the header comes again under a title, and the rows below are"
                    " read on. If they are another table, delete them.",
                )
        is_name = bool(_COMMENT.match(row[0])) and row[0][1:2] not in "# "
        if is_name and all(row[:width]) and _values_in(row) and not _values_in(self.sample(0)[:1]):
            self._doubts.setdefault(
                "comment",
                f"row {number}: rows that begin with # are passed over as comments. If"
                f" {row[0][:40]!r} is a name, take the # out.",
            )

    def columns(self, wanted: Collection[int]) -> tuple[Integers, dict[int, Column]]:
        columns: dict[int, list[str]] = {column: [] for column in wanted}
        parts, last, has_quotes = [np.zeros(0, np.int64)], self._top, '"' in self._text
        for cells in self._chunks():
            lines = np.ones(len(cells), np.int64)
            if has_quotes and "\n" in "".join(cells.ravel()):
                lines += ["".join(row).count("\n") for row in cells]
                cells = np.vectorize(lambda cell: cell.replace("\n", " "), [object])(cells)
            numbers = last + lines.cumsum()
            kept, last = self._kept(cells, numbers), last + int(lines.sum())
            parts.append(numbers[kept])
            for column, gathered in columns.items():
                gathered += map(str.strip, cells[kept, column])
        for doubt in () if self._was_read else self._doubts.values():
            warn(f"{self.name}, {doubt}")
        self._was_read = True
        rows = np.concatenate(parts)
        return rows, {i: Column(self.name, self.headers[i], columns[i], rows) for i in wanted}


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer("(?m)^.*$", text))
