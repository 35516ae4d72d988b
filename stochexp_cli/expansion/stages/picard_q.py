"""Stage 1. The Picard iteration in Q and ▷: Y(r+1) = sum over k of Y(r)^k ▷ Q^k.

A record is (r, state, the Qs in that sum). Iterates refer to the one before and are not expanded.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from math import comb

from stochexp_cli import limits
from stochexp_cli.algebra.rules import QTable, Slot
from stochexp_cli.algebra.truncation import Truncation
from stochexp_cli.artifacts.container import Record
from stochexp_cli.artifacts.header import Header, Kind, QSpace
from stochexp_cli.errors import TooLargeError


def header_for_degree(degree: int, dimension: int, truncation: Truncation) -> Header:
    degree = int(min(degree, truncation.length_budget - 1))
    if dimension * comb(degree + dimension, degree) > limits.Q_OBJECTS:
        raise TooLargeError(
            f"degree {degree} in dimension {dimension} has more than the limit of "
            f"{limits.Q_OBJECTS:,} Qs. Give --model, which leaves out those that are zero."
        )
    states = range(dimension)
    slots = tuple(
        Slot(state, tuple(map(children.count, states)))
        for state in states
        for count in range(degree + 1)
        for children in combinations_with_replacement(states, count)
    )
    return Header(Kind.Q_EXPANSION, truncation, QSpace(dimension, dimension, slots))


def header_for_model(table: QTable, truncation: Truncation) -> Header:
    slots = table.slots
    if truncation.max_grade is None:  # then grades prune nothing, and need not bind a later model
        slots = tuple(Slot(slot.state, slot.powers) for slot in slots)
    return Header(Kind.Q_EXPANSION, truncation, QSpace(table.dimension, len(table.states), slots))


def iterates(header: Header) -> Iterator[Record]:
    space = header.space
    non_zero: set[int] = set()
    for iteration in range(1, header.truncation.levels + 1):
        terms: list[list[int]] = [[] for _ in range(space.dimension)]
        for index, slot in enumerate(space.slots):
            if all(state in non_zero for state, power in enumerate(slot.powers) if power):
                terms[slot.state].append(index)
        non_zero = {state for state, indices in enumerate(terms) if indices}
        yield from ((iteration, state, indices) for state, indices in enumerate(terms))
