"""One column's cells, grouped by shape.

A cell's shape is its text with every digit as 0. A million cells have few shapes, so patterns are
matched against those, and the digits are then read by position, in arrays.
"""

from collections.abc import Iterator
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


class Column:
    """`content` is text from a file, or an array from Python."""

    def __init__(
        self, source: str, header: str, content: list[str] | NDArray[Any], rows: Integers
    ) -> None:
        self.source, self.header, self.content, self.rows = source, header, content, rows

    def fail(self, index: int, message: str) -> NoReturn:
        raise InputError(f"{self.source}, row {self.rows[index]}: {message}")

    def quoted(self, index: int) -> str:
        return f"{self.cells[index][:40]!r} in column '{self.header}'"

    def array(self, kinds: str) -> NDArray[Any] | None:
        """The content, if it is an array of one of these numpy kinds."""
        content = self.content
        return content if isinstance(content, np.ndarray) and content.dtype.kind in kinds else None

    @cached_property
    def cells(self) -> list[str]:
        return self.content if isinstance(self.content, list) else as_cells(self.content)

    @cached_property
    def text(self) -> str:
        return "\n".join(self.cells)

    @cached_property
    def _groups(self) -> dict[str, Integers]:
        if not self.cells:
            return {}
        zeroed, first = shape_of(self.text), shape_of(self.cells[0])
        if len(zeroed) + 1 == (len(first) + 1) * len(self.cells) and (
            f"{zeroed}\n" == f"{first}\n" * len(self.cells)
        ):
            return {first: np.arange(len(self.cells))}
        shapes = zeroed.split("\n")
        code_of = {shape: code for code, shape in enumerate(dict.fromkeys(shapes))}
        codes = np.fromiter(map(code_of.__getitem__, shapes), np.min_scalar_type(len(code_of)))
        parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return dict(zip(code_of, parts, strict=True))

    def shapes(self) -> Iterator[tuple[str, Integers]]:
        """Each shape that holds a value, by first appearance, with the indices of its cells."""
        return (group for group in self._groups.items() if not is_missing(group[0]))

    @cached_property
    def _characters(self) -> tuple[NDArray[np.uint8], Integers]:
        characters = np.frombuffer(f"\n{self.text}".encode("ascii", "replace"), np.uint8)
        return characters, np.flatnonzero(characters == ord("\n")) + 1

    def digits(self, indices: Integers, start: int, stop: int) -> Integers:
        """The number at these positions in each of the cells."""
        characters, offsets = self._characters
        offsets, value = offsets[indices], np.zeros(len(indices), np.int64)
        for position in range(start, stop):
            value *= 10
            value += characters[position:][offsets] - ord("0")
        return value
