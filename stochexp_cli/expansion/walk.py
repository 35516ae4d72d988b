"""Expanding into words by peeling off the last letter.

Both methods expand a product (of trees, or of iterates) with one identity: its differential is a
sum of weight * (another product) * dX^letter. Following those steps down to the empty product
spells each word backwards. Paths that meet at one product are added there, which shares the work.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import lru_cache
from math import inf
from typing import Any, Protocol, TypeAlias

from stochexp_cli.algebra.truncation import Basis, Truncation
from stochexp_cli.algebra.words import TIME, Word
from stochexp_cli.expansion.packing import Packing, WordTerms
from stochexp_cli.symbolic.ring import Poly

Node: TypeAlias = Any
# A polynomial, an integer, or what else adds and multiplies like them.
Weight: TypeAlias = Any
Step: TypeAlias = tuple[int, Weight, Node]
Batch: TypeAlias = dict[Node, Poly]

# The empty product, in every system.
DONE: Hashable = ()
# A batch with more terms is cut in two. This bounds memory and keeps the work in cache.
_BATCH_TERMS = 400_000
# Each half visits every node again, so cutting pays only where terms far outweigh their nodes.
_TERMS_PER_NODE = 32


class System(Protocol):
    def steps(self, node: Node) -> Sequence[Step]:
        """The (letter, weight, node) terms of the node's differential."""

    def fewest_letters(self, node: Node) -> int:
        """No word of the node is shorter than this."""


def merged(steps: Iterator[Step]) -> list[Step]:
    weights: dict[tuple[int, Node], Weight] = {}
    for letter, weight, node in steps:
        key = letter, node
        weights[key] = weights[key] + weight if key in weights else weight
    return [(letter, weight, node) for (letter, node), weight in weights.items() if weight]


class _ItoSystem:
    """A system's differential in Itô form: L_j = V_j, and L_0 = V_0 + sum rho_ij/2 V_i V_j.

    A node is (inner node, letters left).
    """

    def __init__(self, inner: System, pairings: Mapping[tuple[int, int], Weight]) -> None:
        self._inner, self._pairings = inner, pairings
        self._cached_steps = lru_cache(1 << 13)(self._steps)

    def steps(self, node: Node) -> Sequence[Step]:
        return self._cached_steps(node)

    def fewest_letters(self, node: Node) -> int:
        return (self._inner.fewest_letters(node[0]) + 1) // 2

    def _steps(self, node: Node) -> list[Step]:
        product, left = node[0], node[1] - 1
        return [
            (letter, weight, DONE if target == DONE else (target, left))
            for letter, weight, target in merged(self._unmerged(product))
            if target == DONE or self.fewest_letters((target, left)) <= left
        ]

    def _unmerged(self, product: Node) -> Iterator[Step]:
        for letter, weight, target in self._inner.steps(product):
            yield letter, weight, target
            if letter != TIME and target != DONE:
                for partner, second, beyond in self._inner.steps(target):
                    if (partner, letter) in self._pairings:
                        yield TIME, weight * second * self._pairings[partner, letter], beyond


def in_basis(
    system: System,
    basis: Basis,
    truncation: Truncation,
    pairings: Mapping[tuple[int, int], Poly],
    weigh: Callable[[Poly], Weight],
) -> tuple[System, Callable[[Node], Node]]:
    """The system that spells words in `basis`, and the way from the nodes of `system` into it."""
    if basis is Basis.STRATONOVICH:
        return system, lambda node: node
    weights = {pair: weigh(half_rho) for pair, half_rho in pairings.items()}
    letters = inf if truncation.max_length is None else truncation.max_length
    return _ItoSystem(system, weights), lambda node: (node, letters)


def _advance(
    system: System, packing: Packing, batch: Batch, length: int, only: int | None
) -> Batch:
    following: Batch = {}
    prefixes: dict[int, Poly] = {}
    while batch:
        node, poly = batch.popitem()
        prefixed = {TIME: poly}
        for letter, weight, target in system.steps(node):
            if only is not None and letter != only:
                continue
            term = prefixed.get(letter)
            if term is None:
                if letter not in prefixes:
                    prefixes[letter] = packing.prepend(letter, length)
                term = prefixed[letter] = poly * prefixes[letter]
            if not isinstance(weight, int) or weight != 1:
                term = term * weight
            earlier = following.get(target)
            following[target] = term if earlier is None else earlier + term
    return {node: poly for node, poly in following.items() if poly}


def expand(
    system: System, packing: Packing, start: Batch, ending: Word = (), stop: int | None = None
) -> Iterator[list[WordTerms]]:
    """The words of a sum of nodes that have this `ending` and at most `stop` letters.

    Each block holds words of one length that are neighbours in an expansion's order.
    """
    for length, letter in enumerate(reversed(ending)):
        start.pop(DONE, None)
        start = _advance(system, packing, start, length, letter)
    pending = [(len(ending), start)]
    while pending:
        length, batch = pending.pop()
        while batch:
            if DONE in batch and (block := packing.unpack(batch.pop(DONE), length)):
                yield block
            if length == stop:
                break
            crowded = sum(map(len, batch.values())) > _BATCH_TERMS + _TERMS_PER_NODE * len(batch)
            if crowded and (middle := packing.middle(batch.values(), length)):
                lower = {node: poly % middle for node, poly in batch.items()}
                upper = {node: poly - lower[node] for node, poly in batch.items()}
                pending.append((length, {node: poly for node, poly in upper.items() if poly}))
                batch = {node: poly for node, poly in lower.items() if poly}
                continue
            batch = _advance(system, packing, batch, length, None)
            length += 1
