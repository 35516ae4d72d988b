"""Words, and the iterative shuffle and the product ▷ of Ladroue and Papavasiliou (2010)."""

from collections import Counter
from collections.abc import Iterator
from typing import TypeAlias

Word: TypeAlias = tuple[int, ...]
TIME = 0


def letter_grade(letter: int) -> int:
    """Twice a letter's order, so that orders add as integers."""
    return 2 if letter == TIME else 1


def word_grade(word: Word) -> int:
    """Twice its order: a time letter counts 2, and any other 1."""
    return len(word) + word.count(TIME)


def word_order(word: Word) -> tuple[int, Word]:
    """The sort key of expansions: by length, then by letters from the last to the first."""
    return len(word), word[::-1]


def _interleavings(left: Word, right: Word) -> Iterator[Word]:
    # The paper's method: from "aa..bb", turn "ab" into "ba" until none is left. A pattern is a bit
    # mask of the places of `right`; the word travels with it, so a swap costs no refilling.
    places = (1 << (len(left) + len(right))) - 1
    generation = {places >> len(left) << len(left): left + right}
    while generation:
        yield from generation.values()
        following = {}
        for pattern, word in generation.items():
            swaps = ~pattern & (pattern >> 1)
            while swaps:
                bit = swaps & -swaps
                swaps ^= bit
                swapped = pattern ^ (3 * bit)
                if swapped not in following:
                    at = bit.bit_length() - 1
                    following[swapped] = (*word[:at], word[at + 1], word[at], *word[at + 2 :])
        generation = following


def shuffle(left: Word, right: Word) -> Counter[Word]:
    """J[left] * J[right], as words with multiplicities."""
    return Counter(_interleavings(left, right))


def half_shuffle(left: Word, right: Word) -> Counter[Word]:
    """J[left] ▷ J[right]: the shuffles that end in the last letter of `right`."""
    if not right:
        return Counter()
    return Counter((*word, right[-1]) for word in _interleavings(left, right[:-1]))
