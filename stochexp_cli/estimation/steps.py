"""Data as steps from one sample to the next, and a likelihood as a sum over them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from stochexp_cli.data.reading import Data
from stochexp_cli.estimation.optimiser import Derivatives
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.numeric.gradients import separated

# Rows at once: enough to hide Python's overhead, few enough to stay in cache.
_ROWS = 4096


@dataclass(frozen=True)
class Steps:
    # By state, then by step.
    before: Array
    after: Array
    times: Array
    lengths: Array
    # The rows of the file at each step's two ends.
    rows: Any

    @staticmethod
    def of(data: Data, states: Sequence[str]) -> Steps:
        first = data.step_starts()
        values = np.array([data.values[name] for name in states])
        lengths = data.times[first + 1] - data.times[first]
        # Even steps differ by the rounding of their times.
        if np.ptp(lengths) <= 1e-9 * lengths.mean():
            lengths = np.full(len(first), lengths.mean())
        rows = np.array([data.rows[first], data.rows[first + 1]])
        return Steps(values[:, first], values[:, first + 1], data.times[first], lengths, rows)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, part: Any) -> Steps:
        return Steps(
            self.before[:, part],
            self.after[:, part],
            self.times[part],
            self.lengths[part],
            self.rows[:, part],
        )

    def chunks(self) -> Iterator[Steps]:
        return (self[start : start + _ROWS] for start in range(0, len(self), _ROWS))

    def thinned(self, most: int) -> Steps:
        """At random, since even gaps would make frequencies alias."""
        chosen = np.random.default_rng(0).choice(len(self), min(most, len(self)), replace=False)
        return self[sorted(chosen)]


# From steps, parameters and whether to carry gradients, to each step's log density and to whether
# a cruder formula had to stand in.
Transition: TypeAlias = Callable[[Steps, Array, bool], tuple[Any, Any]]


@dataclass(frozen=True)
class Likelihood:
    """Minus the log-likelihood."""

    transition: Transition
    steps: Steps

    def value(self, point: Array) -> float:
        return -float(
            sum(np.sum(self.transition(part, point, False)[0]) for part in self.steps.chunks())
        )

    def derivatives(self, point: Array) -> Derivatives:
        value, gradient, outer = 0.0, np.zeros(len(point)), np.zeros((len(point),) * 2)
        if not len(point):
            return Derivatives(self.value(point), gradient, outer)
        for part in self.steps.chunks():
            terms, scores = separated(self.transition(part, point, True)[0], len(point), len(part))
            value, gradient, outer = (
                value - terms.sum(),
                gradient - scores.sum(axis=1),
                outer + scores @ scores.T,
            )
        return Derivatives(value, gradient, outer)

    def fallback_rows(self, point: Array) -> Any:
        """The rows at which those steps end where a cruder formula stood in."""
        flags = (
            np.broadcast_to(self.transition(p, point, False)[1], len(p))
            for p in self.steps.chunks()
        )
        return self.steps.rows[1][np.concatenate(list(flags))]
