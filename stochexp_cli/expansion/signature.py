"""Chosen iterated integrals along a piecewise linear path, by Chen's (1957) identity."""

from collections.abc import Iterable, Iterator, Mapping
from math import factorial
from typing import Any

import numpy as np

from stochexp_cli.algebra.words import Word
from stochexp_cli.kernel.library import is_available
from stochexp_cli.kernel.signature import integrate
from stochexp_cli.numeric.evaluator import Array

# The steps taken at once: enough to hide numpy's overhead, few enough to stay in cache.
_BLOCK_VALUES, _SAMPLES_AT_ONCE = 60_000, 20_000


def running_integrals(words: Iterable[Word], steps: Array) -> Iterator[tuple[Word, Array]]:
    """J of each word from the first sample to every later one, for `steps[letter, path, step]`."""
    wanted = set(words)
    # For the node in hand at each depth, the summands of Chen's identity; see below.
    summands = [np.ones((1, *steps.shape[1:]))]
    for node in sorted({word[:stop] for word in wanted for stop in range(1, len(word) + 1)}):
        del summands[len(node) :]
        grown = summands[-1] * steps[node[-1]]
        weights = [1 / factorial(len(node) - k) for k in range(len(node))]
        after = np.cumsum(np.tensordot(weights, grown, 1), axis=-1)
        before = np.zeros_like(after)
        before[:, 1:] = after[:, :-1]
        summands.append(np.concatenate([grown, before[None]]))
        if node in wanted:
            yield node, after


def _tree(words: Iterable[Word]) -> tuple[list[Word], list[tuple[int, int, bool]]]:
    """Their beginnings in preorder; and each one's length, last letter, and whether it goes on."""
    nodes: set[Word] = set()
    for node in words:
        while node and node not in nodes:
            nodes.add(node)
            node = node[:-1]
    preorder, parents = sorted(nodes), {node[:-1] for node in nodes}
    return preorder, [(len(node), node[-1], node in parents) for node in preorder]


def running_sums(weights: Mapping[Word, Array], samples: Array, starts: Any) -> Array:
    """The sum of each word's J times its weights, by weight and sample.

    `samples[letter]` runs through one path after another, and J counts from each of the `starts`.
    """
    count, size = len(next(iter(weights.values()))), samples.shape[1]
    if is_available():
        preorder, visits = _tree(weights)
        # The step to a path's first sample is none, and clears what came before.
        steps, begins = np.diff(samples, prepend=0), np.zeros(size, bool)
        steps[:, starts], begins[starts] = 0, True
        nothing = np.zeros(count)
        return integrate(visits, steps, begins, [weights.get(w, nothing) for w in preorder])[1]
    sums, sizes = np.zeros((count, size)), np.diff(starts, append=size)
    # Paths of one length are taken together, as the rows of a matrix of indices.
    for length in np.unique(sizes):
        own = starts[sizes == length]
        for part in np.array_split(own, min(len(own), 1 + len(own) * length // _SAMPLES_AT_ONCE)):
            block = part[:, None] + np.arange(length)
            found = np.zeros((count, *block[:, 1:].shape))
            for word, integral in running_integrals(weights, np.diff(samples[:, block])):
                for row in np.flatnonzero(weights[word]):
                    found[row] += weights[word][row] * integral
            sums[:, block[:, 1:]] = found
    return sums


def iterated_integrals(words: Iterable[Word], steps: Array) -> dict[Word, float]:
    """J of each word and of its endings, for `steps[letter]` the increments of each driver.

    Reading both the words and the path backwards leaves J unchanged, and lets words share their
    endings, as neighbours in an expansion do. Over one linear step, by Chen's identity,
        J[w] grows by the sum over k < |w| of J[w[:k]] * prod(step[w[k:]]) / (|w| - k)!.
    """
    preorder, visits = _tree(word[::-1] for word in words)
    depth = max(map(len, preorder), default=1)
    if preorder and is_available():
        none = np.zeros(steps.shape[1], bool), np.zeros((len(visits), 0))
        last, _ = integrate(visits, steps[:, ::-1], *none)
        return dict(zip((node[::-1] for node in preorder), last.tolist(), strict=True))
    weights = [np.array([1 / factorial(d + 1 - k) for k in range(d + 1)]) for d in range(depth)]
    values = [0.0] * len(visits)
    blocks = -(-steps.shape[1] * depth // _BLOCK_VALUES)
    for block in np.array_split(steps[:, ::-1], min(blocks, steps.shape[1]), axis=1):
        letters, width = list(np.ascontiguousarray(block)), block.shape[1]
        # For the node in hand at each depth: the summands above without their factorials, and
        # their weighted sum, which times a letter's step is the growth of that child.
        summands = [np.ones((d + 1, width)) for d in range(depth)]
        rates = list(np.ones((depth, width)))
        growth = np.empty(width + 1)
        for index, (d, letter, is_parent) in enumerate(visits):
            step = letters[letter]
            if not is_parent:
                values[index] += rates[d - 1].dot(step)
                continue
            growth[0] = values[index]
            np.multiply(rates[d - 1], step, out=growth[1:])
            own = summands[d]
            np.add.accumulate(growth[:-1], out=own[d])
            values[index] = own[d, -1] + growth[-1]
            np.multiply(summands[d - 1], step, out=own[:d])
            weights[d].dot(own, out=rates[d])
    return {node[::-1]: float(value) for node, value in zip(preorder, values, strict=True)}
