"""Which words can occur, found by walking the system with its coefficients left out."""

import random
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

from stochexp_cli.algebra.rules import QTable
from stochexp_cli.algebra.truncation import Basis, Truncation
from stochexp_cli.algebra.walk import DONE, Node
from stochexp_cli.algebra.words import Word
from stochexp_cli.direct.iterates import iterate_system

_BEAM = 96
# Bounds the effort of an estimate to a second or so, in units of one node looked at.
_EFFORT = 3_000_000
_EFFORT_PER_NEW_STEP = 30
# For each set of nodes: how many endings reach it, and the state and ending of one of them.
_Beam: TypeAlias = dict[frozenset[Node], tuple[float, int, Word]]


@dataclass(frozen=True)
class WordEstimate:
    words: int
    # False if it stopped early, so that `words` covers only the shorter ones.
    finished: bool
    # (state, word, how many words it stands for)
    samples: list[tuple[int, Word, float]]


def _thinned(beam: _Beam, chance: random.Random) -> _Beam:
    """A sample with the same expected weights. Endings with more nodes lead to far more words."""
    importance = {nodes: entry[0] * len(nodes) for nodes, entry in beam.items()}
    share = sum(importance.values()) / _BEAM
    position, kept = chance.random() * share, {}
    for nodes, (weight, state, word) in beam.items():
        hits, position = divmod(position + importance[nodes], share)
        if hits:
            kept[nodes] = weight * hits * share / importance[nodes], state, word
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
            frozenset([start]): (1.0, state, ()) for state, start in enumerate(self.starts)
        }
        words, samples = 0.0, list[tuple[int, Word, float]]()
        while beam and words <= enough:
            following: _Beam = {}
            for nodes, (weight, state, ending) in beam.items():
                if self._effort > _EFFORT:
                    return WordEstimate(round(words), False, samples)
                for letter, targets in self.step(nodes).items():
                    word = (letter, *ending)
                    if DONE in targets:
                        words += weight
                        samples.append((state, word, weight))
                    earlier = following.get(targets, (0.0, state, word))
                    total = earlier[0] + weight
                    keep = chance.random() * total >= weight
                    following[targets] = (total, *earlier[1:]) if keep else (total, state, word)
            beam = following
            if len(beam) > _BEAM:
                beam = _thinned(beam, chance)
        return WordEstimate(round(words), not beam, samples)
