"""One column's cells, grouped by shape.

A cell's shape is its text with every digit as 0. A million cells have few shapes, so it is decided
once for each shape what its digits mean.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.errors import InputError

Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

_ZEROED = str.maketrans("123456789", "0" * 9)
_MISSING = frozenset(
    ("", ".", "..", "...", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nd", "nan", "-nan")
) | {"nat", "null", "none", "missing", "<na>", "#n/a", "#na", "#n/a n/a"}


def shape_of(text: str) -> str:
    return text.translate(_ZEROED)


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def as_cells(values: NDArray[Any]) -> list[str]:
    """Values from Python as the text that a file would hold."""
    items = values.tolist()
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in items)
    return [" ".join(str(value).split()) for value in whole]


@dataclass(frozen=True)
class Group:
    """The cells of one shape."""

    shape: str
    indices: Integers
    cells: NDArray[Any]

    @property
    def first(self) -> int:
        return int(self.indices[0])

    @cached_property
    def _characters(self) -> NDArray[np.uint32]:
        joined = "".join(self.cells).encode("utf-32-le", "replace")
        return np.frombuffer(joined, np.uint32).reshape(len(self.cells), -1)

    def number(self, start: int, stop: int) -> Integers:
        """The number that this run of the shape's digits spells, in each cell."""
        value = np.zeros(len(self.cells), np.int64)
        for characters in self._characters[:, start:stop].T:
            value = 10 * value + (characters - ord("0"))
        return value


def codes_of(items: Sequence[Hashable]) -> Integers:
    """A number for each distinct item, counting them as they first appear."""
    code_of = {item: code for code, item in enumerate(dict.fromkeys(items))}
    return np.fromiter(map(code_of.__getitem__, items), np.int64, len(items))


class Column:
    """`content` is a list of the cells of a file, or an array from Python."""

    def __init__(
        self, source: str, header: str, content: list[str] | NDArray[Any], rows: Integers
    ) -> None:
        self.source, self.header, self.content, self.rows = source, header, content, rows

    def __len__(self) -> int:
        return len(self.rows)

    def fail(self, index: int, message: str) -> NoReturn:
        raise InputError(f"{self.source}, row {self.rows[index]}: {message}")

    def quoted(self, index: int) -> str:
        return f"{self.cell(index)[:40]!r} in column '{self.header}'"

    def array(self, kinds: str) -> NDArray[Any] | None:
        """The content, if it is an array of one of these numpy kinds."""
        content = self.content
        return content if isinstance(content, np.ndarray) and content.dtype.kind in kinds else None

    def cell(self, index: int) -> str:
        content = self.content
        return content[index] if isinstance(content, list) else as_cells(content[[index]])[0]

    @cached_property
    def cells(self) -> list[str]:
        return self.content if isinstance(self.content, list) else as_cells(self.content)

    @cached_property
    def groups(self) -> list[Group]:
        """Each shape that holds a value, by first appearance."""
        if not self.cells:
            return []
        codes = codes_of(shape_of("\n".join(self.cells)).split("\n"))
        parts = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        cells = np.array(self.cells, object)
        groups = (Group(shape_of(cells[part[0]]), part, cells[part]) for part in parts)
        return [group for group in groups if not is_missing(group.shape)]
