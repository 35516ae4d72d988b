"""Which words can occur, found by walking the system with its coefficients left out."""

import random
from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import TypeAlias

from stochexp_cli.algebra.rules import QTable
from stochexp_cli.algebra.truncation import Basis, Truncation
from stochexp_cli.algebra.words import Word
from stochexp_cli.expansion.direct.iterates import iterate_system
from stochexp_cli.expansion.walk import DONE, Node

_BEAM = 96
# Bounds the effort of an estimate to a second or so, in units of one node looked at.
_EFFORT = 3_000_000
_EFFORT_PER_NEW_STEP = 30
# Words that reach the same nodes can still differ much in the size of their coefficients.
_DRAWS = 16
# For each set of nodes: how many endings reach it, and the (state, ending) of some of them.
_Beam: TypeAlias = dict[frozenset[Node], tuple[float, list[tuple[int, Word]]]]


@dataclass(frozen=True)
class WordEstimate:
    words: int
    # False if it stopped early, so that `words` covers only the shorter ones.
    finished: bool
    # (how many words, the state and word of some drawn from them)
    samples: list[tuple[float, list[tuple[int, Word]]]]

    def typical(self, count: int) -> list[tuple[int, Word]]:
        """States and words, spread evenly over all the words."""
        totals = list(accumulate(weight for weight, _ in self.samples))
        places = (bisect_left(totals, totals[-1] * (k + 0.5) / count) for k in range(count))
        return [self.samples[at][1][k % _DRAWS] for k, at in enumerate(places)] if totals else []


def _thinned(beam: _Beam, chance: random.Random) -> _Beam:
    """A sample with the same expected weights. Endings with more nodes lead to far more words."""
    importance = {nodes: entry[0] * len(nodes) for nodes, entry in beam.items()}
    share = sum(importance.values()) / _BEAM
    position, kept = chance.random() * share, {}
    for nodes, (weight, drawn) in beam.items():
        hits, position = divmod(position + importance[nodes], share)
        if hits:
            kept[nodes] = weight * hits * share / importance[nodes], drawn
    return kept


class Support:
    def __init__(self, table: QTable, truncation: Truncation, basis: Basis) -> None:
        self._system, self.starts = iterate_system(table, truncation, basis, lambda _: 1)
        self._targets = lru_cache(1 << 16)(self._targets_by_letter)
        self._effort = 0

    def _targets_by_letter(self, node: Node) -> dict[int, frozenset[Node]]:
        targets: dict[int, set[Node]] = {}
        for letter, _, target in self._system.steps(node) if node != DONE else ():
            targets.setdefault(letter, set()).add(target)
            self._effort += _EFFORT_PER_NEW_STEP
        return {letter: frozenset(nodes) for letter, nodes in targets.items()}

    def step(self, nodes: frozenset[Node]) -> dict[int, frozenset[Node]]:
        """For each letter that can come before, the nodes that it leads to."""
        parts: dict[int, list[frozenset[Node]]] = {}
        for node in nodes:
            for letter, targets in self._targets(node).items():
                parts.setdefault(letter, []).append(targets)
        self._effort += len(nodes) * len(parts)
        return {letter: frozenset().union(*parts[letter]) for letter in sorted(parts)}

    def estimate(self, enough: float) -> WordEstimate:
        """Count the words, cancellations aside, stopping once there are `enough`.

        Endings that reach the same nodes are counted together. While few such sets differ the
        count is exact; after that a seeded, weighted sample of them stands for the rest.
        """
        chance = random.Random(0)
        beam: _Beam = {
            frozenset([start]): (1.0, [(state, ())] * _DRAWS)
            for state, start in enumerate(self.starts)
        }
        words, samples = 0.0, list[tuple[float, list[tuple[int, Word]]]]()
        while beam and words <= enough:
            following: _Beam = {}
            for nodes, (weight, endings) in beam.items():
                if self._effort > _EFFORT:
                    return WordEstimate(round(words), False, samples)
                for letter, targets in self.step(nodes).items():
                    drawn = [(state, (letter, *ending)) for state, ending in endings]
                    if DONE in targets:
                        words += weight
                        samples.append((weight, drawn))
                    total, earlier = following.get(targets, (0.0, drawn))
                    total += weight
                    if earlier is not drawn:
                        pairs = zip(earlier, drawn, strict=True)
                        drawn = [pair[chance.random() * total < weight] for pair in pairs]
                    following[targets] = total, drawn
            beam = following
            if len(beam) > _BEAM:
                beam = _thinned(beam, chance)
        return WordEstimate(round(words), not beam, samples)
