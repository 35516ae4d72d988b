"""How many trees and words a job has, by generating functions and without listing any."""

from collections.abc import Callable, Sequence
from math import comb

from flint import fmpz_poly

from stochexp_cli.algebra.rules import QTable, Slot
from stochexp_cli.algebra.truncation import Basis, Truncation
from stochexp_cli.algebra.words import TIME, letter_grade

# Counts grow doubly exponentially; from here on they are only known to be at least this.
UNCOUNTABLE = 10**100


def labelled_slots(table: QTable) -> list[Slot]:
    """One slot for each letter of each rule: their trees are the X-monomials."""
    return [
        Slot(rule.state, rule.powers, letter_grade(letter))
        for rule in table.rules
        for letter, _ in rule.terms
    ]


def count_trees(slots: Sequence[Slot], shown: int, truncation: Truncation) -> int:
    if not slots:
        return 0
    dimension = len(slots[0].powers)
    if truncation.longest is None:
        counts = [0] * dimension
        for _ in range(truncation.iterations):
            counts, previous = [0] * dimension, counts
            for slot in slots:
                counts[slot.state] = min(counts[slot.state] + _forests(slot, previous), UNCOUNTABLE)
            if counts == previous:
                break
        return min(sum(counts[:shown]), UNCOUNTABLE)
    grading = _Grading(truncation)
    slots = [slot for slot in slots if sum(slot.powers) < truncation.longest]
    series = [fmpz_poly() for _ in range(dimension)]
    for _ in range(truncation.levels):
        multisets = [
            grading.multisets(series[state], max((s.powers[state] for s in slots), default=0))
            for state in range(dimension)
        ]
        series = [fmpz_poly() for _ in range(dimension)]
        for slot in slots:
            term = grading.node(slot.grade)
            for state, taken in enumerate(slot.powers):
                if taken:
                    term = term.mul_low(multisets[state][taken], grading.size)
            series[slot.state] += term
        series = [grading.trim(of_state) for of_state in series]
        count = sum(int(of_state(1)) for of_state in series[:shown])
        if count >= UNCOUNTABLE:
            return UNCOUNTABLE
    return count


def _forests(slot: Slot, counts: list[int]) -> int:
    forests = 1
    for count, taken in zip(counts, slot.powers, strict=True):
        # comb(n, k) is symmetric, so the smaller side says whether it is astronomically large.
        huge = min(taken, count - 1) > 400
        forests *= (
            UNCOUNTABLE
            if huge
            else min(comb(count + taken - 1, taken), UNCOUNTABLE)
            if taken
            else 1
        )
    return forests


class _Grading:
    """Series in one variable whose exponent holds a tree's grade, its size, or both."""

    def __init__(self, truncation: Truncation) -> None:
        self._by_grade = truncation.max_grade is not None
        self._longest = int(truncation.length_budget)
        top = truncation.max_grade or self._longest
        # A size never exceeds its grade, so it fits in a lower digit of base top + 1.
        self._base = top + 1 if self._longest < top else 1
        self.size = (top + 1) * self._base

    def node(self, grade: int) -> fmpz_poly:
        exponent = (grade if self._by_grade else 1) * self._base + (self._base > 1)
        return fmpz_poly([0] * exponent + [1])

    def trim(self, series: fmpz_poly) -> fmpz_poly:
        kept = enumerate(series.coeffs()[: self.size])
        return fmpz_poly([c if index % self._base <= self._longest else 0 for index, c in kept])

    def multisets(self, series: fmpz_poly, most: int) -> list[fmpz_poly]:
        # Pólya: k h_k(x) = sum over i of T(x^i) h_(k-i)(x)
        repeated = [
            series.truncate(self.size // i + 1).inflate(i) if series else series
            for i in range(1, most + 1)
        ]
        multisets = [fmpz_poly([1])]
        for k in range(1, most + 1):
            terms = (repeated[i].mul_low(multisets[k - 1 - i], self.size) for i in range(k))
            multisets.append(sum(terms, fmpz_poly()) // k)
        return multisets


def _most(table: QTable, truncation: Truncation, weight: Callable[[int], int]) -> list[int]:
    """For each state, the largest total `weight` of a word's letters; -1 if it has no word."""
    ceiling = truncation.longest or UNCOUNTABLE
    nodes = [(rule, max(weight(letter) for letter, _ in rule.terms)) for rule in table.rules]
    most = [-1] * table.dimension
    for _ in range(truncation.levels):
        most, previous = [-1] * table.dimension, most
        for rule, own in nodes:
            children = [(previous[state], k) for state, k in enumerate(rule.powers) if k]
            if all(size >= 0 for size, _ in children):
                size = own + sum(size * k for size, k in children)
                most[rule.state] = max(most[rule.state], min(size, ceiling))
        if most == previous:
            break
    return most[: len(table.states)]


def longest_word(table: QTable, truncation: Truncation) -> int:
    return max([0, *_most(table, truncation, lambda _: 1)])


def word_bound(table: QTable, truncation: Truncation, basis: Basis) -> int:
    """At least the number of words: those within each state's most letters of each sort."""
    source = truncation.stratonovich_source(basis, bool(table.drivers))
    noise_letters = len({letter for rule in table.rules for letter, _ in rule.terms} - {TIME})
    bound = 0
    for longest, most_time, most_noise in zip(
        _most(table, source, lambda _: 1),
        _most(table, source, lambda letter: letter == TIME),
        _most(table, source, lambda letter: letter != TIME),
        strict=True,
    ):
        if basis is Basis.ITO:
            most_time += most_noise // 2
        longest = min(longest, truncation.longest or longest)
        if not noise_letters:
            bound += max(longest, 0)
            continue
        if longest > 2000:
            return UNCOUNTABLE
        for length in range(1, longest + 1):
            for times in range(max(0, length - most_noise), min(length, most_time) + 1):
                if length + times <= truncation.grade_budget:
                    bound += comb(length, times) * noise_letters ** (length - times)
            if bound >= UNCOUNTABLE:
                return UNCOUNTABLE
    return min(bound, UNCOUNTABLE)
