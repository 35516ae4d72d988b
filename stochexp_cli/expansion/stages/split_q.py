"""Stage 2. Multiply the iterates out into Q-monomials: records (multiplicity, tree of states)."""

from collections.abc import Hashable, Iterable, Iterator
from functools import lru_cache
from typing import Protocol

from stochexp_cli.algebra.rules import Slot
from stochexp_cli.artifacts.container import Record
from stochexp_cli.artifacts.header import Header, Kind
from stochexp_cli.expansion.trees import QMonomials


class Iterates(Hashable, Iterable[Record], Protocol):
    """The records of `picard-q`."""


def header_from(source: Header) -> Header:
    return Header(Kind.Q_MONOMIALS, source.truncation, source.space)


@lru_cache(1)
def _numbered(header: Header, iterates: Iterates) -> QMonomials:
    space = header.space
    recursion: dict[int, list[list[Slot]]] = {}
    for iteration, _, indices in iterates:
        recursion.setdefault(iteration, []).append([space.slots[index] for index in indices])
    return QMonomials(list(recursion.values()), space.shown, header.truncation)


def monomials(header: Header, iterates: Iterates, start: int, stop: int) -> Iterator[Record]:
    return _numbered(header, iterates).between(start, stop)
