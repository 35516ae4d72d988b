"""Unordered rooted trees, numbered so that any range of them can be listed on its own.

A tree is (label, child, child, ...). In a Q-monomial the label is a state, and the states of a
node's children say which Q it is.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from math import comb, factorial, isqrt
from typing import Any, TypeAlias

from stochexp_cli.algebra.rules import Slot
from stochexp_cli.algebra.truncation import Truncation

Tree: TypeAlias = tuple[Any, ...]


def child_powers(tree: Tree, dimension: int) -> tuple[int, ...]:
    powers = [0] * dimension
    for child in tree[1:]:
        powers[child[0]] += 1
    return tuple(powers)


@dataclass(eq=False)
class _Family:
    """The trees of one iterate that share their root state, size and grade."""

    state: int
    size: int
    grade: int
    count: int = 0
    starts: list[int] = field(default_factory=list)
    shapes: "list[_Shape]" = field(default_factory=list)


# How many children come from each family.
_Shape: TypeAlias = tuple[tuple[_Family, int], ...]


def _multiset(rank: int, size: int) -> list[int]:
    """The multiset of natural numbers with this rank in the combinatorial number system."""
    members = []
    for place in range(size, 1, -1):
        if place == 2:
            low = (isqrt(8 * rank + 1) - 1) // 2
        else:
            low, high = 0, 1
            while comb(high + place - 1, place) <= rank:
                low, high = high, 2 * high
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (
                    (middle, high) if comb(middle + place - 1, place) <= rank else (low, middle)
                )
        members.append(low)
        rank -= comb(low + place - 1, place)
    return [*members, rank]


def _shapes(
    groups: Sequence[tuple[list[_Family], int]], first: int, size: float, grade: float
) -> Iterator[_Shape]:
    """Ways to draw the wanted number of children from each list, within the two budgets."""
    if not groups:
        yield ()
        return
    (families, wanted), later = groups[0], groups[1:]
    for index in range(first, len(families)):
        family = families[index]
        if family.size * wanted > size:
            break
        for taken in range(1, wanted + 1):
            if family.grade * taken > grade:
                break
            rest = [(families, wanted - taken), *later] if taken < wanted else later
            following = index + 1 if taken < wanted else 0
            for shape in _shapes(
                rest, following, size - family.size * taken, grade - family.grade * taken
            ):
                yield ((family, taken), *shape)


class QMonomials:
    """The monomials of the last iterate, by state and then by size.

    `iterates[r][state]` lists the Qs in the recursion of iterate r + 1.
    """

    def __init__(
        self, iterates: Sequence[Sequence[Sequence[Slot]]], shown: int, truncation: Truncation
    ) -> None:
        self._truncation = truncation
        families: list[list[_Family]] = [[] for _ in iterates[0]]
        for iterate in iterates:
            families = [self._next_families(slots, families) for slots in iterate]
        self._families = [family for of_state in families[:shown] for family in of_state]
        self._subtree = lru_cache(1 << 16)(self._tree)

    def _next_families(self, slots: Sequence[Slot], previous: list[list[_Family]]) -> list[_Family]:
        families: dict[tuple[int, int], _Family] = {}
        size_left = self._truncation.length_budget - 1
        for slot in slots:
            own_grade = 0 if self._truncation.max_grade is None else slot.grade
            grade_left = self._truncation.grade_budget - own_grade
            groups = [(previous[state], count) for state, count in enumerate(slot.powers) if count]
            for shape in _shapes(groups, 0, size_left, grade_left) if grade_left >= 0 else ():
                size, grade, count = 1, own_grade, 1
                for child, taken in shape:
                    size += child.size * taken
                    grade += child.grade * taken
                    count *= comb(child.count + taken - 1, taken)
                family = families.setdefault((size, grade), _Family(slot.state, size, grade))
                family.starts.append(family.count)
                family.shapes.append(shape)
                family.count += count
        return [families[key] for key in sorted(families)]

    def _tree(self, family: _Family, rank: int) -> tuple[int, Tree]:
        place = bisect_right(family.starts, rank) - 1
        rank -= family.starts[place]
        multiplicity, repeats = 1, 1
        children: list[Tree] = []
        for source, taken in family.shapes[place]:
            rank, digit = divmod(rank, comb(source.count + taken - 1, taken))
            last, run = -1, 0
            for member in _multiset(digit, taken) if taken > 1 else (digit,):
                run = run + 1 if member == last else 1
                last = member
                weight, child = self._subtree(source, member)
                multiplicity *= weight
                repeats *= run
                children.append(child)
        if len(children) > 1:
            # The multinomial coefficient of each state's power of the previous iterate.
            states = [child[0] for child in children]
            for state in set(states):
                multiplicity *= factorial(states.count(state))
            children.sort()
        return multiplicity // repeats, (family.state, *children)

    def between(self, start: int, stop: int) -> Iterator[tuple[int, Tree]]:
        """(multiplicity, tree) for the monomials numbered from `start` up to `stop`."""
        for family in self._families:
            for rank in range(max(start, 0), min(stop, family.count)):
                yield self._tree(family, rank)
            start, stop = start - family.count, stop - family.count
