"""Simulated paths on disk, between the workers that step them and whatever writes them out.

Each block of paths has a file of tiles. A tile is an array by column, path and time, for a run of
the kept times: it is filled time by time, and read path by path.
"""

import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from stochexp_cli.errors import StochexpError
from stochexp_cli.numeric.evaluator import Array

# These two fix which random numbers a path gets, so a change to them changes every result.
BLOCK_PATHS = 2500
SEGMENT_PARTS = 8192
_TILE_VALUES = 1 << 19
_PIECE_VALUES = 1 << 18


@dataclass(frozen=True)
class Piece:
    """Some whole paths of a block, or a stretch of one long path."""

    block: int
    # Counted within the block.
    paths: range
    tiles: tuple[range, ...]

    @property
    def kept(self) -> range:
        return range(self.tiles[0].start, self.tiles[-1].stop)


@dataclass(frozen=True)
class Store:
    folder: Path
    columns: tuple[str, ...]
    paths: int
    until: float
    steps: int
    # The start is kept, the state after every this many steps, and the end.
    every: int
    # The parts in which a step's integrals are drawn.
    parts: int
    # The time at the start. `until` counts from there.
    origin: float = 0.0

    @property
    def _segment_steps(self) -> int:
        return max(1, SEGMENT_PARTS // self.parts)

    @property
    def kept(self) -> int:
        return -(-self.steps // self.every) + 1

    @property
    def blocks(self) -> int:
        return -(-self.paths // BLOCK_PATHS)

    @property
    def segments(self) -> int:
        return -(-self.steps // self._segment_steps)

    def paths_of(self, block: int) -> range:
        return range(block * BLOCK_PATHS, min((block + 1) * BLOCK_PATHS, self.paths))

    def steps_of(self, segment: int) -> range:
        """Steps are numbered from 1."""
        return range(
            segment * self._segment_steps + 1,
            min((segment + 1) * self._segment_steps, self.steps) + 1,
        )

    def times(self, kept: Sequence[int]) -> Array:
        # Dividing last gives 0.3 where multiplying a step gives 0.30000000000000004.
        exact = Fraction(repr(self.until))
        steps: Array = np.minimum(np.array(kept, dtype=float) * self.every, self.steps)
        if max(exact.numerator, exact.denominator) * self.steps < 2**53:
            return self.origin + steps * exact.numerator / (exact.denominator * self.steps)
        return self.origin + self.until * (steps / self.steps)

    def tiles_of(self, segment: int) -> list[range]:
        steps = self.steps_of(segment)
        first = -(-steps.start // self.every) if segment else 0
        stop = self.kept if steps[-1] == self.steps else steps[-1] // self.every + 1
        width = max(1, _TILE_VALUES // (len(self.columns) * min(self.paths, BLOCK_PATHS)))
        return [range(start, min(start + width, stop)) for start in range(first, stop, width)]

    def file(self, name: str) -> Path:
        if not self.folder.is_dir():
            raise StochexpError(
                f"a worker cannot see {self.folder}. Give -o a file in a folder that every worker "
                "shares, under the same path."
            )
        return self.folder / name

    def write(self, block: int, segment: int, values: Iterable[Array]) -> None:
        """`values` are by column, time and path, and fill the segment. A repeat does no harm."""
        tiles, filled = deque(self.tiles_of(segment)), 0
        columns, paths = len(self.columns), len(self.paths_of(block))
        descriptor = os.open(self.file(f"{block}.tiles"), os.O_WRONLY | os.O_CREAT, 0o666)
        with open(descriptor, "wb") as file:
            for part in values:
                while part.shape[1]:
                    if not filled:
                        tile = np.empty((columns, paths, len(tiles[0])))
                    count = min(part.shape[1], len(tiles[0]) - filled)
                    tile[:, :, filled : filled + count] = part[:, :count].swapaxes(1, 2)
                    part, filled = part[:, count:], (filled + count) % len(tiles[0])
                    if not filled:
                        file.seek(8 * tiles.popleft().start * columns * paths)
                        file.write(tile.data)

    def pieces(self) -> Iterator[Piece]:
        """All the values, in the order of paths and then of times."""
        tiles = tuple(tile for segment in range(self.segments) for tile in self.tiles_of(segment))
        whole = _PIECE_VALUES // (self.kept * len(self.columns))
        together = len(tiles)
        if not whole:
            together = max(1, _PIECE_VALUES // (max(map(len, tiles)) * len(self.columns)))
        for block in range(self.blocks):
            size = len(self.paths_of(block))
            for first in range(0, size, max(whole, 1)):
                paths = range(first, min(first + max(whole, 1), size))
                for at in range(0, len(tiles), together):
                    yield Piece(block, paths, tiles[at : at + together])

    def read(self, piece: Piece, column: int) -> Array:
        """By path and time."""
        size, parts = len(self.paths_of(piece.block)), []
        with self.file(f"{piece.block}.tiles").open("rb", buffering=0) as file:
            for tile in piece.tiles:
                row = column * size + piece.paths.start
                file.seek(8 * (tile.start * len(self.columns) * size + row * len(tile)))
                data = file.read(8 * len(piece.paths) * len(tile))
                parts.append(np.frombuffer(data).reshape(len(piece.paths), len(tile)))
        return np.concatenate(parts, axis=1)

    def thinned(self, column: int, most_paths: int, most_times: int) -> tuple[Array, Array]:
        """Evenly spread times, and the first paths' values at them, by path and time."""
        chosen = np.unique(np.linspace(0, self.kept - 1, min(most_times, self.kept)).round())
        kept = chosen.astype(int)
        values = np.empty((min(most_paths, self.paths), len(kept)))
        for piece in self.pieces():
            first = self.paths_of(piece.block)[piece.paths.start]
            if first >= len(values):
                break
            inside = np.flatnonzero((kept >= piece.kept.start) & (kept < piece.kept.stop))
            rows = values[first : first + len(piece.paths)]
            rows[:, inside] = self.read(piece, column)[: len(rows), kept[inside] - piece.kept.start]
        return self.times(kept.tolist()), values
