"""How far an expansion goes, in iterations, length and order."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum
from math import inf

from stochexp_cli.errors import InputError


class Basis(StrEnum):
    STRATONOVICH = "stratonovich"
    ITO = "ito"


@dataclass(frozen=True)
class Truncation:
    iterations: int
    max_length: int | None = None
    # Twice the maximum order: a time letter counts 2 and any other letter 1.
    max_grade: int | None = None

    @property
    def longest(self) -> int | None:
        """No kept word is longer than this."""
        return tightest(self.max_length, self.max_grade)

    @property
    def levels(self) -> int:
        """The iterations that can change a kept word."""
        return min(self.iterations, self.longest or self.iterations)

    @property
    def length_budget(self) -> float:
        return inf if self.longest is None else self.longest

    @property
    def grade_budget(self) -> float:
        return inf if self.max_grade is None else self.max_grade

    @property
    def max_order(self) -> float | None:
        return None if self.max_grade is None else order_of(self.max_grade)

    def stratonovich_source(self, basis: Basis, noisy: bool) -> Truncation:
        """What is needed in J to fill this truncation in `basis`.

        A time letter of an Itô word can stand for two noise letters, so lengths double.
        """
        if basis is Basis.STRATONOVICH or not noisy or self.max_length is None:
            return self
        return replace(self, max_length=2 * self.max_length)

    def in_basis(self, basis: Basis, noisy: bool) -> Truncation:
        """The words in `basis` that need no Stratonovich word outside this truncation."""
        if basis is Basis.STRATONOVICH or not noisy or self.max_length is None:
            return self
        if self.max_length == 1 < self.grade_budget:
            raise InputError(
                "an Itô word needs Stratonovich words twice as long. Start from --max-length 2 or"
                " more."
            )
        return replace(
            self, max_length=None if self.max_length >= self.grade_budget else self.max_length // 2
        )

    def describe(self) -> str:
        parts = [f"{self.iterations} iteration{'s' if self.iterations != 1 else ''}"]
        if self.max_length is not None:
            parts.append(f"length at most {self.max_length}")
        if self.max_grade is not None:
            parts.append(f"order at most {self.max_order}")
        return ", ".join(parts)


def order_of(grade: int) -> float:
    return grade / 2 if grade % 2 else grade // 2


def tightest(*bounds: int | None) -> int | None:
    return min((bound for bound in bounds if bound is not None), default=None)
