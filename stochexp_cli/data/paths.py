"""A sampled path, from a CSV file as people save it."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.errors import InputError
from stochexp_cli.model.decoding import read_text

_DELIMITERS = (",", ";", "\t", "|", " ")
_ROWS_BEFORE_HEADER = 100
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
# Not a spreadsheet's #DIV/0! or ####, which stand where a number is missing.
_COMMENT = re.compile(r"#+\s|#($|[-+.0-9]|[A-Z]?[a-z])")
_GAPS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")


def _spellings(letter: int, drivers: Sequence[str]) -> list[str]:
    """The headers that name a letter's column, the best first."""
    by_letter = [f"j{letter}", f"j[{letter}]", f"j[{{{letter}}}]", f"X{letter}", str(letter)]
    if letter == 0:
        return ["t", "time", *(by_letter if all(map(str.isdigit, drivers)) else ())]
    if not drivers[letter - 1].isdigit():
        return [drivers[letter - 1]]
    return [*by_letter, f"W{letter}", *(["W"] if len(drivers) == 1 else [])]


def _bare(header: str) -> str:
    """A header without a comment sign, a unit in brackets, or the time in W_t and W(t)."""
    return re.sub(r"(_t|\s*\(.*\)|\s+\[.*\])$", "", header.strip().lstrip("#").strip())


def _matches(headers: Sequence[str], spellings: Sequence[str], exact: Sequence[str]) -> list[int]:
    """The columns with the best spelling. One that is exactly another driver's is never loose."""
    for spelling in spellings:
        loose = spelling.casefold().replace("_", "")
        found = [i for i, header in enumerate(headers) if header == spelling] or [
            i
            for i, header in enumerate(headers)
            if header not in exact and _bare(header).casefold().replace("_", "") == loose
        ]
        if found:
            return found
    return []


def _rows(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield reader.line_num, cells


class _Table:
    def __init__(self, path: Path, drivers: Sequence[str], letters: Sequence[int]) -> None:
        self._path, self._drivers, self._letters = path, drivers, letters
        self._lines = [line.strip(" ") for line in read_text(path).split("\n")]
        # The first row on which each decimal mark was seen.
        self._marks: dict[str, int] = {}

    def _fail(self, row: int, message: str) -> InputError:
        return InputError(f"{self._path}, row {row}: {message}")

    def _header(self) -> tuple[int, str, list[str], list[int]]:
        """The header's row, the delimiter, the headers, and the column of each letter."""
        wanted = [_spellings(letter, self._drivers) for letter in self._letters]
        candidates = []
        for rank, delimiter in enumerate(_DELIMITERS):
            for row, line in enumerate(self._lines[:_ROWS_BEFORE_HEADER], start=1):
                # numpy writes "# " before a header, which between spaces would pass for a column.
                for _, headers in _rows([line.removeprefix("# ")], delimiter):
                    found = [_matches(headers, names, ("t", *self._drivers)) for names in wanted]
                    numeric = all(_NUMBER.fullmatch(header) for header in headers)
                    score = 0 if numeric else sum(map(bool, found))
                    # A title can hold the names as words, so the last such row is the header.
                    candidates.append(((score, -rank, row), delimiter, headers, found))
        if not candidates:
            raise InputError(f"{self._path}: the file is empty.")
        (score, _, row), delimiter, headers, found = max(candidates, key=lambda c: c[0])
        names = [spellings[0] for spellings in wanted]
        if not score:
            raise InputError(
                f"{self._path}: no row names the columns. Begin with {','.join(names)}."
            )
        for name, columns in zip(names, found, strict=True):
            if len(columns) > 1:
                raise self._fail(row, f"{len(columns)} columns could be '{name}'. Keep one.")
            if not columns:
                hint = " Give its values, not its increments." if f"d{name}" in headers else ""
                raise self._fail(
                    row, f"no column '{name}'. The expansion needs {', '.join(names)}.{hint}"
                )
        return row, delimiter, headers, [columns[0] for columns in found]

    def _number(self, row: int, header: str, cell: str) -> float:
        if cell.casefold() in _GAPS:
            raise self._fail(row, f"a gap in column '{header}'. Fill it, or remove the row.")
        text = cell.replace("−", "-")
        if not _NUMBER.fullmatch(text) or math.isinf(value := float(text.replace(",", "."))):
            raise self._fail(
                row,
                f"{cell[:40]!r} in column '{header}' is not a plain number. "
                "Write it like -1234.5, with no units or thousands separators.",
            )
        mark = "," if "," in text else "." if "." in text else None
        if mark and self._marks.setdefault(mark, row) == row and len(self._marks) > 1:
            raise self._fail(
                row,
                f"'{cell}' is unclear, since row {min(self._marks.values())} has the other "
                "decimal mark. Use one throughout, with no thousands separators.",
            )
        return value

    def samples(self) -> list[list[float]]:
        top, delimiter, headers, columns = self._header()
        samples: list[list[float]] = []
        for offset, cells in _rows(self._lines[top:], delimiter):
            row = top + offset
            if _COMMENT.match(cells[0]):
                continue
            if any(cells[len(headers) :]):
                raise self._fail(
                    row,
                    f"{len(cells)} values under {len(headers)} headers. "
                    "With decimal commas, separate the columns by semicolons.",
                )
            cells += [""] * (len(headers) - len(cells))
            sample = [self._number(row, headers[column], cells[column]) for column in columns]
            if samples and sample[0] <= samples[-1][0]:
                raise self._fail(
                    row,
                    f"time does not increase: {sample[0]:.15g} follows {samples[-1][0]:.15g}. "
                    "Sort the rows, and keep one for each time.",
                )
            samples.append(sample)
        if len(samples) < 2:
            raise self._fail(top, "a path needs at least two rows of values below this header.")
        return samples


def read_path(path: Path, drivers: Sequence[str], used: set[int]) -> NDArray[np.float64]:
    """The samples of time and of each driver, by letter. Drivers not `used` need no column."""
    letters = sorted(used | {0})
    try:
        samples = np.array(_Table(path, drivers, letters).samples())
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV file: {error}. Check for an unclosed quote.") from None
    values = np.zeros((len(drivers) + 1, len(samples)))
    values[letters] = samples.T
    return values
