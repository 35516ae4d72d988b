"""Quantities averaged over many paths from one start."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochexp_cli.data.reading import Data
from stochexp_cli.errors import InputError
from stochexp_cli.expansion.signature import running_integrals
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.quantities import integral_word
from stochexp_cli.symbolic.expr import Expr

_VALUES_AT_ONCE = 200_000


@dataclass(frozen=True)
class Ensemble:
    data: Data
    # Whether the model's states are increments from the start.
    increments: bool

    @property
    def _ends(self) -> Any:
        return np.append(self.data.starts[1:], len(self.data.times)) - 1

    def check(self) -> None:
        data = self.data
        columns = [
            ("start at the same time", data.times, data.starts),
            ("end at the same time", data.times, self._ends),
        ]
        columns += [
            (f"start at the same {name}", v, data.starts) for name, v in data.values.items()
        ]
        for demand, values, places in columns:
            chosen = values[places]
            for index in np.flatnonzero(np.abs(chosen - chosen[0]) > 1e-9 * np.ptp(values))[:1]:
                raise InputError(
                    f"{data.name}, row {data.rows[places[index]]}: --method moments needs all "
                    f"paths "
                    f"to {demand}, but this has {chosen[index]:g} and the first {chosen[0]:g}."
                )

    @property
    def start_time(self) -> float:
        return float(self.data.times[0])

    @property
    def horizon(self) -> float:
        return float(self.data.times[self._ends[0]]) - self.start_time

    @property
    def fewest_samples(self) -> int:
        return int((self._ends - self.data.starts).min()) + 1

    def values(self, exprs: Sequence[Expr], stride: int = 1) -> Array:
        """By expression and path. Integrals are along every `stride`-th sample, joined linearly."""
        data = self.data
        columns = data.columns()
        finals = {
            name: v[self._ends] - (v[0] if self.increments and name != TIME_NAME else 0)
            for name, v in columns.items()
        }
        names = sorted({name for expr in exprs for name in expr.symbols() if integral_word(name)})
        letters = {name: place for place, name in enumerate(columns)}
        words = {tuple(letters[x] for x in integral_word(name) or ()): name for name in names}
        finals |= {name: np.empty(len(data.starts)) for name in names}
        for paths, places in self._batches(stride) if words else ():
            steps = np.diff([column[places] for column in columns.values()])
            for word, running in running_integrals(words, steps):
                finals[words[word]][paths] = running[:, -1]
        return np.array(
            [v + np.zeros(len(data.starts)) for v in Numeric(exprs, list(finals))(*finals.values())]
        )

    def _batches(self, stride: int) -> Iterable[tuple[Any, Any]]:
        """Paths of one length, and the indices of their samples."""
        counts = self._ends - self.data.starts
        for count in np.unique(counts):
            paths, offsets = (
                np.flatnonzero(counts == count),
                np.append(np.arange(0, count, stride), count),
            )
            for batch in np.array_split(paths, -(-len(paths) * count // _VALUES_AT_ONCE)):
                yield batch, self.data.starts[batch, None] + offsets
