"""Simulated paths as Python callers hold them, and what is said of them."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stochexp_cli import clock
from stochexp_cli.artifacts.held import HeldFile
from stochexp_cli.errors import MissingError, as_own_errors
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.results.formats.path_files import PATH_COLUMN, is_npz
from stochexp_cli.simulation.paths import Outcome


class Paths(Mapping[str, Array]):
    """An array by path and time for each state and driver, and the times under "t"."""

    def __init__(self, outcome: Outcome, file: Path | None, name: str) -> None:
        """`file` is where the paths were written, if they were, and `name` what it was called."""
        store, order = outcome.store, outcome.order
        self.states, self.drivers = store.columns[: outcome.states], store.columns[outcome.states :]
        self.sense, self.order = order.sense, float(order.value)
        self.paths, self.steps, self.seed = store.paths, store.steps, outcome.seed
        first = outcome.first_blow_up
        self.blown_up = outcome.blown_up
        self.first_blow_up = None if first is None else store.origin + first
        self._file = None if file is None else HeldFile(file)
        self._is_npz = is_npz(name)
        if file is None:
            self._arrays = {"t": store.times(range(store.kept))}
            for column, name in enumerate(store.columns):
                self._arrays[name] = values = np.empty((store.paths, store.kept))
                for piece in store.pieces():
                    rows = values[store.paths_of(piece.block).start :][piece.paths.start :]
                    rows[: len(piece.paths), piece.kept.start : piece.kept.stop] = store.read(
                        piece, column
                    )

    @cached_property
    @as_own_errors
    def _arrays(self) -> dict[str, Array]:
        """Paths that went to a file stay out of memory until they are asked for."""
        assert self._file is not None
        file = self._file.buffered()
        if self._is_npz:
            with np.load(file) as archive:
                return dict(archive)
        table = np.loadtxt(file, delimiter=",", skiprows=1, encoding="utf-8")
        _, times, *columns = table.T.reshape(table.shape[1], self.paths, -1)
        return dict(zip(self, [times[0], *columns], strict=True))

    @property
    def t(self) -> Array:
        return self["t"]

    def columns(self) -> dict[str, Any]:
        """The columns of the CSV file, for `data=` or a data frame."""
        return {
            PATH_COLUMN: np.repeat(np.arange(self.paths), len(self.t)),
            "t": np.tile(self.t, self.paths),
            **{name: self[name].ravel() for name in (*self.states, *self.drivers)},
        }

    def __getitem__(self, name: Any) -> Array:
        if str(name) not in list(self):
            raise MissingError(f"there is no '{name}'. The arrays are {', '.join(self)}.")
        return self._arrays[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(("t", *self.states, *self.drivers))

    def __len__(self) -> int:
        return 1 + len(self.states) + len(self.drivers)

    def __repr__(self) -> str:
        method = f"{self.steps:,} steps of {self.sense} order {self.order:g}"
        return f"<Paths of {', '.join(self.states)}: {self.paths:,} × {method}>"


def boundary_note(outcome: Outcome) -> Iterator[str]:
    if outcome.near_boundary:
        percent = float(f"{100 * outcome.near_boundary:.2g}")
        yield (
            f"{percent:g}% of the steps were near a boundary of the model's domain. "
            "They kept to it by a step of lower order."
        )


def warnings(outcome: Outcome) -> Iterator[str]:
    paths = outcome.store.paths
    if outcome.blown_up:
        yield (
            f"{outcome.blown_up:,} of {paths:,} paths blew up or left the model's domain, the "
            f"first by t = {clock.reading(outcome.first_blow_up or 0)}. They are nan from "
            "there on. If more --steps do not cure it, the solution itself does so."
        )
    yield from outcome.doubts
    if outcome.left_domain:
        yield (
            f"on {outcome.left_domain:,} of {paths:,} paths the model left its domain. A state was "
            "held at its boundary or crossed a pole, or the base of a root went below 0 and was "
            "taken as 0. Those paths cannot be trusted from there on, and others may have done "
            "the same between two steps."
        )
