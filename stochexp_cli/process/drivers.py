"""The law of the drivers: the mean of each word, and their increments over a step."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import factorial, prod, sqrt
from typing import Any, ClassVar, Protocol

from flint import fmpq

from stochexp_cli.algebra.rules import QTable
from stochexp_cli.algebra.truncation import Basis
from stochexp_cli.algebra.words import TIME, Word
from stochexp_cli.model.model import Matrix, Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, symbol, whole_power
from stochexp_cli.symbolic.ring import Poly

# A smaller pivot of Cholesky's method is what rounding has left of a singular correlation.
SINGULAR_PIVOT = 1e-7


class DriverLaw(Protocol):
    """The joint law of the noise letters 1, 2, ..., `count`. Letter 0 is always time."""

    # The JSON key `driver_law`, and the sentence with which every other format names the law.
    name: ClassVar[str]
    note: ClassVar[str]

    @property
    def count(self) -> int: ...

    @property
    def covariation(self) -> Mapping[tuple[int, int], Expr]:
        """d<X_i, X_j>/dt of the continuous parts, for each ordered pair where it is not 0."""

    def word_mean(self, word: Word, basis: Basis) -> Expr:
        """The mean of the word's iterated integral from 0 to t: the expected signature."""

    def increments(self, step: float, normals: Any) -> list[Any]:
        """Each driver's increment over a step, from an independent standard normal for each."""


@dataclass(frozen=True, eq=False)
class Brownian:
    """Brownian motions with this correlation.

    E J[w] is 0 unless w splits into time letters and adjacent pairs of noise letters. Then it is
    t^q/q! times rho_ij/2 for each pair, where q counts the time letters and the pairs (Ladroue,
    2010). An Itô integral against any noise has mean 0.
    """

    name: ClassVar[str] = "brownian"
    note: ClassVar[str] = "The drivers are taken as Brownian motions."

    count: int
    covariation: Mapping[tuple[int, int], Expr]

    @staticmethod
    def independent(letters: Sequence[int]) -> Brownian:
        return Brownian(max(letters, default=0), {(i, i): ONE for i in letters if i != TIME})

    def word_mean(self, word: Word, basis: Basis) -> Expr:
        pairs = []
        letters = iter(word)
        for letter in letters:
            if letter != TIME:
                pairs.append((letter, next(letters, TIME)))
                if basis is Basis.ITO or pairs[-1] not in self.covariation:
                    return ZERO
        return _mean_of_pairs(self, len(word) - len(pairs), tuple(sorted(pairs)))

    @cached_property
    def cholesky(self) -> dict[tuple[int, int], float]:
        """The entries of L that are not 0, where L L' is the correlation. That may be singular."""
        factor: dict[tuple[int, int], float] = {}
        for i in range(1, self.count + 1):
            for j in range(1, i + 1):
                known = (factor[j, k] * factor.get((i, k), 0) for k in range(j) if (j, k) in factor)
                rest = to_float(self.covariation.get((i, j), ZERO)) - sum(known)
                if i == j:
                    factor[i, i] = sqrt(max(rest, 0))
                elif rest and factor[j, j] > SINGULAR_PIVOT:
                    factor[i, j] = rest / factor[j, j]
        return factor

    def increments(self, step: Any, normals: Any) -> list[Any]:
        sums: list[Any] = [0.0] * self.count
        for (i, j), entry in self.cholesky.items():
            sums[i - 1] = sums[i - 1] + entry * step**0.5 * normals[j - 1]
        return sums


@lru_cache(1 << 10)
def _mean_of_pairs(law: Brownian, power: int, pairs: tuple[tuple[int, int], ...]) -> Expr:
    weight = prod((law.covariation[pair] for pair in pairs), start=ONE)
    return (weight * whole_power(symbol(TIME_NAME), power)).scaled(
        fmpq(1, 2 ** len(pairs) * factorial(power))
    )


def law_of(model: Model) -> Brownian:
    entries = {
        (i, j): rho
        for i, row in enumerate(model.correlation, start=1)
        for j, rho in enumerate(row, start=1)
        if rho
    }
    return Brownian(len(model.drivers), entries)


def stored_law(table: QTable, value: Callable[[Poly], Expr]) -> Brownian:
    """The law under which an artifact is read. `value` gives a stored coefficient's."""
    entries = {pair: value(2 * half) for pair, half in table.pairings().items()}
    return Brownian(len(table.drivers), {pair: rho for pair, rho in entries.items() if rho})


def correlation_matrix(law: DriverLaw) -> Matrix:
    letters = range(1, law.count + 1)
    return tuple(tuple(law.covariation.get((i, j), ZERO) for j in letters) for i in letters)
