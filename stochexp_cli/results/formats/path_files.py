"""Simulated paths as CSV or as a .npz archive, a piece at a time."""

import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path
from typing import BinaryIO

import numpy as np

from stochexp_cli.execution.executors import Executor
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.results.formats import csv
from stochexp_cli.simulation.store import Piece, Store

PATH_COLUMN = "path"
_TIMES_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class _Rows:
    """Printing numbers takes longer than simulating them, so it too is shared among workers."""

    store: Store
    piece: Piece
    number: int

    @property
    def file(self) -> Path:
        return self.store.file(f"{self.number}.rows")

    def run(self) -> None:
        store, piece = self.store, self.piece
        times = list(map(repr, store.times(piece.kept).tolist()))
        numbers = store.paths_of(piece.block)[piece.paths.start : piece.paths.stop]
        cells = [
            chain.from_iterable(repeat(str(number), len(times)) for number in numbers),
            chain.from_iterable(repeat(times, len(numbers))),
            *(map(repr, store.read(piece, c).ravel().tolist()) for c in range(len(store.columns))),
        ]
        self.file.write_text("\n".join(map(",".join, zip(*cells, strict=True))) + "\n", "ascii")


def csv_parts(
    store: Store, executor: Executor, advance: Callable[[int], object]
) -> Iterator[bytes]:
    """`advance` is told of the rows that are done."""
    (heading,) = csv.table([PATH_COLUMN, "t", *store.columns], (), store.columns)
    yield f"{heading}\n".encode()
    waiting, due = dict[int, _Rows](), 0
    for done in executor.run(_Rows(store, piece, at) for at, piece in enumerate(store.pieces())):
        waiting[done.number] = done
        while rows := waiting.pop(due, None):
            yield rows.file.read_bytes()
            rows.file.unlink()
            advance(len(rows.piece.paths) * len(rows.piece.kept))
            due += 1


def write_npz(store: Store, file: BinaryIO) -> None:
    def add(name: str, shape: tuple[int, ...], parts: Iterator[Array]) -> None:
        # A ZipInfo has no date of its own, so the same paths give the same bytes.
        with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
            header = {"descr": np.dtype(float).str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(member, header)
            for part in parts:
                member.write(part.data)

    with zipfile.ZipFile(file, "w") as archive:
        kept = range(store.kept)
        times = (store.times(kept[at : at + _TIMES_AT_ONCE]) for at in kept[::_TIMES_AT_ONCE])
        add("t", (store.kept,), times)
        for column, name in enumerate(store.columns):
            values = map(store.read, store.pieces(), repeat(column))
            add(name, (store.paths, store.kept), values)


def is_npz(name: str) -> bool:
    return Path(name).suffix.lower() == ".npz"
