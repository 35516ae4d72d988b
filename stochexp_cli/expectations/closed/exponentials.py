"""Sums of c t^n exp(r t), and the linear equations that they solve, by Putzer's (1966) method."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import TypeAlias

from stochexp_cli.expectations.closed.field import Field, Ratio
from stochexp_cli.expectations.closed.spectrum import Matrix

# (the number of a rate, the power of t)
Key: TypeAlias = tuple[int, int]


class Rates:
    """Numbers the distinct rates, from 0 for the rate 0."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.values: list[Ratio] = []
        self._numbers: dict[str, int] = {}
        self.added = cache(lambda a, b: self.number(self.values[a] + self.values[b]))
        self.inverse_gap = cache(lambda a, b: (self.values[a] - self.values[b]).inverse())
        self.number(field.zero)

    def number(self, rate: Ratio) -> int:
        number = self._numbers.setdefault(rate.key, len(self.values))
        if number == len(self.values):
            self.values.append(rate.cancelled())
        return number

    def sum(self, terms: Iterable[tuple[Key, Ratio]]) -> Exponentials:
        groups: dict[Key, list[Ratio]] = defaultdict(list)
        for key, value in terms:
            groups[key].append(value)
        sums = ((key, self.field.sum(group).cancelled()) for key, group in groups.items())
        return Exponentials(self, {key: value for key, value in sums if value})


@dataclass(frozen=True)
class Exponentials:
    rates: Rates
    terms: dict[Key, Ratio]

    def times(self, factor: Ratio) -> Iterator[tuple[Key, Ratio]]:
        return ((key, value * factor) for key, value in self.terms.items() if factor)

    def __rmul__(self, factor: int) -> Exponentials:
        return Exponentials(self.rates, {key: c.scaled(factor) for key, c in self.terms.items()})

    def __sub__(self, other: Exponentials) -> Exponentials:
        return self.rates.sum((*self.terms.items(), *(-1 * other).terms.items()))

    def __mul__(self, other: Exponentials) -> Exponentials:
        return self.rates.sum(
            ((self.rates.added(r, s), m + n), a * b)
            for (r, m), a in self.terms.items()
            for (s, n), b in other.terms.items()
        )

    def response(self, rate: int, start: Ratio) -> Exponentials:
        """The y with y' = rate y + self and y(0) = start."""
        return self.rates.sum(self._response(rate, start))

    def _response(self, own: int, start: Ratio) -> Iterator[tuple[Key, Ratio]]:
        yield (own, 0), start
        for (rate, power), value in self.terms.items():
            if rate == own:
                yield (own, power + 1), value * self.rates.field.number(power + 1).inverse()
                continue
            # By parts, until no power of t is left.
            gap = self.rates.inverse_gap(rate, own)
            for left in range(power, -1, -1):
                value *= gap
                yield (rate, left), value
                if left:
                    value = value.scaled(-left)
            yield (own, 0), -value


def solve_block(
    matrix: Matrix, spectrum: Sequence[int], forcing: Sequence[Exponentials], start: Sequence[Ratio]
) -> list[Exponentials]:
    """The u with u' = matrix u + forcing and u(0) = start, by Putzer's recursion.

    u is the sum of the v_k, where v_1' = r_1 v_1 + forcing and v_k' = r_k v_k + (matrix - r_(k-1))
    v_(k-1). That needs no eigenvector, so a repeated rate is no special case.
    """
    rates = forcing[0].rates
    stages = [[f.response(spectrum[0], u) for f, u in zip(forcing, start, strict=True)]]
    for earlier, rate in pairwise(spectrum):
        last = stages[-1]
        pushed = (
            rates.sum(
                term
                for j, (entry, v) in enumerate(zip(row, last, strict=True))
                for term in v.times(entry - rates.values[earlier] if i == j else entry)
            )
            for i, row in enumerate(matrix)
        )
        stages.append([f.response(rate, rates.field.zero) for f in pushed])
    if len(stages) == 1:
        return stages[0]
    return [
        rates.sum(term for v in vs for term in v.terms.items()) for vs in zip(*stages, strict=True)
    ]
