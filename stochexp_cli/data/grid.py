"""The cells of a CSV file, found with array operations where its rows are regular."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.data.cells import WIDEST, Integers, Text

_NEWLINE, _QUOTE = b'\n"'
_PADDING = list(b' \t"')
# Small enough that the marks of a block stay in cache.
_BYTES_AT_ONCE = 1 << 18


def _positions(content: NDArray[np.uint8], first: int, second: int) -> Integers:
    parts = [np.zeros(0, np.int64)]
    for start in range(0, len(content), _BYTES_AT_ONCE):
        block = content[start : start + _BYTES_AT_ONCE]
        parts.append(np.flatnonzero((block == first) | (block == second)) + start)
    return np.concatenate(parts)


@dataclass(frozen=True)
class Grid:
    """Lines count from 0. The `odd` ones are not a full row, or may be blank or a comment."""

    buffer: bytes
    # Where each cell ends, after a first entry for the line before; and which entries end a line.
    ends: Integers
    breaks: Integers
    regular: Integers
    odd: Integers

    def line(self, number: int) -> str:
        start, stop = self.ends[self.breaks[number : number + 2]]
        return self.buffer[start + 1 : stop].decode()

    def column(self, index: int) -> Text:
        content = np.frombuffer(self.buffer, np.uint8)
        if len(self.odd) or not len(self.regular):
            before = self.breaks.take(self.regular) + index
            starts, stops = self.ends.take(before) + 1, self.ends.take(before + 1)
        else:
            width = int(self.breaks[1])
            starts, stops = self.ends[index:-1:width] + 1, self.ends[index + 1 :: width].copy()
        for edge, offset, step in ((starts, 0, 1), (stops, -1, -1)):
            found = content.take(edge + offset if offset else edge)
            padded = np.flatnonzero(found <= _QUOTE)
            while len(padded):
                found = content[edge[padded] + offset]
                padded = padded[np.isin(found, _PADDING) & (starts[padded] < stops[padded])]
                edge[padded] += step
        return Text(self.buffer, starts, stops)


def _outside_quotes(content: NDArray[np.uint8], ends: Integers) -> Integers | None:
    """None unless each pair of quotes holds a whole cell, on one line."""
    quotes = _positions(content, _QUOTE, _QUOTE)
    inside = np.searchsorted(quotes, ends) % 2 == 1
    if (content[ends[inside]] == _NEWLINE).any():
        return None
    ends, is_end = ends[~inside], np.zeros(len(content), bool)
    is_end[ends] = True
    return ends if is_end[quotes[::2] - 1].all() and is_end[quotes[1::2] + 1].all() else None


def find_grid(body: str, delimiter: str, width: int) -> Grid | None:
    """None if only a CSV parser can tell where the cells are."""
    buffer = b"".join((b"\n", body.encode(errors="replace"), b"\n", b" " * WIDEST))
    content = np.frombuffer(buffer, np.uint8)
    marks = _positions(content, ord(delimiter), _NEWLINE)
    ends = _outside_quotes(content, marks) if '"' in body else marks
    if ends is None:
        return None
    breaks = np.flatnonzero(content.take(ends) == _NEWLINE)
    starts = ends.take(breaks[:-1]) + 1
    first = content.take(starts)
    first = np.where(first == _QUOTE, content.take(starts + 1), first) if '"' in body else first
    is_odd = (np.diff(breaks) != width) | (first <= ord("#")) | (first == ord(delimiter))
    return Grid(buffer, ends, breaks, np.flatnonzero(~is_odd), np.flatnonzero(is_odd))
