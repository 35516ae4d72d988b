"""Products of whole series of words, in either basis.

With A = a + sum_i int A_i dX^i, and B likewise,

    A ▷ B = sum_i int (A B_i) dX^i
    A B   = a b + A ▷ B + B ▷ A + sum_ij rho_ij int (A_i B_j) dt

where the last sum is Itô's, and is absent in the Stratonovich basis (Kloeden and Platen, 1991).
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from stochexp_cli import limits
from stochexp_cli.algebra.words import TIME, Word, letter_grade
from stochexp_cli.errors import TooLargeError
from stochexp_cli.symbolic.ring import Poly, balanced_sum


class _Part:
    """The series that is left once an ending is taken off the words that have it."""

    __slots__ = ("before", "constant")

    def __init__(self) -> None:
        self.constant: Poly | None = None
        self.before: dict[int, _Part] = {}


def _by_endings(terms: Mapping[Word, Poly]) -> _Part:
    whole = _Part()
    for word, coefficient in terms.items():
        part = whole
        for letter in reversed(word):
            part = part.before.get(letter) or part.before.setdefault(letter, _Part())
        part.constant = coefficient
    return whole


@lru_cache(1 << 14)
def _constant(left: _Part, right: _Part) -> Poly:
    assert left.constant is not None and right.constant is not None
    return left.constant * right.constant


def check_steps(steps: int, most: int) -> None:
    if steps > most:
        raise TooLargeError(
            f"this product takes more than the limit of {most:,} steps."
            " Expand with a max_length or max_order, or use moments for its mean."
        )


_Pairs = dict[tuple[_Part, _Part], Any]


@dataclass(frozen=True)
class Product:
    # rho_ij for the ordered pairs of noise letters that meet: none in the Stratonovich basis.
    covariations: Mapping[tuple[int, int], Poly]
    length_budget: float
    grade_budget: float

    def terms(
        self, left: Mapping[Word, Poly], right: Mapping[Word, Poly], half: bool
    ) -> Iterator[tuple[Word, Poly]]:
        """The words of left * right, or if `half` of left ▷ right, with unreduced coefficients."""
        pending: list[tuple[Word, int, _Pairs]] = [
            ((), 0, {(_by_endings(left), _by_endings(right)): 1})
        ]
        steps = 0
        try:
            while pending:
                word, grade, pairs = pending.pop()
                check_steps(steps := steps + len(pairs), limits.PRODUCT_STEPS)
                only_right = half and not word
                parts = [
                    _constant(a, b) * weight
                    for (a, b), weight in pairs.items()
                    if a.constant is not None and b.constant is not None
                ]
                if parts and not only_right:
                    yield word, balanced_sum(parts)
                if len(word) < self.length_budget:
                    for letter, following in self._peeled(pairs, only_right).items():
                        if (spent := grade + letter_grade(letter)) <= self.grade_budget:
                            pending.append(((letter, *word), spent, following))
        finally:
            _constant.cache_clear()

    def _peeled(self, pairs: _Pairs, only_right: bool) -> dict[int, _Pairs]:
        following: dict[int, _Pairs] = defaultdict(lambda: defaultdict(int))
        for (a, b), weight in pairs.items():
            for j, rest in b.before.items():
                following[j][a, rest] += weight
            if only_right:
                continue
            for i, rest in a.before.items():
                following[i][rest, b] += weight
                for j, other in b.before.items() if self.covariations else ():
                    if (i, j) in self.covariations:
                        following[TIME][rest, other] += weight * self.covariations[i, j]
        return following
