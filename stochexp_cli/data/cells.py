"""One column's cells, grouped by shape.

A cell's shape is its text with every digit as 0. A million cells have few shapes, so patterns are
matched against those, and the digits are then read by position, in arrays.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.errors import InputError

Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

# Cells up to this many bytes are held in a matrix. A buffer is padded by as much.
WIDEST = 64
# Few enough to stay in cache.
_ROWS_AT_ONCE = 8192
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], "<u8")
_MIXER = np.uint64(0x9E3779B97F4A7C15)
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
class Text:
    """Cells as spans of one buffer in UTF-8."""

    buffer: bytes
    starts: Integers
    stops: Integers

    @staticmethod
    def of(cells: Sequence[str]) -> "Text":
        buffer = "\n".join([*cells, " " * WIDEST]).encode(errors="replace")
        stops = np.flatnonzero(np.frombuffer(buffer, np.uint8) == ord("\n"))
        return Text(buffer, np.append(0, stops + 1)[:-1], stops)

    def __getitem__(self, index: int) -> str:
        return self.buffer[self.starts[index] : self.stops[index]].decode()

    def words(self) -> NDArray[np.uint64]:
        """Each cell as a row of 8-byte words, with zeros after its end."""
        lengths = self.stops - self.starts
        shortest, longest = int(lengths.min(initial=WIDEST)), int(lengths.max(initial=0))
        count = min(max(-(-longest // 8), 1), WIDEST // 8)
        size = len(self.buffer) - 8 * count + 1
        windows = np.ndarray(size, f"V{8 * count}", self.buffer, strides=(1,))
        words = windows[self.starts].view("<u8").reshape(-1, count)
        for word in range(shortest // 8, count):
            kept = lengths if shortest < longest else np.array(longest)
            words[:, word] &= _LOW_BYTES.take(kept - 8 * word, mode="clip")
        return words


@dataclass(frozen=True)
class Group:
    """The cells of one shape."""

    shape: str
    indices: Integers
    # What to index a whole column with: a slice is faster, where it will do.
    place: Integers | slice
    _digits: NDArray[np.uint8]

    @property
    def first(self) -> int:
        return int(self.indices[0])

    def number(self, positions: Sequence[int]) -> NDArray[Any]:
        """The number that the digits at these places of the shape spell, in each cell."""
        kinds = ((2, np.uint8), (4, np.uint16), (9, np.int32), (19, np.uint64))
        kind = next(kind for most, kind in kinds if len(positions) <= most)
        value: NDArray[Any] = np.zeros(len(self.indices), kind)
        for position in positions:
            value *= kind(10)
            value += self._digits[:, len(self.shape[:position].encode())]
        return value


def _equal_rows(rows: NDArray[np.uint64]) -> Iterator[Integers]:
    """The indices of each distinct row. Sorting by a short hash leaves few to compare."""
    codes = np.zeros(len(rows), np.uint64)
    for column in rows.T:
        codes ^= column
        codes *= _MIXER
    short = (codes >> np.uint64(48)).astype(np.uint16)
    order = np.argsort(short, kind="stable")
    ordered = short[order]
    for bucket in np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1):
        while len(bucket):
            members = rows.take(bucket, axis=0)
            if _are_alike(members):
                yield bucket
                break
            same = (members == members[0]).all(axis=1)
            yield bucket[same]
            bucket = bucket[~same]


def _are_alike(rows: NDArray[np.uint64]) -> bool:
    flat, width = rows.ravel(), rows.shape[1]
    return bool((flat[width:] == flat[:-width]).all())


class Column:
    """`content` is text from a file, or an array from Python."""

    def __init__(
        self, source: str, header: str, content: Text | NDArray[Any], rows: Integers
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
        return content[index] if isinstance(content, Text) else as_cells(content[[index]])[0]

    @cached_property
    def _text(self) -> Text:
        return self.content if isinstance(self.content, Text) else Text.of(as_cells(self.content))

    def changes(self) -> Integers:
        """The indices of the cells that may differ from the one before."""
        text = self._text
        differs = text.stops - text.starts > WIDEST
        differs[:1] = True
        for word in text.words().T:
            differs[1:] |= word[1:] != word[:-1]
        return np.flatnonzero(differs)

    @cached_property
    def groups(self) -> list[Group]:
        """Each shape that holds a value, by first appearance."""
        text = self._text
        shapes = text.words()
        digits = np.empty_like(shapes).view(np.uint8)
        for start in range(0, len(self), _ROWS_AT_ONCE):
            block = slice(start, start + _ROWS_AT_ONCE)
            part = np.subtract(shapes[block].view(np.uint8), ord("0"), out=digits[block])
            part *= (part < 10).view(np.uint8)
            shapes[block] -= part.view("<u8")
        long = np.flatnonzero(text.stops - text.starts > WIDEST)
        if len(self) and not len(long) and _are_alike(shapes):
            groups = [Group(shape_of(text[0]), np.arange(len(self)), slice(None), digits)]
        else:
            shapes[long, 0] = ~long.astype(np.uint64)  # no text begins so, so each is alone
            parts = sorted(_equal_rows(shapes), key=lambda indices: indices[0])
            groups = [Group(shape_of(text[i[0]]), i, i, digits.take(i, axis=0)) for i in parts]
        return [group for group in groups if not is_missing(group.shape)]
