"""Stage 4. Choose a letter at each node: records (state, tree of letters, monomials, scalars)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import groupby
from math import comb, gcd, inf, prod
from operator import mul
from typing import TypeAlias

from flint import fmpq

from stochexp_cli.algebra.rules import QTable
from stochexp_cli.algebra.truncation import tightest
from stochexp_cli.algebra.words import letter_grade
from stochexp_cli.artifacts.container import Record
from stochexp_cli.artifacts.header import Header, Kind
from stochexp_cli.artifacts.values import poly_fields, read_scalar
from stochexp_cli.expansion.trees import Tree
from stochexp_cli.symbolic.ring import Exponents, Poly

# Trees of letters (one, or a node's children), their grade above the least possible, and their
# coefficient: an integer, times the polynomials with these numbers.
_Choice: TypeAlias = tuple[Tree, int, int, tuple[int, ...]]
_NO_CHILDREN: _Choice = ((), 0, 1, ())
_MOST_CHOICES_KEPT = 256


def header_from(source: Header, max_grade: int | None = None) -> Header:
    truncation = replace(
        source.truncation, max_grade=tightest(source.truncation.max_grade, max_grade)
    )
    return Header(Kind.X_MONOMIALS, truncation, source.table)


class _Lettering:
    def __init__(self, table: QTable) -> None:
        self._table, self._one = table, table.ring.context.constant(1)
        self._terms: list[Poly] = []
        self._numbers: dict[str, int] = {}
        self._letters = [
            [
                (letter, letter_grade(letter) - rule.slot.grade, *self._parted(poly))
                for letter, poly in rule.terms
            ]
            for rule in table.rules
        ]
        self.least_grade = lru_cache(1 << 14)(self._least_grade)
        self.coefficient = lru_cache(1 << 12)(self._coefficient)
        self._power = lru_cache(1 << 10)(lambda term, power: self._terms[term] ** power)
        self._count = lru_cache(1 << 14)(self._choice_count)
        self._kept = lru_cache(1 << 10)(self._listed)

    def _parted(self, poly: Poly) -> tuple[int, tuple[int, ...]]:
        """An integer, and the number of what it multiplies. Far fewer products of those differ."""
        scalars = poly.coeffs()
        whole = gcd(*(int(scalar.p) for scalar in scalars)) * (1 if scalars[0] > 0 else -1)
        if (rest := poly / whole).is_one():
            return whole, ()
        number = self._numbers.setdefault(str(rest), len(self._terms))
        if number == len(self._terms):
            self._terms.append(rest)
        return whole, (number,)

    def _least_grade(self, tree: Tree) -> int:
        return int(self._table.rules[tree[0]].slot.grade + sum(map(self.least_grade, tree[1:])))

    def _choice_count(self, tree: Tree) -> int:
        return len(self._letters[tree[0]]) * prod(map(self._count, tree[1:]))

    def _coefficient(self, terms: tuple[int, ...]) -> tuple[list[Exponents], list[fmpq | int]]:
        ring = self._table.ring
        powers = (self._power(term, len(list(run))) for term, run in groupby(terms))
        exponents, scalars = poly_fields(ring.reduce(reduce(mul, powers, self._one)))
        # Python's own integers are multiplied and packed several times as fast.
        return exponents, [int(scalar.p) if scalar.q == 1 else scalar for scalar in scalars]

    def _listed(self, tree: Tree, spare: float) -> list[_Choice]:
        return list(self.choices(tree, spare))

    def choices(self, tree: Tree, spare: float) -> Iterator[_Choice]:
        """The ways to letter a tree of rules with a grade at most `spare` above the least."""
        groups = [(child, len(list(run))) for child, run in groupby(tree[1:])]
        for children, extra, weight, terms in self._forests(groups, spare):
            ordered = sorted(children)
            for letter, own, whole, term in self._letters[tree[0]]:
                if extra + own <= spare:
                    yield ((letter, *ordered),), extra + own, weight * whole, terms + term

    def _forests(self, groups: Sequence[tuple[Tree, int]], spare: float) -> Iterable[_Choice]:
        if not groups:
            return (_NO_CHILDREN,)
        child, copies = groups[0]
        small = self._count(child) <= _MOST_CHOICES_KEPT
        first = self._kept(child, spare) if small else self.choices(child, spare)
        if copies > 1:
            first = _multisets(list(first), 0, copies, spare)
        if len(groups) == 1:
            return first
        return (
            (trees + others, extra + more, weight * factor, terms + rest)
            for trees, extra, weight, terms in first
            for others, more, factor, rest in self._forests(groups[1:], spare - extra)
        )


def _multisets(choices: list[_Choice], first: int, copies: int, spare: float) -> Iterator[_Choice]:
    """Letterings of equal subtrees, in which order does not matter: the multinomial theorem."""
    for index in range(first, len(choices)):
        trees, extra, weight, terms = choices[index]
        for taken in range(1, copies + 1):
            if extra * taken > spare:
                break
            ways = comb(copies, taken) * weight**taken
            later: Iterable[_Choice] = (_NO_CHILDREN,)
            if taken < copies:
                later = _multisets(choices, index + 1, copies - taken, spare - extra * taken)
            for others, more, factor, rest in later:
                yield (
                    trees * taken + others,
                    extra * taken + more,
                    ways * factor,
                    terms * taken + rest,
                )


@lru_cache(1)
def _lettering(header: Header) -> _Lettering:
    return _Lettering(header.table)


def monomials(header: Header, polynomials: Iterable[Record]) -> Iterator[Record]:
    lettering, budget = _lettering(header), header.truncation.grade_budget
    for written, tree in polynomials:
        spare = inf if budget == inf else budget - lettering.least_grade(tree)
        state, multiplicity = header.table.rules[tree[0]].state, int(read_scalar(written))
        for (lettered,), _, weight, terms in lettering.choices(tree, spare) if spare >= 0 else ():
            exponents, scalars = lettering.coefficient(tuple(sorted(terms)))
            factor = multiplicity * weight
            if scalars:
                yield state, lettered, exponents, [scalar * factor for scalar in scalars]
